"""Layer velocities, station terms and hypocentres in one least-squares problem (Crosson 1976; Kissling et al. 1994)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fastloc.earth.model import VelocityModel
from fastloc.joint.blocked import BlockedSystem, SharedPrior, solve
from fastloc.location.hypocentres import Effort, Hypocentres
from fastloc.location.noise import Noise, estimate_noise, sample_events
from fastloc.parallel.exact import exact_sum
from fastloc.ragged import tally
from fastloc.settings import Settings
from fastloc.structure.layer_limits import held_below, held_to, neighbours, physical, shortened
from fastloc.structure.regional_errors import regional_variances
from fastloc.traveltime.path_times import PathTimes
from fastloc.traveltime.tables import WAVES, TravelTimeTable

Floats = NDArray[np.float64]

_MOST_STEPS = 30
_STEP_ACCURACY = 1e-3
# Of a log slowness: the step that ends the search for a common scale, and one that nobody would notice.
_SCALE_STEP, _SHORTEST_STEP = 0.02, 5e-4
_FIRST_TERM_PRIOR_S = 0.1
_EVENTS_PER_PART = 2000
# A layer that is too fast draws a few head waves, which would leave it if it were slower. They bound it on one side.
_FEWEST_RAYS = 20


@dataclass(frozen=True)
class LayerState:
    """All but the hypocentres. A layer's speed and gradient are those of `centre` times exp(-`slowing`)."""

    centre: VelocityModel
    slowing: Floats  # (wave, layer)
    terms_s: Floats  # of each channel
    term_prior_s: Floats  # of each wave
    noise: Noise
    n_steps: int = 0
    is_scaled: bool = False  # until it is, each wave's layers move together
    converged: bool = False

    @property
    def model(self) -> VelocityModel:
        columns, (p, s) = self.centre.columns(), np.exp(-self.slowing)
        scales = {"vp_km_s": p, "vp_gradient_per_s": p, "vs_km_s": s, "vs_gradient_per_s": s}
        return VelocityModel(**{name: values * scales.get(name, 1) for name, values in columns.items()})


class LayerFit:
    """Steps by variable projection. The shared columns are the P layers, the S layers, and then the channels."""

    def __init__(
        self, hypocentres: Hypocentres, table_of: Callable[[VelocityModel], TravelTimeTable], settings: Settings
    ) -> None:
        self.hypocentres, self._table_of, self._settings = hypocentres, table_of, settings
        self._team, self._wave = hypocentres.team, hypocentres.setting.wave
        seen = hypocentres.observations
        self._counts = self._team.reduce(tally(seen.channel, len(self._wave), seen.weight > 0))
        self._sample = sample_events(hypocentres)

    def begin(self, centre: VelocityModel, slowing: Floats) -> LayerState:
        """Locate the events singly in a starting model."""
        prior_s = np.full(len(WAVES), self._settings.term_prior_s or _FIRST_TERM_PRIOR_S)
        state = LayerState(centre, slowing, np.zeros(len(self._wave)), prior_s, Noise.first_guess(len(self._wave)))
        self.enter(state)
        return self._reweighed(state)

    def enter(self, state: LayerState) -> None:
        """Locate the events from their picks alone, with the model and terms of `state`."""
        self._apply(state)
        state.noise.weigh(self.hypocentres)
        self.hypocentres.locate(Effort.FROM_PICKS, 0.3)
        state.noise.weigh(self.hypocentres)
        self.hypocentres.locate(Effort.OTHER_EPICENTRES | Effort.OTHER_DEPTHS, 0.3)

    def converge(self, state: LayerState, report: Callable[[LayerState], None]) -> LayerState:
        """Step until no layer moves by more than its own error, nor the errors of the picks change."""
        searched = state.slowing
        for _ in range(_MOST_STEPS):
            before = state
            state, is_short = self._step(state)
            state = self._reweighed(replace(state, n_steps=state.n_steps + 1))
            report(state)
            if is_short and not state.noise.differs_from(before.noise, 1.02):
                return replace(state, converged=True)
            if np.abs(state.slowing - searched).max() > _SCALE_STEP:
                # A change of model leaves some events in what has become the poorer of two minima.
                self.hypocentres.locate(Effort.OTHER_DEPTHS, 0.1)
                searched = state.slowing
        return replace(state, converged=False)

    def appraise(self, state: LayerState) -> tuple[Floats, Floats, NDArray[np.int64]]:
        """The standard errors of the slowings, their resolution, and the number of rays in each layer."""
        system, prior, count = self._system(state), self._prior(state), state.slowing.size
        solution = solve(system, prior, self._team, accuracy=_STEP_ACCURACY)
        variance = (solution.shared_factor[:count] ** 2).sum(axis=1)
        resolution = np.clip(1 - prior.damping[:count] ** 2 * variance, 0, 1)
        n_rays = sum(tally(column, count, (column >= 0) & (system.weight > 0)) for column in system.columns.T[:-1])
        n_rays = self._team.reduce(n_rays)
        # The prior's part of the variance owes nothing to the robust weights.
        formal = variance * (1 + resolution * (state.noise.variance_factor - 1))
        regional = regional_variances(self.hypocentres, self._sample, system, solution)[:count]
        regional = state.noise.stretch**2 * regional + variance * (1 - resolution)
        is_sampled = n_rays >= _FEWEST_RAYS
        errors = np.where(is_sampled, np.sqrt(np.maximum(formal, regional)), 1 / prior.damping[:count])
        return errors, resolution * is_sampled, n_rays

    def misfit(self, state: LayerState) -> float:
        """The negative log-likelihood for each pick, by which fits with different pick errors can be compared."""
        precision = self.hypocentres.precision[self.hypocentres.precision > 0]
        total = self._cost(state) - exact_sum(self._team, np.log(precision))
        total += np.sum(np.log(state.term_prior_s)[self._wave] * (self._counts > 1))
        return float(total / max(self._counts.sum(), 1))

    def _step(self, state: LayerState) -> tuple[LayerState, bool]:
        hypocentres, count = self.hypocentres, state.slowing.size
        system, prior = self._system(state), self._prior(state)
        solution = solve(system, prior, self._team, accuracy=_STEP_ACCURACY)
        variance = np.einsum("ij,ij->i", solution.shared_factor, solution.shared_factor)
        factor = solution.shared_factor[:count]
        wanted = state.noise.stretch * solution.shared[:count]
        allowed = self._allowed(state, wanted, factor @ factor.T) / state.noise.stretch
        step = solution
        if np.abs(allowed - solution.shared[:count]).max() > 1e-9:
            held = replace(prior, constraints=np.eye(count, system.n_shared), totals=allowed)
            step = solve(system, held, self._team, accuracy=_STEP_ACCURACY)
        cost, sources, table = self._cost(state), hypocentres.sources.copy(), hypocentres.setting.table
        # An event that its picks barely hold would be thrown far; its own descent will move it.
        own = step.own * (np.abs(step.own[:, 1:]).max(axis=1, keepdims=True) < 10)
        for share in (state.noise.stretch, 0.4):
            slowing = state.slowing + share * step.shared[:count].reshape(state.slowing.shape)
            trial = replace(
                state, slowing=physical(state.centre, slowing), terms_s=state.terms_s + share * step.shared[count:]
            )
            self._apply(trial)
            hypocentres.move(share * own)
            hypocentres.locate(Effort.NONE, 0.1)
            if (gain := cost - self._cost(trial)) > 0:
                break
            hypocentres.sources[...] = sources
        else:
            self._apply(trial := state, table)
        moved = np.abs(trial.slowing - state.slowing).ravel()
        is_short = bool((moved < np.maximum(np.sqrt(variance[:count]), _SHORTEST_STEP)).all()) or gain < 1e-4 * cost
        if self._settings.term_prior_s is None:
            # MacKay's update, with one term as large as a pick's error in case there are few.
            determined = (1 - prior.damping**2 * variance)[count:]
            squares, number = (np.bincount(self._wave, of, len(WAVES)) for of in (trial.terms_s**2, determined))
            trial = replace(trial, term_prior_s=np.sqrt((squares + state.noise.typical_s**2) / (number + 1)))
        return replace(trial, is_scaled=state.is_scaled or moved.max() < _SCALE_STEP), is_short and state.is_scaled

    def _allowed(self, state: LayerState, step: Floats, covariance: Floats) -> Floats:
        """The layers' part of the least-squares step, within its limits.

        From a poor start, layers that moved singly would cross, and the hidden one would lose the rays that hold it.
        """
        rows, rise = neighbours(state.centre)
        if not state.is_scaled:
            return held_to(step, covariance, rows, np.zeros(len(rows)))[0]
        step, covariance = shortened(step, covariance)
        if self._settings.low_velocity_layers:
            return step
        return held_below(step, covariance, rows[rise >= 0], (rise - rows @ state.slowing.ravel())[rise >= 0])

    def _reweighed(self, state: LayerState) -> LayerState:
        self.hypocentres.linearise(self._sample)
        spare = 1 - 1 / np.maximum(self._counts, 1) if state.n_steps else None
        noise = estimate_noise(self.hypocentres, self._sample, spare)
        noise.weigh(self.hypocentres)
        return replace(state, noise=noise)

    def _apply(self, state: LayerState, table: TravelTimeTable | None = None) -> None:
        at = self.hypocentres
        at.setting = replace(at.setting, table=table or self._table_of(state.model))
        at.delay_s[:] = np.append(state.terms_s, 0).astype(np.float32)[at.observations.channel]

    def _system(self, state: LayerState) -> BlockedSystem:
        at, seen, n_layers = self.hypocentres, self.hypocentres.observations, state.slowing.shape[1]
        at.linearise()
        paths = PathTimes(state.model, at.setting.table, self._wave, state.centre.top_km[1:])
        values = np.zeros((len(seen.channel), n_layers + 1), np.float32)
        columns = np.empty(values.shape, np.int32)
        of_channel = np.column_stack(
            [
                np.where(state.centre.vs_km_s > 0, self._wave[:, None] * n_layers + np.arange(n_layers), -1),
                np.where(self._counts > 1, state.slowing.size + np.arange(len(self._wave)), -1),
            ]
        ).astype(np.int32)

        def fill(first: int) -> None:
            starts = seen.first_pick[first : first + _EVENTS_PER_PART + 1]
            rows = slice(starts[0], starts[-1])
            # Picks without a channel have no weight, so any ray will do for them.
            channel, sources = np.maximum(seen.channel[rows], 0), at.sources[first : first + _EVENTS_PER_PART]
            paths.fill(
                np.where(np.isnan(sources), [1.0, 0, 0, 0, 0], sources), starts - starts[0], channel, values[rows]
            )
            values[rows, -1] = 1
            columns[rows] = np.where(values[rows] > 0, of_channel[channel], -1)

        self._team.map(fill, range(0, len(at.sources), _EVENTS_PER_PART))
        n_shared = state.slowing.size + len(self._wave)
        return BlockedSystem(
            seen.first_pick, at.slopes, columns, values, at.row_weight, at.residual_s, at.damping(True), n_shared
        )

    def _prior(self, state: LayerState) -> SharedPrior:
        """On the step from `state`."""
        layers = np.full(state.slowing.size, self._settings.model_prior_percent / 100)
        return SharedPrior(
            1 / np.append(layers, state.term_prior_s[self._wave]), -np.append(state.slowing, state.terms_s)
        )

    def _cost(self, state: LayerState) -> float:
        prior = self._prior(state)
        return exact_sum(self._team, self.hypocentres.costs) + 0.5 * float(np.sum((prior.damping * prior.centre) ** 2))
