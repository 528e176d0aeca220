"""The speed and dip of a plane refractor that fit what an array saw."""

from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from fastloc.catalog.columns import Field, Schema
from fastloc.errors import InputError
from fastloc.io.figures import saved
from fastloc.io.inputs import TableSource, whole_table
from fastloc.progress import log
from fastloc.settings.option import check_range
from fastloc.slab.arrival import Floats, wrapped
from fastloc.slab.plane import PlaneGeometry

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OBSERVATIONS = Schema(
    "array observations",
    {
        "distance_km": Field("number", True, 0.001, 3000, "is it in km?"),
        "depth_km": Field("number", True, 0, 800, "is it in km?"),
        "epicentre_back_azimuth_deg": Field("number", True, -360, 360),
        "speed_km_s": Field("number", True, 0.1, 100, "is it in km/s?"),
        "back_azimuth_deg": Field("number", True, -360, 360),
        "speed_error_km_s": Field("number", low=1e-6, nan_is_missing=True),
        "back_azimuth_error_deg": Field("number", low=1e-6, nan_is_missing=True),
    },
)
_FASTEST_KM_S, _STEEPEST_DEG = 15.0, 80.0
_NO_WAVE = 1e3  # the misfit, in standard errors, of an observation that a trial plane cannot give at all


@dataclass(frozen=True, eq=False)
class RefractorFit:
    """Errors are standard errors. They grow with `chi_squared` where that exceeds `dof`."""

    v2_km_s: float
    v2_error_km_s: float
    dip_deg: float
    dip_error_deg: float
    correlation: float
    chi_squared: float
    dof: int
    p_value: float  # of so large a misfit; NaN with one observation
    _map: tuple[Floats, Floats, Floats] = field(repr=False)

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """The misfit about the best fit, with its confidence regions. Saves to `path` if given."""
        from fastloc.slab.figures import draw_search

        return saved(draw_search(self), path)


def fit_refractor(
    observations: TableSource,
    *,
    strike_deg: float,
    v1_km_s: float,
    speed_error_km_s: float = 0.2,
    back_azimuth_error_deg: float = 2.5,
) -> RefractorFit:
    """Search all speeds and dips for the plane whose head waves best fit apparent speeds and back-azimuths.

    `observations` has a row an event, with the columns distance_km, depth_km (of the refractor under the epicentre),
    epicentre_back_azimuth_deg, speed_km_s and back_azimuth_deg. Columns named as the two errors override them.
    A positive dip is to the right of `strike_deg`. `v1_km_s` is the speed just above the refractor.
    """
    from scipy.optimize import least_squares
    from scipy.special import chdtrc

    check_range("strike_deg", strike_deg, -360, 360)
    check_range("v1_km_s", v1_km_s, 0.1, _FASTEST_KM_S - 1)
    check_range("speed_error_km_s", speed_error_km_s, 1e-6, 100)
    check_range("back_azimuth_error_deg", back_azimuth_error_deg, 1e-6, 360)
    table = whole_table(observations, OBSERVATIONS)
    speed_error = np.nan_to_num(table.array("speed_error_km_s"), nan=speed_error_km_s)
    direction_error = np.nan_to_num(table.array("back_azimuth_error_deg"), nan=back_azimuth_error_deg)
    bearing, distance_km = (
        np.radians(table.array("epicentre_back_azimuth_deg") + 180 - strike_deg),
        table.array("distance_km"),
    )
    place_km = table.array("depth_km"), distance_km * np.sin(bearing), distance_km * np.cos(bearing)
    speed_km_s, direction_deg = table.array("speed_km_s"), table.array("back_azimuth_deg") + 180 - strike_deg

    def misfits(v2_km_s: Any, dip_deg: Any) -> Floats:
        geometry, cot_gamma = PlaneGeometry(dip_deg, *place_km), np.sqrt((v2_km_s / v1_km_s) ** 2 - 1)
        wave = geometry.head_wave(v2_km_s, cot_gamma)
        both = (
            (speed_km_s - wave.speed_km_s) / speed_error,
            wrapped(direction_deg - wave.direction_deg) / direction_error,
        )
        return np.concatenate([np.where(geometry.has_head_wave(cot_gamma), of, _NO_WAVE) for of in both], axis=-1)

    def mapped(speeds: Floats, dips: Floats) -> Floats:
        return np.array([(misfits(speeds[:, None], dip) ** 2).sum(axis=1) for dip in dips])

    limits = np.array([[v1_km_s * 1.001, -_STEEPEST_DEG], [_FASTEST_KM_S, _STEEPEST_DEG]])
    speeds, dips = np.linspace(limits[0], limits[1], 161).T
    coarse = mapped(speeds, dips)
    row, column = np.unravel_index(np.argmin(coarse), coarse.shape)
    found = least_squares(lambda trial: misfits(*trial), [speeds[column], dips[row]], bounds=limits, xtol=1e-12)
    if (n_unreached := np.sum(found.fun == _NO_WAVE) // 2) > 0:
        raise InputError(f"{table.source}: no plane sends a head wave from {n_unreached} of these events to the array")
    chi_squared, dof = 2 * float(found.cost), 2 * len(table) - 2
    scale = max(1.0, chi_squared / dof) if dof else 1.0
    # The faint prior spans the search, so that errors stay finite where the data hold only one combination.
    covariance = np.linalg.inv(found.jac.T @ found.jac / scale + np.diag(np.ptp(limits, axis=0) ** -2))
    errors = np.sqrt(np.diag(covariance))
    if np.isclose(found.x, limits, rtol=1e-4).any():
        log.warning("the best fit lies at the edge of the search, so no plane under that v1_km_s explains the data")
    elif errors[1] > 10:
        log.warning("the data barely separate speed from dip; events from another direction would")
    low, high = np.clip(found.x + np.outer([-5, 5], errors), *limits)
    speeds, dips = np.linspace(low, high, 121).T
    return RefractorFit(
        v2_km_s=float(found.x[0]),
        v2_error_km_s=float(errors[0]),
        dip_deg=float(found.x[1]),
        dip_error_deg=float(errors[1]),
        correlation=float(covariance[0, 1] / errors.prod()),
        chi_squared=chi_squared,
        dof=dof,
        p_value=float(chdtrc(dof, chi_squared)) if dof else np.nan,
        _map=(speeds, dips, (mapped(speeds, dips) - chi_squared) / scale),
    )
