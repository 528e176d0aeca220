"""Pinning a cluster by events whose locations are known: one shift, which the station terms take up."""

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.columns import EVENTS, Field, Schema
from fastloc.catalog.table import Table
from fastloc.earth.geodesy import normals_at
from fastloc.errors import InputError
from fastloc.io.inputs import whole_table
from fastloc.joint.job import Job, Outcome
from fastloc.joint.shifting import offsets, shift_together
from fastloc.location.hypocentres import DEPTH, NORMAL, TIME, Effort, Hypocentres
from fastloc.location.packing import EventStatus
from fastloc.location.regions import ellipse_factor, interval_factor
from fastloc.location.single import FINE
from fastloc.progress import log
from fastloc.selection import report_absent

Floats = NDArray[np.float64]

_ERRORS = ("epicentre_error_km", "ellipse_major_km", "ellipse_minor_km", "depth_error_km", "time_error_s")
CALIBRATION = Schema(
    "events",
    EVENTS.fields
    | {name: Field("number", low=0, high=1e4, nan_is_missing=True) for name in _ERRORS}
    | {"ellipse_azimuth_deg": Field("number", low=-360, high=360, nan_is_missing=True)},
)
_ROUNDS = 3
# The standard error of what is not known, and of what is known exactly.
_UNKNOWN, _EXACT = 1e5, 1e-5


def read_calibration(job: Job) -> Table | None:
    if job.settings.calibration is None:
        return None
    table = whole_table(job.settings.calibration, CALIBRATION, job.settings)
    ids = table.array("event_id")
    table.refuse(
        ~np.isin(np.arange(len(ids)), np.unique(ids, return_index=True)[1]), "the event {event_id} is listed twice"
    )
    table.refuse(
        np.isnan(table.array("latitude")) != np.isnan(table.array("longitude")),
        "latitude and longitude must both be given, or neither",
    )
    report_absent(ids, job.packed.catalog.events["event_id"], table.source, job.team)
    return table


def calibrate(job: Job, outcome: Outcome, table: Table) -> None:
    """The absolute errors become the relative ones plus those of the shift."""
    at, team, ids = job.hypocentres, job.team, table.array("event_id")
    events = np.flatnonzero(
        np.isin(job.packed.catalog.events["event_id"], ids) & (job.packed.event_status == EventStatus.LOCATED)
    )
    order = np.argsort(ids)
    rows = order[np.searchsorted(ids, job.packed.catalog.events["event_id"][events], sorter=order)]
    known = np.zeros((len(events), 5))
    known[:, NORMAL] = normals_at(table.array("latitude")[rows], table.array("longitude")[rows])
    known[:, DEPTH] = np.where(
        at.observations.depth_is_fixed[events] & (at.held[events] == 0), np.nan, table.array("depth_km")[rows]
    )
    known[:, TIME] = (
        table.array("time", np.datetime64("NaT", "ns"))[rows] - job.packed.reference_time[events]
    ) / np.timedelta64(1, "s")
    inverse, scale = at.inverse_triangles.copy(), outcome.noise.variance_factor
    carried_relative, carried = (
        np.broadcast_to(each, inverse.shape) for each in (outcome.carried_relative, outcome.carried)
    )
    relative = scale * (inverse[events] @ inverse[events].swapaxes(1, 2) + carried_relative[events])
    variance = team.gather_everywhere(relative + _stated_covariance(table, job.settings.confidence)[rows])

    def misses() -> Floats:
        return team.gather_everywhere(offsets(at.sources[events], known))

    is_known = ~np.isnan(misses())
    if not is_known.any():
        raise InputError(f"{table.source}: none of its events both has a known location and was located")
    is_pinned, importance, total = np.asarray(is_known.any(axis=0)), at.leverage.copy(), np.zeros(4)
    weights = np.linalg.inv(variance + np.eye(4) * np.where(is_known, _EXACT, _UNKNOWN)[:, None] ** 2)
    covariance = np.linalg.inv(weights.sum(axis=0))
    held, at.held = at.held, np.zeros_like(at.held)
    for round_ in range(_ROUNDS):
        step = is_pinned * (covariance @ np.einsum("eij,ej->i", weights, np.nan_to_num(misses())))
        total += step
        added_s = _shift(at, step, held, refit=round_ == 0)
        if outcome.terms_s is not None:
            outcome.terms_s = outcome.terms_s + added_s
    at.linearise()
    at.inverse_triangles[...], at.leverage[...], at.held = inverse, importance, held

    left = np.nan_to_num(misses())
    dof = int(is_known.sum() - is_pinned.sum())
    # Known events that disagree by more than their errors widen those of the shift.
    discord = float(np.einsum("ei,eij,ej->", left, weights, left) / dof) if dof else 1.0
    is_free = np.isfinite(at.damping()) | (held > 0)[:, None]
    pinned = np.outer(is_pinned, is_pinned) * (carried_relative + covariance * max(discord, 1) / scale)
    outcome.carried = (pinned + np.outer(~is_pinned, ~is_pinned) * carried) * is_free[:, :, None] * is_free[:, None]
    _record(job, outcome, team.gather_everywhere(ids[rows]), misses(), total, is_pinned, discord)


def _shift(at: Hypocentres, step: Floats, held: NDArray[np.uint8], refit: bool) -> Floats:
    """The first shift is the long one, after which rays leave at other angles and each event must settle again."""
    at.sources[(held > 0) & (at.observations.depth_is_fixed > 0), DEPTH] += step[3]
    added_s = shift_together(at, step)
    if refit:
        at.locate(Effort.NONE, FINE, at.located[held[at.located] == 0])
    return added_s


def _stated_covariance(table: Table, confidence: float) -> Floats:
    """Errors are semi-axes at the run's confidence, as in a result. One that is not given is 0."""
    circle, major, minor, depth, time = (table.array(name) for name in _ERRORS)
    major = np.nan_to_num(np.where(np.isnan(major), circle, major))
    minor = np.where(np.isnan(minor), major, minor)
    azimuth, many = np.radians(np.nan_to_num(table.array("ellipse_azimuth_deg"))), np.array(np.inf)
    factor = np.zeros((len(table), 4, 4))
    factor[:, 0, 0], factor[:, 3, 3] = np.nan_to_num([time, depth]) / interval_factor(confidence, many)
    axes = np.array([[np.sin(azimuth), np.cos(azimuth)], [np.cos(azimuth), -np.sin(azimuth)]]) * [major, minor]
    factor[:, 1:3, 1:3] = np.moveaxis(axes, 2, 0) / ellipse_factor(confidence, many)
    return factor @ factor.swapaxes(1, 2)


def _record(
    job: Job,
    outcome: Outcome,
    ids: NDArray[np.bytes_],
    left: Floats,
    total: Floats,
    is_pinned: NDArray[np.bool_],
    discord: float,
) -> None:
    axes = ("time_s", "east_km", "north_km", "depth_km")
    outcome.whole_groups["calibration"] = {
        "event_id": ids,
        **{f"miss_{axis}": left[:, k] for k, axis in enumerate(axes)},
    }
    shift = {f"shift_{axis}": float(total[k]) for k, axis in enumerate(axes) if is_pinned[k]}
    outcome.summary["calibration"] = {"n_events": len(ids), "misfit_ratio": discord, **shift}
    log.info("%d known events move the cluster %.2f km east, %.2f km north and %.2f km down", len(ids), *total[1:])
    if discord > 9:
        log.warning(
            "the known events disagree by %.1f times their errors; see the table 'calibration'", np.sqrt(discord)
        )
