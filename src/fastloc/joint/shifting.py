"""Moving a cluster as a whole, with the station terms taking up the move."""

import numpy as np
from numpy.typing import NDArray

from fastloc.earth.geodesy import surface_points
from fastloc.location.hypocentres import DEPTH, NORMAL, TIME, Hypocentres
from fastloc.parallel.exact import exact_sums

Floats = NDArray[np.float64]


def offsets(sources: Floats, targets: Floats) -> Floats:
    """The steps in origin time, east, north and depth from rows of sources to nearby ones."""
    up = sources[:, NORMAL]
    east = np.column_stack([-up[:, 1], up[:, 0], np.zeros(len(up))])
    east /= np.maximum(np.linalg.norm(east, axis=1, keepdims=True), 1e-300)
    chord_km = surface_points(targets[:, NORMAL]) - surface_points(up)
    across_km = ((chord_km * axis).sum(axis=1) for axis in (east, np.cross(up, east)))
    return np.column_stack([targets[:, TIME] - sources[:, TIME], *across_km, targets[:, DEPTH] - sources[:, DEPTH]])


def move_within_bounds(hypocentres: Hypocentres, steps: Floats) -> None:
    """Fixed depths stay, and free ones stop at the ceiling."""
    is_free = hypocentres.observations.depth_is_fixed == 0
    steps = np.broadcast_to(steps, (len(is_free), 4)).copy()
    highest_km = np.nan_to_num(hypocentres.setting.ceiling_km - hypocentres.sources[:, DEPTH])
    steps[:, 3] = is_free * np.maximum(steps[:, 3], highest_km)
    hypocentres.move(steps)


def shift_together(hypocentres: Hypocentres, step: Floats, is_linearised: bool = False) -> Floats:
    """Move every event by one step. Returns what was added to each channel's delay to keep its mean residual."""
    if not is_linearised:
        hypocentres.linearise()
    is_used, channel = hypocentres.precision > 0, hypocentres.observations.channel
    before_s = hypocentres.residual_s[is_used].astype(np.float64)
    move_within_bounds(hypocentres, step)
    hypocentres.linearise()
    n_channels, team = len(hypocentres.setting.wave), hypocentres.team
    total_s = exact_sums(team, hypocentres.residual_s[is_used] - before_s, channel[is_used], n_channels)
    added_s = total_s / np.maximum(team.reduce(np.bincount(channel[is_used], minlength=n_channels)), 1)
    hypocentres.delay_s += np.append(added_s, 0).astype(np.float32)[channel]
    return added_s
