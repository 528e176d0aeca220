"""Jordan and Sverdrup's formulas, with every matrix formed in full."""

import numpy as np
from scipy.linalg import null_space

from fastloc.joint.cluster import Cluster, Rows, point_statistic
from fastloc.joint.hypocentroid import fit_hypocentroid


def random_rows(seed, n_events=7, n_pairs=25, spread=0.0):
    """With no `spread`, all events have the derivatives of one point, as in the paper."""
    rng = np.random.default_rng(seed)
    is_seen = rng.random((n_events, n_pairs)) < 0.6
    is_seen[:, :5], is_seen[0], is_seen[1:, -1] = True, True, False
    event, pair = np.nonzero(is_seen)
    slopes = rng.normal(0, 0.1, (n_pairs, 4))[pair] + rng.normal(0, spread, (len(pair), 4))
    slopes[:, 0] = 1
    return Rows(event, pair, slopes, rng.uniform(0.5, 2, len(pair)), rng.normal(0, 1, len(pair)))


def differences(rows, n_free, is_common=True):
    """The largest difference of each quantity from its dense value, relative to the largest value."""
    n_rows, n_events, n_pairs = len(rows.pair), rows.event.max() + 1, rows.pair.max() + 1
    a, b = np.zeros((n_rows, n_events, n_free)), np.zeros((n_rows, n_pairs))
    a[range(n_rows), rows.event] = rows.weight[:, None] * rows.slopes[:, :n_free]
    b[range(n_rows), rows.pair] = rows.weight
    a, data, w = a.reshape(n_rows, -1), rows.weight * rows.residual_s, np.sqrt((b**2).sum(axis=0))
    q_b = np.eye(n_rows) - b / w**2 @ b.T
    basis = np.eye(a.shape[1]) if is_common else null_space(np.tile(np.eye(n_free), n_events))
    solver = basis @ np.linalg.pinv(q_b @ a @ basis, rcond=1e-10)
    vectors, covariance = solver @ q_b @ data, solver @ solver.T

    is_free = np.arange(4) < n_free
    damping = np.tile(np.where(is_free, 0, np.inf), (n_events, 1))
    cluster, fit = Cluster(rows, damping), fit_hypocentroid(rows, np.zeros(n_pairs), is_free, damping=0)
    our_gain = fit.gain(rows, n_events)
    (found, squares), errors = cluster.solve(rows.residual_s), cluster.errors(our_gain)
    blocks = covariance.reshape(n_events, n_free, n_events, n_free)[range(n_events), :, range(n_events)]
    pairs = {
        "vectors": (found[:, is_free].ravel(), vectors),
        "misfit": (squares, np.sum((q_b @ (data - a @ vectors)) ** 2)),
        "degrees of freedom": (cluster.dof, n_rows - n_pairs - (n_events - 1) * n_free),
        "covariance": (errors.covariance[:, :n_free, :n_free], blocks),
        "importances": (errors.importance, np.diag(q_b @ a @ solver)),
        "sum of importances": (errors.importance.sum(), (n_events - 1) * n_free),
    }
    spatial = np.arange(a.shape[1]) % n_free > 0
    statistic = vectors[spatial] @ np.linalg.pinv(covariance[spatial][:, spatial], rcond=1e-10) @ vectors[spatial]
    pairs["point test"] = (point_statistic(rows, damping, found[:, 1:]), (statistic, (n_events - 1) * (n_free - 1)))
    if is_common:
        a_0 = rows.slopes[rows.event == 0, :n_free]
        inverse, gain, means = np.linalg.pinv(w[:, None] * a_0), np.linalg.pinv(b @ a_0) @ a, b.T @ data / w
        pairs |= {
            "weighted hypocentroid": (fit.step[is_free], inverse @ means),
            "its covariance": (fit.covariance[:n_free, :n_free], inverse @ inverse.T),
            "its misfit": (fit.sum_of_squares, np.sum((means - w * (a_0 @ inverse @ means)) ** 2)),
            "station importances": (fit.importance, np.diag(w[:, None] * a_0 @ inverse)),
            "bias": (np.einsum("eij,ej->i", our_gain, found)[is_free], gain @ vectors),
            "covariance of the bias": (errors.mapped[:n_free, :n_free], gain @ covariance @ gain.T),
        }
    return {name: np.abs(np.subtract(*pair)).max() / np.abs(pair[1]).max() for name, pair in pairs.items()}
