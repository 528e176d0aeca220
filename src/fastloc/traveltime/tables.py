"""Tables of travel times for a velocity model and a set of sensors."""

from collections.abc import Callable
from copy import copy
from functools import lru_cache
from itertools import pairwise
from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.earth.geodesy import MEAN_RADIUS_KM, surface_points
from fastloc.earth.model import VelocityModel
from fastloc.earth.spherical import is_spherical

WAVES = ("P", "S")
HIGHEST_KM = -10.0
DEEPEST_KM = 800.0

# Rays go no deeper than the mantle does, and its last layer is flattened only that far.
_MEDIUM_BOTTOM_KM = 2880.0
_SPEED_TOLERANCE = 2e-6
_BAND_KM = 1.0
_DEEP_KM = 100.0


class TravelTimeTable:
    """Times at some sensors, each with its phase (an index into PHASES), from a source anywhere.

    A model that stops short of the core has only the first two phases, which are the first arrivals of the WAVES.
    Sensors within one band of depth share a sheet of the table, so its size does not depend on their number.
    """

    def __init__(
        self,
        model: VelocityModel,
        normals: NDArray[np.float64],
        depth_km: NDArray[np.float64],
        phase: NDArray[np.integer],
        *,
        ellipticity: bool = True,
    ) -> None:
        edges_km, speeds, gradients = _layers(model)
        band_tops_km, band_layers = _subdivide(edges_km, _band_count)
        band = np.searchsorted(band_tops_km[1:-1], depth_km, side="right")
        sheets, sheet = np.unique(phase.astype(np.intp) * len(band_layers) + band, return_inverse=True)
        sheet_phase, sheet_band = np.divmod(sheets, len(band_layers))
        bands_km = np.column_stack([band_tops_km[sheet_band], band_tops_km[sheet_band + 1]])
        is_first = sheet_phase < len(WAVES)
        self.is_spherical, row_count, interfaces_km = is_spherical(model), _row_count, edges_km[1:]
        if self.is_spherical:
            # Such models have scores of layers that differ only in gradient.
            is_sharp = np.abs(speeds[:, :-1] + gradients[:, :-1] * np.diff(edges_km[:-1]) - speeds[:, 1:]) > 1e-6
            interfaces_km = edges_km[1:][np.append(is_sharp.any(axis=0), True)]

            def row_count(top_km: float, depth_km: NDArray[np.float64]) -> NDArray[np.float64]:
                count = _row_count(top_km if top_km in interfaces_km else HIGHEST_KM, depth_km)
                # From just above a deep interface, its branch overtakes the direct ray at a fast-changing distance.
                is_above = depth_km[-1] > _DEEP_KM and np.isclose(interfaces_km, depth_km[-1]).any()
                return count - is_above * 4 * np.log1p((depth_km[-1] - depth_km) / 1.5)

        row_tops_km, row_layers = _subdivide(edges_km, row_count)
        self._table = kernel("tables").LayeredTable(
            *_flattened_segments(edges_km, speeds, gradients),
            row_tops_km,
            row_layers,
            np.column_stack([sheet_phase, band_layers[sheet_band]])[is_first].astype(np.intp),
            bands_km[is_first],
        )
        if self.is_spherical:
            self._fans = fans = _fans_of(model, row_tops_km.tobytes())
            corrections_s = fans["ellipticity_s"] if ellipticity else None
            self._table = kernel("spherical").SphericalTable(fans, self._table, sheet_phase, bands_km, corrections_s)
        self.interfaces_km, self.sensor_depths_km = interfaces_km, np.ascontiguousarray(depth_km, np.float64)
        self.capsule = self._table.capsule()
        self.sensors = np.column_stack([surface_points(normals), depth_km - band_tops_km[band], sheet])

    @property
    def n_bytes(self) -> int:
        """The size of the part that has been needed so far."""
        return self._table.n_bytes

    def check_memory(self) -> None:
        """Kernels cannot raise when the table fails to grow, so ask after each pass."""
        if self._table.out_of_memory:
            raise MemoryError

    def of_sensors(self, chosen: NDArray[np.integer]) -> "TravelTimeTable":
        """The same table, with all that it has filled so far, for some of its sensors."""
        other = copy(self)
        other.sensors, other.sensor_depths_km = self.sensors[chosen], self.sensor_depths_km[chosen]
        return other

    def shortfall_km(
        self, phase: NDArray[np.integer], distance_km: NDArray[np.floating], depth_km: NDArray[np.floating]
    ) -> NDArray[np.float64]:
        """How far a distance lies outside those that a phase reaches from a depth: 0 inside, infinite if none.

        Outside, the table goes on along the tangent, so that a search always finds a time.
        """
        if not self.is_spherical:
            return np.zeros(len(phase))
        edges_km = self._fans["row_edges_km"]
        row = np.searchsorted(edges_km[1:-1], depth_km, side="right")
        share = ((depth_km - edges_km[row]) / np.diff(edges_km)[row])[:, None]
        top_km, bottom_km = self._fans["reach_km"][phase, row].swapaxes(0, 1)
        nearest_km, furthest_km = (top_km + share * np.nan_to_num(bottom_km - top_km)).T
        beyond_km = np.maximum(nearest_km - distance_km, distance_km - furthest_km)
        return np.where(np.isnan(beyond_km), np.inf, np.maximum(beyond_km, 0))

    def rays(
        self, sources: NDArray[np.float64], first_ray: NDArray[np.int64], sensor: NDArray[np.int32]
    ) -> NDArray[np.float64]:
        """Rows of time, its derivatives by km east, north and down, and distance.

        Source i, a row of unit normal, depth and origin time, sends rays `first_ray[i]` up to `first_ray[i + 1]`.
        """
        out = np.empty((len(sensor), 5))
        kernel("locate").travel_times(self.capsule, self.sensors, first_ray, sensor, sources, out)
        self.check_memory()
        return out


@lru_cache(maxsize=2)
def _fans_of(model: VelocityModel, row_edges: bytes) -> dict[str, NDArray[Any]]:
    from hashlib import sha256

    from fastloc.earth.phases import PHASES
    from fastloc.store.table_cache import cached
    from fastloc.traveltime.fans import REVISION, build_fans

    described = repr((REVISION, PHASES, [(name, values.tolist()) for name, values in model.columns().items()]))
    key = sha256(described.encode() + row_edges).hexdigest()[:24]
    return cached(key, lambda: build_fans(model, np.frombuffer(row_edges).copy()))


def _layers(model: VelocityModel) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """The edges of the layers from the sky to the core, and each wave's speed at their tops and its gradient."""
    is_fluid = model.vs_km_s == 0
    # An S wave can cross water only as P.
    speeds = np.stack([model.vp_km_s, np.where(is_fluid, model.vp_km_s, model.vs_km_s)])
    gradients = np.stack(
        [model.vp_gradient_per_s, np.where(is_fluid, model.vp_gradient_per_s, model.vs_gradient_per_s)]
    )
    inside = (model.top_km > HIGHEST_KM) & (model.top_km < _MEDIUM_BOTTOM_KM)
    tops_km = np.append(HIGHEST_KM, model.top_km[inside])
    layer = np.searchsorted(model.top_km, tops_km, side="right") - 1
    gradients = np.where(layer < 0, 0, gradients[:, layer])
    speeds = speeds[:, np.maximum(layer, 0)] + gradients * (tops_km - model.top_km[layer])
    continued = speeds[:, :-1] + gradients[:, :-1] * np.diff(tops_km)
    is_new = np.append(True, ((continued != speeds[:, 1:]) | (gradients[:, :-1] != gradients[:, 1:])).any(axis=0))
    return np.append(tops_km[is_new], _MEDIUM_BOTTOM_KM), speeds[:, is_new], gradients[:, is_new]


def _flattened_segments(
    edges_km: NDArray[np.float64], speeds: NDArray[np.float64], gradients: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """Cut the layers finely enough that the flattened speed is linear in flattened depth within each piece."""
    tops_km, layers = [], []
    for layer, (top_km, bottom_km) in enumerate(pairwise(edges_km.tolist())):
        depth_km = top_km
        waves = list(zip(speeds[:, layer].tolist(), gradients[:, layer].tolist(), strict=True))
        while depth_km < bottom_km - 1e-9 or depth_km == top_km:
            tops_km.append(depth_km)
            layers.append(layer)
            steepest = max(abs(gradient / (speed + gradient * (depth_km - top_km))) for speed, gradient in waves)
            curvature = (1 / MEAN_RADIUS_KM + steepest) / MEAN_RADIUS_KM
            # Only long rays go deep, and they need less.
            depth_km += sqrt(8 * _SPEED_TOLERANCE / curvature) * max(1, depth_km / 100)
    depths_km = np.append(tops_km, edges_km[-1])
    stretch = MEAN_RADIUS_KM / (MEAN_RADIUS_KM - depths_km)
    segments = np.zeros((len(WAVES), 3, len(depths_km)))
    segments[:, 0] = MEAN_RADIUS_KM * np.log(stretch)
    for row, ends in ((1, slice(None, -1)), (2, slice(1, None))):
        true_speed = speeds[:, layers] + gradients[:, layers] * (depths_km[ends] - edges_km[layers])
        segments[:, row, :-1] = true_speed * stretch[ends]
    return segments, np.searchsorted(layers, np.arange(len(edges_km)))


def _row_count(top_km: float, depth_km: NDArray[np.float64]) -> NDArray[np.float64]:
    """Rows widen with depth, but start thin under each interface, where grazing rays change fastest."""
    deep = np.log1p(np.maximum(depth_km, 0) / 16) * 16 + np.minimum(depth_km, 0)
    return deep / 0.8 + np.log1p((depth_km - top_km) / 0.05) * (0.6 if top_km > HIGHEST_KM else 0)


def _band_count(top_km: float, depth_km: NDArray[np.float64]) -> NDArray[np.float64]:
    return (np.log1p(np.maximum(depth_km, 0) / 16) * 16 + np.minimum(depth_km, 0)) / _BAND_KM


def _subdivide(
    edges_km: NDArray[np.float64], count_above: Callable[[float, NDArray[np.float64]], NDArray[np.float64]]
) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """Cut each layer into a whole number of steps of `count_above`. Returns the edges and each step's layer."""
    tops_km, layers = [], []
    for layer in np.flatnonzero(edges_km[:-1] < DEEPEST_KM):
        top_km, bottom_km = edges_km[layer], min(edges_km[layer + 1], DEEPEST_KM)
        fine_km = top_km + (bottom_km - top_km) * np.linspace(0, 1, 400) ** 3
        counts = count_above(top_km, fine_km)
        steps = np.linspace(counts[0], counts[-1], max(1, int(np.ceil(counts[-1] - counts[0]))), endpoint=False)
        tops_km += [top_km, *np.interp(steps[1:], counts, fine_km)]
        layers += [layer] * len(steps)
    return np.append(tops_km, DEEPEST_KM), np.array(layers, np.intp)
