"""What a step of the layer velocities may do. A `slowing` is the change of each log slowness, as (wave, layer)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.earth.model import VelocityModel
from fastloc.earth.speeds import ray_speeds_at

Floats = NDArray[Any]

# Over much more than this, rays change their branches.
LONGEST_STEP = 0.12
# Poisson's ratio is negative below √2, so this is far enough from any rock not to bias one.
_LEAST_VP_OVER_VS = 1.3
_FASTEST_KM_S = 19.0


def physical(model: VelocityModel, slowing: Floats) -> Floats:
    """The nearest `slowing` that keeps S well below P all through each layer, and leaves fluids as they are."""
    layer = np.arange(len(model.top_km))
    vp, vs = ray_speeds_at(model, np.append(model.top_km[1:], model.top_km[-1]), layer)
    room = -np.log(np.minimum(np.maximum(model.vs_km_s / model.vp_km_s, vs / vp) * _LEAST_VP_OVER_VS, 1))
    p = np.maximum(slowing[0], np.log(model.vp_km_s / _FASTEST_KM_S))
    return np.where(model.vs_km_s > 0, [p, np.maximum(slowing[1], p - room)], 0)


def neighbours(model: VelocityModel) -> tuple[Floats, Floats]:
    """For each wave and pair of solid layers, a row that takes the upper's slowing from the lower's, and the log of the
    lower's mean speed over the upper's."""
    n_layers, is_solid = len(model.top_km), model.vs_km_s > 0
    middle_km = model.top_km + np.diff(model.top_km, append=model.top_km[-1]) / 2
    is_pair = np.tile(is_solid[:-1] & is_solid[1:], 2)
    rows = np.kron(np.eye(2), np.diff(np.eye(n_layers), axis=0))
    return rows[is_pair], np.diff(np.log(ray_speeds_at(model, middle_km))).ravel()[is_pair]


def held_to(step: Floats, covariance: Floats, rows: Floats, totals: Floats) -> tuple[Floats, Floats]:
    """The step that fits best among those with `rows @ step = totals`, and the force on each row."""
    force = np.linalg.solve(rows @ covariance @ rows.T, rows @ step - totals)
    return step - covariance @ rows.T @ force, force


def held_below(step: Floats, covariance: Floats, rows: Floats, limits: Floats) -> Floats:
    """The step that fits best among those with `rows @ step <= limits`, by an active set."""
    is_held, found = np.zeros(len(rows), bool), step
    for _ in range(4 * len(rows)):
        excess = np.where(is_held, 0, rows @ found - limits)
        if excess.max() <= 1e-12:
            break
        is_held[np.argmax(excess)] = True
        found, force = held_to(step, covariance, rows[is_held], limits[is_held])
        while force.min(initial=0) < 0:
            is_held[np.flatnonzero(is_held)[np.argmin(force)]] = False
            found, force = held_to(step, covariance, rows[is_held], limits[is_held])
    return found


def shortened(step: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Damp each layer that would go too far, so that a thinly sampled one does not hold up the rest."""
    damping = np.maximum(np.abs(step) / LONGEST_STEP - 1, 0) / np.diag(covariance)
    shrink = np.linalg.inv(np.eye(len(step)) + covariance * damping)
    return shrink @ step, shrink @ covariance
