"""The blocked problem written out as one matrix, and solved in extended precision."""

import numpy as np

from fastloc.joint.blocked import BlockedSystem, SharedPrior


def system_of(own, columns, rhs, block, n_shared, weight=None, values=None, fixed=()):
    damping = np.zeros((block.max() + 1, 4))
    for index in fixed:
        damping[index] = np.inf
    return BlockedSystem(
        first_row=np.searchsorted(block, np.arange(len(damping) + 1)),
        own=np.ascontiguousarray(own, float),
        columns=np.ascontiguousarray(columns, np.int32).reshape(len(rhs), -1),
        values=values,
        weight=np.ones(len(rhs)) if weight is None else weight,
        rhs=np.ascontiguousarray(rhs, float),
        damping=damping,
        n_shared=n_shared,
    )


def sum_constraint(n_shared, total=0.0):
    return SharedPrior(np.zeros(n_shared), np.zeros(n_shared), np.ones((1, n_shared)), np.array([total]))


def dense_solution(system, prior):
    """All parameters (blocks first), their covariance, and the sum of squares without the shared prior."""
    n_own, n_rows = 4 * system.n_blocks, len(system.rhs)
    matrix = np.zeros((n_rows, n_own + system.n_shared), np.longdouble)
    block = np.repeat(np.arange(system.n_blocks), np.diff(system.first_row))
    matrix[np.arange(n_rows)[:, None], 4 * block[:, None] + np.arange(4)] = system.own
    for (row, entry), column in np.ndenumerate(system.columns):
        if column >= 0:
            matrix[row, n_own + column] += 1 if system.values is None else system.values[row, entry]
    matrix *= system.weight[:, None]
    rhs = system.weight.astype(np.longdouble) * system.rhs
    damping = np.append(system.damping, prior.damping).astype(np.longdouble)
    is_free, centre = np.isfinite(damping), np.append(np.zeros(n_own), prior.centre)
    constraints = np.zeros((0, system.n_shared)) if prior.constraints is None else prior.constraints
    border = np.pad(constraints, [(0, 0), (n_own, 0)])[:, is_free]
    free, n_free = matrix[:, is_free], is_free.sum()
    bordered = np.block(
        [[free.T @ free + np.diag(damping[is_free] ** 2), border.T], [border, np.zeros((len(border),) * 2)]]
    )
    inverse = _inverse(bordered)
    pull = free.T @ rhs + damping[is_free] ** 2 * centre[is_free]
    solution, covariance = np.zeros(len(damping), np.longdouble), np.zeros((len(damping),) * 2)
    solution[is_free] = (inverse @ np.append(pull, [] if prior.totals is None else prior.totals))[:n_free]
    covariance[np.ix_(is_free, is_free)] = inverse[:n_free, :n_free]
    own_damping = np.where(is_free, damping, 0)[:n_own] * solution[:n_own]
    return solution.astype(float), covariance, float(np.sum((rhs - matrix @ solution) ** 2) + np.sum(own_damping**2))


def _inverse(matrix):
    """Gauss-Jordan with pivoting, since LAPACK has no long double."""
    rows = np.hstack([matrix, np.eye(len(matrix), dtype=matrix.dtype)])
    for k in range(len(matrix)):
        pivot = k + np.argmax(np.abs(rows[k:, k]))
        rows[[k, pivot]] = rows[[pivot, k]]
        pivot_row = rows[k] / rows[k, k]
        rows -= np.outer(rows[:, k], pivot_row)
        rows[k] = pivot_row
    return rows[:, len(matrix) :]
