"""The dependence of Pn speed on azimuth (Backus 1965; Galea 1994, chapter 6)."""

import numpy as np

from fastloc.array import arguments
from fastloc.array.arguments import student, within
from fastloc.array.layout import azimuth_of, toward, vertical_slowness
from fastloc.array.linear import least_squares
from fastloc.array.plane_wave import sums
from fastloc.array.result import ArrayResult
from fastloc.array.site_terms import MAX_CONDITION, harmonic_basis
from fastloc.array.wave_errors import mean_and_sd
from fastloc.catalog.table import Columns, Table
from fastloc.earth.geodesy import Floats
from fastloc.errors import InputError
from fastloc.io.array_tables import PATHS
from fastloc.io.inputs import TableSource, whole_table
from fastloc.progress import log


def pn_anisotropy(
    paths: TableSource,
    *,
    bin_deg: float = 5.0,
    four_phi: bool = False,
    crust_km: float = 0.0,
    crust_velocity_km_s: float = 6.5,
    max_depth_km: float = 100.0,
    max_distance_km: float = 1890.0,
    confidence: float = 0.9,
) -> ArrayResult:
    """Fit v = v₀ + A sin 2φ + B cos 2φ, and the 4φ terms if asked, to the mean speeds in bins of azimuth.

    `paths` has `azimuth_deg`, and `speed_km_s` or both `distance_km` and `travel_time_s`. Times lose the delay of the
    receiver's crust, whose thickness is the column `crust_km` or else the argument. A `bin_deg` of 0 fits the paths
    themselves. Tables: `bins`, `paths`.
    """
    within("bin_deg", bin_deg, 0, 60)
    within("crust_km", crust_km, 0, 100)
    within("crust_velocity_km_s", crust_velocity_km_s, 1, 8)
    within("max_depth_km", max_depth_km, -10, np.inf)
    within("max_distance_km", max_distance_km, 0, np.inf)
    confidence, table = arguments.probability(confidence), whole_table(paths, PATHS)
    is_used = ~(table.array("depth_km") > max_depth_km) & ~(table.array("distance_km") > max_distance_km)
    if not is_used.all():
        log.info("paths left out as too deep or too long: %d", (~is_used).sum())
    if not is_used.any():
        raise InputError(f"{table.source}: every path is deeper than max_depth_km or longer than max_distance_km")
    azimuth, speed = table.array("azimuth_deg") % 360, _speeds(table, is_used, crust_km, crust_velocity_km_s)
    index = np.unique(azimuth[is_used] // bin_deg, return_inverse=True)[1] if bin_deg else np.arange(is_used.sum())
    count, mean, sd = mean_and_sd(index, speed[is_used], index.max() + 1)
    # The mean of the harmonics over a bin, not their value at its centre, is what its mean speed follows.
    n_terms = 5 if four_phi else 3
    design = sums(index, harmonic_basis(2 * azimuth[is_used])[:, :n_terms], len(count)) / count[:, None]
    if len(count) <= n_terms or np.linalg.cond(design) > MAX_CONDITION:
        raise InputError(f"{table.source}: the azimuths are too few or too alike to fit {n_terms} terms")
    fit = least_squares(design, mean)
    factor, (amplitude, angle, amplitude_sd, angle_sd) = student(confidence, fit.dof), fit.polar(1)
    names = ["mean_speed_km_s", "sin_2_km_s", "cos_2_km_s", "sin_4_km_s", "cos_4_km_s"]
    summary = {"n_paths": is_used.sum(), **dict(zip(names, fit.coefficients, strict=False))} | {
        "mean_speed_error_km_s": factor * np.sqrt(fit.covariance[0, 0]),
        "amplitude_km_s": amplitude,
        "amplitude_error_km_s": factor * amplitude_sd,
        "fast_azimuth_deg": angle / 2,
        "fast_azimuth_error_deg": factor * angle_sd / 2,
        "fast_speed_km_s": fit.coefficients[0] + amplitude,
        "anisotropy_percent": 200 * amplitude / fit.coefficients[0],
        "confidence": confidence,
    }
    tables: dict[str, Columns] = {
        "bins": {
            "azimuth_deg": azimuth_of(sums(index, toward(azimuth[is_used]), len(count))),
            "n_paths": count,
            "speed_km_s": mean,
            "speed_sd_km_s": sd / np.sqrt(count),
            "residual_km_s": fit.residuals,
        },
        "paths": {"azimuth_deg": azimuth, "speed_km_s": speed, "used": is_used},
    }
    return ArrayResult("anisotropy", summary, tables)


def _speeds(table: Table, is_used: np.ndarray, crust_km: float, crust_km_s: float) -> Floats:
    given, distance_km, time_s = (table.array(name) for name in ("speed_km_s", "distance_km", "travel_time_s"))
    table.refuse(np.isnan(given) & np.isnan(distance_km + time_s), "needs speed_km_s, or distance_km and travel_time_s")
    thickness_km, delay_s = np.nan_to_num(table.array("crust_km"), nan=crust_km), np.zeros(len(table))
    for _ in range(8):
        table.refuse(np.isnan(given) & (delay_s >= time_s), "travel_time_s is less than the delay of the crust")
        speed = np.where(np.isnan(given), distance_km / (time_s - delay_s), given)
        # A head wave is delayed by the crust's thickness times its vertical slowness there.
        delay_s = thickness_km * vertical_slowness(crust_km_s, 1 / np.maximum(speed, 1e-3))
    table.refuse(is_used & ((speed < 1) | (speed > 20)), "distance_km over travel_time_s is no speed of Pn")
    return speed
