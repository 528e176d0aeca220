"""Travel times from grids, one for each station and wave, in place of a velocity model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.catalog.sites import Name
from fastloc.catalog.table import encoded
from fastloc.earth.geodesy import LocalFrame, normals_at, surface_points
from fastloc.earth.projections import Projection
from fastloc.errors import InputError, file_error
from fastloc.progress import log
from fastloc.traveltime.tables import WAVES, TravelTimeTable

Floats = NDArray[np.float64]

_MAP_DEGREE = 7  # table_layout.pxd has the same
_MAP_TOLERANCE = 0.02  # of a cell
_ANY_STATION = "DEFAULT"
_MISPLACED_KM = 0.1
_NAMES_SHOWN = 12


@dataclass(frozen=True, eq=False)
class GridFile:
    """Axes are x, y and depth. A section has distance from its station for y, and no x."""

    path: Path
    label: str
    counts: tuple[int, ...]
    origin_km: Floats
    step_km: Floats
    sensor_km: Floats
    is_section: bool
    is_double: bool
    projection: Projection | None

    @property
    def end_km(self) -> Floats:
        return self.origin_km + self.step_km * (np.array(self.counts) - 1)


class LoadedGrid(NamedTuple):
    times_s: NDArray[np.floating]
    origin_km: Floats
    step_km: Floats
    sensor_km: Floats
    slowness_s_km: float  # around the sensor
    factor: float  # on every time


@dataclass(frozen=True, eq=False)
class TimeGrids:
    source: str
    files: dict[tuple[str, int], GridFile]  # by station and wave
    read_times: Callable[[GridFile], NDArray[np.floating]]
    vp_over_vs: float | None  # makes S times from P, for a station with no grid of S
    _loaded: dict[Path, LoadedGrid] = field(default_factory=dict)

    def find(self, name: Name, wave: int) -> tuple[GridFile, float] | None:
        """The grid under the fullest form of a station's name, and the factor on its times."""
        network, station, location = (part.decode(errors="replace") for part in name)
        forms = [(network, station, location or "--"), (network, station, location), (network, station), (station,)]
        for label in (*(mark.join(form) for form in forms for mark in "_."), _ANY_STATION):
            for of_wave, factor in ((wave, 1.0), (0, self.vp_over_vs)):
                grid = self.files.get((label, of_wave))
                if grid and factor and (grid.is_section or label != _ANY_STATION):
                    return grid, factor
        return None

    def load(self, grid: GridFile, factor: float) -> LoadedGrid:
        if grid.path not in self._loaded:
            times_s, origin_km, step_km, sensor_km = self.read_times(grid), grid.origin_km, grid.step_km, grid.sensor_km
            if grid.is_section:
                origin_km, step_km, sensor_km = origin_km * [0, 1, 1], np.append(1, step_km[1:]), sensor_km * [0, 0, 1]
            nearest = np.clip(np.rint((sensor_km - origin_km) / step_km).astype(int), 0, np.array(times_s.shape) - 1)
            nodes = np.clip(nearest + np.array([[0, 2, 0], [0, -2, 0], [0, 0, 2]]), 0, np.array(times_s.shape) - 1)
            range_km, around_s = (
                np.linalg.norm(origin_km + nodes * step_km - sensor_km, axis=1),
                times_s[tuple(nodes.T)],
            )
            is_sound = (around_s > 0) & (around_s < 1e6)
            slowness = float(around_s[is_sound].sum() / max(range_km[is_sound].sum(), step_km[2]))
            self._loaded[grid.path] = LoadedGrid(times_s, origin_km, step_km, sensor_km, slowness, 1.0)
        return self._loaded[grid.path]._replace(factor=factor)

    def columns(self) -> dict[str, NDArray[Any]]:
        """What a result keeps in place of layers."""
        grids = list(self.files.values())
        return {
            "station": encoded(label for label, _ in self.files),
            "phase": encoded(WAVES[wave] for _, wave in self.files),
            "time_grid": encoded(grid.path.name for grid in grids),
            "dimensions": np.array([3 - grid.is_section for grid in grids]),
            "depth_step_km": np.array([grid.step_km[2] for grid in grids]),
        }


class GridTable(TravelTimeTable):
    """A sensor that has no grid, and so no used picks, reads another's."""

    def __init__(
        self, grids: TimeGrids, names: list[Name], normals: Floats, depth_km: Floats, wave: NDArray[np.integer]
    ) -> None:
        found = [grids.find(name, int(number)) for name, number in zip(names, wave, strict=True)]
        self.has_grid = np.array([each is not None for each in found], bool)
        stand_in = next(filter(None, found), (next(iter(grids.files.values())), 1.0))
        chosen = [each or stand_in for each in found]
        self.files = [grid for grid, _ in chosen]
        solid = [grid for grid in self.files if not grid.is_section]
        self._projection = solid[0].projection if solid else None
        self._table = kernel("grids").GridTable([grids.load(*each) for each in chosen], *_map_polynomial(solid))
        # Interpolated times have a kink at every depth of nodes, which would catch events as an interface does.
        axes = {(grid.origin_km[2], grid.end_km[2], grid.counts[2]) for grid in self.files or [stand_in[0]]}
        self.is_spherical, self.interfaces_km = False, np.unique(np.concatenate([np.linspace(*of) for of in axes]))
        self.sensor_depths_km, self._normals = np.ascontiguousarray(depth_km, np.float64), normals
        self.capsule = self._table.capsule()
        self.sensors = np.column_stack([surface_points(normals), np.arange(len(found)), np.zeros(len(found))])
        self.top_km = float(max((grid.origin_km[2] for grid in self.files), default=0))

    def is_too_far(self, sensor: NDArray[np.int32], distance_km: NDArray[np.floating]) -> NDArray[np.bool_]:
        """Whether rays end beyond their 2-D grids. A sensor of -1 is none."""
        reach_km = [grid.end_km[1] if grid.is_section else np.inf for grid in self.files]
        return distance_km > np.append(reach_km, np.inf).astype(np.float32)[sensor]

    def is_outside(self, sources: Floats) -> NDArray[np.bool_]:
        """Whether sources lie outside any of the grids, other than by their distance from a station."""
        place_km = np.zeros((len(sources), 2)) if self._projection is None else self._projection.to_km(sources[:, :3])
        place_km, is_outside = np.column_stack([place_km, sources[:, 3]]), np.zeros(len(sources), bool)
        for is_section, *box_km in {(grid.is_section, *grid.origin_km, *grid.end_km) for grid in self.files}:
            beyond_km = np.maximum(np.array(box_km[:3]) - place_km, place_km - np.array(box_km[3:]))
            is_outside |= (beyond_km[:, 2 * int(is_section) :] > 1e-6).any(axis=1)
        return is_outside

    def has_holes(self) -> NDArray[np.bool_]:
        """For each sensor, whether a node that was read held no time."""
        return np.array(self._table.has_holes(), bool)

    def warn_of_misplaced_stations(self) -> None:
        """A 3-D grid has its station's place built in, and a 2-D one its height."""
        offsets_km: dict[str, float] = {}
        for sensor in np.flatnonzero(self.has_grid):
            grid = self.files[sensor]
            offset_km = abs(grid.sensor_km[2] - self.sensor_depths_km[sensor])
            if grid.projection is not None and not grid.is_section:
                offset_km = np.hypot.reduce(
                    [offset_km, *(grid.projection.to_km(self._normals[sensor]) - grid.sensor_km[:2])]
                )
            if offset_km > _MISPLACED_KM:
                offsets_km[grid.label] = max(offset_km, offsets_km.get(grid.label, 0))
        if offsets_km:
            worst = sorted(offsets_km, key=offsets_km.__getitem__, reverse=True)[:_NAMES_SHOWN]
            named = ", ".join(f"{label} ({offsets_km[label]:.2f} km)" for label in worst)
            log.warning(
                "%d grids were made for another place or height than their station's: %s", len(offsets_km), named
            )


def _map_polynomial(solid: list[GridFile]) -> tuple[Floats, Floats]:
    """Two axes, and a polynomial in a normal's parts along them that gives x and y. So one kernel serves every map."""
    terms = np.zeros((2, _MAP_DEGREE + 1, _MAP_DEGREE + 1))
    if not solid or (projection := solid[0].projection) is None:
        return np.zeros((2, 3)), terms
    corners_km = np.array([corner[:2] for grid in solid for corner in (grid.origin_km, grid.end_km)])
    # A margin keeps the polynomial tame for searches that stray.
    half_km = np.ptp(corners_km, axis=0).max() / 2
    shares = np.stack(np.meshgrid(*[np.cos(np.linspace(0, np.pi, 17))] * 2), axis=-1).reshape(-1, 2)
    place_km = (corners_km.min(axis=0) + corners_km.max(axis=0)) / 2 + shares * (half_km + 50)
    normals = projection.to_normals(place_km)
    frame = LocalFrame.around(normals)
    axes = np.stack([normals_at(0, frame.longitude + 90), normals_at(frame.latitude + 90, frame.longitude)])
    axes /= np.abs(normals @ axes.T).max()
    powers = np.polynomial.polynomial.polyvander2d(normals @ axes[0], normals @ axes[1], [_MAP_DEGREE] * 2)
    order = np.indices(terms.shape[1:]).sum(axis=0)
    # The lowest degree that fits to a centimetre strays least.
    for degree in range(1, _MAP_DEGREE + 1):
        terms[:, order <= degree] = np.linalg.lstsq(powers[:, order.ravel() <= degree], place_km)[0].T
        if (miss_km := np.abs(powers @ terms.reshape(2, -1).T - place_km).max()) < 1e-5:
            break
    if not miss_km < _MAP_TOLERANCE * min(grid.step_km[:2].min() for grid in solid):
        raise file_error(solid[0].path, None, f"its {projection.kind} map is too distorted over so wide a grid")
    return axes, terms


def grid_times(
    grids: TimeGrids, station: str, phase: str, distance_km: Floats, azimuth_deg: Floats, depth_km: Floats
) -> Floats:
    """Rows of time and its derivatives by distance and depth, NaN off the grid. Azimuths are seen from the station."""
    name = Name(b"", station.encode(), b"")
    if phase not in WAVES or (found := grids.find(name, WAVES.index(phase))) is None:
        labels = sorted({label for label, _ in grids.files})
        raise InputError(
            f"{grids.source}: has no grid of {phase} for {station}; it has {', '.join(labels[:_NAMES_SHOWN])}"
        )
    if (distance_km < 0).any():
        raise InputError(f"distance_km must not be negative; got {distance_km.min():g}")
    grid = found[0]
    if not grid.is_section and np.isnan(azimuth_deg).any():
        raise InputError("a 3-D grid needs --azimuth-deg, the direction of the source from the station")
    normal = normals_at(0, 0) if grid.projection is None else grid.projection.to_normals(grid.sensor_km[:2])
    table = GridTable(grids, [name], normal[None], grid.sensor_km[2:], np.array([WAVES.index(phase)]))
    angle = np.radians(np.nan_to_num(azimuth_deg))
    heading, frame = np.column_stack([np.sin(angle), np.cos(angle)]), LocalFrame.around(normal[None])

    def rays_at(reach_km: Floats) -> tuple[Floats, Floats]:
        sources = np.column_stack([frame.to_normals(reach_km[:, None] * heading), depth_km, np.zeros(len(depth_km))])
        return sources, table.rays(sources, np.arange(len(sources) + 1), np.zeros(len(sources), np.int32))

    # The local frame is true to scale only at its centre.
    reach_km = distance_km - (rays_at(distance_km)[1][:, 4] - distance_km)
    sources, rays = rays_at(reach_km)
    slowness = (rays_at(reach_km + 1e-4)[1][:, 0] - rays[:, 0]) / 1e-4
    is_off = table.is_outside(sources) | table.is_too_far(np.zeros(len(sources), np.int32), distance_km)
    return np.where(is_off[:, None], np.nan, np.column_stack([rays[:, 0], slowness, rays[:, 3]]))
