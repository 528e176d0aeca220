"""The tables of a result, from the final state of a run."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.assemble import Label
from fastloc.catalog.channels import PickStatus
from fastloc.catalog.table import Column, Text, encoded
from fastloc.earth.geodesy import degrees_of
from fastloc.joint.job import Job, Outcome
from fastloc.location.hypocentres import DEPTH, NORMAL, TAIL_DOF, TIME, Finding, Hypocentres
from fastloc.location.packing import EventStatus, Packed
from fastloc.location.regions import PRIOR_DOF, pooled_scatter, region_columns
from fastloc.parallel.exact import exact_sum, exact_sums
from fastloc.parallel.team import Team
from fastloc.ragged import chunks, tally
from fastloc.settings import Settings
from fastloc.store.record import Record

# A residual beyond this many standard errors keeps under a seventh of its weight.
_OUTLIER_ERRORS = 5.0
_UNRESOLVED_DEPTH_KM, _RIVAL_DEPTH_KM = 10.0, 2.0
_FLAGS = ("depth_fixed", "depth_at_ceiling", "depth_unresolved", "mirror", "not_converged")


def build_record(job: Job, outcome: Outcome) -> Record:
    packed, hypocentres, model, settings, team = job.packed, job.hypocentres, job.model, job.settings, job.team
    azimuth_deg, measures = hypocentres.describe()
    events, event_factors = _events(packed, hypocentres, outcome, measures, settings)
    picks = _picks(packed, hypocentres, azimuth_deg)
    channel = hypocentres.observations.channel
    groups: dict[str, dict[str, Column]] = {
        "events": events,
        "picks": picks,
        "terms": _terms(packed, hypocentres, outcome),
        "stations": packed.channels.sites.table.columns,
        "model": dict(model.columns()),
        "event_factors": event_factors,
        "pick_factors": {"row_weight_per_s": hypocentres.row_weight, "slowness_s_km": hypocentres.slopes[:, 1:]},
    }
    if outcome.term_factor is not None and outcome.column_of_channel is not None:
        groups["term_factors"] = {"factor_s": outcome.term_factor}
        groups["pick_factors"]["term"] = outcome.column_of_channel[channel]
    if job.started_at is not None:
        latitude, longitude = degrees_of(job.started_at[:, NORMAL])
        events |= {"start_latitude": latitude.round(6), "start_longitude": longitude.round(6)}
        events["start_depth_km"] = job.started_at[:, DEPTH].round(4)
    summary = _summary(packed, hypocentres, outcome, measures["rms_s"])
    for name, columns in outcome.columns.items():
        groups[name] = groups[name] | columns
    whole = frozenset(["stations", "model", "terms", "term_factors", *outcome.whole_groups])
    return Record(
        groups | outcome.groups | outcome.whole_groups, settings.recorded(), summary | {"n_ranks": team.size}, whole
    )


def _events(
    packed: Packed,
    hypocentres: Hypocentres,
    outcome: Outcome,
    measures: dict[str, NDArray[np.float64]],
    settings: Settings,
) -> tuple[dict[str, Column], dict[str, Column]]:
    given, sources = packed.catalog.events, hypocentres.sources
    is_located = packed.event_status == EventStatus.LOCATED
    depth_is_fixed = hypocentres.observations.depth_is_fixed > 0
    n_picks = np.nan_to_num(measures["n_picks"]).astype(np.int32)

    # Each event's scatter is pooled with the catalogue's, since a few picks say little of their own.
    n_spare = np.maximum(n_picks - 4 + depth_is_fixed, 0) * outcome.spare
    squares = measures["chi_squared"] / outcome.noise.mean_chi_squared
    # Robust fits crowd residuals towards zero, so the median that gave the picks' errors is a little low.
    total_squares, total_spare = (exact_sum(hypocentres.team, np.nan_to_num(each)) for each in (squares, n_spare))
    level = (PRIOR_DOF + total_squares) / (PRIOR_DOF + total_spare)
    scatter, dof = pooled_scatter(squares / level, n_spare, settings.prior_dof)
    variance = outcome.noise.variance_factor * level * scatter
    # Huber's correction of a robust fit's variance for few data; 0.31 is var ψ' / (mean ψ')² for normal errors.
    # An event's own scatter and Fisher's quantile already allow for it, so it goes with the catalogue's share.
    variance *= 1 + 0.31 * (1 - n_spare / dof) * (4 - depth_is_fixed) / np.maximum(n_picks, 4)
    if outcome.variance is not None:
        variance = np.where(np.isnan(outcome.variance), variance, outcome.variance)
    inverse = hypocentres.inverse_triangles
    absolute = np.einsum("eik,ejk->eij", inverse, inverse)
    absolute *= variance[:, None, None]
    relative = np.sqrt(np.outer(outcome.unshared, outcome.unshared)) * absolute
    for covariance, carried, of_model in (
        (absolute, outcome.carried, outcome.model_error),
        (relative, outcome.carried_relative, outcome.relative_model_error),
    ):
        covariance += outcome.noise.variance_factor * carried
        covariance += of_model
    regions = region_columns(absolute, dof, settings.confidence)
    regions |= region_columns(relative, dof, settings.confidence, "relative_")
    # A second depth that fits as well lies outside what the curvature at the first can see.
    rival_km = np.abs(hypocentres.rival_km)
    has_rival = rival_km > np.maximum(regions["relative_depth_error_km"], _RIVAL_DEPTH_KM)
    for name in ("depth_error_km", "relative_depth_error_km"):
        regions[name] = np.where(has_rival, np.maximum(regions[name], rival_km), regions[name])

    flags = [
        depth_is_fixed,
        ~depth_is_fixed & (sources[:, DEPTH] < hypocentres.setting.ceiling_km + 1e-6),
        has_rival | (regions["relative_depth_error_km"] > np.maximum(_UNRESOLVED_DEPTH_KM, sources[:, DEPTH] / 2)),
        hypocentres.findings & Finding.MIRROR.value > 0,
        hypocentres.findings & Finding.NOT_CONVERGED.value > 0,
    ]
    latitude, longitude = degrees_of(sources[:, NORMAL])
    origin_time = packed.reference_time + (np.rint(np.nan_to_num(sources[:, TIME]) * 1e6) * 1000).astype("m8[ns]")
    events: dict[str, Column] = {
        "event_id": given["event_id"],
        "time": np.where(is_located, origin_time, given["time"]),
        "latitude": latitude.round(8),
        "longitude": longitude.round(8),
        "depth_km": sources[:, DEPTH].round(6),
        "magnitude": given["magnitude"],
        "status": Text.of(packed.event_status, (status.text for status in EventStatus)),
        "flags": _flag_text([is_located & flag for flag in flags]),
        "n_picks": n_picks,
        "n_readings": np.diff(packed.catalog.first_pick).astype(np.int32),
    }
    events |= {
        name: values.astype(np.float32)
        for name, values in (measures | regions).items()
        if name not in ("n_picks", "chi_squared")
    }
    events |= {f"trial_{name}": given[name] for name in ("latitude", "longitude", "depth_km")}
    factors: dict[str, Column] = {
        "inverse_triangle": inverse.astype(np.float32),
        "variance_factor": variance.astype(np.float32),
        "depth_is_fixed": depth_is_fixed,
    }
    return events, factors


def _flag_text(flags: list[NDArray[np.bool_]]) -> Text:
    codes = np.packbits(np.column_stack(flags), axis=1, bitorder="little")[:, 0]
    names = (" ".join(name for bit, name in enumerate(_FLAGS) if code >> bit & 1) for code in range(1 << len(_FLAGS)))
    return Text.of(codes, names)


def _picks(packed: Packed, hypocentres: Hypocentres, azimuth_deg: NDArray[np.float32]) -> dict[str, Column]:
    given, status = packed.catalog.picks, packed.pick_status
    final_weight = np.zeros(len(status), np.float32)
    fitted = {
        "residual_s": hypocentres.residual_s,
        "term_s": hypocentres.delay_s,
        "distance_km": hypocentres.distance_km,
        "azimuth_deg": azimuth_deg,
    }

    def finish(rows: slice) -> None:
        misfit = hypocentres.residual_s[rows] * hypocentres.precision[rows]
        status[rows][np.abs(misfit) > _OUTLIER_ERRORS] = PickStatus.OUTLIER
        final_weight[rows] = (hypocentres.precision[rows] > 0) * TAIL_DOF / (TAIL_DOF + misfit**2)
        has_no_ray = hypocentres.observations.channel[rows] < 0
        for values in fitted.values():
            values[rows][has_no_ray] = np.nan

    hypocentres.team.map(finish, chunks(len(status)))
    columns: dict[str, Column] = {}
    for name, values in zip(Label._fields, zip(*packed.catalog.labels, strict=True), strict=True):
        if name in ("station", "phase") or any(values):
            columns[name] = Text.coding(encoded(values))[given["label"]]
    columns |= {name: given[name] for name in ("time", "weight", "uncertainty_s") if name in given}
    columns["status"] = Text.of(status, (each.text for each in PickStatus))
    return (
        columns
        | fitted
        | {"final_weight": final_weight, "importance": hypocentres.leverage, "input_row": given["input_row"]}
    )


def _terms(packed: Packed, hypocentres: Hypocentres, outcome: Outcome) -> dict[str, Column]:
    """A row for each channel that has a term, in the order of the rows of the covariance factor."""
    channels, team, channel = packed.channels, hypocentres.team, hypocentres.observations.channel
    stations = channels.sites.table
    if outcome.terms_s is None or outcome.column_of_channel is None or outcome.term_factor is None:
        chosen, terms_s, error_s = np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
        counts, squares = np.zeros(0, np.int64), np.zeros(0)
    else:
        chosen = np.flatnonzero(outcome.column_of_channel >= 0)
        terms_s = outcome.terms_s[chosen]
        error_s = np.sqrt(outcome.noise.variance_factor) * np.linalg.norm(outcome.term_factor, axis=1)
        is_used = packed.pick_status == PickStatus.USED
        counts = team.reduce(tally(channel, len(channels), is_used))[chosen]
        squares = exact_sums(team, hypocentres.residual_s[is_used] ** 2, channel[is_used], len(channels))[chosen]
    site = channels.site[chosen]
    return {
        **{name: stations.array(name)[site] for name in ("network", "station", "location") if name in stations.columns},
        "phase": channels.phase[chosen],
        "term_s": terms_s,
        "term_error_s": error_s,
        "n_picks": counts,
        "rms_s": np.sqrt(squares / np.where(counts > 0, counts, np.nan)),
        "latitude": stations.array("latitude")[site],
        "longitude": stations.array("longitude")[site],
        "elevation_m": channels.sites.elevation_m[site],
        "station_row": site,
    }


def _summary(packed: Packed, hypocentres: Hypocentres, outcome: Outcome, rms_s: NDArray[np.float64]) -> dict[str, Any]:
    team, given_s = hypocentres.team, hypocentres.observations.uncertainty_s
    return {
        "events": _counts(team, packed.event_status, EventStatus),
        "picks": _counts(team, packed.pick_status, PickStatus),
        "median_rms_s": float(np.median(team.gather_everywhere(rms_s[hypocentres.located].astype(np.float32)))),
        "pick_error_s": outcome.noise.typical_s.tolist(),
        "has_given_errors": bool(team.reduce(int(given_s is not None and (given_s > 0).any()))),
        "variance_factor": outcome.noise.variance_factor,
        "min_depth_km": hypocentres.setting.ceiling_km,
    } | outcome.summary


def _counts(team: Team, status: NDArray[np.uint8], kinds: type[EventStatus] | type[PickStatus]) -> dict[str, int]:
    counts = team.reduce(tally(status, len(kinds), np.broadcast_to(True, len(status))))
    return {kind.text: int(counts[kind]) for kind in kinds if counts[kind]}
