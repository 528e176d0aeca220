"""Ray codes: the legs of a ray, each with its layer and the way that it goes."""

import re
from itertools import pairwise
from typing import NamedTuple

from fastloc.errors import InputError

_LEG = re.compile(r"(\d+)([duh])([ps]?)(?:@(\d+\.?\d*))?")
_NAMED = re.compile(r"direct|(head|reflection)[: ]\s*(\d+)")


class Leg(NamedTuple):
    layer: int  # from 0
    way: str  # d ends on the layer's floor, u on its roof, and h runs under its roof
    wave: str
    speed_km_s: float | None = None  # in place of the layer's

    @property
    def end(self) -> int:
        """The layer on whose top the leg ends."""
        return self.layer + (self.way == "d")

    def __str__(self) -> str:
        return (
            f"{self.layer + 1}{self.way}"
            + "S" * (self.wave == "S")
            + (f"@{self.speed_km_s:g}" if self.speed_km_s else "")
        )


def legs_of(code: str, wave: str, source_layer: int, receiver_layer: int, n_layers: int) -> list[Leg]:
    """The legs of a code, checked against the layers in which the ray must start and end."""
    text = str(code).strip().lower()
    if named := _NAMED.fullmatch(text):
        legs = _named(named[1], int(named[2] or 0) - 1, wave, source_layer, receiver_layer, n_layers)
    else:
        legs = [_leg(word, wave) for word in re.split(r"[\s,]+", text)]
    for leg in legs:
        if not 0 <= leg.layer < n_layers:
            raise InputError(f"the ray code has the leg {leg}, but the layers are 1 to {n_layers}")
    for end, leg, layer in (("source", legs[0], source_layer), ("receiver", legs[-1], receiver_layer)):
        if leg.layer != layer:
            raise InputError(f"the {end} is in layer {layer + 1}, but the ray code has the leg {leg} there")
    for leg, after in pairwise(legs):
        if leg.end == n_layers:
            raise InputError(f"the leg {leg} never ends, since the last layer has no floor")
        if (after.layer, after.way) not in (
            (leg.end - 1, "u"),
            (leg.end, "d"),
            (leg.end, "h"),
        ) or leg.way == after.way == "h":
            raise InputError(f"the leg {after} cannot follow {leg}, which ends on the top of layer {leg.end + 1}")
    return legs


def _leg(word: str, wave: str) -> Leg:
    if not (parts := _LEG.fullmatch(word)) or (parts[4] and float(parts[4]) == 0):
        raise InputError(
            f"a ray code is direct, head:N, reflection:N, or legs such as '2d 3h 2uS 1u@4.5'; got {word!r} in it"
        )
    return Leg(int(parts[1]) - 1, parts[2], parts[3].upper() or wave, float(parts[4]) if parts[4] else None)


def _named(kind: str | None, layer: int, wave: str, source: int, receiver: int, n_layers: int) -> list[Leg]:
    if kind is None:
        step, way = (1, "d") if receiver > source else (-1, "u")
        return [Leg(each, way, wave) for each in range(source, receiver + step, step)]
    first = max(source + (kind == "reflection"), receiver + 1)
    if not first <= layer < n_layers:
        allowed = f"layers {first + 1} to {n_layers}" if first < n_layers else "no layer"
        raise InputError(f"{kind}:{layer + 1} does not exist; between these ends, {allowed} can give one")
    down = [Leg(each, "d", wave) for each in range(source, layer)]
    up = [Leg(each, "u", wave) for each in range(layer - 1, receiver - 1, -1)]
    return down + [Leg(layer, "h", wave)] * (kind == "head") + up
