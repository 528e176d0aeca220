"""Elastic parameters from P and S velocities (Corbishley 1969, section 3.3)."""

import numpy as np

from fastloc.array.arguments import within
from fastloc.array.result import ArrayResult, columns_of
from fastloc.array.shells import model_from
from fastloc.array.sources import as_result
from fastloc.earth.model import VelocityModel
from fastloc.earth.speeds import layer_at, speeds_at
from fastloc.errors import InputError
from fastloc.io.models import ModelSource

# Gravity is within 8 % of this throughout the mantle.
GRAVITY_KM_S2 = 0.01
_LOWER_MANTLE_KM = (700.0, 2700.0)


def elastic_parameters(
    model: ModelSource | ArrayResult,
    *,
    from_km: float | None = None,
    to_km: float | None = None,
    step_km: float = 50.0,
    density_g_cm3: float | None = None,
) -> ArrayResult:
    """The seismic parameter φ = k/ρ, μ/ρ, Poisson's ratio, Bullen's Γ and the Adams-Williamson density.

    `model` may be the result of `invert_curve`, whose depths are then the default; else they are 700 to 2,700 km.
    `density_g_cm3` is the density at `from_km`, by default the model's; if there is none, nor are there moduli.
    Table: `elastic`.
    """
    span_km = _LOWER_MANTLE_KM
    if not isinstance(model, VelocityModel) and (result := as_result(model)) is not None:
        model = VelocityModel(**columns_of(result, "model"))
        span_km = step_km * np.ceil(result.strip_km / max(step_km, 1e-3)), result.deepest_km
    assert not isinstance(model, ArrayResult)
    layers = model_from(model)
    first_km, last_km = span_km[0] if from_km is None else from_km, span_km[1] if to_km is None else to_km
    within("step_km", step_km, 0.01, 3000)
    within("from_km", first_km, -10, 6371)
    within("to_km", last_km, -10, 6371)
    within("density_g_cm3", density_g_cm3, 0.5, 15)
    depth = first_km + step_km * np.arange(np.floor((last_km - first_km) / step_km + 1e-9) + 1)
    if len(depth) < 2:
        raise InputError(f"from {first_km:g} to {last_km:g} km there is no room for a step of {step_km:g} km")
    vp, vs = speeds_at(layers, depth)
    phi = vp**2 - 4 / 3 * vs**2
    if (phi <= 0).any():
        raise InputError(f"at {depth[np.argmax(phi <= 0)]:g} km Vs is so near Vp that the bulk modulus is not positive")
    if density_g_cm3 is None and layers.density_g_cm3 is not None:
        density_g_cm3 = layers.density_g_cm3[layer_at(layers, first_km)]
    compression = np.exp(GRAVITY_KM_S2 * step_km * np.append(0, np.cumsum(1 / phi[1:] + 1 / phi[:-1]) / 2))
    columns = {
        "depth_km": depth,
        "vp_km_s": vp,
        "vs_km_s": vs,
        "phi_km2_s2": phi,
        "mu_over_rho_km2_s2": vs**2,
        "poisson_ratio": (vp**2 - 2 * vs**2) / (2 * (vp**2 - vs**2)),
        "gamma": 1 + np.gradient(phi, depth) / GRAVITY_KM_S2,
        "density_ratio": compression,
    }
    if density_g_cm3 is not None:
        density = density_g_cm3 * compression
        columns |= {"density_g_cm3": density, "bulk_modulus_gpa": density * phi, "shear_modulus_gpa": density * vs**2}
    summary = {"from_km": depth[0], "to_km": depth[-1], "median_gamma": np.median(columns["gamma"])}
    return ArrayResult("elastic", summary, {"elastic": columns})
