"""The cluster vectors of hypocentroidal decomposition (Jordan and Sverdrup 1981), in time linear in the events.

The paper forms Q_B 𝒜 densely. Here each event's rows are made orthonormal, 𝒜 = q U, and with y = U δx the normal
matrix is I − M Mᵀ, where M = qᵀ B W⁻¹ is sparse. Conjugate gradients solve with it, and Woodbury's identity turns
its inverse into one over the pairs.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.joint.triangles import invert_upper
from fastloc.ragged import spread, starts_of

Floats = NDArray[np.float64]

_MOST_ITERATIONS = 2000


class Rows(NamedTuple):
    """Picks of positive weight, in order of event. A pair is a station and a phase."""

    event: NDArray[np.int64]
    pair: NDArray[np.int64]
    slopes: Floats  # by origin time, east, north and depth
    weight: Floats
    residual_s: Floats

    def where(self, is_kept: NDArray[np.bool_]) -> "Rows":
        return self if is_kept.all() else Rows(*(column.compress(is_kept, axis=0) for column in self))


class ClusterErrors(NamedTuple):
    """For rows of unit variance."""

    covariance: Floats  # of each cluster vector
    importance: Floats  # of each row
    mapped: Floats  # the covariance of G δX


class Cluster:
    """The vectors sum to zero. `damping` is (events, 4), and infinity fixes a parameter. Every event shares a pair.

    If `balanced`, the sum is weighted by each event's normal matrix. Where all events have the same derivatives that
    changes only a common shift; where they do not, it keeps a poorly held event from making up the sum for all.
    """

    def __init__(self, rows: Rows, damping: Floats, balanced: bool = False) -> None:
        self.is_shared = np.bincount(rows.pair)[rows.pair] > 1
        event, pair, slopes, weight, _ = rows.where(self.is_shared)
        self._event, self._weight, self._is_free = event, weight, np.isfinite(damping)
        self._first_row = starts_of(np.bincount(event, minlength=len(damping)))
        self._pair = (np.cumsum(np.bincount(pair) > 0) - 1)[pair]
        self.n_pairs = int(self._pair.max()) + 1
        self._unit = weight / np.sqrt(np.bincount(self._pair, weight**2))[self._pair]
        columns = (slopes * weight[:, None] * spread(self._is_free, self._first_row)).T.copy()
        normal = np.stack([self._by_event(columns * column) for column in columns], axis=1)
        normal[:, range(4), range(4)] += np.where(self._is_free, damping**2, 1)
        triangle = np.linalg.cholesky(normal, upper=True)
        self._inverse = np.linalg.inv(triangle) * self._is_free[:, None]
        self._q: Any = sum(column * spread(self._inverse[:, k], self._first_row).T for k, column in enumerate(columns))
        held = triangle * self._is_free[:, None] if balanced else self._inverse.swapaxes(1, 2)
        self._held = np.linalg.qr(held.reshape(-1, 4)[:, self._is_free.any(axis=0)])[0]
        self.rank = int(self._is_free.sum()) - self._held.shape[1]
        self.dof = len(event) - self.n_pairs - self.rank

    def solve(self, residual_s: Floats, accuracy: float = 1e-13) -> tuple[Floats, float]:
        """δX and |E_C|², from the residual of every row."""
        data = self._without_means(self._weight * residual_s[self.is_shared])
        rest = self._allowed(self._by_event(self._q * data))
        y, direction, size = np.zeros_like(rest), rest, np.vdot(rest, rest)
        enough = accuracy**2 * size
        for _ in range(_MOST_ITERATIONS):
            if size <= enough:
                break
            means = np.bincount(self._pair, self._unit * self._predicted(direction))
            image = self._allowed(direction - self._by_event(self._q * (self._unit * means[self._pair])))
            if not (curvature := np.vdot(direction, image)) > 0:
                break
            y, rest = y + size / curvature * direction, rest - size / curvature * image
            size, before = np.vdot(rest, rest), size
            direction = rest + size / before * direction
        misfit = data - self._without_means(self._predicted(y))
        return np.einsum("eij,ej->ei", self._inverse, y), float(misfit @ misfit)

    def errors(self, gain: Floats) -> ClusterErrors:
        """`gain` is (events, k, 4): the blocks of a matrix G.

        The constraint H leaves C = M − H Hᵀ M, which is dense. Its parts are kept apart, so that only M's own entries
        are visited.
        """
        order = np.lexsort([self._pair, self._event])
        event, pair, unit, q = self._event, self._pair[order], self._unit[order], self._q.T[order]
        sparse = self._first_row, pair, np.ascontiguousarray(q * unit[:, None])
        values, held, gain = sparse[2], self._held.reshape(len(gain), 4, -1), gain @ self._inverse

        def in_pairs(blocks: Floats) -> Floats:
            """Some rows of blocks, (events, k, 4), times M."""
            entries = (np.einsum("ni,ni->n", row[event], values) for row in blocks.swapaxes(0, 1))
            return np.array([np.bincount(pair, each, self.n_pairs) for each in entries], float).reshape(
                -1, self.n_pairs
            )

        held_in_pairs = in_pairs(held.swapaxes(1, 2))
        inner = held_in_pairs.T @ held_in_pairs
        # Without damping, events that the picks leave free would make it singular to rounding.
        inner[np.diag_indices_from(inner)] += 1 + 1e-15 * self.n_pairs
        kernel("cluster").subtract_gram(*sparse, inner)
        factor = invert_upper(np.linalg.cholesky(inner.T).T)
        inner = factor @ factor.T

        solved, held_solved = np.empty_like(values), held_in_pairs @ inner
        kernel("cluster").times_symmetric(*sparse, inner, solved)
        solved -= np.einsum("nim,mn->ni", held[event], held_solved[:, pair])
        across = self._outer_by_event(values, held_solved.T[pair]) - held @ (held_solved @ held_in_pairs.T)
        covariance = self._is_free[:, :, None] * np.eye(4) + self._outer_by_event(solved, values)
        covariance -= (held + across) @ held.swapaxes(1, 2)
        importance = unit**2 * (np.diag(inner)[pair] - 1) - 2 * np.einsum("ni,ni->n", values, solved)
        importance += np.einsum("ni,nij,nj->n", q, covariance[event], q)

        gain_held = np.einsum("eki,eim->km", gain, held)
        gain_in_pairs = in_pairs(gain) - gain_held @ held_in_pairs
        mapped = (
            np.einsum("eki,eli->kl", gain, gain) - gain_held @ gain_held.T + gain_in_pairs @ inner @ gain_in_pairs.T
        )
        of_every_row = np.zeros(len(self.is_shared))
        of_every_row[np.flatnonzero(self.is_shared)[order]] = importance
        return ClusterErrors(self._inverse @ covariance @ self._inverse.swapaxes(1, 2), of_every_row, mapped)

    def _outer_by_event(self, left: Floats, right: Floats) -> Floats:
        return np.stack([self._by_event(column * right.T) for column in left.T], axis=1)

    def _by_event(self, columns: Floats) -> Floats:
        return np.add.reduceat(columns, self._first_row[:-1], axis=1).T

    def _predicted(self, y: Floats) -> Floats:
        return np.einsum("kn,kn->n", self._q, np.repeat(y.T, np.diff(self._first_row), axis=1))

    def _without_means(self, values: Floats) -> Floats:
        """Q_B."""
        return values - self._unit * np.bincount(self._pair, self._unit * values)[self._pair]

    def _allowed(self, y: Floats) -> Floats:
        return y - (self._held @ (y.ravel() @ self._held)).reshape(y.shape)


def point_statistic(rows: Rows, damping: Floats, offsets_km: Floats) -> tuple[float, int]:
    """δX_Sᵀ V_S⁺ δX_S and its rank: the misfit that the offsets would add, were only origin times left to fit it."""
    is_free = np.isfinite(damping[:, 1:])
    times_only = Cluster(rows, np.where([True, False, False, False], damping, np.inf))
    _, statistic = times_only.solve((rows.slopes[:, 1:] * (offsets_km * is_free)[rows.event]).sum(axis=1))
    return statistic, int(is_free.sum() - is_free.any(axis=0).sum())
