"""The share of an event's formal variance that is left in its offset from a neighbour.

Residuals count the model's error as noise, but neighbours have most of that error in common. Pairs of them are
therefore located from their differences in time, and the change of their offset shows how wrong it was.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.earth.geodesy import surface_points
from fastloc.location.hypocentres import DEPTH, NORMAL, Hypocentres
from fastloc.location.noise import scattered
from fastloc.ragged import rows_of, spread, starts_of

Floats = NDArray[np.float64]

# Neighbours lie in one cube of this side.
NEIGHBOUR_KM = 2.0
_SAMPLE_PICKS = 50_000
_FEWEST_PAIRS, _FEWEST_COMMON = 30, 8
_MOST_RATIO = 6.0


def unshared_variance(at: Hypocentres, variance_factor: float) -> Floats:
    """For each parameter; near 1 if neighbours share nothing, or are too few to tell. `at` is linearised."""
    team, seen, located = at.team, at.observations, at.located
    normals = at.sources[located, NORMAL]
    steps = np.floor((surface_points(normals) - normals * at.sources[located, DEPTH, None]) / NEIGHBOUR_KM)
    cube = ((steps.astype(np.int64) + (1 << 13)) << [28, 14, 0]).sum(axis=1)
    # Thinning the cubes as well as the events leaves pairs in a catalogue of any size.
    share = (_SAMPLE_PICKS / int(team.reduce(len(seen.channel)))) ** 0.5
    is_chosen = (scattered(cube) < share) & (scattered(seen.index[located] + (1 << 41)) < share)
    events = located[is_chosen]
    picks = rows_of(seen.first_pick, events)
    of_events = cube[is_chosen], np.diff(seen.first_pick)[events], at.inverse_triangles[events]
    of_picks = seen.channel[picks], at.slopes[picks], at.row_weight[picks], at.residual_s[picks]
    sample: list[Any] = [team.gather(each) for each in (*of_events, *of_picks)]
    return team.share(_from_pairs(variance_factor, *sample) if team.is_root else np.ones(4))[0]


def _from_pairs(
    variance_factor: float,
    cube: NDArray[np.int64],
    n_picks: NDArray[np.int64],
    inverse: Floats,
    channel: NDArray[np.int32],
    slopes: NDArray[np.float32],
    weight: NDArray[np.float32],
    residual_s: NDArray[np.float32],
) -> Floats:
    order, starts = np.argsort(cube, kind="stable"), starts_of(n_picks)
    is_pair = np.diff(cube[order]) == 0
    pairs = order[:-1][is_pair], order[1:][is_pair]
    rows, keys = [], []
    for events in pairs:
        picks = rows_of(starts, events)
        pair, is_used = spread(np.arange(len(events)), starts_of(n_picks[events])), weight[picks] > 0
        rows.append(picks[is_used])
        keys.append((pair << 32)[is_used] + channel[rows[-1]])
    common, *places = np.intersect1d(*keys, assume_unique=True, return_indices=True)  # type: ignore[call-overload]
    one, other = (each[place] for each, place in zip(rows, places, strict=True))
    _, first_row, n_common = np.unique(common >> 32, return_index=True, return_counts=True)
    is_kept = n_common >= _FEWEST_COMMON
    if is_kept.sum() < _FEWEST_PAIRS:
        return np.ones(4)
    table = np.column_stack([slopes[one], residual_s[one] - residual_s[other]]).astype(np.float64)
    table /= np.hypot(1 / weight[one], 1 / weight[other])[:, None]
    normal = np.add.reduceat(table[:, :, None] * table[:, None], first_row)[is_kept]
    first, second = (inverse[events[common[first_row] >> 32][is_kept]] for events in pairs)
    formal = first @ first.mT + second @ second.mT
    is_free = np.diagonal(formal, axis1=1, axis2=2) > 0
    normal[:, :4] *= is_free[:, :, None]
    normal[:, :, :4] *= is_free[:, None]
    differenced = np.linalg.inv(normal[:, :4, :4] + 1e-6 * np.eye(4)) * is_free[:, None]
    change = (differenced @ normal[:, :4, 4:])[:, :, 0]
    left = (normal[:, 4, 4] - np.sum(change * normal[:, :4, 4], axis=1)) / (n_common[is_kept] - is_free.sum(axis=1))
    # The change has the noise that the picks at other channels would have averaged out, and lacks the rest of it.
    noise = left[:, None, None] * (2 * formal - differenced) + change[:, :, None] * change[:, None] / variance_factor
    across = np.einsum("eij,eji->e", np.linalg.inv(formal[:, 1:3, 1:3]), noise[:, 1:3, 1:3]) / 2
    down = np.where(is_free[:, 3], noise[:, 3, 3] / (formal[:, 3, 3] + 1e-12), across)
    # Origin time trades with depth.
    return np.clip(np.clip([down, across, across, down], -_MOST_RATIO, _MOST_RATIO).mean(axis=1), 0.02, 1)
