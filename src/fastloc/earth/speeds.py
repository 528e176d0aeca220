"""The speeds of a velocity model at given depths."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastloc.earth.geodesy import Floats
from fastloc.earth.model import VelocityModel


def layer_at(model: VelocityModel, depth_km: ArrayLike, *, above: bool = False) -> NDArray[Any]:
    """At an interface the layer below it, unless `above`."""
    return np.maximum(np.searchsorted(model.top_km, depth_km, side="left" if above else "right") - 1, 0)


def speeds_at(model: VelocityModel, depth_km: Floats, layer: NDArray[Any] | None = None) -> Floats:
    """A row for Vp and one for Vs. `layer` settles the side of an interface; else it is the lower."""
    layer = layer_at(model, depth_km) if layer is None else layer
    into_km = np.maximum(depth_km - model.top_km[layer], 0)
    vp = model.vp_km_s[layer] + model.vp_gradient_per_s[layer] * into_km
    return np.stack([vp, model.vs_km_s[layer] + model.vs_gradient_per_s[layer] * into_km])


def ray_speeds_at(model: VelocityModel, depth_km: Floats, layer: NDArray[Any] | None = None) -> Floats:
    """Likewise, but S crosses a fluid as P."""
    speeds = speeds_at(model, depth_km, layer)
    return np.where(speeds > 0, speeds, speeds[0])
