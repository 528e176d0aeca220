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
    gain: Floats  # (events, 4, 4): the blocks of G


def pair_means(rows: Rows, values: Floats, n_pairs: int) -> Floats:
    """Weighted; 0 for a pair with no rows."""
    total = np.bincount(rows.pair, rows.weight**2, n_pairs)
    return np.bincount(rows.pair, rows.weight**2 * values, n_pairs) / np.where(total > 0, total, np.inf)


def fit_hypocentroid(
    rows: Rows,
    n_events: int,
    path_variance: Floats,
    is_free: NDArray[np.bool_],
    tail_dof: float = np.inf,
    damping: float = FAINT,
    with_gain: bool = True,
) -> Hypocentroid:
    """`path_variance` is that of each pair's model error, and infinity leaves the pair out.

    A finite `tail_dof` weights the pairs by Student's t, so that one bad clock cannot drag the cluster.
    The gain is most of the work, and a mere step can do without it.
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
    gain = _gain(rows.where(np.isin(rows.pair, pairs)), of_pair, n_events) if with_gain else np.zeros((0, 4, 4))
    return Hypocentroid(
        step, covariance, float(weight @ misfit_s**2), len(pairs) - int(is_free.sum()), importance, gain
    )


def _gain(rows: Rows, of_pair: Floats, n_events: int) -> Floats:
    of_row = of_pair[:, rows.pair] * rows.weight**2
    gain = [[np.bincount(rows.event, share * slope, n_events) for slope in rows.slopes.T] for share in of_row]
    return np.array(gain, float).transpose(2, 0, 1)
