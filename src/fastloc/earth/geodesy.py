"""Positions on the WGS84 ellipsoid. Inside fastloc a position is the ellipsoid's unit normal there."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

EQUATOR_KM = 6378.137
ECCENTRICITY_2 = 0.00669437999014
MEAN_RADIUS_KM = 6371.0
KM_PER_DEGREE = MEAN_RADIUS_KM * np.pi / 180

Floats = NDArray[np.float64]


def normals_at(latitude: ArrayLike, longitude: ArrayLike) -> Floats:
    """Unit normals, on a new last axis, at positions in degrees."""
    north, east = np.broadcast_arrays(np.radians(latitude), np.radians(longitude))
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def degrees_of(normals: Floats) -> tuple[Floats, Floats]:
    """Latitude, and longitude in -180…180."""
    x, y, z = np.moveaxis(normals, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def surface_points(normals: Floats) -> Floats:
    """Points on the ellipsoid, in km from the Earth's centre."""
    radius_km = EQUATOR_KM / np.sqrt(1 - ECCENTRICITY_2 * normals[..., 2:] ** 2)
    return radius_km * normals * [1, 1, 1 - ECCENTRICITY_2]


def distance_km(first: Floats, second: Floats) -> Floats:
    """Distance along the surface between two sets of normals: the chord, bent to the Earth's mean radius."""
    chord_km = np.linalg.norm(surface_points(first) - surface_points(second), axis=-1)
    return 2 * MEAN_RADIUS_KM * np.arcsin(np.minimum(chord_km / (2 * MEAN_RADIUS_KM), 1))


class LocalFrame:
    """Km east and north of a centre, true to scale there. An azimuthal equidistant map, so it spans the globe."""

    def __init__(self, latitude: float, longitude: float) -> None:
        self.latitude, self.longitude = float(latitude), float(longitude)
        self._up = normals_at(latitude, longitude)
        self._axes = np.stack([normals_at(0, longitude + 90), normals_at(latitude + 90, longitude)])
        squeeze = 1 - ECCENTRICITY_2 * self._up[2] ** 2
        self._radii_km = EQUATOR_KM / np.sqrt(squeeze) * np.array([1, (1 - ECCENTRICITY_2) / squeeze])

    @classmethod
    def around(cls, normals: Floats) -> "LocalFrame":
        return cls(*map(float, degrees_of(np.nanmean(normals, axis=0))))

    def to_km(self, normals: Floats) -> Floats:
        # Not a matrix product, whose rounding would depend on how many rows come together.
        east, north, up = ((normals * axis).sum(axis=-1) for axis in (*self._axes, self._up))
        stretch = 1 / np.sinc(np.arctan2(np.hypot(east, north), up) / np.pi)
        return np.stack([east * stretch, north * stretch], axis=-1) * self._radii_km

    def to_normals(self, east_north_km: ArrayLike) -> Floats:
        angles = np.asarray(east_north_km) / self._radii_km
        angle = np.linalg.norm(angles, axis=-1, keepdims=True)
        return np.cos(angle) * self._up + np.sinc(angle / np.pi) * (angles @ self._axes)
