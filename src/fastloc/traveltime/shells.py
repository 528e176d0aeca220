"""Ray integrals through thin spherical shells, in each of which the speed is a power of the radius (Bullen's law).

A ray is named by its slowness p at sea level, in s/km, and distances are km at sea level.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from fastloc.earth.geodesy import MEAN_RADIUS_KM
from fastloc.earth.model import VelocityModel
from fastloc.earth.speeds import layer_at, ray_speeds_at
from fastloc.earth.spherical import boundaries_of

Floats = NDArray[np.float64]

FLATTENING = 1 / 298.257223563
_THICKEST_KM, _THINNEST_KM = 10.0, 0.1
# The speed may change by this share within a shell, which keeps the power law within 1e-6 of the straight line.
_SPEED_STEP = 0.003
_CENTRE_KM = MEAN_RADIUS_KM - 1e-7


@dataclass(frozen=True)
class Leg:
    """A part of the path of every ray in a fan. Adding legs joins them end to end.

    Flattening moves a point of the path outward by r ε λ(θ), with λ = a + Re(b exp(2iθ)) along the great circle.
    The stretch of the path then delays the ray by a `even` + Re(b `wavy`).
    """

    tau_s: Floats
    distance_km: Floats
    even: Floats
    wavy: NDArray[np.complex128]

    @classmethod
    def nothing(cls, n_rays: int) -> "Leg":
        return cls(np.zeros(n_rays), np.zeros(n_rays), np.zeros(n_rays), np.zeros(n_rays, complex))

    @property
    def turn(self) -> NDArray[np.complex128]:
        return np.exp(2j * self.distance_km / MEAN_RADIUS_KM)

    def __getitem__(self, rays: NDArray[np.integer]) -> "Leg":
        return Leg(self.tau_s[rays], self.distance_km[rays], self.even[rays], self.wavy[rays])

    def __add__(self, later: "Leg") -> "Leg":
        wavy = self.wavy + self.turn * later.wavy
        return Leg(self.tau_s + later.tau_s, self.distance_km + later.distance_km, self.even + later.even, wavy)

    def __neg__(self) -> "Leg":
        """The leg that, put in front of a path that starts with this one, takes that start away."""
        return Leg(-self.tau_s, -self.distance_km, -self.even, -self.wavy / self.turn)

    def reversed(self) -> "Leg":
        return Leg(self.tau_s, self.distance_km, self.even, self.turn * self.wavy.conj())


class Shells:
    """`level` is (wave, top or bottom, shell): the p of the ray that runs level there. S crosses a fluid as P."""

    def __init__(self, model: VelocityModel, wanted_edges_km: Floats) -> None:
        self.boundaries = boundaries_of(model)
        fixed_km = np.unique([*wanted_edges_km, *model.top_km, *self.boundaries, 0.0, _CENTRE_KM])
        fixed_km = fixed_km[(fixed_km >= wanted_edges_km[0]) & (fixed_km <= _CENTRE_KM)]
        tops_km: list[float] = []
        for top_km, bottom_km in pairwise(fixed_km):
            ends = speeds_within(model, np.array([[top_km], [bottom_km]]))
            n_shells = max(
                (bottom_km - top_km) / _THICKEST_KM, np.abs(np.diff(np.log(ends), axis=1)).max() / _SPEED_STEP
            )
            n_shells = np.ceil(min(n_shells, (bottom_km - top_km) / _THINNEST_KM))
            tops_km += list(np.linspace(top_km, bottom_km, int(n_shells), endpoint=False))
        self.edges_km = np.append(tops_km, _CENTRE_KM)
        ends_km = np.stack([self.edges_km[:-1], self.edges_km[1:]])
        self.level = (1 - ends_km / MEAN_RADIUS_KM) / speeds_within(model, ends_km)
        self._log_thickness = -np.diff(np.log(MEAN_RADIUS_KM - self.edges_km))
        self._radau = self._radau_parameter(model)
        log_flattening = -np.cumsum(self._radau * self._log_thickness)
        self.flattening = FLATTENING * np.exp(log_flattening - log_flattening[self.index(0.0) - 1])

    def index(self, depth_km: float) -> int:
        """Of the edge at a depth, and so of the shell below it."""
        return int(np.searchsorted(self.edges_km, min(depth_km, _CENTRE_KM)))

    def least_level(self, wave: int, top_km: float, bottom_km: float, inclusive: bool = False) -> float:
        """The p of the flattest ray that gets from one depth to the other and, if `inclusive`, just beyond."""
        first, stop = self.index(top_km), self.index(bottom_km)
        beyond = self.level[wave, 0, stop : stop + inclusive]
        return float(min(self.level[wave, :, first:stop].min(initial=np.inf), beyond.min(initial=np.inf)))

    def descend(self, wave: int, p: Floats, top_km: float, bottom_km: float) -> Iterator[Leg]:
        """The leg from `top_km` to each edge in turn, for falling `p`. It is one object, which grows in place."""
        leg, first_alive = Leg.nothing(len(p)), 0
        yield leg
        for shell in range(self.index(top_km), self.index(bottom_km)):
            top, bottom = self.level[wave, :, shell]
            first_alive = max(first_alive, int(np.searchsorted(-p, -top, side="right")))
            self._cross(shell, top, bottom, p, slice(first_alive, None), leg)
            first_alive = max(first_alive, int(np.searchsorted(-p, -bottom, side="right")))
            yield leg

    def _cross(self, shell: int, top: float, bottom: float, p: Floats, rays: slice, leg: Leg) -> None:
        p = p[rays]
        if abs(top / bottom - 1) < 1e-9:
            bottom = top * (1 + 1e-9)
        power = np.log(top / bottom) / self._log_thickness[shell] / MEAN_RADIUS_KM
        lowest = np.maximum(bottom, p)
        distance_km, time_s = crossing(top, lowest, power, p)
        tau_s = time_s - p * distance_km
        stretch = self.flattening[shell] * (time_s + self._radau[shell] * tau_s)
        shear = self.flattening[shell] * p * np.log(top / lowest) / power
        leg.wavy[rays] += (stretch - 2j * shear) * np.exp(
            1j * (2 * leg.distance_km[rays] + distance_km) / MEAN_RADIUS_KM
        )
        leg.even[rays] += stretch
        leg.tau_s[rays] += tau_s
        leg.distance_km[rays] += distance_km

    def _radau_parameter(self, model: VelocityModel) -> Floats:
        """d ln ε / d ln r in each shell, by Radau's approximation."""
        radius = 1 - self.edges_km / MEAN_RADIUS_KM
        if model.density_g_cm3 is None or not (model.density_g_cm3 > 0).all():
            density = np.where(self.edges_km[:-1] < self.boundaries.core, 7.9 - 4.5 * radius[:-1], 11.0)
        else:
            density = model.density_g_cm3[layer_at(model, self.edges_km[:-1])]
        mass, inertia = (np.cumsum((-density * np.diff(radius**power))[::-1])[::-1] for power in (3, 5))
        radau = 6.25 * (1 - 0.6 * inertia / (mass * radius[:-1] ** 2)) ** 2 - 1
        # The crust keeps its thickness at every latitude, so that a local model means what it says.
        return np.where(self.edges_km[:-1] < self.boundaries.moho, -1.0, radau)


def crossing(top: Floats | float, lowest: Floats, power: float, p: Floats) -> tuple[Floats, Floats]:
    """Distance and time from one level slowness to another, where that goes as this `power` of the radius."""
    top_vertical, bottom_vertical = np.sqrt((top - p) * (top + p)), np.sqrt((lowest - p) * (lowest + p))
    angle = np.arctan2(top_vertical, p) - np.arctan2(bottom_vertical, p)
    return angle / power, (top_vertical - bottom_vertical) / power


def speeds_within(model: VelocityModel, ends_km: Floats) -> Floats:
    """(wave, top or bottom, interval), for intervals that each lie within one layer."""
    return ray_speeds_at(model, ends_km, layer_at(model, ends_km.mean(axis=0)))
