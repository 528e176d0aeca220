"""Describing residuals and screening them for outliers (Corbishley 1969, section 1.2)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.earth.geodesy import Floats

MAD_TO_SD = 1.4826
# No onset is read more finely, and below this residuals are mere rounding.
FINEST_S = 1e-6
_KOLMOGOROV_5_PERCENT = 1.3581


def truncation_factor(cutoff: Any) -> Any:
    """The variance of a unit normal law cut at ±`cutoff`."""
    from scipy.special import erf

    return 1 - cutoff * np.sqrt(2 / np.pi) * np.exp(-0.5 * cutoff**2) / erf(cutoff / np.sqrt(2))


def statistics(residual_s: Floats) -> dict[str, float]:
    """Moments, and the Kolmogorov-Smirnov distance from the normal law about the median."""
    from scipy.special import ndtr

    ordered, count = np.sort(residual_s), len(residual_s)
    median, centred = (ordered[count // 2] + ordered[(count - 1) // 2]) / 2, ordered - ordered.mean()
    squares = centred * centred
    variance = max(squares.mean(), FINEST_S**2)
    about_median = np.sqrt(variance + (ordered.mean() - median) ** 2)
    excess = ndtr((ordered - median) / about_median) - np.arange(count) / count
    return {
        "n_onsets": count,
        "mean_s": ordered.mean(),
        "median_s": median,
        "sd_s": np.sqrt(squares.mean()),
        "rms_about_median_s": about_median,
        "skewness": (squares * centred).mean() / variance**1.5,
        "skewness_sd": np.sqrt(6 / count),
        "excess_kurtosis": (squares * squares).mean() / variance**2 - 3,
        "ks_distance": max(excess.max(), 1 / count - excess.min()),
        "ks_limit": _KOLMOGOROV_5_PERCENT / np.sqrt(count),
    }


def screened_out(residual_s: Floats, found: dict[str, float], cutoff: float, always: bool) -> NDArray[np.bool_] | None:
    """The residuals to drop, given their statistics; None if the sample passes as normal and is left uncut."""
    if found["sd_s"] <= FINEST_S or not (always or found["ks_distance"] > found["ks_limit"]):
        return None
    return np.abs(residual_s - found["median_s"]) > cutoff * found["rms_about_median_s"]
