"""Fitting hypocentres and slab terms. The delays vary with the source, so the events take their steps here too."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fastloc.joint.blocked import BlockedSystem, SharedPrior, solve
from fastloc.location.hypocentres import DEPTH, Effort, Hypocentres
from fastloc.location.noise import Noise, estimate_noise, sample_events
from fastloc.parallel.exact import exact_sum
from fastloc.progress import report_progress
from fastloc.settings import Settings
from fastloc.structure.slab_delays import TERM, SlabDelays
from fastloc.traveltime.tables import DEEPEST_KM

Floats = NDArray[np.float64]

# So wide that the terms are those of a free solution, yet none is undetermined.
_WIDE_TERM_S, WIDE_SCALE_PERCENT = 10.0, 20.0
_MOST_STEPS, _EVENT_STEPS = 40, 4
_LONGEST_MOVE_KM = 40.0
_STEP_ACCURACY = 1e-3


class SlabFit:
    def __init__(self, hypocentres: Hypocentres, delays: SlabDelays, noise: Noise, settings: Settings) -> None:
        self._at, self._delays, self.noise = hypocentres, delays, noise
        self._team, self._sample = hypocentres.team, sample_events(hypocentres)
        term_s = settings.term_prior_s or _WIDE_TERM_S
        self.prior = np.array([term_s, term_s, WIDE_SCALE_PERCENT, WIDE_SCALE_PERCENT])[delays.kind_of_column]
        self.shared = np.zeros(len(self.prior))
        self._term_wave = delays.wave_of_path[delays.first_paths(TERM)]
        if delays.has_crust:
            self.prior[: len(self._term_wave)] = noise.typical_s[self._term_wave]
        self.delay_slopes = delays.slopes(hypocentres.sources, self.shared)
        self.history: list[float] = []
        self.n_determined = 0.0

    def converge(self, learn: bool) -> bool:
        """Step until the gain is negligible. With `learn`, estimate the errors of the picks along the way."""
        at = self._at
        self.noise.weigh(at)
        for step in range(_MOST_STEPS):
            if learn and step in (1, 3):
                at.locate(Effort.OTHER_DEPTHS, 0.1)
            before, gain = self.noise, self._step(learn)
            if learn:
                self.evaluate()
                spare = np.full(len(at.setting.wave), 1 - self.n_determined / max(self._delays.counts.sum(), 1))
                self.noise = estimate_noise(at, self._sample, spare)
                self.noise.weigh(at)
                learn = step < 3 or (step < _MOST_STEPS // 2 and self.noise.differs_from(before, 1.02))
            self.history.append(float(self.noise.typical_s[0]))
            report_progress("slab terms, step", len(self.history), detail=f"P error {self.history[-1]:.3f} s")
            # A gain of g is that of a step of √(2 g) standard errors.
            if before is self.noise and gain < 0.02:
                return True
        return False

    def evaluate(self) -> Floats:
        """Linearise at the present point, and return the values of the shared columns."""
        values = self._delays.values(self._at.sources)
        self._at.delay_s[:] = self._delays.delays_s(values, self.shared)
        self._at.linearise()
        return values

    def system(self, values: Floats, hold_stuck_depths: bool) -> BlockedSystem:
        at, damping = self._at, self._at.damping(hold_stuck_depths)
        rows = at.row_weight.astype(np.float64), at.residual_s.astype(np.float64)
        own = at.slopes + self.delay_slopes
        return BlockedSystem(
            at.observations.first_pick, own, self._delays.columns, values, *rows, damping, len(self.shared)
        )

    def shared_prior(self) -> SharedPrior:
        return SharedPrior(1 / self.prior, -self.shared)

    def _step(self, learn: bool) -> float:
        """One joint step, after which each event goes to its own minimum. Returns the fall in cost."""
        at = self._at
        self.delay_slopes = self._delays.slopes(at.sources, self.shared)
        solution = solve(self.system(self.evaluate(), True), self.shared_prior(), self._team, accuracy=_STEP_ACCURACY)
        cost, sources, shared = self._cost(), at.sources.copy(), self.shared
        for share in (self.noise.stretch, 0.5, 0.15, 0):
            at.sources[...], self.shared = sources, shared + share * solution.shared
            self._move(share * solution.own)
            self._settle()
            if (gain := cost - self._cost()) >= 0:
                break
        determined = 1 - np.einsum("ij,ij->i", solution.shared_factor, solution.shared_factor) / self.prior**2
        self.n_determined = float(determined.sum())
        if learn and self._delays.has_crust:
            # MacKay's update of how far a group's terms stray from what its classes and the crust explain.
            wave, terms = self._term_wave, slice(len(self._term_wave))
            squares, counts = (np.bincount(wave, of[terms], 2) for of in (self.shared**2, determined))
            self.prior[terms] = np.sqrt((squares + (self.noise.typical_s / 3) ** 2) / (counts + 1))[wave]
        return gain

    def _settle(self) -> None:
        at, nothing = self._at, np.zeros(0)
        values, share = self.evaluate(), np.ones((len(at.sources), 1))
        for _ in range(_EVENT_STEPS):
            alone = replace(
                self.system(values, False), columns=np.full((len(values), 1), -1, np.int32), values=None, n_shared=0
            )
            steps = solve(alone, SharedPrior(nothing, nothing), self._team).own
            is_stuck = (at.sources[:, DEPTH] <= at.setting.ceiling_km) & (steps[:, 3] < 0)
            if self._team.reduce(np.count_nonzero(is_stuck)):
                alone.damping[is_stuck, 3] = np.inf
                steps = solve(alone, SharedPrior(nothing, nothing), self._team).own
            sources, costs = at.sources.copy(), at.costs.copy()
            self._move(share * steps)
            values = self.evaluate()
            is_worse = at.costs > costs
            share[is_worse] *= 0.25
            if is_worse.any():
                at.sources[is_worse] = sources[is_worse]
                values = self.evaluate()

    def _move(self, steps: Floats) -> None:
        at, is_free = self._at, self._at.observations.depth_is_fixed == 0
        at.move(steps / np.maximum(np.linalg.norm(steps[:, 1:], axis=1, keepdims=True) / _LONGEST_MOVE_KM, 1))
        at.sources[is_free, DEPTH] = np.clip(at.sources[is_free, DEPTH], at.setting.ceiling_km, DEEPEST_KM)

    def _cost(self) -> float:
        return exact_sum(self._team, self._at.costs) + 0.5 * float(np.sum((self.shared / self.prior) ** 2))
