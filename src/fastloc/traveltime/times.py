"""Travel times at given distances and depths."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastloc.earth.geodesy import EQUATOR_KM, MEAN_RADIUS_KM, normals_at
from fastloc.earth.model import VelocityModel
from fastloc.earth.phases import NUMBER_OF_PHASE, SYNONYMS
from fastloc.earth.spherical import is_spherical
from fastloc.errors import InputError
from fastloc.settings.option import check_choice
from fastloc.traveltime.tables import DEEPEST_KM, HIGHEST_KM, WAVES, TravelTimeTable

# Where the kernel changes its measure of distance.
_FAR_KM = 1500.0
_EDGE_KM = 0.5


class TravelTimes(NamedTuple):
    """A time, and its derivatives by distance and by the depth of the source."""

    time_s: NDArray[np.float64]
    slowness_s_km: NDArray[np.float64]
    depth_slowness_s_km: NDArray[np.float64]


def travel_times(
    model: VelocityModel,
    distance_km: ArrayLike,
    depth_km: ArrayLike,
    *,
    phase: str = "P",
    receiver_depth_km: ArrayLike = 0.0,
) -> TravelTimes:
    """The time of a phase in a spherical Earth, with no ellipticity. The arrays broadcast together.

    P and S are first arrivals. A model that reaches the core has other phases too, such as Pn, pP and PKPdf, which are
    NaN where they do not exist. Distance is measured at sea level, 111.195 km to a degree. Depths are below sea level,
    so a station on a hill has a negative one.
    """
    if not isinstance(model, VelocityModel):
        raise InputError(f"model must be a VelocityModel, as read_model gives; got {type(model).__name__}")
    phase = SYNONYMS.get(phase, phase)
    if phase in NUMBER_OF_PHASE and phase not in WAVES and not is_spherical(model):
        raise InputError(f"the phase {phase} needs a model that reaches the core; put one such as ak135 below this one")
    check_choice("phase", phase, tuple(NUMBER_OF_PHASE) if is_spherical(model) else WAVES)
    arrays = np.broadcast_arrays(
        *(np.asarray(values, np.float64) for values in (distance_km, depth_km, receiver_depth_km))
    )
    limits = {
        "distance_km": (0, 20015.1),
        "depth_km": (HIGHEST_KM, DEEPEST_KM),
        "receiver_depth_km": (HIGHEST_KM, DEEPEST_KM),
    }
    for (name, (low, high)), values in zip(limits.items(), arrays, strict=True):
        if (is_outside := ~((values >= low) & (values <= high))).any():
            raise InputError(f"{name} must lie in {low:g}…{high:g}; got {values[is_outside][0]:g}")
    distance, depth, receiver_depth = (values.ravel() for values in arrays)
    # Receivers go on the equator, at the longitude whose chord the kernel turns back into the distance asked for.
    half_angle = np.arcsin(np.sin(distance / (2 * MEAN_RADIUS_KM)) * MEAN_RADIUS_KM / EQUATOR_KM)
    angle = np.where(distance > _FAR_KM, distance / EQUATOR_KM, 2 * half_angle)
    number = np.full(len(distance), NUMBER_OF_PHASE[phase])
    table = TravelTimeTable(model, normals_at(0, np.degrees(angle)), receiver_depth, number, ellipticity=False)
    first_ray = np.flatnonzero(np.diff(depth, prepend=np.nan, append=np.nan) != 0)[: len(depth) + 1]
    sources = np.zeros((len(first_ray) - 1, 5))
    sources[:, 0], sources[:, 3] = 1, depth[first_ray[:-1]]
    rays = table.rays(sources, first_ray, np.arange(len(distance), dtype=np.int32))
    rays[table.shortfall_km(number, distance, depth) > _EDGE_KM] = np.nan
    return TravelTimes(*(values.reshape(arrays[0].shape) for values in (rays[:, 0], 0.0 - rays[:, 1], rays[:, 3])))
