"""Every measure of a group of hypocentres, in one record."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastloc.earth.geodesy import LocalFrame, normals_at, surface_points
from fastloc.errors import InputError
from fastloc.geometry.events import Events, events_of, relative_covariance
from fastloc.geometry.hull import measure_hull
from fastloc.geometry.plane import fit_plane, fit_quadratic
from fastloc.geometry.thickness import zone_thickness
from fastloc.progress import log
from fastloc.settings.option import check_choice, check_range
from fastloc.settings.uncertainty import as_probability

if TYPE_CHECKING:
    from fastloc.io.inputs import TableSource
    from fastloc.results.result import Result

Floats = NDArray[np.float64]

_FRAMES = ("map", "earth")
_FEWEST_FOR_PLANE = 4


@dataclass(frozen=True, kw_only=True)
class ClusterGeometry:
    """What `measure_cluster` finds. A measure that the events cannot give is None. Errors are standard deviations."""

    n_events: int
    latitude: float
    longitude: float
    depth_km: float
    rms_s: float | None = None
    median_rms_s: float | None = None
    dimensions: int
    volume_km3: float
    area_km2: float
    extent_km: float
    shape_factor: float
    map_area_km2: float
    strike_deg: float | None = None
    strike_error_deg: float | None = None
    dip_deg: float | None = None
    dip_error_deg: float | None = None
    dip_direction_deg: float | None = None
    scatter_km: float | None = None
    scatter_error_km: float | None = None
    quadratic_scatter_km: float | None = None
    quadratic_curvatures_per_km: tuple[float, float] | None = None
    quadratic_f: float | None = None
    quadratic_dof: tuple[int, int] | None = None
    quadratic_p_value: float | None = None
    location_error_km: float | None = None
    slab_thickness_km: float | None = None
    sheet_separation_km: float | None = None
    thickness_p_value: float | None = None
    n_magnitudes: int = 0
    moment_nm: float | None = None
    duration_days: float | None = None
    strain_rate_per_s: float | None = None


def measure_cluster(
    events: "Result | TableSource | Events",
    *,
    location_error_km: float | None = None,
    weighted: bool = False,
    rigidity_pa: float = 3e10,
    duration_days: float | None = None,
    frame: str = "map",
    confidence: float = 0.9,
) -> ClusterGeometry:
    """The hull, best plane, quadratic surface, thickness and strain rate of the located events of a result or table.

    Options:
        location_error_km: Standard error of a hypocentre normal to the plane. Default: each event's relative errors.
        weighted: Fit the plane with each event weighted by its own error.
        rigidity_pa: For the strain rate, in which magnitudes are taken as Mw.
        duration_days: The time that the catalogue covers. Default: from its first event to its last.
        frame: "map" takes km on a map with depth straight down; "earth" takes Earth-centred coordinates.
        confidence: That of the regions in a table. A result states its own.
    """
    check_range("location_error_km", location_error_km, 1e-6, 1e4)
    check_range("rigidity_pa", rigidity_pa, 1e6, 1e13)
    check_range("duration_days", duration_days, 1e-9, 1e12)
    confidence = as_probability(confidence)
    check_range("confidence", confidence, 0.01, 0.9999)
    check_choice("frame", frame, _FRAMES)
    if weighted and location_error_km is not None:
        raise InputError("weighted uses each event's own error, and location_error_km one for all; give only one")
    given = events if isinstance(events, Events) else events_of(events)
    located = given[given.is_located]
    if len(located) == 0:
        raise InputError(f"{given.source}: no event has a latitude, longitude and depth")
    if len(located) < len(given):
        log.warning("%s: %s events have no hypocentre and are left out", given.source, f"{len(given) - len(located):,}")

    normals = normals_at(located.columns["latitude"], located.columns["longitude"])
    depth_km = located.columns["depth_km"]
    centre = LocalFrame.around(normals)
    points_km = np.column_stack([centre.to_km(normals), depth_km])
    map_area_km2 = measure_hull(points_km[:, :2]).area_km2
    if frame == "earth":
        points_km = _earth_centred_km(centre, normals, depth_km)
    hull = measure_hull(points_km)
    measures = hull._asdict() | _misfit(located) | _strain(located, hull.volume_km3, rigidity_pa, duration_days)
    if hull.dimensions >= 2 and len(located) >= _FEWEST_FOR_PLANE:
        covariance = relative_covariance(located, confidence) if location_error_km is None else None
        measures |= _zone(located.source, points_km, hull.dimensions == 2, covariance, location_error_km, weighted)
    return ClusterGeometry(
        n_events=len(located),
        latitude=centre.latitude,
        longitude=centre.longitude,
        depth_km=float(depth_km.mean()),
        map_area_km2=map_area_km2,
        **measures,
    )


def _earth_centred_km(centre: LocalFrame, normals: Floats, depth_km: Floats) -> Floats:
    """Turned to east, north and down at the centre. Events of one depth stay flat, on their own level."""
    up = normals_at(centre.latitude, centre.longitude)
    axes = [normals_at(0, centre.longitude + 90), normals_at(centre.latitude + 90, centre.longitude), -up]
    points_km = (surface_points(normals) - depth_km[:, None] * normals - surface_points(up)) @ np.transpose(axes)
    if np.ptp(depth_km) == 0:
        points_km[:, 2] = depth_km
    return points_km


def _misfit(events: Events) -> dict[str, Any]:
    rms_s = events.columns.get("rms_s", np.full(len(events), np.nan)).astype(np.float64)
    n_picks = events.columns.get("n_picks", np.ones(len(events)))
    known = np.isfinite(rms_s) & (n_picks > 0)
    if not known.any():
        return {}
    return {
        "rms_s": float(np.sqrt(np.average(rms_s[known] ** 2, weights=n_picks[known]))),
        "median_rms_s": float(np.median(rms_s[known])),
    }


def _zone(
    source: str, points_km: Floats, is_flat: bool, covariance: Floats | None, error_km: float | None, weighted: bool
) -> dict[str, Any]:
    def errors_along(normal: Floats) -> Floats | None:
        if covariance is None:
            return None if error_km is None else np.full(len(points_km), error_km)
        errors_km = np.sqrt(np.maximum(np.einsum("i,eij,j->e", normal, covariance, normal), 0))
        is_known = np.isfinite(errors_km) & (errors_km > 0)
        return np.where(is_known, errors_km, np.median(errors_km[is_known])) if is_known.any() else None

    plane = fit_plane(points_km)
    if weighted and not is_flat:
        if (errors_km := errors_along(plane.normal)) is None:
            raise InputError(f"{source}: weighting needs each event's ellipse and depth error, and the table has none")
        plane = fit_plane(points_km, errors_km)
    strike_error, dip_error, scatter_error = plane.standard_errors()
    measures: dict[str, Any] = {
        "dip_deg": plane.dip_deg,
        "dip_error_deg": dip_error,
        "scatter_km": plane.scatter_km,
        "scatter_error_km": scatter_error,
    }
    if plane.dip_deg > 1e-6:
        measures |= {
            "strike_deg": plane.strike_deg,
            "strike_error_deg": strike_error,
            "dip_direction_deg": plane.dip_direction_deg,
        }
    if is_flat:
        return measures
    if quadratic := fit_quadratic(plane):
        measures |= {f"quadratic_{name}": value for name, value in quadratic._asdict().items()}
    if (errors_km := errors_along(plane.normal)) is not None:
        thickness = zone_thickness(plane.distances_km, errors_km)
        measures |= {
            "location_error_km": float(errors_km.mean()),
            "slab_thickness_km": thickness.slab_km,
            "sheet_separation_km": thickness.sheets_km,
            "thickness_p_value": thickness.p_value,
        }
    return measures


def _strain(events: Events, volume_km3: float, rigidity_pa: float, duration_days: float | None) -> dict[str, Any]:
    """Kostrov's rate, with every event's moment taken to strain the hull the same way."""
    magnitudes = events.columns.get("magnitude", np.zeros(0))
    magnitudes = magnitudes[np.isfinite(magnitudes)]
    if (magnitudes > 10).any():
        raise InputError(f"{events.source}: a magnitude of {magnitudes.max():g} is not possible; leave it empty")
    times = events.columns.get("time", np.zeros(0, "M8[ns]"))
    # In milliseconds, since nanoseconds overflow between events three centuries apart.
    times = times[~np.isnat(times)].astype("M8[ms]")
    if duration_days is None and len(times):
        duration_days = float((times.max() - times.min()) / np.timedelta64(1, "D")) or None
    measures: dict[str, Any] = {"n_magnitudes": len(magnitudes), "duration_days": duration_days}
    if len(magnitudes):
        measures["moment_nm"] = moment = float(np.sum(10 ** (1.5 * (magnitudes + 10.7) - 7)))
        if duration_days and volume_km3:
            measures["strain_rate_per_s"] = moment / (86400 * duration_days) / (2 * rigidity_pa * 1e9 * volume_km3)
    return measures


def common_events(tables: list[Events]) -> list[Events]:
    """Each table cut to the events that all of them locate."""
    for events in tables:
        if "event_id" not in events.columns:
            raise InputError(f"{events.source}: has no event_id column, by which to find the events in common")
    shared = set.intersection(*(set(events.columns["event_id"][events.is_located].tolist()) for events in tables))
    if not shared:
        raise InputError("no event id is located in every input")
    return [events[np.isin(events.columns["event_id"], list(shared))] for events in tables]
