"""The head wave on a cylindrical refractor whose axis runs along the strike (Galea 1994, chapter 3)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastloc.errors import InputError
from fastloc.slab.arrival import Floats, arrival_of, check_speeds, finite, point, refuse


class CylinderArrival(NamedTuple):
    """An `Arrival`, with the point where the ray leaves the refractor and the dip there."""

    time_s: float
    speed_km_s: float
    direction_deg: float
    anomaly_deg: float
    exit_x_km: float
    exit_y_km: float
    exit_depth_km: float
    exit_dip_deg: float


def cylinder_head_wave(
    *,
    v1_km_s: float,
    v2_km_s: float,
    radius_km: float,
    axis_depth_km: float,
    source_km: ArrayLike,
    receiver_km: ArrayLike,
) -> CylinderArrival:
    """The least-time path that follows the cylinder from a source on it, and then rises straight to the receiver.

    Both ends are given as x, from above the axis, and y. The receiver may have a depth as well.
    """
    from scipy.optimize import minimize

    v1, v2, radius, axis_depth = map(
        float, finite(v1_km_s=v1_km_s, v2_km_s=v2_km_s, radius_km=radius_km, axis_depth_km=axis_depth_km)
    )
    check_speeds(v1, v2)
    source, receiver = point("source_km", source_km, 2), point("receiver_km", receiver_km, 2, 3)
    refuse(
        abs(source[0]) >= radius, "the source at x = {0:g} km is off a cylinder of radius {1:g} km", source[0], radius
    )
    height_km = np.hypot(receiver[0], axis_depth - receiver[2]) - radius
    refuse(height_km <= 0 or receiver[2] >= axis_depth, "the receiver must lie above the cylinder")
    # On the unrolled surface, in km from the source.
    source_arc_km = radius * np.arcsin(source[0] / radius)
    foot_km = np.array(
        [radius * np.arctan2(receiver[0], axis_depth - receiver[2]) - source_arc_km, receiver[1] - source[1]]
    )

    def exit_at(unrolled_km: Floats) -> tuple[Floats, float]:
        dip = (source_arc_km + unrolled_km[0]) / radius
        return np.array([radius * np.sin(dip), source[1] + unrolled_km[1], axis_depth - radius * np.cos(dip)]), dip

    def rise_from(unrolled_km: Floats) -> tuple[float, Floats, Floats]:
        """The time and slowness of the last leg, and that slowness along the surface."""
        place, dip = exit_at(unrolled_km)
        length_km = float(np.linalg.norm(receiver - place))
        slowness = (receiver - place) / (v1 * length_km)
        return length_km / v1, slowness, np.array([slowness[0] * np.cos(dip) + slowness[2] * np.sin(dip), slowness[1]])

    def time_by(unrolled_km: Floats) -> tuple[float, Floats]:
        (rise_s, _, along), run_km = rise_from(unrolled_km), np.hypot(*unrolled_km)
        return run_km / v2 + rise_s, unrolled_km / (v2 * run_km) - along

    if np.hypot(*rise_from(np.zeros(2))[2]) <= 1 / v2:
        raise InputError("the receiver is inside the critical distance, where there is no head wave")
    share = max(1 - height_km * v1 / np.sqrt(v2**2 - v1**2) / np.hypot(*foot_km), 0.1)
    found = minimize(time_by, share * foot_km, jac=True, method="BFGS", options={"gtol": 1e-11})
    (place, dip), slowness = exit_at(found.x), rise_from(found.x)[1]
    arrival = arrival_of(found.fun, tuple(slowness[:2]), tuple((receiver - source)[:2]))
    return CylinderArrival(*map(float, (*arrival, *place, np.degrees(dip))))
