"""What an array sees of a ray. In this package y runs along the strike, and x down the dip, 90° clockwise from it."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastloc.errors import InputError

Floats = NDArray[Any]


class Arrival(NamedTuple):
    """Numbers, or arrays where the inputs were. Angles are clockwise, from y towards x.

    `direction_deg` is that in which the wave crosses the array, and `anomaly_deg` is that less the direction from the
    epicentre to the array.
    """

    time_s: Any
    speed_km_s: Any
    direction_deg: Any
    anomaly_deg: Any


def arrival_of(time_s: Any, slowness_s_km: tuple[Any, Any], offset_km: tuple[Any, Any]) -> Arrival:
    """From the horizontal slowness at the receiver, and its offset from the epicentre."""
    direction_deg = np.degrees(np.arctan2(*slowness_s_km))
    with np.errstate(divide="ignore"):
        speed_km_s = 1 / np.hypot(*slowness_s_km)
    return Arrival(time_s, speed_km_s, direction_deg, wrapped(direction_deg - np.degrees(np.arctan2(*offset_km))))


def wrapped(angle_deg: Any) -> Any:
    return (angle_deg + 180) % 360 - 180


def finite(**given: ArrayLike) -> tuple[Floats, ...]:
    """The values as arrays of one shape."""
    arrays = []
    for name, value in given.items():
        try:
            arrays.append(np.asarray(value, np.float64))
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number or an array of numbers; got {value!r}") from None
        refuse(~np.isfinite(arrays[-1]), name + " must be finite; got {0:g}", arrays[-1])
    try:
        return tuple(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in zip(given, arrays, strict=True) if array.shape)
        raise InputError(f"the shapes do not match: {shapes}") from None


def point(name: str, given: ArrayLike, *sizes: int) -> Floats:
    """x, y and depth, which is 0 if left out."""
    (values,) = finite(**{name: given})
    if values.ndim != 1 or len(values) not in sizes:
        forms = " or ".join(", ".join(["x", "y", "depth"][:size]) for size in sizes)
        raise InputError(f"{name} must be {forms}; got {values.tolist()}")
    return np.append(values, 0)[:3]


def refuse(is_faulty: Any, cause: str, *values: Any) -> None:
    """`cause` quotes the first faulty entry of each of `values` as {0}, {1}, …"""
    if np.any(is_faulty):
        first = np.argmax(is_faulty)
        raise InputError(cause.format(*(np.broadcast_to(each, np.shape(is_faulty)).flat[first] for each in values)))


def check_speeds(v1_km_s: Any, v2_km_s: Any) -> None:
    refuse(v1_km_s <= 0, "v1_km_s must be positive; got {0:g}", v1_km_s)
    refuse(v1_km_s >= v2_km_s, "a head wave needs v1_km_s below v2_km_s; got {0:g} and {1:g}", v1_km_s, v2_km_s)
