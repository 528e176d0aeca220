"""Confidence regions from covariances (Smith 1977, chapter II)."""

from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# The catalogue's scatter counts as this many degrees of freedom in each event's estimate of its own.
PRIOR_DOF = 8.0
# From here up a series gives Student's quantiles to 1e-4, and spares importing scipy.
_SERIES_DOF = 8


def pooled_scatter(sum_of_squares: Floats, n_spare: Floats, prior_dof: float) -> tuple[Floats, Floats]:
    """s² and its degrees of freedom (Jordan and Sverdrup 1981). With none at all both are NaN, and so is the region."""
    dof = np.where(prior_dof + n_spare > 0, prior_dof + n_spare, np.nan)
    return 1 + (sum_of_squares - n_spare) / dof, dof


def ellipse_factor(confidence: float, dof: Floats) -> Floats:
    """√(2 F): semi-axes of a two-dimensional region, in standard deviations."""
    tail = -np.log1p(-confidence)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.sqrt(np.where(np.isinf(dof), 2 * tail, dof * np.expm1(2 * tail / dof)))


def interval_factor(confidence: float, dof: Floats) -> Floats:
    """Student's t: the half-width of a one-dimensional region, in standard deviations."""
    if np.any(dof < _SERIES_DOF) or confidence > 0.99:
        from scipy.special import stdtrit

        return stdtrit(dof, (1 + confidence) / 2)
    z = NormalDist().inv_cdf((1 + confidence) / 2)
    # Fisher's expansion in 1 / dof, highest power first.
    series: list[Any] = [
        np.polyval([79, 776, 1482, -1920, -945], z * z) / 92160,
        np.polyval([3, 19, 17, -15], z * z) / 384,
        np.polyval([5, 16, 3], z * z) / 96,
        (z * z + 1) / 4,
        1,
    ]
    return np.asarray(z * np.polyval(series, 1 / dof), np.float64)


def region_columns(covariance: Floats, dof: Floats, confidence: float, prefix: str = "") -> dict[str, Floats]:
    """Semi-axes of the regions of (time, east, north, depth) covariances, as columns of the events table."""
    east, north, cross = covariance[:, 1, 1], covariance[:, 2, 2], covariance[:, 1, 2]
    mean, half_difference = (east + north) / 2, np.hypot((north - east) / 2, cross)
    in_plane, on_line = ellipse_factor(confidence, dof), interval_factor(confidence, dof)
    columns = {
        "ellipse_major_km": in_plane * np.sqrt(mean + half_difference),
        "ellipse_minor_km": in_plane * np.sqrt(np.maximum(mean - half_difference, 0)),
        "ellipse_azimuth_deg": np.degrees(np.arctan2(2 * cross, north - east) / 2) % 180,
        "depth_error_km": on_line * np.sqrt(covariance[:, 3, 3]),
        "time_error_s": on_line * np.sqrt(covariance[:, 0, 0]),
    }
    return {prefix + name: values for name, values in columns.items()}
