"""One linearised fit of a field and the hypocentres together, by preconditioned conjugate gradients."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.joint.multiscale.basis import Basis, Sweep
from fastloc.parallel.exact import exact_sum, power_of_two_above

Singles = NDArray[np.float32]

# The preconditioner amplifies no direction by more than the inverse of this.
_STIFFNESS = 1e-3
_MOST_ITERATIONS = 200
_PATIENCE = 3


class FieldSolver:
    """The problem at the point where the hypocentres were last linearised.

    The preconditioner is each node's covariance given the others, diag(`variance`) + `factor` `factor`ᵀ. Its second
    part spans the terms that mimic a shift of the node's events, which plain diagonal scaling never converges on.
    """

    def __init__(self, basis: Basis, prior_precision: Singles) -> None:
        self._basis, self._team, self._prior_precision = basis, basis.team, prior_precision
        at, n_owned = basis.hypocentres, basis.sharing.n_owned
        first_pick, n_events = at.observations.first_pick, len(at.sources)
        self._covariances, information = np.empty((n_events, 4, 4)), np.empty((n_events, 10))
        inputs = first_pick, at.slopes, at.row_weight, at.damping(True), int(np.diff(first_pick).max(initial=0))
        self._team.map_ranges(
            lambda *span: kernel("field").factor_events(*span, *inputs, self._covariances, information), n_events
        )
        self._total_weight = exact_sum(self._team, information[:, 0])
        self._totals = np.zeros(len(basis.sharing), np.int64)
        self.factor, self.variance = np.empty((n_owned, 4), np.float32), np.empty(n_owned, np.float32)
        for column in range(4):
            # No wave is slower than a fiftieth of a km/s.
            self._take_totals(self._sweep(column, None, 50 * self._total_weight)[0], self.factor[:, column])
        self._over_nodes("factor_nodes", basis.sum_to_nodes(information), _STIFFNESS, self.factor, self.variance)

    def improve(self, values: Singles, least_gain: float, on_iteration: Callable[[int], None]) -> int:
        """Move `values`, which gave the present residuals, until iterations lower the cost by under `least_gain`."""
        basis, team = self._basis, self._team
        gradient, direction = np.empty(basis.sharing.n_owned, np.float32), np.zeros(len(values), np.float32)
        n_picks = int(team.reduce(len(basis.pick_column)))
        # Robust weights keep each weighted residual below 3.
        self._take_totals(self._sweep(Sweep.GRADIENT, None, 3 * np.sqrt(self._total_weight * n_picks))[0], gradient)
        gradient -= self._prior_precision * values[: len(gradient)]
        per_node, preconditioner = np.zeros((len(basis.keys), 5)), (self.factor, self.variance)
        length = unit = size = 0.0
        gains: list[float] = []
        while True:
            self._over_nodes(
                "descend", *preconditioner, length, unit, direction, self._totals, values, gradient, per_node
            )
            size, previous = exact_sum(team, per_node[:, 4]), size
            has_stalled = len(gains) >= _PATIENCE and np.mean(gains[-_PATIENCE:]) < least_gain
            if has_stalled or len(gains) == _MOST_ITERATIONS or size <= 0:
                return len(gains)
            largest = self._over_nodes(
                "turn", *preconditioner, size / previous if gains else 0.0, gradient, direction, per_node
            )
            basis.sharing.lend(direction)
            bound = self._total_weight * len(basis.spacing_km) * float(team.reduce(max(largest), "max"))
            unit, squares = self._sweep(Sweep.NORMAL, direction, bound)
            length = size / exact_sum(team, np.concatenate([squares, per_node[:, 4]]))
            gains.append(length * size / 2)
            on_iteration(len(gains))

    def _sweep(self, what: int, values: Singles | None, bound: float) -> tuple[float, NDArray[np.float64]]:
        """Leaves integers in the totals, all below `bound`; returns their unit, and each cluster's sum of squares."""
        unit = float(power_of_two_above(bound)) / 2.0**61
        return unit, self._basis.sweep(what, values, 1 / unit, self._totals, self._covariances)

    def _take_totals(self, unit: float, out: Singles) -> None:
        np.multiply(self._totals[: len(out)], unit, out=out, casting="same_kind")
        self._totals[:] = 0

    def _over_nodes(self, name: str, *arguments: Any) -> list[Any]:
        work, first_entry = getattr(kernel("field"), name), self._basis.first_entry
        return self._team.map_ranges(
            lambda *span: work(*span, first_entry, self._prior_precision, *arguments),
            len(self._basis.keys),
            per_thread=4,
        )
