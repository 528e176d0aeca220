"""The classical tests, on plain numbers (Smith 1977)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastloc.errors import InputError


class Significance(NamedTuple):
    """A test's statistic, its degrees of freedom, and the chance of one as extreme if there is no effect."""

    statistic: float
    dof: tuple[float, ...]
    p_value: float


def nested_f_test(simple_squares: float, simple_dof: float, rich_squares: float, rich_dof: float) -> Significance:
    """Do the extra parameters of a richer model lower the sum of squares by more than chance?"""
    from scipy.special import fdtrc

    _check_positive(simple_squares=simple_squares, simple_dof=simple_dof, rich_squares=rich_squares, rich_dof=rich_dof)
    if (extra := simple_dof - rich_dof) <= 0:
        raise InputError(f"simple_dof must exceed rich_dof; got {simple_dof:g} and {rich_dof:g}")
    f = float(max(simple_squares - rich_squares, 0) / extra / (rich_squares / rich_dof))
    return Significance(f, (float(extra), float(rich_dof)), float(fdtrc(extra, rich_dof, f)))


def variance_ratio_test(
    first_variance: float, first_dof: float, second_variance: float, second_dof: float
) -> Significance:
    """Do two independent estimates of variance differ? The test is two-sided."""
    from scipy.special import fdtr, fdtrc

    _check_positive(
        first_variance=first_variance, first_dof=first_dof, second_variance=second_variance, second_dof=second_dof
    )
    f, dof = float(first_variance / second_variance), (float(first_dof), float(second_dof))
    return Significance(f, dof, float(2 * min(fdtr(*dof, f), fdtrc(*dof, f))))


def bartlett_test(variances: ArrayLike, dofs: ArrayLike) -> Significance:
    """Do several independent estimates of variance differ? It takes the errors to be normal."""
    from scipy.special import chdtrc

    variance, dof = np.asarray(variances, np.float64), np.asarray(dofs, np.float64)
    if variance.ndim != 1 or variance.shape != dof.shape or len(dof) < 2:
        raise InputError(
            f"variances and dofs must be lists of one length, 2 or more; got {variance.shape}, {dof.shape}"
        )
    _check_positive(variances=variance, dofs=dof)
    between = len(dof) - 1.0
    correction = 1 + (np.sum(1 / dof) - 1 / dof.sum()) / (3 * between)
    statistic = max(float(dof @ np.log(np.average(variance, weights=dof) / variance) / correction), 0.0)
    return Significance(statistic, (between,), float(chdtrc(between, statistic)))


def _check_positive(**named: ArrayLike) -> None:
    for name, given in named.items():
        values = np.atleast_1d(np.asarray(given, np.float64))
        if (is_faulty := ~(np.isfinite(values) & (values > 0))).any():
            raise InputError(f"{name} must be positive and finite; got {values[is_faulty][0]:g}")
