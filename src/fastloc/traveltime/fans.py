"""One fan of rays through a spherical model, from which every phase at every depth is put together.

This is the slow part of a table, about a second, and the part that is cached.
"""

from copy import deepcopy
from functools import reduce
from itertools import pairwise
from operator import add
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.earth.geodesy import MEAN_RADIUS_KM
from fastloc.earth.model import VelocityModel
from fastloc.earth.phases import PHASES, Phase
from fastloc.traveltime.shells import FLATTENING, Leg, Shells, speeds_within

Floats = NDArray[np.float64]
Fans = dict[str, NDArray[Any]]

# Raise this with any change to what a fan holds, so that older caches are not read.
REVISION = 1
# The nodes of the ellipticity corrections; table_layout.pxd has the same.
_NODE_DEPTHS_KM, _NODE_DISTANCES_KM = 50.0 * np.arange(17), 100.0 * np.arange(203)
_HAIR = 1e-12
_STEEPEST_S_KM = 1e-7
_P_STEP = 2e-3  # relative, and at least…
_P_STEP_S_KM = 1e-4
_MOST_BRANCHES = 24  # the kernel has the same
_SHORTEST_FOLD_KM, _SHORTEST_SHADOW_KM = 30.0, 5.0


class Fan:
    """The legs of rays of falling slowness `p`, for sources at `row_edges_km`."""

    def __init__(self, model: VelocityModel, row_edges_km: Floats) -> None:
        self.row_edges_km, self.shells = row_edges_km, Shells(model, row_edges_km)
        shells, depths = self.shells, self.shells.boundaries
        self.p = self._slownesses()
        self.legs: dict[str, Leg] = {}
        self.to_source: list[list[Leg]] = []
        wanted = {shells.index(depth_km) for depth_km in row_edges_km}
        sea = shells.index(0.0)
        for wave, name in enumerate("PS"):
            # The top speeds continue upward, so a source in the air is reached by taking a leg away.
            above = [-_last(shells, wave, self.p, depth_km, 0.0) for depth_km in row_edges_km[row_edges_km < 0]]
            for edge, leg in enumerate(shells.descend(wave, self.p, 0.0, depths.core), sea):
                if edge in wanted:
                    above.append(deepcopy(leg))
            self.to_source.append(above)
            self.legs[name] = leg
        self.legs["K"] = _last(shells, 0, self.p, depths.core, depths.inner_core)
        self.legs["I"] = _last(shells, 0, self.p, depths.inner_core, MEAN_RADIUS_KM)
        # (wave, row, top or bottom): the flattest ray that both leaves the source and reaches the surface.
        self.first_ray = np.array(
            [
                [
                    [self.count_flatter(self._flattest(wave, *ends, side)) for side in range(2)]
                    for ends in pairwise(row_edges_km)
                ]
                for wave in range(2)
            ],
            np.intp,
        )

    def count_flatter(self, p: float) -> int:
        return int(np.searchsorted(-self.p, -p, side="right"))

    def path(self, legs: tuple[str, ...], rays: NDArray[np.integer]) -> Leg:
        """Whole legs, joined."""
        parts = [self.legs[name.strip("<>")][rays] for name in legs]
        turned = [part.reversed() if name[0] == "<" else part for name, part in zip(legs, parts, strict=True)]
        return reduce(add, turned, Leg.nothing(len(rays)))

    def rays_of(self, phase: Phase) -> tuple[int, int]:
        """The range of the rays that make a phase, from a source at sea level."""
        shells, depths = self.shells, {"sky": 0.0, "centre": MEAN_RADIUS_KM} | self.shells.boundaries._asdict()
        upper, lower = phase.bottom
        starts_km = {"P": 0.0, "S": 0.0, "K": depths["core"], "I": depths["core"]}
        names = {leg.strip("<>") for leg in phase.legs if not leg.islower()}
        in_core = bool(names & {"K", "I"})
        is_through = in_core or lower == "reflected"
        flattest = min(
            shells.least_level(
                int(name == "S"),
                starts_km[name],
                min(depths[upper], depths["core"]) if name in "PS" else depths[upper],
                inclusive=lower not in ("reflected", upper) and not (is_through and name in "PS"),
            )
            for name in names
        )
        top_km = depths["core"] if in_core else 0.0
        steepest = 0.0 if lower == "reflected" else shells.least_level(phase.bottom_wave, top_km, depths[lower])
        first, stop = self.count_flatter(flattest), self.count_flatter(steepest * (1 - 2 * _HAIR))
        return (first, first) if upper != lower and depths[upper] == depths.get(lower) else (first, max(first, stop))

    def _flattest(self, wave: int, top_km: float, bottom_km: float, side: int) -> float:
        depth_km = (top_km, bottom_km)[side]
        return self.shells.least_level(wave, min(depth_km, 0.0), max(depth_km, 0.0), side == 0 or depth_km <= 0)

    def _slownesses(self) -> Floats:
        """Every ray that grazes a source or an interface, and more between, crowded where distance changes fastest."""
        shells = self.shells
        top, bottom = shells.level[:, 0], shells.level[:, 1]
        edges = np.isin(shells.edges_km[1:-1], [*self.row_edges_km, *shells.boundaries, 0.0])
        is_jump = np.abs(top[:, 1:] / bottom[:, :-1] - 1) > 1e-9
        is_lid = (bottom[:, :-1] <= top[:, :-1]) & (bottom[:, 1:] > top[:, 1:])
        is_critical = edges | is_jump | is_lid
        grazing = np.unique([*top[:, 1:][is_critical], *bottom[:, :-1][is_critical], _STEEPEST_S_KM])[::-1]
        rays = [(1 + _HAIR) * top[:, 1:][is_jump | is_lid], (1 + _HAIR) * bottom[:, :-1][is_jump | is_lid]]
        for high, low in pairwise(grazing):
            count = 2 + int(1.5 * (high - low) / max(_P_STEP_S_KM, _P_STEP * (high - 0.1)))
            share = np.append(np.arange(count) / count, (0.25 / count, 0.5 / count))
            rays.append((1 - _HAIR) * high - (high - low) * share**2 * (1.75 - 0.75 * share))
        return np.unique(np.concatenate([*rays, [_STEEPEST_S_KM]]))[::-1].copy()


def build_fans(model: VelocityModel, row_edges_km: Floats) -> Fans:
    """The arrays that the kernel's `Curves` reads, with each phase's reach and its ellipticity corrections."""
    fan = Fan(model, row_edges_km)
    every_ray = np.arange(len(fan.p))
    paths, recipes = [], []
    branches: list[tuple[int, int]] = []
    for phase in PHASES:
        path = fan.path(phase.legs[phase.is_depth_phase :], every_ray)
        paths.append(np.column_stack([path.tau_s, path.distance_km]))
        parts = _branches(fan.p, path.distance_km, *fan.rays_of(phase), is_whole=phase.sense != 0)
        sign = 1 if phase.is_depth_phase else -1
        flags = phase.may_rise, phase.creeps_km > 0, phase.sense
        recipes.append([phase.source_wave, phase.sensor_wave, sign, *flags, len(branches), len(parts)])
        branches += parts
    fans: Fans = {
        "p_s_km": fan.p,
        "row_edges_km": row_edges_km,
        "row_slowness_s_km": 1 / speeds_within(model, np.stack([row_edges_km[:-1], row_edges_km[1:]])).swapaxes(1, 2),
        "to_source": np.array([[np.column_stack([leg.tau_s, leg.distance_km]) for leg in of] for of in fan.to_source]),
        "first_ray": fan.first_ray,
        "paths": np.array(paths),
        "branches": np.array(branches, np.intp),
        "recipes": np.array(recipes, np.intp),
    }
    fans = {name: np.ascontiguousarray(values) for name, values in fans.items()}
    curves = kernel("spherical").Curves(fans)
    fans["reach_km"] = np.array([_reach_km(fan, fans, number) for number in range(len(PHASES))])
    fans["ellipticity_s"] = np.array([_ellipticity_s(fan, curves, number) for number in range(len(PHASES))], np.float32)
    return fans


def _last(shells: Shells, wave: int, p: Floats, top_km: float, bottom_km: float) -> Leg:
    *_, leg = shells.descend(wave, p, top_km, bottom_km)
    return leg


def _branches(p: Floats, distance_km: Floats, first: int, stop: int, is_whole: bool) -> list[tuple[int, int]]:
    """Cut a range of rays where the curve folds back, and where it leaps across a shadow."""
    if is_whole or stop - first < 3:
        return [(first, stop)]
    step_km = np.diff(distance_km[first:stop])
    is_shadow = (step_km > _SHORTEST_SHADOW_KM) & (p[first : stop - 1] < p[first + 1 : stop] * (1 + 10 * _HAIR))
    # Each cut has its size, the end of the branch before it and the start of the one after.
    cuts: list[tuple[float, int, int]] = [
        (np.inf, first + at + 1, first + at + 1) for at in np.flatnonzero(is_shadow).tolist()
    ]
    turns = np.flatnonzero(np.diff(step_km < 0, prepend=False, append=False))
    for begin, end in zip(turns[::2], turns[1::2], strict=True):
        fold_km = distance_km[first + begin] - distance_km[first + end]
        if begin > 0 and fold_km > _SHORTEST_FOLD_KM and not is_shadow[begin - 1]:
            cuts.append((fold_km, first + begin + 1, first + begin))
    kept = sorted(cut[1:] for cut in sorted(cuts, reverse=True)[: _MOST_BRANCHES - 1])
    return list(zip([first, *(cut[1] for cut in kept)], [*(cut[0] for cut in kept), stop], strict=True))


def _reach_km(fan: Fan, fans: Fans, number: int) -> Floats:
    """(row, top or bottom, nearest or furthest): where the phase exists; NaN for a source that has none."""
    phase, (first, stop) = PHASES[number], fan.rays_of(PHASES[number])
    first_ray = fan.first_ray[phase.source_wave]
    reach_km = np.full((*first_ray.shape, 2), np.nan)
    for (row, side), flattest in np.ndenumerate(first_ray):
        rays = slice(max(first, flattest), stop)
        if rays.start < stop:
            to_source_km = fans["to_source"][phase.source_wave, row + side, rays, 1]
            distance_km = fans["paths"][number, rays, 1] + (to_source_km if phase.is_depth_phase else -to_source_km)
            caustic = int(np.argmin(distance_km))
            distance_km = distance_km[{0: slice(None), 1: slice(caustic, None), -1: slice(caustic + 1)}[phase.sense]]
            rises = phase.may_rise and flattest >= first
            reach_km[row, side] = 0 if rises else distance_km.min(), distance_km.max() + phase.creeps_km
    return reach_km


def _ellipticity_s(fan: Fan, curves: Any, number: int) -> Floats:
    """(depth, distance, order): the coefficients of Dziewonski and Gilbert (1976), less what the kernel allows for.

    The kernel scales the geocentric angle by the mean radius of the two ends, so that near the source nothing is left.
    """
    phase, shells = PHASES[number], fan.shells
    rows = np.unique(np.searchsorted(fan.row_edges_km[:-2], _NODE_DEPTHS_KM))
    level = np.minimum.accumulate(shells.level[int(phase.legs[phase.is_depth_phase][0] == "S"), 1])
    coefficients = []
    for row in rows:
        rays, rises = curves.first_rays(number, row, _NODE_DISTANCES_KM)
        p, source = fan.p[rays], fan.to_source[phase.source_wave][row][rays]
        down, *rest = phase.legs[phase.is_depth_phase :]
        start = (source.reversed() if phase.is_depth_phase else -source) + fan.path((down,), rays)
        end = fan.path(tuple(rest), rays)
        # What the nearest ray falls short by, it runs level at the bottom of its first leg.
        bottom = np.minimum(np.searchsorted(-level, -p), shells.index(shells.boundaries.core) - 1)
        diving = _with_level_run(start, end, p * shells.flattening[bottom])
        rising = _with_level_run(Leg.nothing(len(p)), source.reversed(), p * FLATTENING)
        allowed = FLATTENING * p * _NODE_DISTANCES_KM
        even = np.where(rises, rising.even, diving.even) - allowed
        wavy = np.where(rises, rising.wavy, diving.wavy) - allowed * (1 + diving.turn) / 2
        root_3 = np.sqrt(3)
        coefficients.append(
            np.column_stack([even + 3 * wavy.real, 2 * root_3 * wavy.imag, root_3 * (even - wavy.real)])
        )
    at = np.interp(_NODE_DEPTHS_KM, fan.row_edges_km[rows], np.arange(len(rows)))
    return np.tensordot(np.maximum(1 - np.abs(at[:, None] - np.arange(len(rows))), 0), coefficients, 1) / -6


def _with_level_run(start: Leg, end: Leg, stretch_s_km: Floats) -> Leg:
    run_km = _NODE_DISTANCES_KM - start.distance_km - end.distance_km
    wavy: Any = stretch_s_km * MEAN_RADIUS_KM * np.expm1(2j * run_km / MEAN_RADIUS_KM) / 2j
    return start + Leg(np.zeros_like(run_km), run_km, stretch_s_km * run_km, wavy) + end
