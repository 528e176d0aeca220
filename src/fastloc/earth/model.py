"""One-dimensional velocity models."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastloc.errors import InputError

# Above the speed of P at the base of the mantle, the fastest in the Earth.
_FASTEST_KM_S = 20.0
_DEEPEST_KM = 6371.0


class LayerError(InputError):
    """A fault in one layer, so that a reader can name the line that it came from."""

    def __init__(self, layer: int, cause: str) -> None:
        super().__init__(f"layer {layer + 1} of the model: {cause}")
        self.layer, self.cause = layer, cause


@dataclass(frozen=True, eq=False, kw_only=True)
class VelocityModel:
    """Layers, each given by the depth of its top (km below sea level) and its speeds there.

    Speeds grow downward through a layer at its gradient, in (km/s)/km, which is 0 unless given. Above the first top
    the speeds stay those of that top, and the last layer has no bottom. A layer with `vs_km_s` 0 is a fluid.
    Density and the quality factors matter to seismograms only. Every field is held as a read-only array.
    """

    top_km: NDArray[np.float64]
    vp_km_s: NDArray[np.float64]
    vs_km_s: NDArray[np.float64]
    vp_gradient_per_s: NDArray[np.float64] = None  # type: ignore[assignment]
    vs_gradient_per_s: NDArray[np.float64] = None  # type: ignore[assignment]
    density_g_cm3: NDArray[np.float64] | None = None
    qp: NDArray[np.float64] | None = None
    qs: NDArray[np.float64] | None = None

    if TYPE_CHECKING:

        def __init__(
            self, *, top_km: ArrayLike, vp_km_s: ArrayLike, vs_km_s: ArrayLike, **optional: ArrayLike | None
        ) -> None: ...

    def __post_init__(self) -> None:
        n_layers = np.size(self.top_km)
        if n_layers == 0:
            raise InputError("the model has no layers")
        for field in fields(self):
            given = getattr(self, field.name)
            if given is None and "gradient" in field.name:
                given = np.zeros(n_layers)
            if given is not None:
                object.__setattr__(self, field.name, _layer_values(field.name, given, n_layers))
        self._check_layers()

    def columns(self) -> dict[str, NDArray[np.float64]]:
        """The model as the columns of its table."""
        return {field.name: values for field in fields(self) if (values := getattr(self, field.name)) is not None}

    def _check_layers(self) -> None:
        thickness_km = np.diff(self.top_km, append=self.top_km[-1])
        vp_bottom = self.vp_km_s + self.vp_gradient_per_s * thickness_km
        vs_bottom = self.vs_km_s + self.vs_gradient_per_s * thickness_km
        is_last = np.arange(len(thickness_km)) == len(thickness_km) - 1
        faults = [
            (np.diff(self.top_km, prepend=-np.inf) <= 0, "top_km must increase downward; got {top_km:g}"),
            (self.vp_km_s <= 0, "vp_km_s must be positive; got {vp_km_s:g}"),
            (self.vs_km_s < 0, "vs_km_s must not be negative; got {vs_km_s:g}"),
            (self.vp_km_s > _FASTEST_KM_S, "vp_km_s is {vp_km_s:g}, faster than any rock: is it in m/s, not km/s?"),
            (np.abs(self.top_km) > _DEEPEST_KM, "top_km is {top_km:g}, outside the Earth: is it in metres, not km?"),
            (self.vs_km_s >= self.vp_km_s, "vs_km_s {vs_km_s:g} is not below vp_km_s {vp_km_s:g}: are they swapped?"),
            (
                (vp_bottom <= vs_bottom) | ((vs_bottom <= 0) & (self.vs_gradient_per_s != 0)),
                "the gradients must keep 0 < Vs < Vp down to the bottom of the layer",
            ),
            ((self.vs_km_s == 0) & (self.vs_gradient_per_s != 0), "a fluid layer cannot have a gradient of Vs"),
            (
                is_last & ((self.vp_gradient_per_s < 0) | (self.vs_gradient_per_s < 0)),
                "the last layer has no bottom, so its gradients must not be negative",
            ),
        ]
        for is_faulty, cause in faults:
            if is_faulty.any():
                layer = int(np.argmax(is_faulty))
                raise LayerError(layer, cause.format(**{name: of[layer] for name, of in self.columns().items()}))


def _layer_values(name: str, given: ArrayLike, n_layers: int) -> NDArray[np.float64]:
    values = np.array(given, dtype=np.float64, ndmin=1)
    if values.shape != (n_layers,):
        raise InputError(f"{name} must have one value for each of the {n_layers} layers; got shape {values.shape}")
    # An infinite quality factor means no attenuation.
    is_faulty = np.isnan(values) if name in ("qp", "qs") else ~np.isfinite(values)
    if is_faulty.any():
        layer = int(np.argmax(is_faulty))
        raise LayerError(layer, f"{name} must be a finite number; got {values[layer]}")
    values.flags.writeable = False
    return values
