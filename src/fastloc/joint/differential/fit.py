"""Minimising the robust cost of picks and differential times together, by reweighted Gauss-Newton steps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.joint.differential.channels import Paths
from fastloc.joint.differential.clusters import Members
from fastloc.joint.differential.graph import Graph, points_of
from fastloc.joint.differential.picks import PickRows
from fastloc.joint.differential.scales import Sample, Scales
from fastloc.joint.differential.solver import NormalEquations
from fastloc.location.hypocentres import DEPTH, TIME, Hypocentres
from fastloc.progress import report_progress
from fastloc.ragged import chunks, spread
from fastloc.traveltime.tables import DEEPEST_KM

Floats = NDArray[np.float64]

# Reweighting overstates the curvature of Student's cost by this, for normal errors, and so understates each step.
STRETCH = 1.33
_MOST_STEPS = 40
_STEP_TOLERANCE = 0.1
# The fit ends when a step gains less than this for each member, as one of a seventh of a standard error would, and
# hardly any member still wants to go a whole standard error.
_SMALL_GAIN, _RESTLESS_SHARE = 0.02, 0.002
_LONGEST_STEP_KM = 5.0
# The shape of the preconditioner and the delays along 3-D paths follow the events only while these move much.
_SURVEYED_STEPS, _FELT_STEPS = (0, 2, 4, 8, 16), (1, 3)
# The errors are held once a step has changed them by less than this share.
_SETTLED_ERRORS = 0.01
_SAMPLE_TIMES = 25_000
# A time that all but fixes a parameter has a residual that says nothing of its error.
_MOST_LEVERAGE = 0.8
# Two times of one ray share half their variance if all error is the rays', as with differences of picks.
_MOST_SHARED = 0.5


@dataclass
class Start:
    """A row for each member, the same on every rank."""

    sources: Floats  # origin times count from the base times
    damping: Floats  # of the step for a member with picks, and towards the start for one without; infinity holds
    has_picks: NDArray[np.bool_]
    reference_s: Floats  # the time that its picks count from, after its base time


class LinkFit:
    def __init__(
        self, graph: Graph, picks: PickRows, hypocentres: Hypocentres, start: Start, paths: Paths | None
    ) -> None:
        self._paths, self._errors_are_settled = paths, False
        self.graph, self.picks, self.start, self._hypocentres = graph, picks, start, hypocentres
        self.sources, self.scales = start.sources.copy(), Scales.first_guess()
        self.floats = graph.members.cluster_sums(start.has_picks.astype(int)) == 0
        self.shared = _MOST_SHARED / 2  # of the variance of correlation times, between two of one ray
        self.n_steps = self.n_iterations = 0
        self.converged = False
        self.rms_by_step_s: list[float] = []  # weighted
        self._sample = graph.sample_pairs(_SAMPLE_TIMES)
        self._times_per_ray = np.maximum(graph.n_times / np.maximum(graph.n_rays, 1)[:, None], 1)
        self._moved, self._restraint = np.zeros((len(self.sources), 4)), _Restraint(graph.members)
        self._damping = np.where(np.isinf(start.damping), 0, start.damping) ** 2

    def run(self) -> None:
        """From a graph that has been traced at the start. Leaves everything linearised where it ends."""
        self._linearise()
        while not self.converged and self.n_steps < _MOST_STEPS:
            gain = self._step()
            if self._paths is not None and self.n_steps in _FELT_STEPS:
                self.graph.feel(self._paths, self.sources)
            self.graph.trace(self.sources)
            self._linearise()
            is_restless = self.wanted_errors() > 1
            self.converged = gain < _SMALL_GAIN and self.n_steps > 2 and bool(is_restless.mean() <= _RESTLESS_SHARE)
            self.rms_by_step_s.append(rms_s := float(np.sqrt(self.sums.squares.sum() / self.sums.weight.sum())))
            report_progress("differential times, step", self.n_steps, detail=f"rms {1000 * rms_s:.1f} ms")

    def wanted_errors(self) -> Floats:
        """How far each member would still go by itself, in its standard errors."""
        return self._restraint.share * np.sqrt(np.maximum(_form(self.equations.event_inverses, self._gradient), 0))

    def ray_misfit(self) -> tuple[Floats, NDArray[np.int64]]:
        """Each member's χ² with the times of each ray taken together, and its degrees of freedom."""
        explained = _form(self.equations.event_inverses, self.sums.gradient)
        dof = np.maximum(self.graph.n_rays - np.isfinite(self.start.damping).sum(axis=1), 0)
        return np.maximum(self.sums.ray_squares - explained, 0) * (dof > 0), dof

    def model_variance(self) -> Floats:
        """What the model adds to each member's offsets from its neighbours, as a factor on the inverse of its block.

        The part of the error that grows with separation is the model's. The fit absorbs it alike in all the times of
        a ray, so it does not average out over links. Each event of a pair bears half.
        """
        graph, points_km = self.graph, points_of(self.sources)
        share = np.zeros(len(graph.low))
        for pairs in chunks(len(share)):
            error_s = self.scales.errors_at(np.append(0, graph.separation_km(pairs, points_km)))[:, :2]
            share[pairs] = 1 - ((error_s[0] / error_s[1:]) ** 2).mean(axis=1)
        return graph.mean_over_pairs(share) * self.sums.squares / np.maximum(2 * graph.n_rays, 1)

    def _linearise(self) -> None:
        graph, at = self.graph, self._hypocentres
        at.sources[self.picks.events] = self.sources[self.picks.members]
        at.sources[self.picks.events, TIME] -= self.start.reference_s[self.picks.members]
        self.own, gradient = self.picks.linearise()
        self.own[:, range(4), range(4)] += self._damping
        points_km = points_of(self.sources)
        if not self._errors_are_settled:
            self.scales, before_s = self.scales.refitted(self._sampled(points_km), graph.team), self.scales.typical_s
            change = np.abs(self.scales.typical_s / before_s - 1).max()
            self._errors_are_settled = self.n_steps > 3 and bool(change < _SETTLED_ERRORS)
        repetition = 1 + np.array([self.shared, _MOST_SHARED]) * (self._times_per_ray - 1)
        self.sums = graph.weigh(points_km, self.scales, repetition)
        self._gradient = gradient + self.picks.gradient_through_terms() + self.sums.gradient
        self._gradient -= ~self.start.has_picks[:, None] * self._damping * self._moved
        is_free = np.isfinite(self.start.damping)
        if (at_ceiling := np.flatnonzero(self.sources[:, DEPTH] <= at.setting.ceiling_km)).size:
            blocks = (self.own + self.sums.blocks)[at_ceiling] + 1e-9 * np.eye(4)
            is_free[at_ceiling, 3] &= np.linalg.solve(blocks, self._gradient[at_ceiling, :, None])[:, 3, 0] > 0
        if self.n_steps in _SURVEYED_STEPS:
            self._survey = graph.survey()
        self.equations = NormalEquations(graph, self.picks, self.sums, self._survey, self.own, is_free, self.floats)
        if self.n_steps:
            self._learn_shared(repetition[:, 0])

    def _sampled(self, points_km: Floats) -> Sample:
        graph = self.graph
        batch, n_times = graph.batch(self._sample), graph.n_times.sum(axis=1)
        leverage = (
            4 / np.minimum(n_times[graph.low[batch.pairs]], n_times[graph.high[batch.pairs]]) * (self.n_steps > 0)
        )
        is_telling = spread(leverage <= _MOST_LEVERAGE, batch.starts)
        size_s = np.abs(batch.residual_s) / spread(np.sqrt(np.maximum(1 - leverage, 0.01)), batch.starts)
        separation_km = spread(graph.separation_km(batch.pairs, points_km), batch.starts)
        return Sample(size_s[is_telling], batch.grade[is_telling], separation_km[is_telling])

    def _learn_shared(self, repetition: Floats) -> None:
        """Errors that the times of a ray share, such as the model's, make its summed residual larger than chance."""
        squares, dof = self.ray_misfit()
        is_telling = (dof > 3) & (self._times_per_ray[:, 0] > 2)
        if is_telling.any():
            needed = (repetition * squares / np.maximum(dof - 2 / 3, 1))[is_telling]
            shared = np.median((needed - 1) / (self._times_per_ray[is_telling, 0] - 1))
            self.shared = float(np.clip(shared, 0, _MOST_SHARED))

    def _step(self) -> float:
        """Returns the fall in χ² that it expects, for each member."""
        stretch = STRETCH if self.n_steps else 1.0
        steps, n_iterations = self.equations.solve(self._gradient, _STEP_TOLERANCE)
        self.n_steps, self.n_iterations = self.n_steps + 1, self.n_iterations + n_iterations
        steps = self._restraint.restrained(steps, self._gradient, self.own + self.sums.blocks, self.sums.weight)
        gain = abs(float((steps * self._gradient).sum())) / len(steps)
        steps = stretch * steps
        before_km, is_free = self.sources[:, DEPTH].copy(), np.isfinite(self.start.damping)
        depth_km = np.clip(before_km + steps[:, 3], self._hypocentres.setting.ceiling_km, DEEPEST_KM)
        steps[:, 3] = depth_km - before_km
        steps *= is_free
        kernel("locate").move_sources(self.sources, steps)
        self.sources[:, DEPTH] = np.where(is_free[:, 3], depth_km, before_km)
        self._moved += steps
        self.picks.move_terms(steps, stretch)
        return gain


class _Restraint:
    """Keeps steps within the reach of the linearisation.

    At an interface the cost has a crease, across which an event would hop for ever, and just under one the times
    hardly change with depth, so that it would be thrown far. One line search for all would let such events stall the
    rest, so each member and each cluster has a share of its step, which halves when it overshoots.
    """

    def __init__(self, members: Members) -> None:
        self._members = members
        self._last_own, self._last_step = np.zeros((2, len(members), 4))
        self._own_share, self._most_share, self._cluster_share, self._last_slope = np.ones((4, len(members)))
        self._reach_km = np.full(len(members), _LONGEST_STEP_KM)
        self.share = np.ones(len(members))  # of the step last wanted

    def restrained(self, steps: Floats, gradient: Floats, blocks: Floats, weight: Floats) -> Floats:
        sums = self._members.cluster_sums
        common = sums(weight[:, None] * steps) / np.maximum(sums(weight), 1e-300)[:, None]
        own = steps - common
        turns_back = _form(blocks, own, self._last_own) < -0.5 * _form(blocks, self._last_own)
        self._most_share[turns_back] *= 0.85
        self._own_share = np.where(
            turns_back, self._own_share / 2, np.minimum(1.25 * self._own_share, self._most_share)
        )
        share = np.minimum(self._own_share, self._reach_km / np.maximum(_length_km(own), 1e-300))
        self._last_own = own * share[:, None]
        self._reach_km = np.clip(3 * _length_km(self._last_own), self._reach_km / 3, _LONGEST_STEP_KM)

        went_past = sums((self._last_step * gradient).sum(axis=1)) < -0.4 * self._last_slope
        self._cluster_share = np.where(went_past, self._cluster_share / 2, np.minimum(1.25 * self._cluster_share, 1))
        pace = np.minimum(self._cluster_share, _LONGEST_STEP_KM / np.maximum(_length_km(common), 1e-300))
        self._last_step = (common + self._last_own) * pace[:, None]
        self._last_slope = np.abs(sums((self._last_step * gradient).sum(axis=1)))
        self.share = self._own_share * pace
        return self._last_step


def _length_km(steps: Floats) -> Floats:
    return np.linalg.norm(steps[:, 1:], axis=1)


def _form(blocks: Floats, left: Floats, right: Floats | None = None) -> Floats:
    """leftᵀ block right, for each member."""
    products = np.zeros_like(left)
    kernel("event_blocks").add_block_products(np.ascontiguousarray(blocks), np.ascontiguousarray(left), products)
    return (products * (left if right is None else right)).sum(axis=1)
