"""The head wave on a plane dipping refractor, from a source on it (Galea 1994, chapter 3)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastloc.slab.arrival import Arrival, arrival_of, check_speeds, finite, refuse


class Refractor(NamedTuple):
    """The speeds above and below a plane, the ray's angle from the strike within it, and cot of the critical angle."""

    v1_km_s: Any
    v2_km_s: Any
    alpha_deg: Any
    cot_gamma: Any


class PlaneGeometry:
    """The receiver as the plane sees it: its height along the normal, and the way from the source to its foot."""

    def __init__(self, dip_deg: Any, depth_km: Any, x_km: Any, y_km: Any) -> None:
        self.dip_deg, self.depth_km, self.offset_km = dip_deg, depth_km, (x_km, y_km)
        self.sine, self.cosine = np.sin(np.radians(dip_deg)), np.cos(np.radians(dip_deg))
        self.height_km = depth_km * self.cosine + x_km * self.sine
        down_dip_km = x_km * self.cosine - depth_km * self.sine
        self.along_km, self.alpha = np.hypot(down_dip_km, y_km), np.arctan2(down_dip_km, y_km)

    def head_wave(self, v2_km_s: Any, cot_gamma: Any) -> Arrival:
        slowness = self.cosine * np.sin(self.alpha) + cot_gamma * self.sine, np.cos(self.alpha)
        time_s = (self.along_km + self.height_km * cot_gamma) / v2_km_s
        return arrival_of(time_s, (slowness[0] / v2_km_s, slowness[1] / v2_km_s), self.offset_km)

    def has_head_wave(self, cot_gamma: Any) -> Any:
        return (self.height_km > 0) & (self.along_km * cot_gamma >= self.height_km)

    def check(self) -> None:
        refuse(np.abs(self.dip_deg) >= 90, "dip_deg must lie between -90 and 90; got {0:g}", self.dip_deg)
        refuse(self.depth_km < 0, "depth_km must not be negative; got {0:g}", self.depth_km)
        cause = "the receiver at x = {0:g} km is beyond the outcrop of a plane that dips at {1:g}°"
        refuse(self.height_km <= 0, cause, self.offset_km[0], self.dip_deg)

    def check_reach(self, cot_gamma: Any) -> None:
        cause = "the receiver at ({0:g}, {1:g}) km is inside the critical distance, where there is no head wave"
        refuse(~self.has_head_wave(cot_gamma), cause, *self.offset_km)


def plane_head_wave(
    *,
    v1_km_s: ArrayLike,
    v2_km_s: ArrayLike,
    dip_deg: ArrayLike,
    depth_km: ArrayLike,
    x_km: ArrayLike,
    y_km: ArrayLike,
) -> Arrival:
    """The head wave at the surface, `x_km` down the dip and `y_km` along the strike from the epicentre.

    The source lies on the plane at `depth_km`, with speed `v1_km_s` above and `v2_km_s` below. Arrays broadcast.
    """
    v1, v2, *place = finite(v1_km_s=v1_km_s, v2_km_s=v2_km_s, dip_deg=dip_deg, depth_km=depth_km, x_km=x_km, y_km=y_km)
    check_speeds(v1, v2)
    geometry, cot_gamma = PlaneGeometry(*place), np.sqrt((v2 / v1) ** 2 - 1)
    geometry.check()
    geometry.check_reach(cot_gamma)
    return geometry.head_wave(v2, cot_gamma)


def plane_refractor(
    *,
    speed_km_s: ArrayLike,
    direction_deg: ArrayLike,
    dip_deg: ArrayLike,
    depth_km: ArrayLike,
    x_km: ArrayLike,
    y_km: ArrayLike,
) -> Refractor:
    """The speeds that give a head wave this apparent speed and direction: the inverse of `plane_head_wave`."""
    speed, direction, *place = finite(
        speed_km_s=speed_km_s, direction_deg=direction_deg, dip_deg=dip_deg, depth_km=depth_km, x_km=x_km, y_km=y_km
    )
    geometry = PlaneGeometry(*place)
    geometry.check()
    refuse(speed <= 0, "speed_km_s must be positive; got {0:g}", speed)
    refuse(geometry.sine == 0, "a level refractor turns no ray, so the speed above it cannot be found; give a dip")
    refuse(place[-1] == 0, "straight along the dip every ray keeps its direction, so two speeds cannot be found")
    cause = "no head wave on a plane that dips at {0:g}° reaches that receiver in the direction {1:g}°"
    refuse(np.cos(geometry.alpha) * np.cos(np.radians(direction)) <= 0, cause, geometry.dip_deg, direction)
    v2 = speed * np.cos(geometry.alpha) / np.cos(np.radians(direction))
    cot_gamma = (v2 / speed * np.sin(np.radians(direction)) - geometry.cosine * np.sin(geometry.alpha)) / geometry.sine
    refuse(cot_gamma <= 0, cause, geometry.dip_deg, direction)
    geometry.check_reach(cot_gamma)
    return Refractor(v2 / np.hypot(1, cot_gamma), v2, np.degrees(geometry.alpha), cot_gamma)
