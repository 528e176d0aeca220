"""Reducing what the blocks leave of the shared columns to one triangle, by Householder reflections in a tree."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc.parallel.team import Team
from fastloc.ragged import rows_of

if TYPE_CHECKING:
    from fastloc.joint.blocked import BlockedSystem

# A leaf this tall repays the cost of merging it.
ROWS_PER_LEAF = 4096
_SMALLEST_SPLIT = 96


class _Triangle(NamedTuple):
    """[R | z] over just the shared columns that its blocks touch."""

    columns: NDArray[np.int64]
    rows: NDArray[np.float64]


def reduce_to_triangle(system: "BlockedSystem", team: Team) -> NDArray[np.float64]:
    """Rows [R | z], over all the shared columns, with the same least-squares solution as every rank's [Z | z]."""
    # Blocks of like size go together, so that one widely recorded event does not widen a leaf of small ones.
    order = np.argsort(np.frexp(np.diff(system.first_row))[1] // 2, kind="stable")
    triangle = _merge(*team.map_ranges(lambda first, stop: _reduce_blocks(system, order[first:stop]), len(order)))
    span = 1
    while span < team.size:
        if team.rank % (2 * span) == span:
            for part in triangle:
                team.send(part, team.rank - span)
        elif team.rank % (2 * span) == 0 and team.rank + span < team.size:
            triangle = _merge(triangle, _Triangle(team.receive(team.rank + span), team.receive(team.rank + span)))
        span *= 2
    return team.broadcast(_spread(triangle, np.arange(system.n_shared)))


def _reduce_blocks(system: "BlockedSystem", blocks: NDArray[np.int64]) -> _Triangle:
    # Like a binary counter: only triangles of equal height in the tree merge, and few are held at once.
    waiting: list[_Triangle] = []
    for count, leaf in enumerate(_leaves(system, blocks), start=1):
        waiting.append(leaf)
        for _ in range((count & -count).bit_length() - 1):
            waiting[-2:] = [_merge(*waiting[-2:])]
    return _merge(*waiting) if waiting else _Triangle(np.zeros(0, np.int64), np.zeros((0, 1)))


def _leaves(system: "BlockedSystem", blocks: NDArray[np.int64]) -> Iterator[_Triangle]:
    view: Any = system.view()
    leaf_of_block = np.cumsum(np.diff(system.first_row)[blocks]) // ROWS_PER_LEAF
    for leaf in np.split(blocks, np.flatnonzero(np.diff(leaf_of_block)) + 1):
        rows = rows_of(system.first_row, leaf)
        columns = np.unique(system.columns[rows[system.weight[rows] != 0]]).astype(np.int64)
        columns = columns[columns >= 0]
        place = np.zeros(system.n_shared, np.int64)
        place[columns] = np.arange(len(columns))
        # The kernel pads each block to a multiple of four rows.
        stacked = np.zeros((len(rows) + 3 * len(leaf) + 2, len(columns) + 1), order="F")
        yield _Triangle(columns, upper_triangle(stacked[: view.project(leaf, place, stacked)]))


def _merge(*triangles: _Triangle) -> _Triangle:
    if len(triangles) == 1:
        return triangles[0]
    columns = np.unique(np.concatenate([triangle.columns for triangle in triangles]))
    return _Triangle(columns, upper_triangle(np.vstack([_spread(triangle, columns) for triangle in triangles])))


def _spread(triangle: _Triangle, columns: NDArray[np.int64]) -> NDArray[np.float64]:
    rows = np.zeros((len(triangle.rows), len(columns) + 1))
    rows[:, np.append(np.searchsorted(columns, triangle.columns), len(columns))] = triangle.rows
    return rows


def upper_triangle(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    """R of the QR factorisation, by LAPACK's Householder reflections."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def invert_upper(triangle: NDArray[Any]) -> NDArray[Any]:
    """The inverse of an upper triangle, by halves. Importing scipy.linalg for this would double a small run."""
    half = len(triangle) // 2
    if len(triangle) < _SMALLEST_SPLIT:
        return np.linalg.inv(triangle)
    inverse = np.zeros_like(triangle)
    inverse[:half, :half] = invert_upper(triangle[:half, :half])
    inverse[half:, half:] = invert_upper(triangle[half:, half:])
    inverse[:half, half:] = -inverse[:half, :half] @ triangle[:half, half:] @ inverse[half:, half:]
    return inverse


def inverse_root(matrix: NDArray[np.float64]) -> NDArray[np.float64]:
    """The upper triangle K for which K Kᵀ is the inverse of a well-conditioned positive matrix.

    By halves, nearly all the work is in matrix products, which is quicker than factoring and then inverting.
    """
    half = len(matrix) // 2
    if len(matrix) < _SMALLEST_SPLIT // 2:
        return np.linalg.inv(np.linalg.cholesky(matrix, upper=True))
    root = np.zeros_like(matrix)
    root[:half, :half] = first = inverse_root(matrix[:half, :half])
    coupling = first.T @ matrix[:half, half:]
    root[half:, half:] = second = inverse_root(matrix[half:, half:] - coupling.T @ coupling)
    root[:half, half:] = -(first @ coupling @ second)
    return root
