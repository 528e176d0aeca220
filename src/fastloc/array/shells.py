"""P rays through the crust and mantle of a spherical Earth, in shells where speed follows a power of radius.

Slowness is in s/deg throughout, and so is η = r/v, the slowness of the ray that is horizontal at r.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastloc.earth.geodesy import MEAN_RADIUS_KM, Floats
from fastloc.earth.model import VelocityModel
from fastloc.earth.spherical import boundaries_of
from fastloc.errors import InputError
from fastloc.io.models import read_model
from fastloc.traveltime.shells import crossing, speeds_within

_THICKEST_KM = 10.0
# Where the shells end if the model has no fluid core.
_DEEPEST_KM = 6300.0
_TABLE_DEG = np.linspace(0, 180, 3601)


def model_from(source: Any) -> VelocityModel:
    return source if isinstance(source, VelocityModel) else read_model(source)


def eta_at(depth_km: Floats | float, speed_km_s: Floats | float) -> Floats:
    return np.radians((MEAN_RADIUS_KM - depth_km) / speed_km_s)


class Shells:
    def __init__(self, model: VelocityModel) -> None:
        self.model, self.bottom_km = model, min(boundaries_of(model).core, _DEEPEST_KM)
        knots = np.unique(np.clip(np.append(model.top_km, [0, self.bottom_km]), 0, self.bottom_km))
        pieces = np.append(0, np.cumsum(np.ceil(np.diff(knots) / _THICKEST_KM)))
        self.edges_km = np.interp(np.arange(pieces[-1] + 1), pieces, knots)
        top, bottom = ends_km = np.stack([self.edges_km[:-1], self.edges_km[1:]])
        self.eta_top, self.eta_bottom = eta_at(ends_km, speeds_within(model, ends_km)[0])
        power = np.log(self.eta_top / self.eta_bottom) / np.log((MEAN_RADIUS_KM - top) / (MEAN_RADIUS_KM - bottom))
        self._power = np.where(np.abs(power) < 1e-7, 1e-7, power)

    def leg(self, slowness: ArrayLike, depth_km: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """Degrees and seconds one way from the surface to a depth or the turning point, and the least η on the way."""
        slowness, depth_km = np.broadcast_arrays(np.array(slowness, ndmin=1), np.maximum(depth_km, 0))
        distance, time, least = np.zeros(slowness.shape), np.zeros(slowness.shape), np.full(slowness.shape, np.inf)
        for shell in np.flatnonzero(self.edges_km[:-1] < depth_km.max(initial=0)):
            top_km, bottom_km = self.edges_km[shell : shell + 2]
            rays = np.flatnonzero((depth_km > top_km) & (least >= slowness))
            ratio = (MEAN_RADIUS_KM - np.minimum(depth_km[rays], bottom_km)) / (MEAN_RADIUS_KM - top_km)
            upper, p, power = self.eta_top[shell], slowness[rays], self._power[shell]
            lower = upper * ratio**power
            crossed = (upper >= p) * np.degrees(crossing(np.maximum(upper, p), np.maximum(lower, p), power, p))
            distance[rays] += crossed[0]
            time[rays] += crossed[1]
            least[rays] = np.minimum(least[rays], np.minimum(upper, lower))
        return distance, time, least

    @cached_property
    def _first_arrivals(self) -> tuple[Floats, Floats]:
        """Slowness and time at `_TABLE_DEG`. A shadow, such as the core's, is crossed by diffraction."""
        least_above = np.minimum.accumulate(np.append(np.inf, np.minimum(self.eta_top, self.eta_bottom)))[:-1]
        largest = np.minimum(self.eta_top, least_above)
        turning = np.flatnonzero(self.eta_bottom < largest)
        if len(turning) == 0:
            raise InputError("no ray turns in the model: its speed falls with depth throughout")
        # Distance grows as the root of the depth reached in a shell, so the rays are spaced by squares.
        steps = np.linspace(1e-5, 1 - 1e-9, 5) ** 2
        p = largest[turning, None] + steps * (self.eta_bottom - largest)[turning, None]
        distance, time, _ = (2 * each.reshape(p.shape) for each in self.leg(p.ravel(), self.bottom_km))
        best_p, best_time = np.zeros(len(_TABLE_DEG)), np.full(len(_TABLE_DEG), np.inf)
        for shell, ray in zip(*np.nonzero(np.diff(distance) > 0), strict=True):
            span = slice(*np.searchsorted(_TABLE_DEG, distance[shell, ray : ray + 2]))
            here = np.interp(_TABLE_DEG[span], distance[shell, ray : ray + 2], p[shell, ray : ray + 2])
            arrival = time[shell, ray] + (p[shell, ray] + here) / 2 * (_TABLE_DEG[span] - distance[shell, ray])
            best_p[span] = np.where(arrival < best_time[span], here, best_p[span])
            best_time[span] = np.minimum(arrival, best_time[span])
        best_p[0], best_time[0] = self.eta_top[0], 0
        lit = np.maximum.accumulate(np.where(np.isfinite(best_time), np.arange(len(best_time)), 0))
        return best_p[lit], best_time[lit] + best_p[lit] * (_TABLE_DEG - _TABLE_DEG[lit])

    def slowness(self, distance_deg: Floats) -> Floats:
        """Of the first P from a surface source."""
        return np.interp(distance_deg, _TABLE_DEG, self._first_arrivals[0])

    def time_s(self, distance_deg: Floats) -> Floats:
        return np.interp(distance_deg, _TABLE_DEG, self._first_arrivals[1])

    def surface_distance(self, distance_deg: Floats, depth_km: Floats) -> Floats:
        """The distance of the surface source with the same ray; NaN where no ray leaves the focus downwards."""
        corrected = distance_deg
        for _ in range(6):
            p = self.slowness(corrected)
            leg, _, least = self.leg(p, depth_km)
            corrected = distance_deg + leg
        return np.where(least >= p, corrected, np.nan)
