"""The maps on which NonLinLoc lays its grids."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastloc.earth.geodesy import LocalFrame, degrees_of

Floats = NDArray[np.float64]

# Equatorial radius in km and inverse flattening, as NonLinLoc has them.
ELLIPSOIDS = {
    "WGS-84": (6378.137, 298.254),
    "GRS-80": (6378.137, 298.257),
    "WGS-72": (6378.135, 298.26),
    "Australian": (6378.160, 298.25),
    "Krasovsky": (6378.245, 298.3),
    "International": (6378.388, 297.0),
    "Hayford-1909": (6378.388, 297.0),
    "Clarke-1880": (6378.2491, 293.46),
    "Clarke-1866": (6378.2064, 294.98),
    "Airy": (6377.5634, 299.32),
    "Bessel": (6377.3972, 299.15),
    "Hayford-1830": (6377.2763, 300.80),
    "Sphere": (6371.0087714, np.inf),
}


@dataclass(frozen=True)
class Projection:
    kind: str
    latitude: float
    longitude: float
    rotation_deg: float = 0.0
    ellipsoid: str = "WGS-84"
    parallels_deg: tuple[float, float] = (0.0, 0.0)
    false_easting_km: float = 0.0
    scale: float = 1.0

    def to_km(self, normals: Floats) -> Floats:
        latitude, longitude = degrees_of(normals)
        east, north = KINDS[self.kind](
            self, np.radians(latitude), np.radians((longitude - self.longitude + 180) % 360 - 180)
        )
        turned = (east + self.false_easting_km + 1j * north) * np.exp(-1j * np.radians(self.rotation_deg))
        return np.stack([turned.real, turned.imag], axis=-1)

    def to_normals(self, place_km: Floats) -> Floats:
        """By Newton's method from the origin."""
        frame, guess_km = LocalFrame(self.latitude, self.longitude), np.zeros(place_km.shape)
        for _ in range(8):
            here, *nudged = (self.to_km(frame.to_normals(guess_km + step)) for step in ([0, 0], [1e-3, 0], [0, 1e-3]))
            slopes = np.stack([(each - here) / 1e-3 for each in nudged], axis=-1)
            guess_km = guess_km + np.linalg.solve(slopes, (place_km - here)[..., None])[..., 0]
        return frame.to_normals(guess_km)

    @property
    def figure(self) -> tuple[float, float]:
        """The equatorial radius in km, and the square of the eccentricity."""
        radius_km, inverse_flattening = ELLIPSOIDS[self.ellipsoid]
        return radius_km, (2 - 1 / inverse_flattening) / inverse_flattening


def _simple(on: Projection, north: Floats, east: Floats) -> tuple[Floats, Floats]:
    radius_km = ELLIPSOIDS["Sphere"][0]
    return radius_km * east * np.cos(north), radius_km * (north - np.radians(on.latitude))


def _short_distance(on: Projection, north: Floats, east: Floats) -> tuple[Floats, Floats]:
    """Scales are those of one degree at the origin, on a sphere of geocentric latitudes."""

    def geocentric(latitude: Floats) -> Floats:
        return np.arctan(0.99330647 * np.tan(latitude))

    (radius_km, inverse_flattening), degree, origin = ELLIPSOIDS["WGS-72"], np.radians(1), np.radians(on.latitude)
    centre = geocentric(origin)
    radius_km *= 1 - np.sin(centre) ** 2 / inverse_flattening
    along_parallel = 2 * np.arcsin(np.sin(degree / 2) * np.cos(centre)) / np.cos(centre)
    return (
        radius_km * along_parallel / degree * east * np.cos(geocentric((north + origin) / 2)),
        radius_km * (geocentric(origin + degree) - centre) / degree * (north - origin),
    )


def _isometric(latitude: Floats, squared: float) -> Floats:
    return np.arcsinh(np.tan(latitude)) - np.sqrt(squared) * np.arctanh(np.sqrt(squared) * np.sin(latitude))


def _lambert(on: Projection, north: Floats, east: Floats) -> tuple[Floats, Floats]:
    (radius_km, squared), parallels = on.figure, np.radians(on.parallels_deg)
    circles, levels = np.cos(parallels) / np.sqrt(1 - squared * np.sin(parallels) ** 2), _isometric(parallels, squared)
    cone = np.sin(parallels[0]) if levels[0] == levels[1] else np.log(circles[0] / circles[1]) / (levels[1] - levels[0])
    here, origin = (
        radius_km * circles[0] / cone * np.exp(cone * (levels[0] - _isometric(latitude, squared)))
        for latitude in (north, np.radians(on.latitude))
    )
    return here * np.sin(cone * east), origin - here * np.cos(cone * east)


def _transverse_mercator(on: Projection, north: Floats, east: Floats) -> tuple[Floats, Floats]:
    """Krüger's series about the conformal sphere, which is good to a millimetre."""
    radius_km, squared = on.figure
    third = (1 - np.sqrt(1 - squared)) / (1 + np.sqrt(1 - squared))
    terms = third / 2 - 2 * third**2 / 3 + 5 * third**3 / 16, 13 * third**2 / 48 - 3 * third**3 / 5, 61 * third**3 / 240

    def place(level: Floats) -> Floats:
        angle = np.arctan(np.sinh(level))
        return angle + sum(term * np.sin(2 * order * angle) for order, term in enumerate(terms, start=1))

    found = place(_isometric(north, squared) + 1j * east) - place(_isometric(np.radians(on.latitude), squared))
    found = found * on.scale * radius_km / (1 + third) * (1 + third**2 / 4)
    return found.imag, found.real


def _equidistant(on: Projection, north: Floats, east: Floats) -> tuple[Floats, Floats]:
    """On a sphere of the equatorial radius."""
    sine, cosine = np.sin(np.radians(on.latitude)), np.cos(np.radians(on.latitude))
    x, y = np.cos(north) * np.sin(east), cosine * np.sin(north) - sine * np.cos(north) * np.cos(east)
    angle = np.arctan2(np.hypot(x, y), sine * np.sin(north) + cosine * np.cos(north) * np.cos(east))
    return on.figure[0] * x / np.sinc(angle / np.pi), on.figure[0] * y / np.sinc(angle / np.pi)


KINDS: dict[str, Callable[[Projection, Floats, Floats], tuple[Floats, Floats]]] = {
    "SIMPLE": _simple,
    "SDC": _short_distance,
    "LAMBERT": _lambert,
    "TRANS_MERC": _transverse_mercator,
    "AZIMUTHAL_EQUIDIST": _equidistant,
}
