"""What is asked for, checked."""

from dataclasses import asdict, dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastloc.earth.model import VelocityModel
from fastloc.errors import InputError
from fastloc.synth.checks import Floats, finite, positive
from fastloc.synth.medium import FARTHEST_FLATTENED_KM
from fastloc.synth.partial import PartialResponse

DEFAULT_ACCURACY = 1e-4
_FINEST_ACCURACY, _COARSEST_ACCURACY = 1e-7, 1e-2
_FARTHEST_KM = 40_000.0


@dataclass(frozen=True)
class Request:
    model: VelocityModel
    depth_km: Floats
    # These three have a value for each receiver.
    distance_km: Floats
    receiver_depth_km: Floats
    start_s: Floats
    dt_s: float
    n_samples: int
    reduction_km_s: float | None
    band_hz: Floats | None
    slowness_s_km: Floats | None
    partial: PartialResponse
    spherical: bool
    dispersion: bool
    accuracy: float

    def settings(self) -> dict[str, Any]:
        """What a result records of how it was made, beside its model and geometry."""
        return {
            "reduction_km_s": self.reduction_km_s,
            "band_hz": None if self.band_hz is None else self.band_hz.tolist(),
            "slowness_s_km": None if self.slowness_s_km is None else self.slowness_s_km.tolist(),
            "partial": asdict(self.partial),
            "spherical": self.spherical,
            "dispersion": self.dispersion,
            "accuracy": self.accuracy,
        }


def make_request(
    model: VelocityModel,
    depth_km: ArrayLike,
    distances: Floats,
    receiver_depths: Floats,
    dt_s: float,
    n_samples: int,
    start_s: float,
    reduction_km_s: float | None,
    band_hz: ArrayLike | None,
    slowness_s_km: ArrayLike | None,
    partial: PartialResponse | None,
    spherical: bool,
    dispersion: bool,
    accuracy: float,
) -> Request:
    depths = finite("depth_km", depth_km)
    if distances.min() < 0:
        raise InputError(f"distance_km must not be negative; got {distances.min():g}")
    if distances.max() > _FARTHEST_KM:
        raise InputError(f"distance_km is {distances.max():g}, farther than round the Earth: is it in metres, not km?")
    if spherical and distances.max() > FARTHEST_FLATTENED_KM:
        raise InputError(
            f"Earth flattening fails near the antipode: keep distances under {FARTHEST_FLATTENED_KM:.0f} km"
        )
    if (receiver_depths[distances == 0, None] == depths).any():
        raise InputError("a receiver lies at the source itself, where the motion is infinite: move it a little")
    if not isinstance(n_samples, Integral) or n_samples < 1:
        raise InputError(f"the number of samples must be a whole number, at least 1; got {n_samples!r}")
    if not _FINEST_ACCURACY <= accuracy <= _COARSEST_ACCURACY:
        raise InputError(f"accuracy must lie between {_FINEST_ACCURACY:g} and {_COARSEST_ACCURACY:g}; got {accuracy:g}")
    dt_s = positive("the sample interval", dt_s)
    reduction = None if reduction_km_s is None else positive("reduction_km_s", reduction_km_s)
    starts = finite("start_s", start_s, 1) + distances / (reduction or np.inf)
    partial = partial or PartialResponse()
    _check_partial(partial, model, depths, receiver_depths)
    return Request(
        model, depths, distances, receiver_depths, starts, dt_s, int(n_samples), reduction,
        None if band_hz is None else _band(band_hz, dt_s),
        None if slowness_s_km is None else _corners("slowness_s_km", slowness_s_km, 0.9, 1.1),
        partial, bool(spherical), bool(dispersion), float(accuracy),
    )  # fmt: skip


def _corners(name: str, given: ArrayLike, below: float, above: float, limit: float = np.inf) -> Floats:
    """Where a window begins to rise, is flat from, is flat to, and ends. Two values give its flat part."""
    corners = finite(name, given, 2, 4)
    if len(corners) == 2:
        low, high = corners
        corners = np.array([below * low, low, high, min(above * high, limit) if high < limit else above * high])
    has_low_taper = 0 <= corners[0] < corners[1] or corners[0] == corners[1] == 0
    if not (has_low_taper and corners[1] <= corners[2] < corners[3]):
        raise InputError(
            f"{name} must ascend from 0 or more, with room for each taper, since a sharp edge makes false arrivals; "
            f"got {', '.join(f'{value:g}' for value in finite(name, given))}"
        )
    return corners


def _band(given: ArrayLike, dt_s: float) -> Floats:
    nyquist_hz = 0.5 / dt_s
    corners = _corners("band_hz", given, 0.5, 1.25, nyquist_hz)
    if corners[3] > nyquist_hz * (1 + 1e-9):
        raise InputError(
            f"the band and its taper reach {corners[3]:g} Hz and would alias, since the Nyquist frequency is "
            f"{nyquist_hz:g} Hz: sample every {0.5 / corners[3]:.3g} s or finer, or lower the band"
        )
    return corners


def _check_partial(partial: PartialResponse, model: VelocityModel, depth_km: Floats, receiver_km: Floats) -> None:
    if not partial.surface_amplification and (receiver_km > model.top_km[0]).any():
        raise InputError("surface amplification can be switched off only for receivers on the surface")
    if partial.separation_depth_km is None:
        return
    if partial.separation_depth_km <= depth_km.max():
        raise InputError(
            f"the separation depth must be below the source at {depth_km.max():g} km; "
            f"got {partial.separation_depth_km:g} km"
        )
    if receiver_km.max() > depth_km.min():
        raise InputError("shallow and deep zones need receivers that are no deeper than the source")
