"""Hypocentroidal decomposition of real events: the iteration, and the choice of what places the hypocentroid.

Rays are traced where the events are held. The algebra is cheap beside that, and is done on the root, in one order.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.phase_names import phase_numbers
from fastloc.earth.geodesy import KM_PER_DEGREE
from fastloc.earth.phases import PHASE_NAMES
from fastloc.errors import InputError
from fastloc.joint.cluster import Cluster, Rows
from fastloc.joint.hypocentroid import Hypocentroid, fit_hypocentroid, pair_means
from fastloc.joint.job import Job
from fastloc.joint.shifting import move_within_bounds, shift_together
from fastloc.location.hypocentres import TAIL_DOF, Effort
from fastloc.location.noise import Noise, estimate_noise, sample_events
from fastloc.location.single import FINE
from fastloc.parallel.exact import exact_sum, exact_sums
from fastloc.progress import log, report_progress
from fastloc.ragged import spread, tally
from fastloc.settings.bulletins import interval, listed

Floats = NDArray[np.float64]
Found = TypeVar("Found")

_MOST_STEPS, _LEARNING_STEPS = 60, 5
# Converged when the rms move of the events, and the move of the hypocentroid, are under this many standard errors.
_TOLERANCE = 0.05
# Times have kinks in depth at every interface, so the linear model is trusted over less of it.
_STEP_DAMPING = 1 / np.array([1e3, 30, 30, 5])
_LONGEST_DEPTH_SHIFT_KM = 3.0
_UNRESOLVED_DEPTH_KM = 5.0
# With more than this share of the depths fixed, those say how deep the cluster is, and would pull any shift back.
_MOST_FIXED = 0.1
# In order of preference. Short paths gather little model error, and beyond 30° P has left the upper mantle.
_USUAL_CHOICES = ((("P", "S"), (0.0, 1.0)), (("P", "pP", "sP"), (30.0, 90.0)))
_FEWEST_STATIONS, _WIDEST_GAP_DEG = 6, 180.0


class Decomposition:
    """`terms_s` are the pairs' mean residuals. Arrays over events have a row for each located one, of all ranks."""

    def __init__(self, job: Job, single_noise: Noise) -> None:
        self.job, self.hypocentres, self.team = job, job.hypocentres, job.team
        at, seen = job.hypocentres, job.hypocentres.observations
        self.n_pairs = len(job.packed.channels)
        self.counts = self.team.reduce(tally(seen.channel, self.n_pairs, seen.weight > 0))
        n_located = self.team.share(len(at.located))
        self.mine = slice(sum(n_located[: self.team.rank]), sum(n_located[: self.team.rank + 1]))
        place = np.zeros(len(at.sources), np.int64)
        place[at.located] = np.arange(self.mine.start, self.mine.stop)
        self.picks = np.flatnonzero(seen.weight > 0)
        self._event = self.team.gather(spread(place, seen.first_pick)[self.picks])
        self._pair = self.team.gather(seen.channel[self.picks]).astype(np.int64)
        self.damping = self.team.gather_everywhere(at.damping()[at.located])
        self.noise, self.single_noise, self.terms_s = single_noise, single_noise, np.zeros(self.n_pairs)
        rows, distance_km = self.rows(), self.team.gather(at.distance_km[self.picks])
        self.distance_km, azimuth_deg = self.on_root(lambda: _pair_geometry(rows, distance_km, self.n_pairs))
        self.phases, self.distance_deg, self.is_chosen = self._choose(azimuth_deg)
        self.is_free = np.isinf(self.damping).mean(axis=0) <= _MOST_FIXED
        self.n_steps, self.converged = 0, False
        self._last_step, self._stride = np.zeros(4), np.ones(4)

    def on_root(self, work: Callable[[], Found]) -> Found:
        return self.team.share(work() if self.team.is_root else None)[0]  # type: ignore[return-value]

    def rows(self) -> Rows:
        """Linearise, and gather on the root every pick's row, with no term taken from its residual."""
        at, picks = self.hypocentres, self.picks
        at.linearise()
        slopes, weight, residual_s, delay_s = (
            self.team.gather(values.take(picks, axis=0)).astype(np.float64)
            for values in (at.slopes, at.row_weight, at.residual_s, at.delay_s)
        )
        slopes[:, 3] *= np.isfinite(self.damping[:, 3]).take(self._event)
        # A pick that a boxcar shuts out keeps its place among the rows.
        return Rows(self._event, self._pair, slopes, np.maximum(weight, 1e-9), residual_s + delay_s)

    def path_variance(self) -> Floats:
        """What single-event residuals show beyond the reading errors; infinite for a pair that is not chosen."""
        if self.job.settings.path_error_s is not None:
            return np.where(self.is_chosen, self.job.settings.path_error_s**2, np.inf)
        setting = self.hypocentres.setting
        total, reading = (
            noise.channel_error_s(setting, self.distance_km) ** 2 for noise in (self.single_noise, self.noise)
        )
        return np.where(self.is_chosen, np.maximum(total - reading / self.noise.channel_factor**2, total / 4), np.inf)

    def hypocentroid(self, rows: Rows) -> Hypocentroid:
        tail_dof = TAIL_DOF if self.hypocentres.setting.weighting.student else np.inf
        return fit_hypocentroid(rows, self.path_variance(), self.is_free, tail_dof)

    def converge(self) -> None:
        at = self.hypocentres
        rows = self.rows()
        if self.is_free[3] and self.on_root(lambda: self.hypocentroid(rows).covariance[3, 3]) > _UNRESOLVED_DEPTH_KM**2:
            log.info("the chosen readings do not hold the depth of the hypocentroid; it stays the mean of the events'")
            self.is_free[3] = False
        self._set_terms(rows)
        rows = self.rows()
        for self.n_steps in range(1, _MOST_STEPS + 1):
            cost = self._fit_cluster_vectors(rows)
            if self.n_steps <= _LEARNING_STEPS:
                self._learn_errors(by_channel=self.n_steps == _LEARNING_STEPS)
                if self.n_steps == 3:
                    at.locate(Effort.OTHER_DEPTHS, 0.1)
            shift = self._fit_hypocentroid(self.rows())
            self._set_terms(self.rows())
            rows = self.rows()
            after = exact_sum(self.team, at.costs)
            report_progress("cluster vectors, step", self.n_steps)
            # A gain of g in the cost for each parameter is that of a move of √(2 g) standard errors.
            moved = np.sqrt(2 * abs(cost - after) / np.isfinite(self.damping).sum())
            if self.n_steps > _LEARNING_STEPS and shift < _TOLERANCE and moved < 2 * _TOLERANCE:
                self.converged = True
                return
        log.warning("the cluster was still changing after %d steps", self.n_steps)

    def _learn_errors(self, by_channel: bool) -> None:
        """From each pick's residual against the other picks of its pair.

        A robust mean of two or three clings to one of them, whose own residual would make the errors look small.
        """
        at, channel = self.hypocentres, self.hypocentres.observations.channel[self.picks]
        at.linearise()
        squares, spare = at.row_weight[self.picks].astype(np.float64) ** 2, 1 - 1 / np.maximum(self.counts, 1)
        total = exact_sums(self.team, squares, channel, self.n_pairs)[channel]
        at.residual_s[self.picks] *= spare[channel] / np.maximum(1 - squares / np.maximum(total, 1e-30), 1e-3)
        self.noise = estimate_noise(at, sample_events(at), spare, by_channel)
        self.noise.weigh(at)

    def _fit_cluster_vectors(self, rows: Rows) -> float:
        """A linear step gives the terms, and with those each event goes to its own minimum. Returns the cost before."""
        at, cost = self.hypocentres, exact_sum(self.team, self.hypocentres.costs)
        damping = self.team.gather(at.damping(hold_stuck_depths=True)[at.located])

        def solve() -> tuple[Floats, Floats]:
            steps, _ = Cluster(rows, np.maximum(damping, _STEP_DAMPING), balanced=True).solve(rows.residual_s, 1e-2)
            left_s = rows.residual_s - np.einsum("nk,nk->n", rows.slopes, steps.take(rows.event, axis=0))
            return steps, pair_means(rows, left_s, self.n_pairs)

        steps, terms_s = self.on_root(solve)
        own = np.zeros((len(at.sources), 4))
        own[at.located] = steps[self.mine]
        sources, before_s = at.sources.copy(), self.terms_s
        for share in (1, 0.4, 0):
            at.sources[...] = sources
            move_within_bounds(at, share * own)
            self._use_terms(before_s + share * (terms_s - before_s))
            at.locate(Effort.NONE, 0.1 if self.n_steps <= _LEARNING_STEPS else 3 * FINE)
            if exact_sum(self.team, at.costs) <= cost:
                break
        return cost

    def _fit_hypocentroid(self, rows: Rows) -> float:
        """Returns how far from settled it is, in standard errors.

        The events' own fits keep pulling the cluster a little towards where the free terms would have it, and this
        step keeps pulling it back. So the step need only be short, and its change is what goes to zero.
        """
        fit = self.on_root(lambda: self.hypocentroid(rows))
        # A parameter that swings to and fro, as depth does about a kink, takes ever shorter steps.
        is_swinging = (fit.step * self._last_step < 0) & (fit.step**2 > np.diag(fit.covariance) / 4)
        self._stride[is_swinging] /= 2 if self.n_steps > 2 else 1
        step = self._stride * fit.step
        step[3] = self._stride[3] * np.clip(fit.step[3], -_LONGEST_DEPTH_SHIFT_KM, _LONGEST_DEPTH_SHIFT_KM)
        if self.is_free[3]:
            step[:3] += self._stride[:3] * fit.covariance[:3, 3] / fit.covariance[3, 3] * (step[3] - fit.step[3])
        size, self._last_step = np.maximum(np.abs(step - self._last_step), np.abs(step) / 10), step
        self._use_terms(self.terms_s + shift_together(self.hypocentres, step, is_linearised=True))
        return float(np.max(size[self.is_free] / np.sqrt(np.diag(fit.covariance)[self.is_free])))

    def _set_terms(self, rows: Rows) -> None:
        self._use_terms(self.on_root(lambda: pair_means(rows, rows.residual_s, self.n_pairs)))

    def _use_terms(self, terms_s: Floats) -> None:
        self.terms_s = terms_s
        self.hypocentres.delay_s[...] = np.append(terms_s, 0)[self.hypocentres.observations.channel]

    def _choose(self, azimuth_deg: Floats) -> tuple[list[str], tuple[float, float], NDArray[np.bool_]]:
        """The phases and distances that place the hypocentroid, and which pairs they are."""
        settings, channels = self.job.settings, self.job.packed.channels
        asked_phases = PHASE_NAMES[phase_numbers("hypocentroid_phases", listed(settings.hypocentroid_phases))]
        asked_deg = interval("hypocentroid_distance_deg", settings.hypocentroid_distance_deg, 0, 180)
        choices: list[Any] = [] if len(asked_phases) or asked_deg else list(_USUAL_CHOICES)
        everything = np.unique(channels.phase[self.counts > 0])
        choices.append((asked_phases if len(asked_phases) else everything, asked_deg or (0.0, 180.0)))
        for phases, (nearest_deg, furthest_deg) in choices:
            is_chosen = np.isin(channels.phase, np.array(phases, "S")) & (self.counts > 0)
            is_chosen &= (self.distance_km >= nearest_deg * KM_PER_DEGREE) & (
                self.distance_km <= furthest_deg * KM_PER_DEGREE
            )
            around_deg = np.sort(azimuth_deg[is_chosen])
            n_stations = len(np.unique(channels.site[is_chosen]))
            if (
                n_stations >= _FEWEST_STATIONS
                and np.diff(around_deg, append=around_deg[0] + 360).max() < _WIDEST_GAP_DEG
            ):
                break
        if n_stations < 3:
            raise InputError(
                f"the hypocentroid needs 3 stations; its phases at {nearest_deg:g}-{furthest_deg:g}° have {n_stations}"
            )
        return np.unique(channels.phase[is_chosen]).astype(str).tolist(), (nearest_deg, furthest_deg), is_chosen


def _pair_geometry(rows: Rows, distance_km: NDArray[np.float32], n_pairs: int) -> tuple[Floats, Floats]:
    """The mean distance and azimuth of each pair."""
    east, north = (pair_means(rows, -rows.slopes[:, axis], n_pairs) for axis in (1, 2))
    return pair_means(rows, distance_km.astype(np.float64), n_pairs), np.degrees(np.arctan2(east, north))
