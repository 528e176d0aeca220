"""The time that first arrivals spend in zones of depth."""

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.earth.geodesy import MEAN_RADIUS_KM
from fastloc.earth.model import VelocityModel
from fastloc.earth.speeds import layer_at, ray_speeds_at
from fastloc.traveltime.tables import HIGHEST_KM, TravelTimeTable

Floats = NDArray[np.float64]

# Between these depths a flattened speed is as good as linear. The last is the base of the mantle.
_CUTS_KM = np.concatenate([[HIGHEST_KM], np.arange(50, 800, 50), np.arange(800, 2881, 130)])


class PathTimes:
    """For the sensors of a table, each with its wave. Zones are parted at the depths `edges_km`."""

    def __init__(self, model: VelocityModel, table: TravelTimeTable, wave: NDArray[np.int64], edges_km: Floats) -> None:
        self._table, self._wave = table, np.ascontiguousarray(wave, np.int64)
        cuts_km = np.unique(np.clip(np.concatenate([_CUTS_KM, model.top_km, edges_km]), _CUTS_KM[0], _CUTS_KM[-1]))
        layer = layer_at(model, cuts_km[:-1])
        stretch = MEAN_RADIUS_KM / (MEAN_RADIUS_KM - cuts_km)
        flat_km = MEAN_RADIUS_KM * np.log(stretch)
        top, bottom = (ray_speeds_at(model, cuts_km[end], layer) * stretch[end] for end in (slice(-1), slice(1, None)))
        zone = np.searchsorted(edges_km, cuts_km[:-1], side="right")
        self._medium = flat_km, top, (bottom - top) / np.maximum(np.diff(flat_km), 1e-12), zone

    def fill(
        self, sources: Floats, first_ray: NDArray[np.int64], sensor: NDArray[np.int32], out: NDArray[np.float32]
    ) -> Floats:
        """Put each ray's seconds in each zone in the first columns of a zeroed `out`. Returns the table's `rays`."""
        rays = self._table.rays(sources, first_ray, sensor)
        ends = self._wave, self._table.sensor_depths_km, first_ray, sensor, sources[:, 3].copy()
        kernel("path_times").share_times(*self._medium, *ends, rays, out)
        return rays
