"""The thickness of a zone, from distances to its plane that location errors have blurred (Smith 1977, appendix IV)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Unequal errors can give the likelihood several peaks, so the search starts from the best of this many half-widths.
_TRIALS = 16


class Thickness(NamedTuple):
    slab_km: float
    sheets_km: float
    p_value: float  # of scatter as large as this from a zone of no thickness


def zone_thickness(distances_km: Floats, errors_km: Floats) -> Thickness:
    """The likeliest width of a uniform slab, and the likeliest separation of two equal sheets."""
    from scipy.special import chdtrc, log_ndtr

    # On the negative side both ends of the slab lie in the lower tail, where nothing cancels.
    scaled = -np.abs(distances_km) / errors_km

    def slab(half_km: float) -> float:
        half = half_km / errors_km
        near, far = log_ndtr(scaled + half), log_ndtr(scaled - half)
        return float(np.sum(near + np.log(-np.expm1(far - near) / (2 * half) * np.sqrt(2 * np.pi))))

    def sheets(half_km: float) -> float:
        half = half_km / errors_km
        return float(np.sum(np.logaddexp(-((scaled + half) ** 2) / 2, -((scaled - half) ** 2) / 2) - np.log(2)))

    chi_squared, reach_km = float(scaled @ scaled), float(np.abs(distances_km).max())
    slab_km, sheets_km = (2 * _likeliest(each, -chi_squared / 2, reach_km, errors_km) for each in (slab, sheets))
    return Thickness(slab_km, sheets_km, float(chdtrc(len(scaled) - 3, chi_squared)))


def _likeliest(log_likelihood: Callable[[float], float], at_zero: float, reach_km: float, errors_km: Floats) -> float:
    from scipy.optimize import minimize_scalar

    least_km = 0.02 * float(np.median(errors_km))
    if reach_km <= least_km:
        return 0.0
    trials = np.geomspace(least_km, 2 * reach_km, _TRIALS)
    best = int(np.argmax([log_likelihood(half_km) for half_km in trials]))
    bounds = trials[max(best - 1, 0)], trials[min(best + 1, _TRIALS - 1)]
    found = minimize_scalar(
        lambda half_km: -log_likelihood(half_km), bounds=bounds, options={"xatol": 1e-5 * trials[best]}
    )
    return float(found.x) if -found.fun > at_zero else 0.0
