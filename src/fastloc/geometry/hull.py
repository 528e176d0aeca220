"""The convex hull of a group of points (Frohlich 1992)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# A group thinner than this share of its length has lost a dimension: what is left is rounding of the coordinates.
THINNEST = 1e-4
_SHORTEST_KM = 1e-6


class Hull(NamedTuple):
    """A flat group has the area of its polygon, counted once, and the root of that as its extent."""

    dimensions: int
    volume_km3: float = 0.0
    area_km2: float = 0.0
    extent_km: float = 0.0
    shape_factor: float = 0.0


def spanning_coordinates(points_km: Floats) -> Floats:
    """The points on their principal axes, longest first, less the axes along which they do not spread."""
    centred = points_km - points_km.mean(axis=0)
    turned = centred @ np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
    spans = np.ptp(turned, axis=0)
    return turned[:, spans > max(THINNEST * spans.max(), _SHORTEST_KM)]


def measure_hull(points_km: Floats) -> Hull:
    from scipy.spatial import ConvexHull

    spanning = spanning_coordinates(points_km)
    if spanning.shape[1] < 2:
        return Hull(spanning.shape[1])
    hull = ConvexHull(spanning)
    volume, area = float(hull.volume), float(hull.area)
    if spanning.shape[1] == 2:
        # In two dimensions Qhull's "volume" is the area.
        return Hull(2, area_km2=volume, extent_km=volume**0.5)
    shape_factor = (3 * volume / (4 * np.pi)) ** (1 / 3) / (area / (4 * np.pi)) ** 0.5
    return Hull(3, volume, area, volume ** (1 / 3), shape_factor)
