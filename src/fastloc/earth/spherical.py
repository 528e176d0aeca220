"""The main boundaries of a whole-Earth model, and a local crust laid over one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc.earth.geodesy import MEAN_RADIUS_KM
from fastloc.earth.model import VelocityModel
from fastloc.errors import InputError

_LOWER_CRUST_KM_S, _MANTLE_KM_S = 6.4, 7.6
_SHALLOWEST_CORE_KM = 1000.0
_TRANSITION_KM = 410.0
# A local model's mantle is trusted this far down, which is as deep as Pn goes within about 15°.
_LID_KM = 120.0
_THINNEST_LAST_LAYER_KM = 5.0


class Boundaries(NamedTuple):
    """Depths in km. A missing layer has no thickness: with no lower crust, `conrad` is `moho`."""

    conrad: float
    moho: float
    transition: float
    core: float
    inner_core: float


def is_spherical(model: VelocityModel) -> bool:
    """Whether the model has a fluid core, and so describes the whole Earth."""
    return bool(_is_outer_core(model).any())


def boundaries_of(model: VelocityModel) -> Boundaries:
    top_km = model.top_km

    def first_top(is_found: NDArray[np.bool_], otherwise_km: float) -> float:
        return max(float(top_km[is_found][0]), 0.0) if is_found.any() else otherwise_km

    core = first_top(_is_outer_core(model), MEAN_RADIUS_KM)
    moho = min(first_top(model.vp_km_s >= _MANTLE_KM_S, _TRANSITION_KM), _TRANSITION_KM)
    conrad = min(first_top(model.vp_km_s >= _LOWER_CRUST_KM_S, moho), moho)
    jump = model.vp_km_s - np.append(model.vp_km_s[0], _bottom_speeds(model)[:-1])
    transition = first_top((np.abs(top_km - _TRANSITION_KM) < 50) & (jump > 0.05), _TRANSITION_KM)
    return Boundaries(conrad, moho, transition, core, first_top((top_km > core) & (model.vs_km_s > 0), MEAN_RADIUS_KM))


def crust_over(crust: VelocityModel, earth: VelocityModel) -> VelocityModel:
    """The layers of `crust`, then those of `earth`.

    The last local layer has no bottom. It is given one at 120 km if it is mantle, and else at the global Moho.
    """
    if not is_spherical(earth):
        raise InputError("the model below must reach the core, as ak135 does; this one has no fluid layer that deep")
    if is_spherical(crust):
        raise InputError("the model already reaches the core, so no other can go below it")
    join_km = _LID_KM if crust.vp_km_s[-1] >= _MANTLE_KM_S else boundaries_of(earth).moho
    join_km = max(join_km, crust.top_km[-1] + _THINNEST_LAST_LAYER_KM)
    first = int(np.searchsorted(earth.top_km, join_km, side="right")) - 1
    lower = {name: values[first:].copy() for name, values in earth.columns().items()}
    for wave in ("vp", "vs"):
        lower[f"{wave}_km_s"][0] += lower[f"{wave}_gradient_per_s"][0] * (join_km - lower["top_km"][0])
    lower["top_km"][0] = join_km
    # What the local model does not say, such as density, is taken from the same depth of the global one.
    beside = np.maximum(np.searchsorted(earth.top_km, crust.top_km, side="right") - 1, 0)
    upper = {name: values[beside] for name, values in earth.columns().items()} | crust.columns()
    return VelocityModel(**{name: np.append(upper[name], values) for name, values in lower.items()})


def _is_outer_core(model: VelocityModel) -> NDArray[np.bool_]:
    return (model.vs_km_s == 0) & (model.top_km > _SHALLOWEST_CORE_KM) & (model.top_km < MEAN_RADIUS_KM)


def _bottom_speeds(model: VelocityModel) -> NDArray[np.float64]:
    return model.vp_km_s + model.vp_gradient_per_s * np.diff(model.top_km, append=model.top_km[-1])
