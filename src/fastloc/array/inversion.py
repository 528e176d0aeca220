"""Herglotz-Wiechert inversion of a slowness curve, under a known upper Earth (Corbishley 1969, chapter 3)."""

from dataclasses import replace

import numpy as np

from fastloc.array import arguments
from fastloc.array.arguments import listed, within
from fastloc.array.curves import Curve, read_curve
from fastloc.array.result import ArrayResult
from fastloc.array.shells import Shells, eta_at, model_from
from fastloc.array.sources import ResultSource
from fastloc.array.times import anomaly_columns
from fastloc.catalog.table import Columns
from fastloc.earth.geodesy import MEAN_RADIUS_KM, Floats
from fastloc.earth.model import VelocityModel
from fastloc.earth.speeds import layer_at, speeds_at
from fastloc.errors import InputError
from fastloc.io.models import ModelSource
from fastloc.progress import log

# By default the model is stripped to where η exceeds the curve's first slowness by this factor, which leaves that ray
# room for its error.
_CLEARANCE = 1.025
_N_DRAWS, _N_IN_GAP = 200, 8


def invert_curve(
    curve: ResultSource,
    *,
    model: ModelSource = "ak135",
    strip_km: float | None = None,
    max_distance_deg: float = 93.0,
    monotonic: bool = False,
    shift_s_deg: float = 0.0,
    n_anomalies: int = 5,
    confidence: float = 0.9,
) -> ArrayResult:
    """P velocity against depth from the slowness curve of a surface source.

    `model` is taken as known down to `strip_km`, by default a little above where the first ray turns. Slowness must
    fall with distance; `monotonic` pools the points where it does not. A triplication is listed by falling slowness.

    Tables: `model`, the layers that `read_model` reads, in which Vs and everything above and below the inverted depths
    are the given model's; `rays`, a row for each point; and `anomalies`.
    """
    within("max_distance_deg", max_distance_deg, 0, 180)
    within("n_anomalies", n_anomalies, 0, 1000)
    confidence, whole = arguments.probability(confidence), read_curve(curve, shift_s_deg, may_fold=True)
    shells = Shells(model_from(model))
    within("strip_km", strip_km, 0, shells.bottom_km - 1)
    given = whole.part(np.flatnonzero(whole.distance_deg <= max_distance_deg))
    if len(given) < len(whole):
        log.info("points beyond max_distance_deg, %g°, are left out: %d", max_distance_deg, len(whole) - len(given))
    if len(given) < 3 or given.slowness.min() <= 0:
        raise InputError(f"the inversion needs three or more points within {max_distance_deg:g}°, of positive slowness")
    distance, slowness = _falling(given, monotonic)
    top = _Top(shells, distance, slowness, strip_km)
    is_deep = slowness < top.eta * (1 - 1e-12)
    if is_deep.sum() < 3:
        raise InputError(f"fewer than three rays pass below {top.depth_km:g} km in the model; lower strip_km")
    if (shallow := distance[~is_deep & (distance > 0)]).size:
        log.warning("rays that turn above %g km are left out: %s", top.depth_km, listed(f"{x:g}°" for x in shallow))
    distance, slowness = distance[is_deep], slowness[is_deep]
    stripped = top.stripped(distance, slowness)
    if (stripped < 0).any():
        raise InputError(
            f"the ray at {distance[np.argmax(stripped < 0)]:g}° goes further than that in the model's top "
            f"{top.depth_km:g} km alone; lower strip_km, or give a model that suits the curve"
        )
    depth, speed = top.turning_points(stripped, slowness)
    is_layer = _is_deeper(depth, top.depth_km)
    if not is_layer.all():
        which = listed(f"{x:g}°" for x in distance[~is_layer])
        log.warning("rays that turn above an earlier one, and are left out of the model: %s", which)
    if is_layer.sum() < 2:
        raise InputError("the rays do not turn at increasing depths, so no model fits this curve")
    radius = MEAN_RADIUS_KM - depth[is_layer]
    zeta = np.full(len(depth), np.nan)
    zeta[is_layer] = np.gradient(speed[is_layer], radius) * radius / speed[is_layer]
    given.warn_if_correlation_is_unknown()
    sd = np.hypot(_speed_errors(given, top, depth), top.gap_errors(stripped, slowness))
    rays = {
        "distance_deg": distance,
        "slowness_s_deg": slowness,
        "stripped_distance_deg": stripped,
        "depth_km": depth,
        "vp_km_s": speed,
        "vp_error_km_s": arguments.student(confidence, given.dof) * sd,
        "model_vp_km_s": speeds_at(shells.model, depth)[0],
        "zeta": zeta,
    }
    is_folded = (np.diff(given.distance_deg) <= 0).any()
    anomalies = {"distance_deg": np.zeros(0)} if is_folded else anomaly_columns(given, n_anomalies)
    anomalies |= {name: np.interp(anomalies["distance_deg"], distance, rays[name]) for name in ("depth_km", "vp_km_s")}
    layers = _spliced(shells.model, np.append(top.depth_km, depth[is_layer]), np.append(top.speed, speed[is_layer]))
    tables: dict[str, Columns] = {"model": layers.columns(), "rays": rays, "anomalies": anomalies}
    summary = {"strip_km": top.depth_km, "n_rays": len(depth), "deepest_km": depth.max(), "confidence": confidence}
    return ArrayResult("invert", summary, tables)


def _is_deeper(depth_km: Floats, top_km: float) -> np.ndarray:
    return depth_km > np.maximum.accumulate(np.append(top_km, depth_km))[:-1] + 1e-3


def _pooled(curve: Curve) -> tuple[Floats, Floats, np.ndarray]:
    """The nearest falling curve, with each run of equal values as one point, and the point that each became."""
    from scipy.optimize import isotonic_regression

    variance = np.ones(len(curve)) if curve.covariance is None else np.diag(curve.covariance)
    weight = 1 / np.maximum(variance, 1e-4 * np.median(variance) + 1e-24)
    values = isotonic_regression(curve.slowness, weights=weight, increasing=False).x
    is_new = np.diff(values, prepend=np.inf) < -1e-12
    pool = np.cumsum(is_new) - 1
    return np.bincount(pool, weight * curve.distance_deg) / np.bincount(pool, weight), values[is_new], pool


def _falling(curve: Curve, monotonic: bool) -> tuple[Floats, Floats]:
    rises = np.flatnonzero(np.diff(curve.slowness) > 0) + 1
    if len(rises) and not monotonic:
        raise InputError(
            f"slowness rises with distance at {listed(f'{x:g}°' for x in curve.distance_deg[rises])}, which no "
            "Earth model gives; smooth the curve more, or ask for it to be made monotonic (--monotonic)"
        )
    if (np.diff(curve.slowness) < 0).all():
        return curve.distance_deg, curve.slowness
    distance, slowness, pool = _pooled(curve)
    changes = []
    for number in np.flatnonzero(np.bincount(pool) > 1):
        first, last = curve.distance_deg[pool == number][[0, -1]]
        most = np.abs(curve.slowness[pool == number] - slowness[number]).max()
        changes.append(f"{first:g}-{last:g}° to {slowness[number]:.3f} s/deg (by up to {most:.3f})")
    log.warning("points pooled to make the slowness fall: %s", listed(changes))
    return distance, slowness


class _Top:
    """The part of the model that is taken as known, and η and the speed just under it."""

    def __init__(self, shells: Shells, distance: Floats, slowness: Floats, strip_km: float | None) -> None:
        if strip_km is None:
            is_clear = np.minimum.accumulate(np.minimum(shells.eta_top, shells.eta_bottom)) > _CLEARANCE * slowness[0]
            strip_km = 0.0 if distance[0] == 0 else float(shells.edges_km[min(is_clear.sum(), len(is_clear) - 1)])
        self._shells, self.depth_km = shells, strip_km
        layers = (layer_at(shells.model, strip_km, above=side) for side in (False, True))
        below, above = (float(speeds_at(shells.model, np.array(strip_km), layer)[0]) for layer in layers)
        # A discontinuity at this very depth counts as known unless the first ray would not get through it.
        self.speed = below if eta_at(strip_km, below) > slowness[0] else above
        if strip_km == 0 and distance[0] == 0:
            self.speed = float(eta_at(0, slowness[0]))
        self.eta = min(float(eta_at(strip_km, self.speed)), float(shells.leg(0.0, strip_km)[2][0]))
        if self.eta < eta_at(strip_km, self.speed) * (1 - 1e-9):
            log.warning("%g km is in a low-velocity zone of the model, below which the answer is not unique", strip_km)

    def stripped(self, distance: Floats, slowness: Floats) -> Floats:
        return distance - 2 * self._shells.leg(slowness.ravel(), self.depth_km)[0].reshape(slowness.shape)

    def turning_points(self, stripped_deg: Floats, slowness: Floats) -> tuple[Floats, Floats]:
        """Depths and speeds. The integral is exact for slowness that is linear in distance between the points."""
        steps = np.radians(np.diff(stripped_deg, prepend=0))
        ratio = np.maximum(np.append(self.eta, slowness) / slowness[:, None], 1)
        antiderivative = ratio * np.arccosh(ratio) - np.sqrt(ratio**2 - 1)
        change = np.diff(ratio)
        is_level = np.abs(change) < 1e-9
        mean = np.where(is_level, np.arccosh(ratio[:, 1:]), np.diff(antiderivative) / np.where(is_level, 1, change))
        radius_km = (MEAN_RADIUS_KM - self.depth_km) * np.exp(-(mean @ steps) / np.pi)
        return MEAN_RADIUS_KM - radius_km, radius_km / np.degrees(slowness)

    def gap_errors(self, stripped_deg: Floats, slowness: Floats) -> Floats:
        """No ray tells how slowness falls from the top's to the first ray's. A smooth Earth has a parabola, no line."""
        share = np.linspace(0, 1, _N_IN_GAP, endpoint=False)[1:]
        bent = (
            np.append(stripped_deg[0] * share, stripped_deg),
            np.append(self.eta - (self.eta - slowness[0]) * share**2, slowness),
        )
        depth, speed = self.turning_points(stripped_deg, slowness)
        other_depth, other_speed = (each[len(share) :] for each in self.turning_points(*bent))
        gradient = (speed[-1] - self.speed) / max(depth[-1] - self.depth_km, 1)
        return np.abs(other_speed - speed - gradient * (other_depth - depth))


def _speed_errors(curve: Curve, top: _Top, depth_km: Floats) -> Floats:
    """The scatter of the speed at these depths, over curves drawn from the covariance. The top is taken as exact."""
    if curve.covariance is None or (np.diff(curve.distance_deg) <= 0).any():
        return np.full(len(depth_km), np.nan)
    draws = [_pooled(replace(curve, slowness=curve.slowness + each)) for each in curve.noise(_N_DRAWS)]
    # Stripping them all in one call spares a pass through the shells for each.
    stripped = top.stripped(*(np.concatenate([draw[k] for draw in draws]) for k in (0, 1)))
    speeds = []
    for (_, slowness, _), reduced in zip(
        draws, np.split(stripped, np.cumsum([len(d[0]) for d in draws])), strict=False
    ):
        is_usable = (slowness < top.eta) & (slowness > 0)
        depth, speed = top.turning_points(reduced[is_usable], slowness[is_usable])
        is_layer = _is_deeper(depth, top.depth_km)
        depth, speed = np.append(top.depth_km, depth[is_layer]), np.append(top.speed, speed[is_layer])
        # Past its last ray a draw goes on at its mean gradient.
        beyond = np.maximum(depth_km - depth[-1], 0) * (speed[-1] - speed[0]) / max(depth[-1] - depth[0], 1)
        speeds.append(np.interp(depth_km, depth, speed) + beyond)
    return np.std(speeds, axis=0, ddof=1)


def _spliced(known: VelocityModel, depth_km: Floats, speed: Floats) -> VelocityModel:
    """The known model with this Vp between the first depth and the last."""
    depth_km = depth_km.round(4)
    tops = np.unique(np.concatenate([known.top_km, depth_km]))
    layer = layer_at(known, tops)
    is_inverted = (tops >= depth_km[0]) & (tops < depth_km[-1])
    segment = np.clip(np.searchsorted(depth_km, tops, side="right") - 1, 0, len(depth_km) - 2)
    columns = {name: values[layer] for name, values in known.columns().items()}
    vp, vs = speeds_at(known, tops)
    columns |= {
        "top_km": tops,
        "vp_km_s": np.where(is_inverted, np.interp(tops, depth_km, speed), vp),
        "vs_km_s": vs,
        "vp_gradient_per_s": np.where(
            is_inverted, (np.diff(speed) / np.diff(depth_km))[segment], columns["vp_gradient_per_s"]
        ),
    }
    try:
        return VelocityModel(**columns)
    except InputError as error:
        raise InputError(f"the inverted Vp does not suit the model's Vs (is this a curve of P?): {error}") from None
