"""One linearised step: conjugate gradients on the normal equations, whose matrix is never formed."""

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.joint.differential.graph import LEVEL_BITS, Graph, Sums, Survey
from fastloc.joint.differential.picks import PickRows, inverted

Floats = NDArray[np.float64]

_MOST_ITERATIONS = 300


class NormalEquations:
    """Vectors have a row for each member, of origin time, east, north and depth, and are whole on every rank.

    `own` has the members' blocks from picks and priors. A parameter that is not free stays, and so does the mean
    position of each cluster that `floats`.

    Links bind neighbours thousands of times more tightly than picks bind the group, so the event blocks alone would
    be a poor preconditioner. To them it adds those of ever larger groups of neighbours moved as one, up to each whole
    cluster and, where the terms can absorb a common shift, all members.
    """

    def __init__(
        self,
        graph: Graph,
        picks: PickRows,
        sums: Sums,
        survey: Survey,
        own: Floats,
        is_free: NDArray[np.bool_],
        floats: NDArray[np.bool_],
    ) -> None:
        self._graph, self._picks, self._own, self._is_free = graph, picks, own, is_free.astype(np.float64)
        members = graph.members
        self._mean_share = floats / members.cluster_sums(np.ones(len(members))) if floats.any() else None
        mask = is_free[:, :, None] & is_free[:, None, :]
        blocks, parents = [(own + sums.blocks) * mask], []
        unlinked, linked = (own + sums.weight[:, None, None] * survey.rigid) * mask, sums.blocks * mask
        place = members.place
        size = members.cluster_sums(np.ones(len(members), np.int64))
        starts, n_nodes = np.arange(len(members)), len(members)
        for level in range(1, survey.leaving.shape[1] + 1):
            # The largest clusters come first, so those that are not yet one group are a leading run.
            count = np.count_nonzero(size > 1 << LEVEL_BITS * (level - 1))
            children, starts = starts, np.flatnonzero(place[:count] % (1 << LEVEL_BITS * level) == 0)
            parents.append(np.where(children < count, n_nodes + np.searchsorted(starts, children, "right") - 1, -1))
            leaving = survey.leaving[:count, level, None, None] if level < survey.leaving.shape[1] else 0
            blocks.append(np.add.reduceat(unlinked[:count] + leaving * linked[:count], starts))
            n_nodes += len(starts)
        self._parent = np.concatenate([*parents, np.full(len(starts), -1)])
        if picks.has_terms:
            self._parent = np.append(np.where(self._parent < 0, n_nodes, self._parent), -1)
            shifts = [self._is_free * axis for axis in np.eye(4)]
            absorbed = graph.team.reduce([picks.product_through_terms(shift) for shift in shifts]) * self._is_free
            common = unlinked.sum(axis=0) + absorbed.sum(axis=1)
            blocks.append((common + common.T)[None] / 2)
        self._inverses = inverted(np.concatenate(blocks))
        self.event_inverses = self._inverses[: len(members)]

    def product(self, steps: Floats) -> Floats:
        out = self._graph.product(steps)
        if self._picks.has_terms:
            out += self._picks.product_through_terms(steps)
        # At most two ranks have a share of a row, so the sum does not depend on their order.
        out = self._graph.team.reduce(out) if self._graph.team.size > 1 else out
        kernel("event_blocks").add_block_products(self._own, steps, out)
        out *= self._is_free
        return out

    def solve(self, gradient: Floats, tolerance: float) -> tuple[Floats, int]:
        """The step, once the preconditioned residual has shrunk by `tolerance`, and the iterations that it took."""
        residual, steps = gradient * self._is_free, np.zeros_like(gradient)
        direction = self._precondition(residual)
        size = first_size = _dot(residual, direction)
        for iteration in range(_MOST_ITERATIONS):
            if not size > tolerance**2 * first_size:
                return steps, iteration
            pull = self.product(direction)
            length = size / _dot(direction, pull)
            steps += length * direction
            residual -= length * pull
            corrected = self._precondition(residual)
            size, before = _dot(residual, corrected), size
            direction = corrected + size / before * direction
        return steps, _MOST_ITERATIONS

    def _precondition(self, residual: Floats) -> Floats:
        tree = np.zeros((len(self._parent), 4))
        leaves = tree[: len(residual)]
        leaves[...] = residual
        self._constrain(leaves)
        kernel("event_blocks").sweep_tree(self._parent, self._inverses, tree)
        self._constrain(leaves)
        return leaves

    def _constrain(self, vector: Floats) -> None:
        vector *= self._is_free
        if self._mean_share is not None:
            vector[:, 1:] -= self._mean_share[:, None] * self._graph.members.cluster_sums(vector[:, 1:])
            vector *= self._is_free


def _dot(first: Floats, second: Floats) -> float:
    """Not by BLAS, whose rounding may depend on where an array lies in memory."""
    return float(kernel("event_blocks").dot(first, second))
