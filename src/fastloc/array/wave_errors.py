"""Fitted plane waves as slowness, speed and back-azimuth, with formal and drop-one-station errors."""

from typing import Any, NamedTuple

import numpy as np

from fastloc.array.arguments import student
from fastloc.array.layout import Indices, azimuth_of, turn_deg
from fastloc.array.plane_wave import PlaneWaves, applied, outer, sums
from fastloc.catalog.table import Text
from fastloc.earth.geodesy import KM_PER_DEGREE, Floats
from fastloc.location.regions import ellipse_factor
from fastloc.progress import log

_STATUSES = ("ok", "no errors", "azimuth undefined", "collinear", "too few sites")
_ZERO_S_KM = 1e-7
_AMPLE_SD = 6.0
_MISLOCATION_KM = 20.0
_SLOPE_S_DEG2 = 0.05
_TELESEISMIC_DEG = 30.0


class ErrorModel(NamedTuple):
    reading_s: float | None
    site_s: float
    confidence: float


def mean_and_sd(group: Indices, values: Floats, n_groups: int) -> tuple[Indices, Floats, Floats]:
    """Count, mean and sample standard deviation of the values of each group that are not NaN."""
    group, values = group[~np.isnan(values)], values[~np.isnan(values)]
    count = np.bincount(group, minlength=n_groups)
    mean = np.bincount(group, values, n_groups) / np.where(count > 0, count, np.nan)
    squares = np.bincount(group, (values - mean[group]) ** 2, n_groups)
    return count, mean, np.sqrt(squares / np.where(count > 1, count - 1, np.nan))


def describe(
    fit: PlaneWaves, unit: Indices, group_of_unit: Indices, errors: ErrorModel
) -> tuple[dict[str, Any], Floats]:
    """Columns with a row for each wave, and the slowness without each unit (a station in one wave's fit)."""
    variance, dof = fit.sum_of_squares / np.where(fit.dof > 0, fit.dof, np.nan), fit.dof.astype(np.float64)
    if errors.reading_s is not None:
        variance, dof = np.fmax(variance, errors.reading_s**2), np.full(len(dof), np.inf)
    covariance = variance[:, None, None] * fit.inverse
    covariance += errors.site_s**2 * sums(group_of_unit, outer(fit.response(unit, group_of_unit)), fit.n_groups)

    size = np.linalg.norm(fit.slowness, axis=1)
    along = np.where((size > 0)[:, None], fit.slowness, [0, 1]) / np.where(size > 0, size, 1)[:, None]
    across = along[:, ::-1] * [1, -1]
    along_variance, across_variance, cross = (
        (first * applied(covariance, second)).sum(axis=1)
        for first, second in ((along, along), (across, across), (along, across))
    )
    along_variance, across_variance = np.maximum(along_variance, 0), np.maximum(across_variance, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        # An azimuth needs vertical incidence to be ruled out at 99.9 %, or as firmly as a few sites allow.
        firm, lenient = (ellipse_factor(level, np.where(dof > 0, dof, np.nan)) for level in (0.999, 0.9))
        reach = np.minimum(firm, np.maximum(lenient, _AMPLE_SD))
        is_vertical = (size < _ZERO_S_KM) | (size**2 < reach**2 * (along_variance - cross**2 / across_variance))
    is_few = (fit.n_used < 3) | (fit.rank == 0)
    status = np.select([is_few, fit.rank == 1, is_vertical, np.isnan(variance)], [4, 3, 2, 1], 0)
    size = np.where(status < 3, size, np.nan)
    directed = np.where(status < 2, size, np.nan)
    slowness_sd = np.sqrt(along_variance) + 0 * size
    azimuth, azimuth_sd = azimuth_of(fit.slowness) + 0 * directed, np.degrees(np.sqrt(across_variance) / directed)

    without = fit.dropping(unit, group_of_unit)
    without[np.bincount(unit, fit.weight, len(without)) == 0] = np.nan
    changes = (
        np.linalg.norm(without, axis=1) - size[group_of_unit],
        turn_deg(azimuth_of(without) - azimuth[group_of_unit]),
    )
    jackknife = []
    for change in changes:
        count, _, sd = mean_and_sd(group_of_unit, change, fit.n_groups)
        jackknife.append(sd * (count - 1) / np.sqrt(np.maximum(count, 1)))

    factor = student(errors.confidence, dof)
    columns = {
        "status": Text.of(status, _STATUSES),
        "n_onsets": fit.n_used,
        "back_azimuth_deg": azimuth,
        "back_azimuth_error_deg": factor * azimuth_sd,
        "slowness_s_deg": size * KM_PER_DEGREE,
        "slowness_error_s_deg": factor * slowness_sd * KM_PER_DEGREE,
        "slowness_s_km": size,
        "speed_km_s": 1 / directed,
        "speed_error_km_s": factor * slowness_sd / directed**2,
        "rms_s": np.sqrt(fit.sum_of_squares / np.bincount(fit.group, fit.weight, fit.n_groups)),
        "back_azimuth_sd_deg": azimuth_sd,
        "slowness_sd_s_deg": slowness_sd * KM_PER_DEGREE,
        "drop_one_back_azimuth_sd_deg": jackknife[1],
        "drop_one_slowness_sd_s_deg": jackknife[0] * KM_PER_DEGREE,
    }
    if (status == 3).any():
        line = fit.line * np.where((fit.line * fit.slowness).sum(axis=1) < 0, -1, 1)[:, None]
        columns["line_azimuth_deg"] = np.where(status == 3, azimuth_of(line), np.nan)
        columns["line_slowness_s_deg"] = np.where(
            status == 3, (line * fit.slowness).sum(axis=1) * KM_PER_DEGREE, np.nan
        )
    return columns, without


def short_range_errors(distance_deg: Any, aperture_km: Any, slowness_s_deg: Any) -> dict[str, Any]:
    """What a plane wave from a catalogue's epicentre leaves out (Corbishley 1969, section 1.3)."""
    aperture_deg, mislocation_deg = aperture_km / KM_PER_DEGREE, _MISLOCATION_KM / KM_PER_DEGREE
    sine = np.sin(np.radians(mislocation_deg)) / np.sin(np.radians(distance_deg))
    return {
        "curvature_s": slowness_s_deg * (aperture_deg / 2) ** 2 / (2 * distance_deg),
        "mislocation_deg": np.degrees(np.arcsin(np.minimum(sine, 1))),
        "mislocation_s_deg": mislocation_deg * _SLOPE_S_DEG2,
        "across_aperture_s_deg": aperture_deg * _SLOPE_S_DEG2,
    }


def warn_if_near(distance_deg: Floats, aperture_km: Floats, described: dict[str, Any]) -> None:
    near = np.flatnonzero((distance_deg < _TELESEISMIC_DEG) & ~np.isnan(described["slowness_s_deg"]))
    if len(near):
        row = near[np.argmin(distance_deg[near])]
        found = short_range_errors(max(distance_deg[row], 1e-6), aperture_km[row], described["slowness_s_deg"][row])
        log.warning(
            "events within %g°: %d. At the nearest (%.3g°) the wavefront bends by %.2g s, the slowness changes by some "
            "%.1g s/deg across the array, and an epicentre wrong by %g km turns the azimuth by %.2g°",
            *(_TELESEISMIC_DEG, len(near), distance_deg[row], found["curvature_s"], found["across_aperture_s_deg"]),
            *(_MISLOCATION_KM, found["mislocation_deg"]),
        )
