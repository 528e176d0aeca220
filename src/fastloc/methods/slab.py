"""Groups of events, each with its own station terms, and time scales for the paths through a slab."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.errors import InputError
from fastloc.joint.blocked import BlockedSystem, carried_covariance, solve
from fastloc.joint.job import Job, Outcome
from fastloc.joint.withheld import Withheld
from fastloc.location.hypocentres import Held
from fastloc.location.single import ROUGH
from fastloc.progress import log
from fastloc.ragged import rows_of
from fastloc.start import start
from fastloc.structure.paths import read_groups, read_paths
from fastloc.structure.slab_delays import SCALE, TERM, Members, SlabDelays
from fastloc.structure.slab_fit import SlabFit
from fastloc.structure.slab_tables import SlabSolution, term_responses


def run(job: Job) -> Outcome:
    noise, groups = start(job, ROUGH), read_groups(job)
    given, team, settings = job.hypocentres, job.team, job.settings
    job.started_at = given.sources.copy()
    given.sources[groups.masters, :4] = groups.master_sources
    given.held[groups.masters], given.observations.depth_is_fixed[groups.masters] = Held.EPICENTRE, 1
    members = Members.of(given, groups)
    at, delays = (
        members.hypocentres,
        SlabDelays(job, members, read_paths(job, groups.names), settings.solve_time_scales),
    )
    if settings.solve_time_scales and SCALE not in delays.kind_of_column:
        raise InputError("to solve for time scales, the table of paths must give some paths with picks a path_class")
    fit = SlabFit(at, delays, noise, settings)
    withheld = Withheld(at)
    fit.converge(learn=True)
    summary: dict[str, Any] = {"n_withheld_picks": withheld.count, "withheld_misfit_s": withheld.misfit_s()}
    withheld.restore()
    if not (converged := fit.converge(learn=False)):
        log.warning("the slab terms were still changing after %d steps", len(fit.history))
    values = fit.evaluate()
    system = fit.system(values, False)
    factor = solve(system, fit.shared_prior(), team, accuracy=1e-6).shared_factor

    # An event of several groups is reported with the terms of the first.
    rows, first = members.original[members.is_first_copy], members.is_first_copy
    given.sources[given.located], given.findings[given.located] = at.sources, at.findings
    given.rival_km[given.located], given.delay_s[rows] = at.rival_km, at.delay_s[first]
    given.distance_km[rows] = at.distance_km[first]
    fit.noise.weigh(given)
    given.linearise()
    given.slopes[rows] = system.own[first]
    given.slopes[rows_of(given.observations.first_pick, groups.masters), 1:] = 0  # no term moves a master
    given.inverse_triangles[given.located] = _inverse_triangles(system)
    carried, term = np.zeros_like(given.inverse_triangles), np.full(len(given.delay_s), -1, np.int32)
    carried[given.located], term[rows] = (
        carried_covariance(system, factor, team),
        system.columns[first, TERM],
    )

    solution = SlabSolution(job, groups, delays, fit.shared, factor, fit.noise.variance_factor)
    terms, term_factor = solution.terms(values, system.rhs)
    places = given.inverse_triangles[:, 1:]
    shapes = solution.group_shapes(fit.noise.variance_factor * places @ places.swapaxes(1, 2))
    tables = {"terms": terms, "term_factors": {"factor_s": term_factor}, "groups": shapes}
    if settings.solve_time_scales:
        tables["time_scales"] = solution.time_scales()
    if delays.has_crust:
        tables["crustal_delays"] = solution.crustal_delays()
    if not settings.solve_time_scales and len(shapes["group"]) > 1:
        solved = SlabDelays(job, members, delays.paths, solves_time_scales=True)
        tables["response_factors"] = term_responses(replace(system, columns=solved.columns), solved, fit.prior, team)
    if settings.source_velocity:
        tables["source_velocities"] = solution.source_velocities(shapes)
    first_group = np.zeros(len(given.sources), np.int64)
    first_group[given.located] = groups.group[np.searchsorted(groups.event, given.located)]
    n_spare = max(int(delays.counts.sum()) - 4 * int(team.reduce(len(at.sources))), 1)
    return Outcome(
        fit.noise,
        max(1 - fit.n_determined / n_spare, 0.1),
        carried=carried,
        summary=summary | {"converged": converged, "p_error_by_step_s": fit.history, "moho_km": delays.moho_km},
        columns={"events": {"group": groups.names[first_group]}, "pick_factors": {"term": term}},
        whole_groups=tables,  # type: ignore[arg-type]
    )


def _inverse_triangles(system: BlockedSystem) -> NDArray[np.float64]:
    """U⁻¹ of every block, with zeros for what is fixed."""
    is_free = np.isfinite(system.damping)
    rows = system.own * system.weight[:, None]
    normal = np.zeros((system.n_blocks, 4, 4))
    if system.n_blocks:
        normal = np.add.reduceat(rows[:, :, None] * rows[:, None], system.first_row[:-1])
    normal = normal * is_free[:, None] * is_free[:, :, None] + np.where(is_free, system.damping**2, 1)[
        :, None
    ] * np.eye(4)
    return np.linalg.inv(np.linalg.cholesky(normal, upper=True)) * is_free[:, None]
