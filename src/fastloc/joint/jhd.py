"""Joint hypocentre determination: every hypocentre, and one term for each channel (Smith 1977, chapters III and V)."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fastloc.joint.blocked import BlockedSolution, BlockedSystem, SharedPrior, solve
from fastloc.joint.depth_shift import find_depth_shift, shift_cluster
from fastloc.joint.linking import connected_groups, tie_rows
from fastloc.location.hypocentres import Effort, Held, Hypocentres
from fastloc.location.noise import Noise, estimate_noise, sample_events
from fastloc.location.single import FINE
from fastloc.parallel.exact import exact_moments, exact_sum
from fastloc.progress import report_progress
from fastloc.ragged import chunks, count_in_groups, rows_of, tally
from fastloc.settings import Settings

Floats = NDArray[np.float64]

_MOST_STEPS = 40
_MOST_SHIFTS, _STEPS_AFTER_SHIFT, _CLEAR_GAIN = 3, 2, 0.005
# A step need only point the right way, since the next one corrects it.
_STEP_ACCURACY = 1e-3
_SMALLEST_PRIOR_S = 1e-3
_WIDE_PRIOR_S = 0.5
# The rows are in single precision, so more would be of no use.
_COVARIANCE_ACCURACY = 1e-5


@dataclass
class TermFit:
    """The state of a joint fit, apart from the hypocentres. The same on every rank."""

    terms_s: Floats  # of each channel
    prior_s: Floats  # their standard deviation, for each wave
    noise: Noise
    spare: float = 1.0  # the share of the events' spare degrees of freedom that the terms leave
    history: tuple[float, ...] = ()  # the typical error of P after each step
    converged: bool = False


class StationTerms:
    """Fits constant terms by variable projection: after each joint step, every event goes to its own minimum."""

    def __init__(self, hypocentres: Hypocentres, settings: Settings) -> None:
        self.hypocentres, self._settings, self._team = hypocentres, settings, hypocentres.team
        seen, wave = hypocentres.observations, hypocentres.setting.wave
        counts = self._team.reduce(tally(seen.channel, len(wave), seen.weight > 0))
        self._ties = hypocentres.setting.ties
        self._n_tied = np.ones(len(wave), np.intp)
        if self._ties is not None:
            leader = self._ties.leader
            counts, self._n_tied = np.bincount(leader, counts)[leader], np.bincount(leader)[leader]
        self._holds = int(self._team.reduce(hypocentres.held.max(initial=0), "max"))
        # A term that one pick alone sees cannot be told from that pick's error.
        self.channels = np.flatnonzero(counts > 1)
        self.column_of_channel = np.full(len(wave) + 1, -1, np.int32)
        self.column_of_channel[self.channels] = np.arange(len(self.channels))
        has_every_channel = len(self.channels) == len(wave)
        self.columns = (seen.channel if has_every_channel else self.column_of_channel[seen.channel])[:, None]
        self._wave = wave[self.channels]
        # A lone pick's residual holds its delay, so it tells of the reading errors only where no other can.
        self._spare_of_channel = 1 - (len(self.channels) > 0) / np.maximum(counts, 1)
        self._sample = sample_events(hypocentres)

    def first_fit(self, noise: Noise) -> TermFit:
        prior_s = np.full(2, self._settings.term_prior_s or _WIDE_PRIOR_S)
        return TermFit(np.zeros(len(self.hypocentres.setting.wave)), prior_s, noise)

    def converge(self, fit: TermFit, tolerance: float, learn: bool) -> TermFit:
        """Step until the terms move less than `tolerance` times a pick's error, or gain next to nothing by moving.

        With `learn`, the pick errors and the prior are estimated along the way, and other depths are searched.
        """
        hypocentres = self.hypocentres
        for step in range(_MOST_STEPS):
            before = fit
            fit, moved = self._step(fit, learn, fit.noise.stretch if step or not learn else 1.0)
            if learn:
                hypocentres.linearise(self._sample)
                fit.noise = estimate_noise(hypocentres, self._sample, self._spare_of_channel)
                fit.noise.weigh(hypocentres)
                if step == 1:
                    hypocentres.locate(Effort.OTHER_DEPTHS, 0.1)
                learn = step < 1 or (step < 12 and fit.noise.differs_from(before.noise, 1.03))
            fit.history += (float(fit.noise.typical_s[0]),)
            report_progress("station terms, step", len(fit.history), detail=f"P error {fit.history[-1]:.3f} s")
            if moved < tolerance and not learn:
                return replace(fit, converged=True)
        return replace(fit, converged=False)

    def fit(self, noise: Noise, tolerance: float, terms_s: Floats | None = None) -> TermFit:
        """From single-event locations: learn the errors and the prior, and find the depth of the cluster."""
        fit = self.first_fit(noise)
        fit = self.converge(fit if terms_s is None else replace(fit, terms_s=terms_s), np.inf, learn=True)
        # A shift would break ties, and leave a master behind.
        for _ in range(_MOST_SHIFTS if self._ties is None and not self._holds else 0):
            if (shifted := self._shifted(fit)) is None:
                break
            fit = self.converge(shifted, np.inf, learn=True)
        self.hypocentres.linearise(self._sample)
        fit.noise = estimate_noise(self.hypocentres, self._sample, self._spare_of_channel, by_channel=True)
        fit.noise.weigh(self.hypocentres)
        self.hypocentres.locate(Effort.NONE, 0.1)
        return self.converge(fit, tolerance, learn=False)

    def adopt(self, fit: TermFit, terms_s: Floats, prior_s: Floats) -> TermFit:
        """Go on from terms found in another way, which a joint step would undo: events and terms take turns."""
        hypocentres = self.hypocentres
        has_term = self.column_of_channel[:-1] >= 0
        terms_s = np.where(np.isnan(terms_s), fit.terms_s, terms_s) * has_term
        self.set_delays(terms_s)
        hypocentres.locate(Effort.NONE, 0.3)
        hypocentres.linearise()
        seen = hypocentres.observations
        misfit = np.clip(hypocentres.residual_s * hypocentres.precision, -3, 3)
        counts, sums, _ = exact_moments(self._team, misfit, seen.channel, hypocentres.precision, len(terms_s))
        precisions = exact_moments(
            self._team, hypocentres.precision, seen.channel, hypocentres.precision, len(terms_s)
        )[1]
        terms_s += has_term * sums / np.maximum(precisions, 1e-9) * counts / (counts + 1)
        self.set_delays(terms_s)
        hypocentres.linearise(self._sample)
        noise = estimate_noise(hypocentres, self._sample, self._spare_of_channel)
        noise.weigh(hypocentres)
        hypocentres.locate(Effort.OTHER_DEPTHS, 0.1)
        prior_s = prior_s if self._settings.term_prior_s is None else fit.prior_s
        return replace(
            fit, terms_s=terms_s, prior_s=prior_s, noise=noise, history=(*fit.history, float(noise.typical_s[0]))
        )

    def _shifted(self, fit: TermFit) -> TermFit | None:
        """Move the cluster to another depth if it fits clearly better there, under the same pick errors and prior."""
        hypocentres = self.hypocentres
        shift_km = find_depth_shift(hypocentres, fit.terms_s, fit.prior_s[hypocentres.setting.wave])
        if shift_km is None:
            return None
        hypocentres.locate(Effort.NONE, 0.1)
        sources, cost = hypocentres.sources.copy(), self._cost(self._prior(fit), np.zeros(len(self.channels)))
        trial = replace(
            fit,
            terms_s=np.where(self.column_of_channel[:-1] >= 0, shift_cluster(hypocentres, shift_km, fit.terms_s), 0),
        )
        self.set_delays(trial.terms_s)
        hypocentres.locate(Effort.OTHER_DEPTHS, 0.1)
        for _ in range(_STEPS_AFTER_SHIFT):
            trial = self._step(trial, False, fit.noise.stretch)[0]
        if self._cost(self._prior(trial), np.zeros(len(self.channels))) < (1 - _CLEAR_GAIN) * cost:
            return trial
        hypocentres.sources[...] = sources
        self.set_delays(fit.terms_s)
        return None

    def set_delays(self, terms_s: Floats) -> None:
        delays_s, hypocentres = np.append(terms_s, 0).astype(np.float32), self.hypocentres
        channel = hypocentres.observations.channel
        self._team.map(
            lambda picks: np.take(delays_s, channel[picks], out=hypocentres.delay_s[picks], mode="wrap"),
            chunks(len(channel)),
        )

    def system(self, hold_stuck_depths: bool) -> BlockedSystem:
        """The linearised problem, at the point where the hypocentres were last linearised."""
        at = self.hypocentres
        return BlockedSystem(
            first_row=at.observations.first_pick,
            own=at.slopes,
            columns=self.columns,
            values=None,
            weight=at.row_weight,
            rhs=at.residual_s,
            damping=at.damping(hold_stuck_depths),
            n_shared=len(self.channels),
        )

    def covariance_factor(self, fit: TermFit) -> Floats:
        """K for the terms, at the point last linearised."""
        return solve(self.system(False), self._prior(fit), self._team, accuracy=_COVARIANCE_ACCURACY).shared_factor

    def _step(self, fit: TermFit, learn: bool, stretch: float) -> tuple[TermFit, float]:
        """Returns the new fit, and the measure of its move that `converge` tests."""
        hypocentres = self.hypocentres
        hypocentres.linearise()
        prior = self._prior(fit)
        solution = solve(self.system(True), prior, self._team, accuracy=_STEP_ACCURACY)
        cost = self._cost(prior, np.zeros(len(self.channels)))
        sources, terms_s = hypocentres.sources.copy(), fit.terms_s.copy()
        for share in (stretch, 0.5, 0.15, 0):
            hypocentres.sources[...] = sources
            # An event that its picks barely hold would be thrown far; its own descent will move it.
            is_safe = np.abs(solution.own[:, 1:]).max(axis=1, keepdims=True) < 10
            hypocentres.move(share * is_safe * solution.own)
            terms_s[self.channels] = fit.terms_s[self.channels] + share * solution.shared
            self.set_delays(terms_s)
            hypocentres.locate(Effort.NONE, 0.1 if learn else 3 * FINE)
            if (gain := cost - self._cost(prior, share * solution.shared)) >= 0:
                break
        moved = share * solution.shared / fit.noise.typical_s[self._wave]
        fit = replace(fit, terms_s=terms_s)
        if learn:
            self._learn_prior(fit, prior, solution)
        if len(moved) == 0:
            return fit, 0.0
        # A gain of g for each term is that of a step of √(2 g) of its own standard error.
        return fit, min(float(np.sqrt(np.mean(moved**2))), gain / len(moved))

    def _cost(self, prior: SharedPrior, step_s: Floats) -> float:
        return exact_sum(self._team, self.hypocentres.costs) + 0.5 * np.sum(
            (prior.damping * (step_s - prior.centre)) ** 2
        )

    def _prior(self, fit: TermFit) -> SharedPrior:
        """On the step from the present terms."""
        terms_s = fit.terms_s[self.channels]
        has_prior = self._settings.constraint == "prior"
        rows = np.zeros((0, len(terms_s))) if has_prior else self._sums()
        if self._ties is not None:
            rows = np.vstack([rows, tie_rows(self._ties, self.channels)])
        # The faint prior holds only what neither the picks nor the sums do.
        damping = 1 / fit.prior_s[self._wave] if has_prior else np.full(len(terms_s), 1e-3)
        return SharedPrior(damping, -terms_s, rows, -rows @ terms_s)

    def _learn_prior(self, fit: TermFit, prior: SharedPrior, solution: BlockedSolution) -> None:
        """MacKay's update towards the prior of greatest marginal likelihood."""
        determined = 1 - prior.damping**2 * np.einsum("ij,ij->i", solution.shared_factor, solution.shared_factor)
        seen = self.hypocentres.observations
        n_spare = count_in_groups(seen.weight > 0, seen.first_pick) - 4 + seen.depth_is_fixed
        # A tie takes a degree of freedom from the terms, and leaves them no variance in it.
        n_determined = determined.sum() - np.sum(1 - 1 / self._n_tied[self.channels])
        fit.spare = max(1 - n_determined / max(int(self._team.reduce(np.maximum(n_spare, 0).sum())), 1), 0.1)
        if self._settings.term_prior_s is None:
            squares, counts = (np.bincount(self._wave, of, 2) for of in (fit.terms_s[self.channels] ** 2, determined))
            # One term as large as a pick's error keeps the estimate sane when there are few.
            fit.prior_s = np.maximum(np.sqrt((squares + fit.noise.typical_s**2) / (counts + 1)), _SMALLEST_PRIOR_S)

    def _sums(self) -> Floats:
        """A row of ones for each set of terms to which a common delay would only shift origin times."""
        at, n_terms = self.hypocentres, len(self.channels)
        column = np.where(at.precision > 0, self.columns[:, 0], -1)
        is_pinned = np.zeros(n_terms + 1, np.uint8)
        leader = np.arange(n_terms + 1, dtype=np.int32)
        if self._ties is not None:
            leader[:-1] = self.column_of_channel[self._ties.leader[self.channels]]
            factor = self._ties.factor[self.channels]
            is_pinned[:-1] = (factor != factor[leader[:-1]]) | (factor == 0)
        group = connected_groups(at.observations.first_pick, leader[column], n_terms, self._team)[leader[:-1]]
        is_pinned[column[rows_of(at.observations.first_pick, np.flatnonzero(at.held & Held.TIME.value))]] = 1
        pinned = group[self._team.reduce(is_pinned, "max")[:-1] > 0]
        return (np.setdiff1d(group, pinned)[:, None] == group).astype(np.float64)
