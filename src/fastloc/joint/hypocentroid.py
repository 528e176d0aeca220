"""The hypocentroid of a cluster, fitted to each pair's mean residual (Jordan and Sverdrup 1981)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastloc.joint.cluster import Rows
from fastloc.location.hypocentres import FAINT

Floats = NDArray[np.float64]

_REWEIGHTINGS = 8


@dataclass(frozen=True)
class Hypocentroid:
    """Where the residuals are those of events at their cluster vectors, `step` leads to the plain mean of the events,
    and adding G δX to the weighted one. Where they are those of one common point, `step` leads to the weighted one."""

    step: Floats
    covariance: Floats  # V′
    sum_of_squares: float
    dof: int
    importance: Floats  # of each pair
    of_pair: Floats  # (4, pairs): the step for a second in one row of a pair, over that row's squared weight

    def gain(self, rows: Rows, n_events: int) -> Floats:
        """(events, 4, 4): the blocks of G, for the rows that were fitted."""
        used = rows.where(np.take(self.of_pair.any(axis=0), rows.pair))
        of_row = self.of_pair[:, used.pair] * used.weight**2
        blocks = [[np.bincount(used.event, share * slope, n_events) for slope in used.slopes.T] for share in of_row]
        return np.array(blocks, float).transpose(2, 0, 1)


def pair_means(rows: Rows, values: Floats, n_pairs: int) -> Floats:
    """Weighted; 0 for a pair with no rows."""
    total = np.bincount(rows.pair, rows.weight**2, n_pairs)
    return np.bincount(rows.pair, rows.weight**2 * values, n_pairs) / np.where(total > 0, total, np.inf)


def fit_hypocentroid(
    rows: Rows,
    path_variance: Floats,
    is_free: NDArray[np.bool_],
    tail_dof: float = np.inf,
    damping: float = FAINT,
) -> Hypocentroid:
    """`path_variance` is that of each pair's model error, and infinity leaves the pair out.

    A finite `tail_dof` weights the pairs by Student's t, so that one bad clock cannot drag the cluster.
    """
    n_pairs = len(path_variance)
    total = np.bincount(rows.pair, rows.weight**2, n_pairs)
    pairs = np.flatnonzero((total > 0) & np.isfinite(path_variance))
    slopes = np.column_stack([pair_means(rows, column, n_pairs)[pairs] for column in rows.slopes.T[is_free]])
    mean_s = pair_means(rows, rows.residual_s, n_pairs)[pairs]
    precision = 1 / (1 / total[pairs] + path_variance[pairs])
    misfit_s, weight = mean_s - np.median(mean_s), precision
    for _ in range(_REWEIGHTINGS if np.isfinite(tail_dof) else 1):
        if np.isfinite(tail_dof):
            weight = precision * (tail_dof + 1) / (tail_dof + precision * misfit_s**2)
        inverse = np.linalg.inv(slopes.T * weight @ slopes + damping**2 * np.eye(slopes.shape[1]))
        solver = inverse @ slopes.T * weight
        misfit_s = mean_s - slopes @ (solver @ mean_s)
    of_pair, importance, covariance = np.zeros((4, n_pairs)), np.zeros(n_pairs), np.zeros((4, 4))
    step = np.zeros(4)
    step[is_free], covariance[np.ix_(is_free, is_free)] = solver @ mean_s, inverse
    of_pair[np.ix_(is_free, pairs)], importance[pairs] = solver / total[pairs], (slopes * solver.T).sum(axis=1)
    return Hypocentroid(
        step, covariance, float(weight @ misfit_s**2), len(pairs) - int(is_free.sum()), importance, of_pair
    )
