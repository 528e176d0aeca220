"""From a velocity model to flat, uniform layers that reach no deeper than the traces can sense."""

from dataclasses import dataclass
from math import log, pi

import numpy as np
from numpy.typing import NDArray

from fastloc.earth.model import LayerError, VelocityModel
from fastloc.errors import InputError
from fastloc.progress import log as progress_log
from fastloc.synth.checks import Floats, distinct

EARTH_RADIUS_KM = 6371.0
# Flattening sends the centre to infinity. Rays to the farthest distance allowed turn above this depth.
_DEEPEST_FLATTENED_KM = 0.9 * EARTH_RADIUS_KM
FARTHEST_FLATTENED_KM = EARTH_RADIUS_KM * np.radians(160)
# Density goes as this power of radius when flattened, which leaves body-wave amplitudes as they were.
_DENSITY_POWER = 3
# Where a gradient in the last layer stops.
_FASTEST_KM_S = 20.0
_LOWEST_Q = 3.0
_SOURCE_LAYER_KM = 1e-5
_MOST_LAYERS = 100_000


@dataclass(frozen=True)
class Layers:
    """Uniform flat layers under a free surface. The last is a half-space."""

    top_km: Floats
    # Columns: vp, vs, density, 1/Qp, 1/Qs.
    materials: Floats

    @property
    def thickness_km(self) -> Floats:
        return np.diff(self.top_km, append=self.top_km[-1])

    @property
    def slowest_km_s(self) -> Floats:
        """The speed of S, or in a fluid that of P."""
        return np.where(self.materials[:, 1] > 0, self.materials[:, 1], self.materials[:, 0])

    def index(self, depth_km: Floats | float) -> NDArray[np.intp]:
        """The layer of each depth. A depth on an interface belongs to the layer below."""
        return np.asarray(np.searchsorted(self.top_km, depth_km, side="right") - 1)

    def split(self, depths_km: Floats) -> "Layers":
        """The same medium, with a top at each of these depths too."""
        top_km = distinct(self.top_km, depths_km)
        return Layers(top_km, self.materials[self.index(top_km)])


class Medium:
    """A model with every property filled in, and the depths at which it is cut into uniform layers."""

    def __init__(self, model: VelocityModel, spherical: bool, accuracy: float) -> None:
        self.model, self.spherical = model, spherical
        self._step = accuracy**0.5
        self._density = _density(model)
        self._attenuation = _attenuation(model)
        self._is_graded = (model.vp_gradient_per_s != 0) | (model.vs_gradient_per_s != 0) | spherical
        self._tops_km = model.top_km
        if self._is_graded[-1]:
            bottom_km = _DEEPEST_FLATTENED_KM if spherical else EARTH_RADIUS_KM
            if gradient := max(model.vp_gradient_per_s[-1], model.vs_gradient_per_s[-1]):
                bottom_km = min(bottom_km, model.top_km[-1] + (_FASTEST_KM_S - model.vp_km_s[-1]) / gradient)
            self._tops_km = np.append(model.top_km[model.top_km < bottom_km], bottom_km)
        # Even cuts leave large steps where speeds are low, which a second pass mends.
        for _ in range(2):
            self._subdivide(self._speed_changes() / self._step)

    def flat_depth_km(self, depth_km: Floats) -> Floats:
        return -EARTH_RADIUS_KM * np.log1p(-depth_km / EARTH_RADIUS_KM) if self.spherical else depth_km

    def check_depths(self, what: str, depth_km: Floats) -> None:
        if depth_km.min() < self.model.top_km[0]:
            raise InputError(
                f"{what} at {depth_km.min():g} km is above the free surface, which is the model's first top "
                f"({self.model.top_km[0]:g} km): begin the model higher up"
            )
        if depth_km.max() > _DEEPEST_FLATTENED_KM:
            raise InputError(f"{what} at {depth_km.max():g} km is too deep: is the depth in metres, not km?")

    def layers(self) -> Layers:
        middle_km = self._tops_km + np.diff(self._tops_km, append=self._tops_km[-1]) / 2
        original = self._original(self._tops_km)
        speeds = self._speeds(original, middle_km)
        density = self._density[original] * self._shrinkage(middle_km) ** _DENSITY_POWER
        is_unstable = 4 * speeds[:, 1] ** 2 >= 3 * speeds[:, 0] ** 2
        if is_unstable.any():
            raise LayerError(
                int(original[is_unstable][0]), "Vp/Vs must be above 1.155, or the bulk modulus is negative"
            )
        return Layers(self.flat_depth_km(self._tops_km), np.c_[speeds, density, self._attenuation[original]])

    def keep_sensed(self, deepest_level_km: float, distance_km: Floats, end_s: Floats, highest_hz: float) -> float:
        """Drop the layers from which nothing returns by `end_s`, and tell how far any wave has gone by then, in km.

        A path that bottoms in layer j takes at least p·distance + delay(p, j), for any slowness p that all the layers
        down to j let through.
        """
        self._tops_km = distinct(self._tops_km, [deepest_level_km])
        first = int(np.searchsorted(self._tops_km, deepest_level_km))
        middle_km = self._tops_km + np.diff(self._tops_km, append=self._tops_km[-1]) / 2
        original = self._original(self._tops_km)
        # Group velocity at the highest frequency, and the top of each step.
        faster = 1 + self._attenuation[original, 0] * (1 + max(0, log(highest_hz))) / pi + self._step
        vp = self._speeds(original, middle_km)[:, 0] * faster
        fastest = np.maximum.accumulate(vp)[first:]
        slowness = distinct(np.linspace(0, 1 / fastest[0], 65)[1:], 1 / fastest[:: len(fastest) // 200 + 1])
        slowness = np.append(slowness, 1 / fastest[-1])[:, None]
        vertical = np.sqrt(np.maximum(vp[first:-1] ** -2.0 - slowness**2, 0))
        crossing_s = 2 * vertical * np.diff(self.flat_depth_km(self._tops_km[first:]))
        delay_s = np.cumsum(np.c_[np.zeros(len(slowness)), crossing_s], axis=1)
        delay_s[slowness > 1 / fastest] = -np.inf
        extremes = [np.argmin(distance_km), np.argmax(distance_km)]
        late_s = (slowness * distance_km[extremes] - end_s[extremes]).min(axis=1, keepdims=True) + delay_s
        n_sensed = 1 + np.flatnonzero(late_s.max(axis=0) < 0).max(initial=0)
        # In a gradient the first layer left out becomes the half-space, so that the last one sensed keeps its middle.
        is_graded = bool(self._is_graded[original[first + n_sensed - 1]])
        self._tops_km = self._tops_km[: first + n_sensed + is_graded]
        return float(((end_s.max() - delay_s[:, : n_sensed + is_graded]) / slowness).min(axis=0).max())

    def resolve(self, frequency_hz: float, source_depth_km: Floats) -> None:
        """Cut gradients into layers a quarter of a wavelength thick, and give each source its exact material."""
        layers = self.layers()
        quarters = 4 * frequency_hz * layers.thickness_km / layers.slowest_km_s
        self._subdivide((quarters * self._is_graded[self._original(self._tops_km)])[:-1])
        in_gradient_km = source_depth_km[self._is_graded[self._original(source_depth_km)]]
        self._tops_km = distinct(self._tops_km, np.r_[in_gradient_km, in_gradient_km + _SOURCE_LAYER_KM])

    def _original(self, depth_km: Floats) -> NDArray[np.intp]:
        return np.searchsorted(self.model.top_km, depth_km, side="right") - 1

    def _shrinkage(self, depth_km: Floats) -> Floats:
        return 1 - depth_km / EARTH_RADIUS_KM if self.spherical else np.ones_like(depth_km)

    def _speeds(self, original: NDArray[np.intp], depth_km: Floats) -> Floats:
        model = self.model
        at_top = np.c_[model.vp_km_s, model.vs_km_s][original]
        gradient = np.c_[model.vp_gradient_per_s, model.vs_gradient_per_s][original]
        return (at_top + gradient * (depth_km - model.top_km[original])[:, None]) / self._shrinkage(depth_km)[:, None]

    def _speed_changes(self) -> Floats:
        """The larger relative change of Vp and Vs through each layer but the last."""
        original = self._original(self._tops_km[:-1])
        upper, lower = self._speeds(original, self._tops_km[:-1]), self._speeds(original, self._tops_km[1:])
        return np.abs(np.log(np.divide(lower, upper, out=np.ones_like(upper), where=upper > 0))).max(axis=1)

    def _subdivide(self, pieces: Floats) -> None:
        counts = np.maximum(1, np.ceil(pieces))
        if counts.sum() > _MOST_LAYERS:
            raise InputError(
                f"the model's gradients would take {counts.sum():,.0f} uniform layers at these frequencies: "
                "lengthen the source function, lower the frequency band or shorten the record"
            )
        places = np.append(0, np.cumsum(counts))
        self._tops_km = np.interp(np.arange(places[-1] + 1), places, self._tops_km)


def _density(model: VelocityModel) -> Floats:
    if model.density_g_cm3 is None:
        progress_log.warning("the model has no densities: using 0.252 + 0.379 Vp in g/cm^3, and 1.03 in water")
        return np.where((model.vs_km_s == 0) & (model.vp_km_s < 2), 1.03, 0.252 + 0.379 * model.vp_km_s)
    is_faulty = (model.density_g_cm3 <= 0) | (model.density_g_cm3 > 30)
    if is_faulty.any():
        layer = int(np.argmax(is_faulty))
        raise LayerError(
            layer, f"density_g_cm3 must lie between 0 and 30 (not kg/m^3); got {model.density_g_cm3[layer]:g}"
        )
    return model.density_g_cm3


def _attenuation(model: VelocityModel) -> Floats:
    """1/Qp and 1/Qs. Where only one is given, Qp = 2 Qs."""
    is_fluid = model.vs_km_s == 0
    qp = qs = np.full(len(model.top_km), np.inf)
    if model.qs is not None:
        qs = np.where(is_fluid, np.inf, model.qs)
    elif model.qp is not None:
        qs = np.where(is_fluid, np.inf, model.qp / 2)
    qp = 2 * qs if model.qp is None else model.qp
    for name, quality in ("qp", qp), ("qs", qs):
        if (quality < _LOWEST_Q).any():
            layer = int(np.argmax(quality < _LOWEST_Q))
            raise LayerError(
                layer, f"{name} must be at least {_LOWEST_Q:g}, or inf for no loss; got {quality[layer]:g}: is it 1/Q?"
            )
    return 1 / np.c_[qp, qs]
