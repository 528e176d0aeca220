"""What the constant site terms of an array say of the ground under it (Corbishley 1969, section 2.2)."""

from collections.abc import Sequence

import numpy as np

from fastloc.array import arguments
from fastloc.array.arguments import listed, student, within
from fastloc.array.layout import vertical_slowness
from fastloc.array.linear import least_squares
from fastloc.array.plane_wave import COLLINEAR_RATIO
from fastloc.array.result import ArrayResult
from fastloc.array.site_terms import coefficients_of
from fastloc.array.sources import ResultSource, result_table
from fastloc.catalog.table import Table
from fastloc.earth.geodesy import KM_PER_DEGREE, Floats, LocalFrame, normals_at
from fastloc.errors import InputError
from fastloc.io.array_tables import TERMS
from fastloc.progress import log
from fastloc.settings.reading import Reading


def near_surface_velocity(
    terms: ResultSource,
    *,
    array: str | None = None,
    exclude: Sequence[str] = (),
    slowness_s_deg: float = 6.5,
    confidence: float = 0.9,
    encoding: str | None = None,
) -> ArrayResult:
    """The speed of the rock that makes up an array's relief, from the rise of its site terms with elevation.

    `velocity_km_s` is for vertical rays, and `oblique_velocity_km_s` for a wave of `slowness_s_deg`. Table: `sites`.
    """
    within("slowness_s_deg", slowness_s_deg, 0, 1000)
    confidence, (table, delay_s) = arguments.probability(confidence), _terms_of(terms, array, exclude, encoding)
    table.refuse(np.isnan(table.array("elevation_m")), "elevation_m is missing")
    height_km = table.array("elevation_m") / 1000
    if np.ptp(height_km) < 1e-6:
        raise InputError(f"{table.source}: the sites all have one elevation, which says nothing of velocity")
    fit = least_squares(np.column_stack([np.ones(len(table)), height_km - height_km.mean()]), delay_s)
    slope, error = fit.coefficients[1], student(confidence, fit.dof) * np.sqrt(fit.covariance[1, 1])
    if not slope > error:
        log.warning("the terms do not rise significantly with elevation (%.2g ± %.2g s/km)", slope, error)
    rising = slope if slope > 0 else np.nan
    summary = {
        "n_sites": len(table),
        "velocity_km_s": 1 / rising,
        "velocity_error_km_s": error / rising**2,
        "oblique_velocity_km_s": 1 / np.hypot(rising, slowness_s_deg / KM_PER_DEGREE),
        "slope_s_km": slope,
        "slope_error_s_km": error,
        "correlation": slope * height_km.std() / max(delay_s.std(), 1e-300),
        "confidence": confidence,
    }
    sites = {name: table.array(name) for name in ("station", "elevation_m")}
    return ArrayResult("surface", summary, {"sites": sites | {"delay_s": delay_s, "residual_s": fit.residuals}})


def dipping_interface(
    terms: ResultSource,
    upper_km_s: float,
    lower_km_s: float,
    *,
    array: str | None = None,
    exclude: Sequence[str] = (),
    slowness_s_deg: float = 0.0,
    surface_velocity_km_s: float | None = None,
    confidence: float = 0.9,
    encoding: str | None = None,
) -> ArrayResult:
    """The plane interface between two speeds whose dip would tilt an array's site terms as they are tilted.

    Rays are vertical unless `slowness_s_deg` is given. `surface_velocity_km_s` takes the height delays out first.
    Table: `sites`, in which `latest_azimuth_deg` is the back-azimuth of the greatest delay of the first harmonic.
    """
    within("upper_km_s", upper_km_s, 0.05, 20)
    within("lower_km_s", lower_km_s, 0.05, 20)
    within("slowness_s_deg", slowness_s_deg, 0, KM_PER_DEGREE / max(upper_km_s, lower_km_s))
    within("surface_velocity_km_s", surface_velocity_km_s or None, 0.05, 20)
    if upper_km_s == lower_km_s:
        raise InputError("upper_km_s and lower_km_s are equal, so the interface would delay nothing")
    confidence, (table, delay_s) = arguments.probability(confidence), _terms_of(terms, array, exclude, encoding)
    slowness_s_km, place_km = slowness_s_deg / KM_PER_DEGREE, _places_km(table)
    if surface_velocity_km_s:
        table.refuse(np.isnan(table.array("elevation_m")), "elevation_m is missing")
        height_km = table.array("elevation_m") / 1000
        delay_s = delay_s - (height_km - height_km.mean()) * vertical_slowness(surface_velocity_km_s, slowness_s_km)
    centred_km = place_km - place_km.mean(axis=0)
    longest, widest = np.linalg.svd(centred_km, compute_uv=False)
    if widest <= COLLINEAR_RATIO * longest:
        raise InputError(f"{table.source}: the sites lie on one line, so no plane can be fitted to their terms")
    fit = least_squares(np.column_stack([np.ones(len(table)), centred_km]), delay_s)
    gradient, azimuth, gradient_sd, azimuth_sd = fit.polar(1)
    contrast = vertical_slowness(upper_km_s, slowness_s_km) - vertical_slowness(lower_km_s, slowness_s_km)
    factor, tangent = student(confidence, fit.dof), gradient / abs(contrast)
    summary = {
        "n_sites": len(table),
        "dip_deg": np.degrees(np.arctan(tangent)),
        "dip_error_deg": factor * np.degrees(gradient_sd / abs(contrast) / (1 + tangent**2)),
        # Under a faster layer the delays grow up-dip.
        "dip_direction_deg": (azimuth + 180 * (contrast < 0)) % 360,
        "dip_direction_error_deg": factor * azimuth_sd,
        "gradient_s_km": gradient,
        "gradient_error_s_km": factor * gradient_sd,
        "rms_s": fit.residuals.std(),
        "confidence": confidence,
    }
    amplitude = table.array("amplitude_1_s")
    sites = {
        "station": table.array("station"),
        "east_km": place_km[:, 0],
        "north_km": place_km[:, 1],
        "delay_s": delay_s,
        "residual_s": fit.residuals,
        "latest_azimuth_deg": np.where(
            amplitude != 0, (90 * np.sign(amplitude) - table.array("phase_1_deg")) % 360, np.nan
        ),
        "amplitude_1_s": np.abs(amplitude),
    }
    return ArrayResult("dip", summary, {"sites": sites})


def _terms_of(
    source: ResultSource, array: str | None, exclude: Sequence[str], encoding: str | None
) -> tuple[Table, Floats]:
    """The rows of one array, and their constant terms with any height delay put back."""
    table = result_table(source, TERMS, Reading(encoding=encoding))
    arrays, stations = table.array("array", b""), table.array("station")
    is_total = np.isin(np.strings.lower(stations), [b"total", b"totals", b"sum", b"mean", b"average"])
    table.refuse(is_total, "the station {station} looks like a spreadsheet's summary; remove this row")
    names = np.unique(arrays).tolist()
    if (array is None and len(names) > 1) or (array is not None and array.encode() not in names):
        raise InputError(f"{table.source}: choose an array with the option array; it has {listed(names) or 'none'}")
    is_chosen = arrays == (names[0] if array is None else array.encode())
    unwanted = [name.encode() for name in ([exclude] if isinstance(exclude, str) else exclude)]
    if unknown := [name for name in unwanted if name not in stations[is_chosen]]:
        raise InputError(f"{table.source}: the array has no station {listed(unknown)} to exclude")
    chosen = table.only(is_chosen & ~np.isin(stations, unwanted))
    if len(chosen) < 3:
        raise InputError(f"{table.source}: the fit needs the terms of three sites or more; there are {len(chosen)}")
    return chosen, coefficients_of(chosen)[:, 0]


def _places_km(table: Table) -> Floats:
    if {"east_km", "north_km"} <= table.columns.keys():
        place_km = np.column_stack([table.array("east_km"), table.array("north_km")])
        table.refuse(np.isnan(place_km.sum(axis=1)), "east_km or north_km is missing")
        return place_km
    normals = normals_at(table.array("latitude"), table.array("longitude"))
    table.refuse(np.isnan(normals.sum(axis=1)), "a site needs latitude and longitude, or east_km and north_km")
    return LocalFrame.around(normals).to_km(normals)
