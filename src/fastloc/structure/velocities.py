"""The stage of `relocate --invert-model`: it finds the layer velocities in which the chosen method then works."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.table import Column, encoded
from fastloc.earth.model import VelocityModel
from fastloc.earth.spherical import is_spherical
from fastloc.errors import InputError
from fastloc.io.models import read_model
from fastloc.joint.job import Job
from fastloc.joint.withheld import Withheld
from fastloc.location.single import ROUGH
from fastloc.progress import log, report_progress
from fastloc.selection import needs_locations
from fastloc.start import start
from fastloc.structure.layer_fit import LayerFit, LayerState
from fastloc.structure.layer_limits import physical
from fastloc.structure.samples import gathered, well_recorded
from fastloc.traveltime.tables import WAVES, TravelTimeTable

Floats = NDArray[np.float64]
Tables = dict[str, dict[str, Column]]

# The far steps from a starting model are taken with a sample of about this many picks.
SAMPLE_PICKS = 60_000
# Of the log slowness of a drawn starting model: its shift at the top and at the bottom, and that of S against P.
_DRAWN_SHIFT, _DRAWN_RATIO = 0.1, 0.03
_LOCAL_ONLY = "invert_model takes layers that stop short of the core; invert those first, and then put a model below"


def invert_model(job: Job) -> tuple[Tables, dict[str, Any]]:
    """Replace the job's model. Returns tables and entries of the summary that describe the new one.

    The picks that methods withhold are withheld here too, so that their misfit also tests the model.
    """
    if job.packed.packer is not None:
        raise InputError(_LOCAL_ONLY)
    _select(job)
    given, channels, team = job.hypocentres, job.packed.channels, job.team

    def table_of(model: VelocityModel) -> TravelTimeTable:
        sites = channels.sites
        return TravelTimeTable(model, sites.normals[channels.site], sites.depth_km[channels.site], channels.wave)

    starts, (chosen, sample) = _starts(job), well_recorded(given, SAMPLE_PICKS)
    withheld, n_events = Withheld(given), int(team.reduce(len(chosen)))
    log.info("inverting for the layer velocities with the %s best-recorded events", f"{n_events:,}")
    trials, fit = _fit_starts(job, sample, starts, table_of)
    best = min(range(len(trials)), key=lambda number: trials[number][0])
    state = trials[best][1]
    if len(starts) > 1 or team.reduce(len(chosen) - len(sample)):
        fit = LayerFit(given.subset(chosen), table_of, job.settings)
        fit.enter(state)
        state = fit.converge(state, partial(_report, "layer velocities, last fit"))
    withheld.restore()
    if not state.converged:
        log.warning("the layer velocities were still changing after %d steps", state.n_steps)
    job.model = state.model
    given.setting = replace(given.setting, table=fit.hypocentres.setting.table if fit else table_of(job.model))
    tables: Tables = team.share(_velocity_tables(state, *fit.appraise(state)) if fit else {})[0]
    if len(starts) > 1:
        tables["velocity_starts"] = _starts_table(starts, trials, best)
    return tables, {"n_model_events": n_events, "model_steps": state.n_steps, "model_converged": state.converged}


def _select(job: Job) -> None:
    """Leave out now what the method will leave out for where it is. The fit in a poor model is no test of an event."""
    settings = replace(job.settings, weights="default", max_rms_s=None)
    if settings.distance_deg is not None or needs_locations(settings):
        trials = job.hypocentres.sources.copy()
        start(replace(job, settings=settings), ROUGH)
        job.hypocentres.sources[job.hypocentres.located] = trials[job.hypocentres.located]


def _starts(job: Job) -> list[tuple[VelocityModel, Floats]]:
    """Each start is a model, on which the damping is centred, and a slowing of its layers."""
    listed = [read_model(each) for each in job.settings.listed_starts()]
    if any(map(is_spherical, listed)):
        raise InputError(_LOCAL_ONLY)
    starts = [(model, np.zeros((len(WAVES), len(model.top_km)))) for model in (job.model, *listed)]
    place = np.linspace(0, 1, len(job.model.top_km))
    for number in range(1, job.settings.n_starts):
        top, bottom, ratio, *own = np.random.default_rng(number).uniform(-1, 1, 3 + len(place))
        slowing = _DRAWN_SHIFT * (top + (bottom - top) * place) + _DRAWN_RATIO * ratio * np.array([[0], [1]])
        if job.settings.low_velocity_layers:
            # Steps seldom carry one layer past another, so some starts must have them crossed already.
            slowing += _DRAWN_SHIFT * np.array(own)
        starts.append((job.model, physical(job.model, slowing)))
    return starts


def _fit_starts(
    job: Job,
    sample: NDArray[np.int64],
    starts: list[tuple[VelocityModel, Floats]],
    table_of: Callable[[VelocityModel], TravelTimeTable],
) -> tuple[list[tuple[float, LayerState]], LayerFit | None]:
    """The misfit and outcome of every start, which are dealt to the ranks in turn; and this rank's last fit."""
    team, events = job.team, gathered(job.hypocentres, sample)
    found, fit = {}, None
    for number in range(team.rank, len(starts), team.size):
        stage = "layer velocities" + f" from start {number + 1} of {len(starts)}" * (len(starts) > 1)
        fit = LayerFit(events.subset(events.located), table_of, job.settings)
        state = fit.converge(fit.begin(*starts[number]), partial(_report, stage))
        found[number] = fit.misfit(state), state
    found = {number: trial for of_rank in team.share(found) for number, trial in of_rank.items()}
    return [found[number] for number in range(len(starts))], fit


def _report(stage: str, state: LayerState) -> None:
    report_progress(f"{stage}, step", state.n_steps, detail=f"P error {state.noise.typical_s[0]:.3f} s")


def _layer_rows(first: VelocityModel, found: VelocityModel) -> dict[str, NDArray[Any]]:
    return {
        "phase": np.repeat(encoded(WAVES), len(first.top_km)),
        "top_km": np.tile(first.top_km, len(WAVES)),
        "start_km_s": np.append(first.vp_km_s, first.vs_km_s),
        "speed_km_s": np.append(found.vp_km_s, found.vs_km_s),
    }


def _velocity_tables(state: LayerState, errors: Floats, resolution: Floats, n_rays: NDArray[np.int64]) -> Tables:
    rows = _layer_rows(state.centre, state.model)
    speed_km_s = rows["speed_km_s"]
    error_km_s = speed_km_s * errors * np.tile(state.centre.vs_km_s > 0, len(WAVES))
    return {"velocities": {**rows, "error_km_s": error_km_s, "resolution": resolution, "n_rays": n_rays}}


def _starts_table(
    starts: list[tuple[VelocityModel, Floats]], trials: list[tuple[float, LayerState]], best: int
) -> dict[str, Column]:
    parts = []
    for number, ((_, slowing), (misfit, state)) in enumerate(zip(starts, trials, strict=True)):
        rows = _layer_rows(replace(state, slowing=slowing).model, state.model)
        about = {"start": number + 1, "excess_misfit": misfit - trials[best][0], "chosen": number == best}
        parts.append({name: np.full(slowing.size, value) for name, value in about.items()} | rows)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
