"""From the outcome of a method to the solution that also fits the differential times."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.earth.geodesy import normals_at
from fastloc.errors import FastlocError
from fastloc.joint.differential.agreement import check_end, check_start
from fastloc.joint.differential.clusters import Members, find_members, leaders, placed_neighbours
from fastloc.joint.differential.fit import STRETCH, LinkFit, Start
from fastloc.joint.differential.graph import Graph, points_of
from fastloc.joint.differential.links import Links, with_skipped
from fastloc.joint.differential.picks import PickRows, inverted, terms_are_loose
from fastloc.joint.differential.residuals import median_pick_residual_s, residual_tables
from fastloc.joint.job import Job, Outcome
from fastloc.location.hypocentres import DEPTH, NORMAL, TIME, Effort, Finding
from fastloc.location.packing import EventStatus
from fastloc.location.regions import PRIOR_DOF
from fastloc.location.single import FINE
from fastloc.progress import log

Floats = NDArray[np.float64]

# How well a trial hypocentre is taken to be known: origin time in s, and east, north and depth in km.
_TRIAL_ERRORS = np.array([1.0, 2.0, 2.0, 2.0])
# An event with none starts on a neighbour, and its base time may be a pick's.
_BORROWED_ERRORS = np.array([100.0, 5.0, 5.0, 5.0])
_USUAL_DEPTH_KM = 10.0
_UNSETTLED_ERRORS = 3.0
_NEARLY_ALL = 0.9


def constants_suffice(job: Job, links: Links, constants: Outcome) -> bool:
    """Whether nearly all events are in one compact, linked cluster.

    Its shape then comes from the links. Varying terms, fitted to the shape that the picks alone give, would fight it.
    """
    is_located = job.team.gather_everywhere(job.packed.event_status == EventStatus.LOCATED)
    largest = np.bincount(leaders(links.parts, is_located, job.team)).max()
    return bool(largest >= _NEARLY_ALL * is_located.sum()) and terms_are_loose(job, constants)


def add_links(job: Job, outcome: Outcome, links: Links) -> None:
    """Move the linked events, and bring the outcome up to date."""
    at, team = job.hypocentres, job.team
    everyone, has_terms = _start_of_everyone(job, links), terms_are_loose(job, outcome)
    members = find_members(links.parts, points_of(everyone.sources), everyone.has_picks & has_terms, team)
    if members.n_linked == 0:
        raise FastlocError("no differential time links two events that have a location or a trial position")
    start = Start(*(values[members.event] for values in vars(everyone).values()))
    graph = Graph(links, members, links.channels.table(job), team)
    if graph.n_unplaced_times:
        links.unused["event not located"] = graph.n_unplaced_times
        log.warning("%s differential times are not used: event not located", f"{graph.n_unplaced_times:,}")

    member = np.full(len(everyone.sources), -1)
    member[members.event] = np.arange(len(members))
    member = member[at.observations.index]  # of each of this rank's events
    picked = at.located[member[at.located] >= 0]
    is_linked = (member >= 0) & (member < members.n_linked)
    before_s = median_pick_residual_s(at, np.flatnonzero(is_linked))
    if (paths := links.channels.paths(job, outcome)) is not None:
        graph.feel(paths, start.sources)
    graph.trace(start.sources)
    contradictions = check_start(graph, start.has_picks)
    rows = PickRows(job, picked, member[picked], len(members), outcome if has_terms else None)
    fit = LinkFit(graph, rows, at, start, paths)
    fit.run()
    if not fit.converged:
        log.warning("the linked events were still moving after %d steps", fit.n_steps)
    if has_terms:
        at.locate(Effort.SETTLE, FINE, picked[~is_linked[picked]])
        at.linearise(picked[~is_linked[picked]])
    contradictions = contradictions or check_end(before_s, median_pick_residual_s(at, np.flatnonzero(is_linked)))

    linked = np.flatnonzero(is_linked)
    _place_unpicked(job, fit, links, linked, member[linked])
    _set_errors(job, outcome, fit, linked, member[linked])
    # Relative errors that a method has worked out for itself no longer hold.
    kept = {name: column for name, column in outcome.columns.get("events", {}).items() if "relative_" not in name}
    outcome.columns["events"] = kept | _event_columns(fit, member, is_linked)
    outcome.whole_groups |= residual_tables(fit, at, outcome.noise.typical_s)
    if len(links.skipped["line"]):
        outcome.whole_groups["skipped"] = with_skipped(outcome.whole_groups.get("skipped"), links.skipped)
    outcome.summary["differential"] = summary = _summary(fit, members) | {
        "terms_solved_again": has_terms,
        "unused": links.unused,
        "contradictions": contradictions,
    }
    outcome.summary["differential_rms_by_step_s"] = fit.rms_by_step_s
    _log_summary(summary, outcome.whole_groups["residuals_by_type"])


def _start_of_everyone(job: Job, links: Links) -> Start:
    """With NaN for an event that is left out, or that neither picks, a trial position nor a link can place."""
    at, team, given = job.hypocentres, job.team, job.packed.catalog.events
    has_picks, base_time = job.packed.event_status == EventStatus.LOCATED, links.base_time[at.observations.index]
    may_move = ~np.isnat(base_time) & (job.packed.event_status != EventStatus.NOT_SELECTED)
    reference_s = np.where(has_picks, (job.packed.reference_time - base_time) / np.timedelta64(1, "s"), 0)
    sources, damping = at.sources.copy(), at.damping()
    sources[:, TIME] += reference_s
    trial = np.column_stack([normals_at(given["latitude"], given["longitude"]), given["depth_km"], reference_s])
    sources[~has_picks] = np.where(may_move[:, None], trial, np.nan)[~has_picks]
    damping[~has_picks] = np.where(np.isinf(damping), np.inf, 1 / _TRIAL_ERRORS)[~has_picks]
    start = Start(*map(team.gather_everywhere, (sources, damping, has_picks, reference_s)))
    sources, is_placed = start.sources, ~np.isnan(start.sources[:, 0])

    neighbour = placed_neighbours(links.parts, is_placed, team.gather_everywhere(may_move), team)
    borrowing = np.flatnonzero(~is_placed & (neighbour >= 0))
    sources[borrowing, :TIME] = sources[neighbour[borrowing], :TIME]
    start.damping[borrowing] *= _TRIAL_ERRORS / _BORROWED_ERRORS
    trial_km = sources[~start.has_picks, DEPTH]
    if job.settings.fix_depth_km is None:
        usual_km = np.median(sources[start.has_picks, DEPTH]) if start.has_picks.any() else _USUAL_DEPTH_KM
        sources[~start.has_picks, DEPTH] = np.maximum(np.nan_to_num(trial_km, nan=usual_km), at.setting.ceiling_km)
    else:
        sources[~start.has_picks, DEPTH] = job.settings.fix_depth_km
    sources[np.isnan(sources[:, NORMAL][:, 0])] = np.nan
    return start


def _place_unpicked(job: Job, fit: LinkFit, links: Links, linked: NDArray[np.int64], member: NDArray[np.int64]) -> None:
    is_unpicked = ~fit.start.has_picks[member]
    events = linked[is_unpicked]
    job.hypocentres.sources[events] = fit.sources[member[is_unpicked]]
    job.packed.reference_time[events] = links.base_time[job.hypocentres.observations.index[events]]
    job.packed.event_status[events] = EventStatus.LOCATED


def _set_errors(job: Job, outcome: Outcome, fit: LinkFit, linked: NDArray[np.int64], member: NDArray[np.int64]) -> None:
    """An event's own covariance becomes that among its linked neighbours, and it carries that of its cluster."""
    at, members, is_free = job.hypocentres, fit.graph.members, np.isfinite(fit.start.damping)
    mask = is_free[:, :, None] & is_free[:, None, :]
    # The times of one ray share errors, so each ray counts once in the scatter, which is pooled with the catalogue's.
    squares, dof = fit.ray_misfit()
    typical = max(float(np.median((squares / np.maximum(dof - 2 / 3, 1))[dof > 3])), 0.5) if (dof > 3).any() else 1.0
    outcome.variance = np.full(len(at.sources), np.nan)
    outcome.variance[linked] = (
        STRETCH**2 * ((PRIOR_DOF * typical + squares) / (PRIOR_DOF + dof) + fit.model_variance())[member]
    )
    held = np.eye(4) * ~is_free[member, None]
    triangles = np.linalg.cholesky(((fit.own + fit.sums.blocks) * mask)[member] * (1 + 1e-12 * np.eye(4)) + held)
    by_picks, at.inverse_triangles[linked] = at.inverse_triangles[linked], np.linalg.inv(triangles).mT * mask[member]
    at.rival_km[linked[at.inverse_triangles[linked, 3, 3] < np.abs(by_picks[:, 3, 3]) / 2]] = 0
    at.findings[linked] &= ~np.uint8(Finding.NOT_CONVERGED)
    at.findings[linked[fit.wanted_errors()[member] > _UNSETTLED_ERRORS]] |= np.uint8(Finding.NOT_CONVERGED)

    shape = at.inverse_triangles.shape
    carried, relative = (np.array(np.broadcast_to(each, shape)) for each in (outcome.carried, outcome.carried_relative))
    has_picks = fit.start.has_picks[:, None, None]
    of_members = np.zeros((len(members), 4, 4))
    of_members[member] = np.where(has_picks[member], carried[linked], 0)
    of_cluster = members.cluster_sums(job.team.reduce(of_members)) / np.maximum(
        members.cluster_sums(1.0 * has_picks), 1
    )
    # Trial positions share their errors, so many of them place a cluster no better than one.
    anchor = members.cluster_sums(fit.own * has_picks) + np.diag(_TRIAL_ERRORS**-2) * fit.floats[:, None, None]
    carried[linked] = np.where(has_picks[member], carried[linked], of_cluster[member]) + inverted(
        (anchor * mask)[member]
    )
    relative[linked] = 0
    outcome.carried, outcome.carried_relative = carried, relative


def _rms_s(fit: LinkFit) -> Floats:
    return np.sqrt(fit.sums.squares / np.maximum(fit.sums.weight, 1e-300))


def _event_columns(fit: LinkFit, member: NDArray[np.int64], is_linked: NDArray[np.bool_]) -> dict[str, Any]:
    graph = fit.graph
    return {
        "cluster": (is_linked * (1 + graph.members.cluster[member])).astype(np.int32),
        "n_links": (is_linked * graph.n_pairs[member]).astype(np.int32),
        "n_differential_times": (is_linked * graph.n_times.sum(axis=1)[member]).astype(np.int32),
        "differential_rms_s": np.where(is_linked, _rms_s(fit)[member], np.nan).astype(np.float32),
    }


def _summary(fit: LinkFit, members: Members) -> dict[str, Any]:
    return {
        "n_times": int(fit.graph.n_times.sum()) // 2,
        "n_pairs": int(fit.graph.n_pairs.sum()) // 2,
        "n_linked_events": members.n_linked,
        "n_events_without_picks": int(np.count_nonzero(~fit.start.has_picks)),
        "n_clusters": int(members.cluster[members.n_linked - 1]) + 1,
        "median_rms_s": float(np.median(_rms_s(fit)[: members.n_linked])),
        "shared_variance": fit.shared,
        "n_steps": fit.n_steps,
        "n_iterations": fit.n_iterations,
        "converged": fit.converged,
    }


def _log_summary(summary: dict[str, Any], by_type: dict[str, Any]) -> None:
    log.info(
        "%s differential times link %s events in %s cluster%s%s",
        *(f"{summary[name]:,}" for name in ("n_times", "n_linked_events", "n_clusters")),
        "s" * (summary["n_clusters"] > 1),
        f"; they place {count:,} that picks could not" if (count := summary["n_events_without_picks"]) else "",
    )
    rows = zip(by_type["kind"].tolist(), by_type["phase"].tolist(), by_type["rms_s"], strict=True)
    log.info(
        "rms residuals: %s",
        ", ".join(f"{kind.decode()} {phase.decode()} {1000 * rms:.1f} ms" for kind, phase, rms in rows),
    )
