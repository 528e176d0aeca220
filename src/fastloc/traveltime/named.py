"""Direct, reflected and head waves and their multiples in flat uniform layers, in closed form."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastloc.catalog.table import encoded
from fastloc.earth.model import VelocityModel
from fastloc.errors import InputError
from fastloc.settings.option import check_choice, check_range

Floats = NDArray[np.float64]


class Branch(NamedTuple):
    name: str
    kind: str  # direct, reflection or head
    layer: int  # on whose top it turns or rings, from 1; 0 for none
    bounces: int  # at the surface
    crossed_km: Floats  # the vertical distance covered in each layer
    speeds: Floats
    level_speed: float  # of a head wave, or of a direct wave between two equal depths

    def times(self, distance_km: Floats) -> tuple[Floats, Floats]:
        """Time and slowness, which are NaN inside a head wave's critical distance."""
        crossed_km, speeds = self.crossed_km[self.crossed_km > 0], self.speeds[self.crossed_km > 0]
        if self.kind == "head" or len(speeds) == 0:
            vertical = np.sqrt(1 / speeds**2 - 1 / self.level_speed**2)
            slowness = np.where(
                distance_km >= crossed_km @ (1 / vertical) / self.level_speed, 1 / self.level_speed, np.nan
            )
            return slowness * distance_km + crossed_km @ vertical, slowness
        # Distance is concave in the tangent of the ray's angle in the fastest layer, so Newton's steps rise to it.
        ratio, tangent = speeds / speeds.max(), np.zeros((len(distance_km), 1))
        for _ in range(200):
            spread = np.sqrt(1 + (1 - ratio**2) * tangent**2)
            short_km = distance_km - (tangent / spread) @ (crossed_km * ratio)
            if (short_km <= 1e-11 * distance_km).all():
                break
            tangent += (short_km / (spread**-3 @ (crossed_km * ratio)))[:, None]
        secant = np.hypot(1, tangent)
        return (secant / spread) @ (crossed_km / speeds), (tangent / secant)[:, 0] / speeds.max()


def branches(
    model: VelocityModel, depth_km: float, receiver_depth_km: float, phase: str, multiples: int
) -> Iterator[Branch]:
    """Waves that keep to one type. The surface is the first top, or the higher end if that is above it."""
    check_choice("phase", phase, ("P", "S"))
    check_range("multiples", multiples, 0, 20)
    check_range("depth_km", depth_km, -10, 6371)
    check_range("receiver_depth_km", receiver_depth_km, -10, 6371)
    if model.vp_gradient_per_s.any() or model.vs_gradient_per_s.any():
        raise InputError("arrivals are named in uniform layers only, and this model has gradients")
    speeds, surface_km = (
        model.vp_km_s if phase == "P" else model.vs_km_s,
        min(model.top_km[0], depth_km, receiver_depth_km),
    )
    edges_km = np.concatenate([[surface_km], model.top_km[1:], [np.inf]])
    level_speed = speeds[np.searchsorted(edges_km, depth_km, side="right") - 1]

    def through(*depths_km: float) -> Floats:
        return np.abs(np.diff(np.clip(np.array(depths_km)[:, None], edges_km[:-1], edges_km[1:]), axis=0)).sum(axis=0)

    def family(kind: str, layer: int, turns_km: list[float], rings: range, speed: float) -> Iterator[Branch]:
        name = kind + f" {layer}" * (layer > 0)
        yield Branch(f"{phase} {name}", kind, layer, 0, through(depth_km, *turns_km, receiver_depth_km), speeds, speed)
        if multiples and depth_km > surface_km and (turns_km or receiver_depth_km > surface_km):
            crossed_km = through(depth_km, surface_km, *turns_km, receiver_depth_km)
            yield Branch(f"{phase.lower()}{phase} {name}", kind, layer, 1, crossed_km, speeds, speed)
        for ring in rings:
            for count in range(1, int(multiples) + 1):
                # It reaches the surface, rings between that and the interface, and last rises to the receiver.
                rounds_km = [surface_km, edges_km[ring - 1]] * count
                crossed_km = through(depth_km, *turns_km, *rounds_km, receiver_depth_km)
                label = f"{name} x{count + 1}" if layer else f"direct + reflection {ring}" + f" x{count}" * (count > 1)
                yield Branch(
                    f"{phase} {label}", kind if layer else "reflection", ring, count, crossed_km, speeds, speed
                )

    below_receiver = int(np.searchsorted(edges_km, receiver_depth_km, side="right")) + 1
    above_source = int(np.searchsorted(edges_km, depth_km, side="left")) + 1
    found = list(family("direct", 0, [], range(below_receiver, above_source), level_speed))
    for layer in range(2, len(speeds) + 1):
        top_km, own = edges_km[layer - 1], range(layer, layer + 1)
        if top_km > max(depth_km, receiver_depth_km):
            found += family("reflection", layer, [top_km], own, np.nan)
        if top_km >= max(depth_km, receiver_depth_km):
            found += family("head", layer, [top_km], own, speeds[layer - 1])
    for branch in found:
        crossed = speeds[branch.crossed_km > 0]
        if (
            (crossed > 0).all()
            and branch.level_speed != 0
            and (branch.kind != "head" or (crossed < branch.level_speed).all())
        ):
            yield branch


def arrival_columns(
    model: VelocityModel, distance_km: ArrayLike, depth_km: float, receiver_depth_km: float, phase: str, multiples: int
) -> dict[str, NDArray[Any]]:
    distances_km = np.ravel(np.asarray(distance_km, np.float64))
    if (is_outside := ~((distances_km >= 0) & (distances_km <= 20015))).any():
        raise InputError(f"distance_km must lie in 0…20015; got {distances_km[is_outside][0]:g}")
    found = list(branches(model, depth_km, receiver_depth_km, phase, multiples))
    time_s, slowness = np.reshape(
        [each.times(distances_km) for each in found], (len(found), 2, len(distances_km))
    ).swapaxes(0, 1)
    branch, place = np.nonzero(np.isfinite(time_s))
    order = np.lexsort([time_s[branch, place], place])
    branch, place = branch[order], place[order]
    return {
        "phase": np.full(len(branch), phase.encode()),
        "distance_km": distances_km[place],
        "depth_km": np.full(len(branch), float(depth_km)),
        "time_s": time_s[branch, place],
        "slowness_s_km": slowness[branch, place],
        "name": encoded(each.name for each in found)[branch],
        "kind": encoded(each.kind for each in found)[branch],
        "layer": np.array([each.layer for each in found], np.int64)[branch],
        "surface_bounces": np.array([each.bounces for each in found], np.int64)[branch],
    }
