"""The grids that carry a field, and the keys that name their nodes."""

import numpy as np
from numpy.typing import NDArray

from fastloc.earth.geodesy import LocalFrame
from fastloc.location.hypocentres import DEPTH, NORMAL

Floats = NDArray[np.float64]
Keys = NDArray[np.int64]

FINEST_KM = 0.25
# Level 0 has the constant terms. Its spacing is so wide that every event has weight 1 on one node.
CONSTANT_KM = 1e30
# A key holds the level and then the steps east, north and down.
_BITS = 18
_SHIFTS = np.array([2 * _BITS, _BITS, 0])
_CORNERS = ((np.arange(8)[:, None] >> [2, 1, 0] & 1) << _SHIFTS).sum(axis=1)
# Positions are measured from far outside the Earth's map so that they are positive.
ORIGIN_KM = np.array([-20_503.37, -20_517.71, -11.13])


def positions_km(frame: LocalFrame, sources: Floats) -> Floats:
    return np.column_stack([frame.to_km(sources[:, NORMAL]), sources[:, DEPTH]]) - ORIGIN_KM


def keys_of(level: int | NDArray[np.integer], steps: NDArray[np.integer]) -> Keys:
    return (np.asarray(level, np.int64) << 3 * _BITS) + (steps.astype(np.int64) << _SHIFTS).sum(axis=1)


def steps_of(keys: Keys) -> Keys:
    return keys[:, None] >> _SHIFTS & (1 << _BITS) - 1


def cells_of(positions_km: Floats, level: int, spacing_km: float) -> tuple[NDArray[np.int32], Keys]:
    """Each position's cell, and the keys of the eight corners of each cell."""
    keys, cell = np.unique(keys_of(level, np.floor(positions_km / spacing_km).astype(np.int64)), return_inverse=True)
    return cell.astype(np.int32), keys[:, None] + _CORNERS


def node_positions_km(keys: Keys, spacing_km: Floats) -> Floats:
    return steps_of(keys) * spacing_km[level_of(keys), None]


def level_of(keys: Keys) -> Keys:
    return keys >> 3 * _BITS


def space_filling_order(positions_km: Floats) -> Keys:
    """Morton's order: positions that are near in it are near in space."""
    steps = np.clip(positions_km / 0.02, 0, (1 << 21) - 1).astype(np.int64)
    for shift, mask in (
        (32, 0x1F00000000FFFF),
        (16, 0x1F0000FF0000FF),
        (8, 0x100F00F00F00F00F),
        (4, 0x10C30C30C30C30C3),
        (2, 0x1249249249249249),
    ):
        steps = (steps | steps << shift) & mask
    return (steps << [2, 1, 0]).sum(axis=1)
