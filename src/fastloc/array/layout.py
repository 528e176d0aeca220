"""Where the sites of each array stand, and where an event lies from them."""

from copy import copy
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.sites import Name, Sites
from fastloc.catalog.table import encoded
from fastloc.earth.geodesy import ECCENTRICITY_2, MEAN_RADIUS_KM, Floats, LocalFrame, degrees_of, normals_at

Indices = NDArray[np.int64]

# Unless the onsets name their arrays, sites linked by steps shorter than this form one.
LINK_KM = 100.0


class Layout:
    """Some rows of a station table, grouped in arrays, each with its own map about its mean position."""

    def __init__(self, sites: Sites, rows: Indices, array_names: NDArray[np.bytes_] | None = None) -> None:
        parts = [sites.table.array(part, b"")[rows].tolist() for part in Name._fields]
        self.names = [Name.parse(*name) for name in zip(*parts, strict=True)]
        self.normals, self.height_km = sites.normals[rows], -sites.depth_km[rows]
        if array_names is None:
            array_names = self._named(_linked_groups(self.normals))
        self.array_names, self.array = np.unique(array_names, return_inverse=True)
        self.east_north_km = np.zeros((len(rows), 2))
        self.centres = np.zeros((len(self.array_names), 3))
        self.aperture_km = np.zeros(len(self.array_names))
        self.relief_km = self.height_km.copy()  # above the array's mean
        for number in range(len(self.array_names)):
            members = self.array == number
            frame = LocalFrame.around(self.normals[members])
            self.centres[number] = normals_at(frame.latitude, frame.longitude)
            self.east_north_km[members] = places = frame.to_km(self.normals[members])
            self.aperture_km[number] = np.ptp(places @ toward(np.arange(180.0)).T, axis=0).max()
            self.relief_km[members] -= self.height_km[members].mean()

    def __len__(self) -> int:
        return len(self.names)

    def part(self, sites: Indices) -> "Layout":
        """Some of the sites, on the same maps."""
        part = copy(self)
        part.names = [self.names[site] for site in sites]
        arrays, part.array = np.unique(self.array[sites], return_inverse=True)
        for name in ("normals", "height_km", "east_north_km", "relief_km"):
            setattr(part, name, getattr(self, name)[sites])
        for name in ("array_names", "centres", "aperture_km"):
            setattr(part, name, getattr(self, name)[arrays])
        return part

    @property
    def labels(self) -> list[str]:
        return [b".".join(filter(None, name[:2])).decode(errors="replace") for name in self.names]

    def columns(self) -> dict[str, NDArray[np.generic]]:
        latitude, longitude = degrees_of(self.normals)
        return {
            "array": self.array_names[self.array],
            **{part: encoded(name[k] for name in self.names) for k, part in enumerate(Name._fields)},
            "latitude": latitude.round(9),
            "longitude": longitude.round(9),
            "elevation_m": (1000 * self.height_km).round(6) + 0.0,
            "east_km": self.east_north_km[:, 0],
            "north_km": self.east_north_km[:, 1],
        }

    def _named(self, group: Indices) -> NDArray[np.bytes_]:
        """Each site's array, named for what the codes of its stations share, or else for its network."""
        names: list[bytes] = []
        for number in range(group.max() + 1):
            members = [self.names[site] for site in np.flatnonzero(group == number)]
            letters = takewhile(
                lambda each: len(set(each)) == 1, zip(*(name.station for name in members), strict=False)
            )
            stem = bytes(each[0] for each in letters).rstrip(b"0123456789")
            networks = {name.network for name in members}
            name = stem if len(stem) > 1 else (networks.pop() if len(networks) == 1 else b"") or b"array"
            names.append(name + b"-%d" % (number + 1) if name in names else name)
        return encoded(names)[group]


def _linked_groups(normals: Floats) -> Indices:
    group = np.full(len(normals), -1)
    while (group < 0).any():
        number, reached = group.max() + 1, np.flatnonzero(group < 0)[:1]
        while len(reached):
            group[reached] = number
            is_near = (normals @ normals[reached].T > np.cos(LINK_KM / MEAN_RADIUS_KM)).any(axis=1)
            reached = np.flatnonzero(is_near & (group < 0))
    return group


def toward(azimuth_deg: Floats | float) -> Floats:
    """Unit vectors, east and north, on a new last axis."""
    angle = np.radians(azimuth_deg)
    return np.stack([np.sin(angle), np.cos(angle)], axis=-1)


def azimuth_of(east_north: Floats) -> Floats:
    # The second remainder folds back a tiny negative angle, which the first rounds up to 360.
    return np.degrees(np.arctan2(east_north[..., 0], east_north[..., 1])) % 360 % 360


def turn_deg(angle: Floats) -> Floats:
    """A difference of azimuths, in -180…180."""
    return (angle + 180) % 360 - 180


def distance_and_azimuth(origins: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Degrees between ellipsoid normals, and the azimuth at the first, on the sphere of geocentric latitudes."""
    up, target = (normals * [1, 1, 1 - ECCENTRICITY_2] for normals in (origins, targets))
    latitude, longitude = degrees_of(up)
    axes = (
        normals_at(0 * latitude, longitude + 90),
        normals_at(latitude + 90, longitude),
        normals_at(latitude, longitude),
    )
    east, north, along = ((target * axis).sum(axis=-1) for axis in axes)
    return np.degrees(np.arctan2(np.hypot(east, north), along)), azimuth_of(np.stack([east, north], axis=-1))


def vertical_slowness(speed_km_s: float, slowness_s_km: Floats | float) -> Floats:
    """The delay of a plane wave for each km of height; 0 for a wave too slow to have come from below."""
    return np.sqrt(np.maximum(speed_km_s**-2.0 - np.square(slowness_s_km), 0))
