"""The blocked least-squares solver that every joint problem shares (Smith 1977, appendices I and II).

Each block of rows (an event, say) has four columns of its own, which Householder reflections eliminate; what remains
determines the shared columns. Blocks may be dealt to ranks in any way.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.errors import FastlocError
from fastloc.joint.triangles import inverse_root, invert_upper, reduce_to_triangle, upper_triangle
from fastloc.parallel.exact import exact_sum, power_of_two_above
from fastloc.parallel.team import Team

Floats = NDArray[np.float64]
Outcome = TypeVar("Outcome")
Reduction = Literal["gram", "triangles"]

# The spacing of the grid on which the kernel adds up the Gram matrix of unit columns.
_GRAM_QUANTUM = 2.0**-50
_MAX_REFINEMENTS = 4


class UndeterminedError(FastlocError):
    """Data, prior and constraints together leave some combination of the shared parameters free."""


@dataclass(frozen=True)
class BlockedSystem:
    """Rows `weight * (own · x[block] + values · s[columns] - rhs)`, of which this rank holds whole blocks.

    `own`, `values`, `weight` and `rhs` are contiguous and all float32 or all float64. A row of weight 0 is not read.
    """

    first_row: NDArray[np.int64]  # of each block, and one past the last
    own: NDArray[Any]  # (rows, 4)
    columns: NDArray[np.int32]  # (rows, entries a row); -1 is no entry
    values: NDArray[Any] | None  # shaped as `columns`; None means all ones
    weight: NDArray[Any]
    rhs: NDArray[Any]
    damping: Floats  # (blocks, 4): adds the rows damping * x; infinity fixes a parameter at 0
    n_shared: int

    @property
    def n_blocks(self) -> int:
        return len(self.first_row) - 1

    @cached_property
    def _most_rows(self) -> int:
        return int(np.diff(self.first_row).max(initial=0))

    def view(self) -> Any:
        """The kernel's view of the system, for one thread."""
        return kernel("blocked").Blocks(self, self._most_rows)

    def map_blocks(self, team: Team, work: Callable[[Any, int, int], Outcome]) -> list[Outcome]:
        return team.map_ranges(lambda first, stop: work(self.view(), first, stop), self.n_blocks)


@dataclass(frozen=True)
class SharedPrior:
    """What holds the shared parameters s: the rows `damping * (s - centre)`, and `constraints @ s = totals` exactly."""

    damping: Floats
    centre: Floats
    constraints: Floats | None = None  # independent rows
    totals: Floats | None = None


@dataclass(frozen=True)
class BlockedSolution:
    shared: Floats
    own: Floats  # (blocks of this rank, 4)
    shared_factor: Floats  # K, where K Kᵀ is the covariance of `shared` for rows of unit variance
    sum_of_squares: float  # of all ranks' rows and their damping, without the shared prior
    reduction: Reduction  # the one that was used


def solve(
    system: BlockedSystem, prior: SharedPrior, team: Team, *, reduction: Reduction = "gram", accuracy: float = 1e-10
) -> BlockedSolution:
    """Minimise the sum of squares, in time and memory linear in the rows.

    "gram" adds up ZᵀZ, factors that and refines the solution against the Householder residual. It is the faster, and
    gives the same bits on any number of ranks, but squares the condition number. Where that would spoil the relative
    `accuracy` asked of the covariance, it falls back on "triangles", which merges triangles of Z in a tree.
    """
    squares = _column_squares(system, team)
    norms = power_of_two_above(np.sqrt(squares + np.append(prior.damping**2, 0)))
    scale = 1 / norms[:-1]
    start, basis = _feasible_set(prior, scale)
    factor = None
    if reduction == "gram":
        factor = _factor_gram(system, prior, team, scale, basis, accuracy)
    if factor is None:
        reduction = "triangles"
        factor, start = _factor_triangles(system, prior, team, scale, basis, start)

    shared, own, residual_squares = start, np.zeros((system.n_blocks, 4)), np.zeros(system.n_blocks)
    for refinement in range(_MAX_REFINEMENTS + 1):
        gradient = _back_substitute(system, team, norms, shared, (own, residual_squares))
        correction = factor @ ((gradient + prior.damping**2 * (prior.centre - shared)) @ factor)
        is_negligible = np.linalg.norm(correction / scale) <= 0.01 * accuracy * np.linalg.norm(shared / scale)
        if reduction == "triangles" or is_negligible or refinement == _MAX_REFINEMENTS:
            break
        shared = shared + correction
    return BlockedSolution(shared, own, factor, exact_sum(team, residual_squares), reduction)


class NormalEquations:
    """What the rows say of the shared parameters, for trying many priors at the cost of one pass.

    This squares the condition number, so the priors must hold every parameter.
    """

    def __init__(self, system: BlockedSystem, team: Team) -> None:
        self._system, self._team = system, team
        squares = _column_squares(system, team)
        self._norms = power_of_two_above(np.sqrt(squares))
        self.matrix = _gram(system, team, 1 / self._norms[:-1]) * np.outer(self._norms[:-1], self._norms[:-1])
        self.pull, _, self._sum_of_squares = self._residual_of(np.zeros(system.n_shared))

    def solve(self, prior: Floats, weight: float) -> tuple[Floats, Floats, float]:
        """With the squared rows times `weight`, and `prior` standard deviations: s, K and the sum of squares left."""
        held = weight * self.matrix
        held[np.diag_indices_from(held)] += prior**-2
        factor = inverse_root(held)
        shared = factor @ (weight * self.pull @ factor)
        return shared, factor, max(self._sum_of_squares - shared @ (2 * self.pull - self.matrix @ shared), 0.0)

    def own(self, shared: Floats) -> Floats:
        return self._residual_of(shared)[1]

    def _residual_of(self, shared: Floats) -> tuple[Floats, Floats, float]:
        own, squares = np.zeros((self._system.n_blocks, 4)), np.zeros(self._system.n_blocks)
        pull = _back_substitute(self._system, self._team, self._norms, shared, (own, squares))
        return pull, own, exact_sum(self._team, squares)


def _column_squares(system: BlockedSystem, team: Team) -> Floats:
    return _summed(system, team, (system.n_shared + 1,), lambda view, *span: view.add_squares(*span))


def _gram(system: BlockedSystem, team: Team, scale: Floats) -> Floats:
    half = _summed(system, team, (len(scale),) * 2, lambda view, *span: view.add_gram(*span[:2], scale, span[2]))
    return half + half.T


def _summed(system: BlockedSystem, team: Team, shape: tuple[int, ...], add: Callable[..., None]) -> Floats:
    """The sum over all blocks of what `add(view, first, stop, out)` adds to `out`."""

    def part(view: Any, first: int, stop: int) -> Floats:
        out = np.zeros(shape)
        add(view, first, stop, out)
        return out

    total, *others = system.map_blocks(team, part)
    for other in others:
        total += other
    return team.reduce(total)


def _back_substitute(
    system: BlockedSystem, team: Team, norms: Floats, shared: Floats, outputs: tuple[Floats, Floats]
) -> Floats:
    """Fill each block's step and sum of squares to suit `shared`. Returns Bᵀr for the residual r."""
    bounds = power_of_two_above(norms[-1] + np.abs(shared) @ norms[:-1]) * norms[:-1]
    return _summed(
        system,
        team,
        bounds.shape,
        lambda view, first, stop, out: view.back_substitute(first, stop, shared, bounds, *outputs, out),
    )


def _feasible_set(prior: SharedPrior, scale: Floats) -> tuple[Floats, Floats | None]:
    """A point that meets the constraints, and an orthonormal basis of the scaled moves that keep them."""
    if prior.constraints is None or prior.totals is None or len(prior.constraints) == 0:
        return np.zeros(len(scale)), None
    count = len(prior.constraints)
    q, r = np.linalg.qr((prior.constraints * scale).T, mode="complete")
    return scale * (q[:, :count] @ np.linalg.solve(r[:count].T, prior.totals)), q[:, count:]


def _factor_gram(
    system: BlockedSystem, prior: SharedPrior, team: Team, scale: Floats, basis: Floats | None, accuracy: float
) -> Floats | None:
    """K by Cholesky, or None if the rounding of the Gram matrix would show in it."""
    gram = _gram(system, team, scale)
    gram[np.diag_indices_from(gram)] += (prior.damping * scale) ** 2
    try:
        inverse = invert_upper(np.linalg.cholesky(gram if basis is None else basis.T @ gram @ basis, upper=True))
    except np.linalg.LinAlgError:
        return None
    rounding = 2 * _GRAM_QUANTUM * np.sqrt(team.reduce(system.n_blocks) + len(scale))
    if not rounding * _norm_squared(inverse) <= accuracy:
        return None
    return scale[:, None] * (inverse if basis is None else basis @ inverse)


def _factor_triangles(
    system: BlockedSystem, prior: SharedPrior, team: Team, scale: Floats, basis: Floats | None, start: Floats
) -> tuple[Floats, Floats]:
    """K and the solution, by orthogonal transformations alone."""
    rows = np.vstack(
        [reduce_to_triangle(system, team), np.column_stack([np.diag(prior.damping), prior.damping * prior.centre])]
    )
    matrix = rows[:, :-1] * scale if basis is None else rows[:, :-1] * scale @ basis
    n_free = matrix.shape[1]
    triangle = upper_triangle(np.column_stack([matrix, rows[:, -1] - rows[:, :-1] @ start]))[:n_free]
    if np.abs(np.diag(triangle)).min(initial=1) < 1e-12:
        raise UndeterminedError(
            "the data leave a combination of the shared terms free; hold it with a prior or constraint"
        )
    inverse = invert_upper(triangle[:, :-1])
    factor = scale[:, None] * (inverse if basis is None else basis @ inverse)
    return factor, start + factor @ triangle[:, -1]


def _norm_squared(matrix: Floats) -> float:
    """The largest eigenvalue of M Mᵀ, near enough, by a few power iterations from the longest column."""
    if matrix.size == 0:
        return 0.0
    vector = matrix[:, np.argmax(np.einsum("ij,ij->j", matrix, matrix))]
    for _ in range(4):
        vector = matrix @ (vector / np.linalg.norm(vector) @ matrix)
    return float(np.linalg.norm(vector))


def carried_covariance(system: BlockedSystem, shared_factor: Floats, team: Team) -> Floats:
    """For every block of this rank, the part of its covariance that comes from not knowing the shared parameters."""
    shared, out = shared_factor @ shared_factor.T, np.zeros((system.n_blocks, 4, 4))
    system.map_blocks(team, lambda view, first, stop: view.shared_variance(first, stop, shared, out))
    return out
