"""Two-point rays through uniform layers, by Fermat's principle: the corners slide on their interfaces to least time."""

from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fastloc.errors import FastlocError, InputError
from fastloc.io.figures import saved
from fastloc.settings.option import check_choice
from fastloc.slab.arrival import Floats, arrival_of, point
from fastloc.slab.codes import Leg, legs_of
from fastloc.slab.model import SlabModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A fast leg that cannot go straight follows its interface in this many pieces.
_PIECES = 24
_STRAY_KM = 0.02
_SHORTEST_RUN_KM = 1e-2
_SAMPLES = np.linspace(0, 1, 33)[:, None]


@dataclass(frozen=True, eq=False)
class Ray:
    """The fields of an `Arrival`, the code in full, and the corners of the path as rows of x, y and depth."""

    time_s: float
    speed_km_s: float
    direction_deg: float
    anomaly_deg: float
    code: str
    points_km: Floats = field(repr=False)
    model: SlabModel = field(repr=False)


def trace_ray(model: SlabModel, source_km: ArrayLike, receiver_km: ArrayLike, code: str, *, phase: str = "P") -> Ray:
    """The ray between two points, each x, y and depth, along a code.

    A code is "direct", "head:N" or "reflection:N" for the top of layer N, or a list of legs such as "2d 3h 2u 1u":
    each a layer and d (down to its floor), u (up to its roof) or h (along under its roof). A leg may add P or S in
    place of `phase`, and @SPEED in place of its layer's.
    """
    check_choice("phase", phase, ("P", "S"))
    source, receiver = point("source_km", source_km, 3), point("receiver_km", receiver_km, 2, 3)
    if np.array_equal(source, receiver):
        raise InputError("the source and the receiver are at one point")
    legs = legs_of(code, phase, model._layer_at("source", source), model._layer_at("receiver", receiver), len(model))
    path = _Path(model, legs, source, receiver, bent=set())
    points_km = path.quickest(path.first_guess())
    if bent := {number for number, leg in enumerate(legs) if leg.way == "h" and path.rises(points_km, number)}:
        path = _Path(model, legs, source, receiver, bent)
        points_km = path.quickest(points_km[1:-1, :2])
    path.check(points_km)
    lengths_km = np.linalg.norm(np.diff(points_km, axis=0), axis=1)
    slowness = (receiver - points_km[-2]) * path.slowness[-1] / max(lengths_km[-1], 1e-12)
    arrival = arrival_of(lengths_km @ path.slowness, tuple(slowness[:2]), tuple((receiver - source)[:2]))
    time_s, speed_km_s, direction_deg, anomaly_deg = map(float, arrival)
    return Ray(time_s, speed_km_s, direction_deg, anomaly_deg, " ".join(map(str, legs)), points_km, model)


def plot_rays(rays: "Ray | list[Ray]", path: str | PathLike[str] | None = None) -> "Figure":
    """Rays of one model in plan, and in sections along the first and down the dip. Saves to `path` if given."""
    from fastloc.slab.figures import draw_rays

    rays = [rays] if isinstance(rays, Ray) else list(rays)
    if not rays:
        raise InputError("there are no rays to plot")
    return saved(draw_rays(rays), path)


class _Path:
    """The unknowns are x and y of the end of each leg but the last. A leg in `bent` has inner points too, each at a
    fixed share of the way, with an unknown sideways shift and an unknown depth below the roof."""

    def __init__(self, model: SlabModel, legs: list[Leg], source: Floats, receiver: Floats, bent: set[int]) -> None:
        self.model, self.legs, self.source, self.receiver = model, legs, source, receiver
        self.leg_of_piece = np.repeat(np.arange(len(legs)), [_PIECES if k in bent else 1 for k in range(len(legs))])
        self.speeds = np.array([leg.speed_km_s or model._speeds_km_s[leg.wave][leg.layer] for leg in legs])
        if (self.speeds == 0).any():
            raise InputError(f"layer {legs[np.argmin(self.speeds)].layer + 1} has no vs_km_s, so it carries no S wave")
        self.slowness = 1 / self.speeds[self.leg_of_piece]
        self.is_inner = np.diff(self.leg_of_piece) == 0
        self.top_of_point = np.array([legs[number].end for number in self.leg_of_piece[:-1]], int)
        # Each free point as a blend of the legs' ends, from the source to the receiver.
        place = np.concatenate([k + np.arange(1, n + 1) / n for k, n in enumerate(np.bincount(self.leg_of_piece))])
        self.blend = np.maximum(1 - np.abs(place[:-1, None] - np.arange(len(legs) + 1)), 0)
        self.sideways = np.zeros((self.is_inner.sum(), 2))

    def first_guess(self) -> Floats:
        """The ray in flat layers that have the depths of a point half way."""
        offset_km = (self.receiver - self.source)[:2]
        middle_km = (self.source[:2] + offset_km / 2)[None]
        ends_km = [self.model._tops[leg.end].depth_km(middle_km)[0] for leg in self.legs[:-1]]
        thickness_km = np.abs(np.diff([self.source[2], *ends_km, self.receiver[2]])) + 1e-3
        distance_km, low, high = np.hypot(*offset_km), 0.0, 1 / self.speeds.max()
        for _ in range(50):
            sine = (low + high) / 2 * self.speeds
            runs_km = thickness_km * sine / np.sqrt(1 - sine**2) + 1e-9
            low, high = ((low + high) / 2, high) if runs_km.sum() < distance_km else (low, (low + high) / 2)
        return self.source[:2] + np.cumsum(runs_km)[:-1, None] / runs_km.sum() * offset_km

    def quickest(self, corners_km: Floats) -> Floats:
        from scipy.optimize import minimize

        n_inner = len(self.sideways)
        chords = np.diff([self.source[:2], *corners_km, self.receiver[:2]], axis=0)[
            self.leg_of_piece[:-1][self.is_inner]
        ]
        self.sideways = chords[:, ::-1] * [1, -1] / np.maximum(np.hypot(*chords.T), 1e-9)[:, None]
        unknowns = np.append(corners_km, np.zeros(2 * n_inner))
        if len(unknowns):
            bounds = [(None, None)] * (len(unknowns) - n_inner) + [(0, None)] * n_inner
            found = minimize(
                self._time, unknowns, jac=True, method="SLSQP", bounds=bounds, tol=1e-14, options={"maxiter": 2000}
            )
            if not np.isfinite(found.fun) or found.status == 9:
                raise FastlocError("the search for the ray did not settle; are the interfaces smooth?")
            unknowns = found.x
        return self._points(unknowns)

    def rises(self, points_km: Floats, number: int) -> bool:
        """Whether a straight leg passes above its roof."""
        along = points_km[number] + _SAMPLES[1:-1] * (points_km[number + 1] - points_km[number])
        return bool((along[:, 2] < self.model._tops[self.legs[number].layer].depth_km(along[:, :2]) - 1e-6).any())

    def check(self, points_km: Floats) -> None:
        for number, leg in enumerate(self.legs):
            pieces = np.flatnonzero(self.leg_of_piece == number)
            starts, steps = points_km[pieces], points_km[pieces + 1] - points_km[pieces]
            along = (starts[:, None] + _SAMPLES * steps[:, None]).reshape(-1, 3)
            depths_km = self.model._top_depths_km(along[:, :2])
            if len(off := np.argwhere(np.isnan(depths_km))):
                raise InputError(
                    f"the ray runs off the grid of interface {self.model._tops[off[0, 0]].name}, at "
                    f"({along[off[0, 1], 0]:.1f}, {along[off[0, 1], 1]:.1f}) km; a grid is not extrapolated"
                )
            if leg.way == "h" and np.linalg.norm(steps, axis=1).sum() < _SHORTEST_RUN_KM:
                raise InputError(
                    f"there is no head wave in layer {leg.layer + 1}: it is too slow, or the ends too close"
                )
            # The pieces of a bent leg are chords of the roof, so only their ends must keep below it.
            step = len(_SAMPLES) if len(pieces) > 1 else 1
            above_km = (depths_km[leg.layer] - along[:, 2])[::step].max() if leg.layer else 0
            below_km = (along[:, 2] - depths_km[leg.layer + 1 :]).max(initial=0)
            if max(above_km, below_km) > _STRAY_KM:
                raise InputError(
                    f"no ray has this code: its leg {leg} would pass {max(above_km, below_km):.2f} km "
                    f"{'above' if above_km > below_km else 'below'} its layer"
                )

    def _points(self, unknowns: Floats) -> Floats:
        n_inner = len(self.sideways)
        corners, shifts, sunk = np.split(unknowns, [len(unknowns) - 2 * n_inner, len(unknowns) - n_inner])
        place_km = self.blend @ np.vstack([self.source[:2], corners.reshape(-1, 2), self.receiver[:2]])
        place_km[self.is_inner] += shifts[:, None] * self.sideways
        depth_km = np.zeros(len(place_km))
        for top in set(self.top_of_point):
            depth_km[self.top_of_point == top] = self.model._tops[top].depth_km(place_km[self.top_of_point == top])
        depth_km[self.is_inner] += sunk
        return np.vstack([self.source, np.column_stack([place_km, depth_km]), self.receiver])

    def _time(self, unknowns: Floats) -> tuple[float, Floats]:
        points_km = self._points(unknowns)
        steps = np.diff(points_km, axis=0)
        # A millimetre rounds off the kink that the time has where a leg vanishes.
        lengths_km = np.sqrt((steps**2).sum(axis=1) + 1e-12)
        pull = -np.diff(steps * (self.slowness / lengths_km)[:, None], axis=0)
        level = pull[:, :2].copy()
        for top in set(self.top_of_point):
            on_top = self.top_of_point == top
            level[on_top] += pull[on_top, 2:] * self.model._tops[top].slope(points_km[1:-1][on_top, :2])
        parts = (
            self.blend[:, 1:-1].T @ level,
            (level[self.is_inner] * self.sideways).sum(axis=1),
            pull[self.is_inner, 2],
        )
        return float(lengths_km @ self.slowness), np.concatenate([part.ravel() for part in parts])
