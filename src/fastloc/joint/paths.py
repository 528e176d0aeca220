"""A coarse 3-D slowness anomaly, felt along arcs from source to sensor.

Terms that are free to differ from station to station cannot tell a regional anomaly from a shift of the events in it.
Delays that must add up along paths can.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.catalog.channels import Channels
from fastloc.earth.geodesy import LocalFrame
from fastloc.location.hypocentres import DEPTH, NORMAL, Hypocentres
from fastloc.ragged import spread

Floats = NDArray[np.float64]

# Beyond this a ray leaves the crust far behind, and an arc says little of it.
LONGEST_KM = 500.0
# Of P and S. They turn a relative anomaly into seconds, and need not be right.
_SLOWNESS_S_KM = np.array([1 / 5.8, 1 / 3.35])
_NODES_A_RAY = 32
_MOST_COLUMNS_OF_NODES = 300


def curvatures_per_km(at: Hypocentres, channels: Channels) -> Floats:
    """Of the arc that leaves the source as the ray does, for the near picks in use. `at` is linearised."""
    seen, distance_km = at.observations, at.distance_km
    rise_km = spread(at.sources[:, DEPTH], seen.first_pick) - channels.sites.depth_km[channels.site][seen.channel]
    plunge = np.arctan2(-at.slopes[:, 3], np.hypot(at.slopes[:, 1], at.slopes[:, 2]))
    is_near = (at.row_weight > 0) & (distance_km < LONGEST_KM)
    return (2 * (plunge + np.arctan2(rise_km, distance_km)) / (distance_km + 1e-3))[is_near]


@dataclass(frozen=True)
class PathGrid:
    centre_deg: Floats
    corner_km: Floats  # east, north and depth of the first node
    spacing_km: Floats
    shape: NDArray[np.int64]
    curvature_per_km: float = 0.0  # of every path

    @classmethod
    def around(cls, centre_deg: Floats, places_km: Floats, depths_km: Floats, typical_ray_km: float) -> "PathGrid":
        """A typical ray crosses about three cells, and so does the column of the events' `depths_km`."""
        low, high = places_km.min(axis=0), places_km.max(axis=0)
        high[2] = max(np.percentile(depths_km, 99), low[2] + 1)
        across_km = max(
            typical_ray_km / 3, np.sqrt(np.prod(high[:2] - low[:2]) / _MOST_COLUMNS_OF_NODES), np.max(high - low) / 40
        )
        spacing_km = np.array([across_km, across_km, (high[2] - low[2]) / 3])
        shape = np.maximum(np.ceil((high - low) / spacing_km - 1e-9), 1).astype(np.int64) + 1
        return cls(centre_deg, (low + high - (shape - 1) * spacing_km) / 2, spacing_km, shape)

    @property
    def n_nodes(self) -> int:
        return int(self.shape.prod())

    def steps(self, normals: Floats, depth_km: Floats) -> Floats:
        places_km = np.column_stack([LocalFrame(*self.centre_deg).to_km(normals), depth_km])
        return (places_km - self.corner_km) / self.spacing_km

    def cell_of(self, sources: Floats) -> NDArray[np.intp]:
        steps = np.clip(self.steps(sources[:, NORMAL], sources[:, DEPTH]), 0, self.shape - 1.5).astype(np.intp)
        return np.ravel_multi_index(tuple(steps.T), tuple(self.shape))

    def delays_s(self, anomaly: Floats, at: Hypocentres, sources: Floats, channels: Channels) -> NDArray[np.float32]:
        """Of every pick of `at`, were its events at `sources`."""
        delay_s = np.zeros(len(at.delay_s), np.float32)
        self._follow(at, sources, channels, (anomaly, delay_s, None, None))
        return delay_s

    def entries(self, at: Hypocentres, channels: Channels) -> tuple[NDArray[np.int32], NDArray[np.float32]]:
        """The nodes of each pick's path, or -1, and the derivatives of its time by their anomalies."""
        nodes = np.full((len(at.delay_s), _NODES_A_RAY), -1, np.int32)
        values = np.zeros(nodes.shape, np.float32)
        self._follow(at, at.sources, channels, (None, None, nodes, values))
        return nodes, values

    def _follow(self, at: Hypocentres, sources: Floats, channels: Channels, outputs: tuple[object, ...]) -> None:
        sites, seen = channels.sites, at.observations
        sensors = np.column_stack(
            [
                self.steps(sites.normals[channels.site], sites.depth_km[channels.site]),
                _SLOWNESS_S_KM[channels.wave],
                channels.wave,
            ]
        )
        inputs = self.steps(sources[:, NORMAL], sources[:, DEPTH]), seen.first_pick, seen.channel, sensors
        grid, follow = (
            (self.spacing_km, self.shape, self.curvature_per_km, LONGEST_KM),
            kernel("field_layout").follow_paths,
        )
        at.team.map_ranges(lambda *span: follow(*span, *inputs, *grid, *outputs), len(sources))
