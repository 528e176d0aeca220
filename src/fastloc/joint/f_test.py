"""The tail of Fisher's F. Importing scipy.special for it would take a sixth of a small cluster's run."""

from math import exp, lgamma, log

_MOST_TERMS = 100_000


def f_tail(ratio: float, upper_dof: float, lower_dof: float) -> float:
    """The chance that F exceeds `ratio`."""
    return _incomplete_beta(lower_dof / 2, upper_dof / 2, lower_dof / (lower_dof + upper_dof * ratio))


def _incomplete_beta(a: float, b: float, x: float) -> float:
    """Regularised, by its hypergeometric series, whose terms fall where x is below the mean."""
    if not 0 < x < 1:
        return float(x >= 1)
    if x > (a + 1) / (a + b + 2):
        return 1 - _incomplete_beta(b, a, 1 - x)
    total = term = 1.0
    for k in range(_MOST_TERMS):
        term *= x * (a + b + k) / (a + 1 + k)
        total += term
        if term < 1e-16 * total:
            break
    return total * exp(a * log(x) + b * log(1 - x) + lgamma(a + b) - lgamma(a + 1) - lgamma(b))
