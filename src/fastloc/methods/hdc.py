"""Hypocentroidal decomposition: cluster vectors free of path anomalies, about a hypocentroid from chosen readings."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.catalog.table import Column, encoded
from fastloc.earth.geodesy import degrees_of
from fastloc.errors import InputError
from fastloc.joint.cluster import Cluster, ClusterErrors, Rows, point_statistic
from fastloc.joint.f_test import f_tail
from fastloc.joint.hdc import Decomposition
from fastloc.joint.hypocentroid import Hypocentroid, pair_means
from fastloc.joint.job import Job, Outcome
from fastloc.joint.linking import connected_groups
from fastloc.joint.shifting import offsets
from fastloc.location.hypocentres import DEPTH, NORMAL
from fastloc.location.noise import Noise
from fastloc.location.packing import EventStatus, set_aside
from fastloc.location.regions import region_columns
from fastloc.location.single import ROUGH
from fastloc.progress import log
from fastloc.ragged import count_in_groups, tally
from fastloc.start import start

Floats = NDArray[np.float64]


class Statistics(NamedTuple):
    hypocentroid: Hypocentroid
    gain: Floats
    errors: ClusterErrors
    cluster_variance: float  # s_C²
    cluster_dof: int
    point: tuple[float, int]
    pair_slopes: Floats
    pair_weight: Floats


def run(job: Job) -> Outcome:
    return decompose(job, start(job, ROUGH))


def decompose(job: Job, noise: Noise) -> Outcome:
    """From single-event locations."""
    _keep_one_cluster(job)
    at, team = job.hypocentres, job.team
    job.started_at = at.sources.copy()
    parts = Decomposition(job, noise)
    log.info("the hypocentroid is placed by %s at %g° to %g°", ", ".join(parts.phases), *parts.distance_deg)
    parts.converge()

    sources = team.gather_everywhere(at.sources[at.located])
    centre = sources.mean(axis=0, keepdims=True)
    centre[:, NORMAL] /= np.linalg.norm(centre[:, NORMAL])
    vectors_km = offsets(np.broadcast_to(centre, sources.shape), sources)[:, 1:]
    rows = parts.rows()
    found = parts.on_root(lambda: _statistics(parts, rows, vectors_km))
    table, covariance = _hypocentroids(job, found, centre, vectors_km, len(found.errors.importance))
    _show_lone_residuals(parts)

    # The tables of a result scale each event's triangle by that event's own misfit.
    variances, axes = np.linalg.eigh(found.errors.covariance[parts.mine])
    at.inverse_triangles[at.located] = axes * np.sqrt(np.maximum(variances, 0))[:, None]
    first_pick = sum(team.share(len(parts.picks))[: team.rank])
    at.leverage[parts.picks] = found.errors.importance[first_pick : first_pick + len(parts.picks)]
    variances, axes = np.linalg.eigh(covariance / parts.noise.variance_factor)
    centre_factor = axes * np.sqrt(np.maximum(variances, 0))
    is_free = np.isfinite(at.damping())
    pairs = np.flatnonzero(parts.counts > 1)
    column_of_channel = np.full(parts.n_pairs + 1, -1, np.int32)
    column_of_channel[pairs] = np.arange(len(pairs))
    n_spare = len(found.errors.importance) - np.isfinite(parts.damping).sum()
    mine_km = np.full((len(at.sources), 3), np.nan)
    mine_km[at.located] = vectors_km[parts.mine]
    term_factor = found.pair_slopes[pairs] @ centre_factor
    term_variance = (term_factor**2).sum(axis=1) + 1 / found.pair_weight[pairs]
    return Outcome(
        parts.noise,
        max(1 - (len(pairs) - parts.is_free.sum()) / max(n_spare, 1), 0.1),
        np.where(parts.counts > 1, parts.terms_s, 0),
        column_of_channel,
        term_factor,
        carried=centre_factor @ centre_factor.T * is_free[:, :, None] * is_free[:, None],
        summary=_summary(parts, found, vectors_km),
        columns={
            "events": {f"cluster_{axis}_km": mine_km[:, k] for k, axis in enumerate(("east", "north", "depth"))},
            "terms": {"term_error_s": np.sqrt(parts.noise.variance_factor * term_variance)},
        },
        whole_groups={"hypocentroids": table, "station_importances": _station_importances(parts, found)},
    )


def shared_picks(job: Job) -> tuple[NDArray[np.int64], NDArray[np.bool_], NDArray[np.bool_]]:
    """Each pair's number of picks, which picks share their pair with another, and which events have too few such."""
    seen = job.hypocentres.observations
    counts = job.team.reduce(tally(seen.channel, len(job.packed.channels), seen.weight > 0))
    is_shared = (seen.weight > 0) & (np.append(counts, 0)[seen.channel] > 1)
    return counts, is_shared, count_in_groups(is_shared, seen.first_pick) < 4 - seen.depth_is_fixed


def _keep_one_cluster(job: Job) -> None:
    """Only a pair that two events share says anything of their offset."""
    at, seen, n_pairs = job.hypocentres, job.hypocentres.observations, len(job.packed.channels)
    if job.team.reduce(len(at.located)) < 2:
        raise InputError("hypocentroidal decomposition needs two events or more; use `locate` for one")
    while True:
        counts, is_shared, is_short = shared_picks(job)
        if not set_aside(job.packed, at, is_short, EventStatus.TOO_FEW_SHARED_PICKS):
            break
    pair = np.where(is_shared, seen.channel, -1)
    group = connected_groups(seen.first_pick, pair, n_pairs, job.team)
    is_inside = np.append(group == np.argmax(np.bincount(group, counts)), False)[pair]
    set_aside(job.packed, at, count_in_groups(is_inside, seen.first_pick) == 0, EventStatus.NOT_LINKED_TO_THE_CLUSTER)


def _statistics(parts: Decomposition, rows: Rows, vectors_km: Floats) -> Statistics:
    hypocentroid, cluster = parts.hypocentroid(rows), Cluster(rows, parts.damping)
    misfit = rows.weight * (rows.residual_s - parts.terms_s[rows.pair])
    variance = misfit @ misfit / cluster.dof / parts.noise.mean_chi_squared if cluster.dof > 0 else 1.0
    gain = hypocentroid.gain(rows, len(parts.damping))
    return Statistics(
        hypocentroid,
        gain,
        cluster.errors(gain),
        float(parts.noise.variance_factor * variance),
        cluster.dof,
        point_statistic(rows, parts.damping, vectors_km),
        np.column_stack([pair_means(rows, column, parts.n_pairs) for column in rows.slopes.T]),
        np.bincount(rows.pair, rows.weight**2, parts.n_pairs).astype(np.float64),
    )


def _hypocentroids(
    job: Job, found: Statistics, centre: Floats, vectors_km: Floats, n_rows: int
) -> tuple[dict[str, Column], Floats]:
    """The table of the corrected and the weighted hypocentroid, and the covariance of the first."""
    fit = found.hypocentroid
    weighted = _hypocentroid_variance(fit) * fit.covariance
    corrected = weighted + found.cluster_variance * found.errors.mapped
    places = np.repeat(centre, 2, axis=0)
    bias = np.einsum("eij,ej->i", found.gain[:, :, 1:], vectors_km)
    kernel("locate").move_sources(places, np.stack([np.zeros(4), bias]))
    latitude, longitude = degrees_of(places[:, NORMAL])
    covariances = np.stack([corrected, weighted])
    dof = np.array([n_rows - len(vectors_km) * np.count_nonzero(np.diag(weighted)), fit.dof], float).clip(1)
    table: dict[str, Column] = {
        "kind": encoded(["corrected", "weighted"]),
        "latitude": latitude,
        "longitude": longitude,
    }
    table |= {"depth_km": places[:, DEPTH], **region_columns(covariances, dof, job.settings.confidence)}
    axes = ("time_s", "east_km", "north_km", "depth_km")
    for row, column in zip(*np.triu_indices(4), strict=True):
        table[f"covariance_{axes[row]}_{axes[column]}"] = covariances[:, row, column]
    return table, corrected


def _hypocentroid_variance(fit: Hypocentroid) -> float:
    return fit.sum_of_squares / fit.dof if fit.dof > 0 else 1.0


def _show_lone_residuals(parts: Decomposition) -> None:
    """The term of a pair with one pick would hide its residual, which has the path anomaly in it."""
    at = parts.hypocentres
    is_lone = np.append(parts.counts < 2, False)[at.observations.channel]
    precision = at.precision.copy()
    at.delay_s[is_lone] = 0
    parts.single_noise.weigh(at)
    at.precision[~is_lone] = precision[~is_lone]
    at.linearise()


def _station_importances(parts: Decomposition, found: Statistics) -> dict[str, Column]:
    channels, pairs = parts.job.packed.channels, np.flatnonzero(parts.is_chosen)
    stations, site = channels.sites.table, channels.site[pairs]
    return {
        **{name: stations.array(name)[site] for name in ("network", "station") if name in stations.columns},
        "phase": channels.phase[pairs],
        "n_picks": parts.counts[pairs],
        "distance_km": parts.distance_km[pairs],
        "azimuth_deg": np.degrees(np.arctan2(*-found.pair_slopes[pairs, 1:3].T)) % 360,
        "mean_residual_s": parts.terms_s[pairs],
        "importance": found.hypocentroid.importance[pairs],
    }


def _summary(parts: Decomposition, found: Statistics, vectors_km: Floats) -> dict[str, Any]:
    statistic, rank = found.point
    ratio = statistic / (rank * max(found.cluster_variance, 1e-300))
    p_value = f_tail(ratio, rank, max(found.cluster_dof, 1))
    is_point = p_value > 1 - parts.job.settings.confidence
    rms_km = float(np.sqrt(np.mean((vectors_km**2).sum(axis=1))))
    log.info("rms cluster vector %.2f km, which %s", rms_km, "chance could explain" if is_point else "is significant")
    return {
        "converged": parts.converged,
        "n_steps": parts.n_steps,
        "hypocentroid_phases": parts.phases,
        "hypocentroid_distance_deg": list(parts.distance_deg),
        "hypocentroid_depth_is_free": bool(parts.is_free[3]),
        "hypocentroid_scale": float(np.sqrt(_hypocentroid_variance(found.hypocentroid))),
        "cluster_scale": float(np.sqrt(found.cluster_variance)),
        "cluster_dof": found.cluster_dof,
        "rms_cluster_vector_km": rms_km,
        "point_test": {"f_ratio": ratio, "rank": rank, "p_value": p_value, "could_be_a_point": is_point},
    }
