"""The fifteen Hankel transforms from which the field of any point source is assembled."""

import numpy as np

from fastloc.errors import InputError
from fastloc.synth.checks import Complexes, Floats
from fastloc.synth.source import Source

# Name and Bessel order. `dd` is the source M_DD, `hh` is M_NN = M_EE, m1 and m2 are the moment's azimuthal orders 1
# and 2, f0 and f1 are vertical and horizontal forces. `sum` and `difference` are R + T and T − R of an order's pattern.
TERMS = {
    "dd_down": 0, "dd_radial": 1, "hh_down": 0, "hh_radial": 1,
    "m1_down": 1, "m1_sum": 0, "m1_difference": 2,
    "m2_down": 2, "m2_sum": 1, "m2_difference": 3,
    "f0_down": 0, "f0_radial": 1,
    "f1_down": 1, "f1_sum": 0, "f1_difference": 2,
}  # fmt: skip
BESSEL_ORDERS = np.array(list(TERMS.values()))
IS_FORCE = np.array([name.startswith("f") for name in TERMS])
# In km, s and g/cm³ the unit of moment is 1e18 N·m, that of force is 1e15 N, and displacement is in km.
TO_SI = np.where(IS_FORCE, 1e-12, 1e-15)


def radiation(source: Source, azimuth_deg: Floats) -> Floats:
    """The weight of each term in each component: axes (receiver, ZRT, term)."""
    nn, ee, dd, ne, nd, ed = source.moment_tensor_nm
    north, east, down = source.force_n
    weights = np.zeros((len(azimuth_deg), 3, len(TERMS)))
    for first, strength in (0, dd), (2, (nn + ee) / 2), (10, down):
        weights[:, 0, first], weights[:, 1, first + 1] = -strength, strength
    for first, order, pattern in (4, 1, nd + 1j * ed), (7, 2, (nn - ee) / 2 + 1j * ne), (12, 1, north + 1j * east):
        turned = pattern * np.exp(-1j * order * np.radians(azimuth_deg))
        weights[:, 0, first] = -turned.real
        weights[:, 1, first + 1], weights[:, 1, first + 2] = turned.real / 2, -turned.real / 2
        weights[:, 2, first + 1] = weights[:, 2, first + 2] = turned.imag / 2
    return weights


def fold_axial(weights: Floats) -> tuple[Floats, float]:
    """Weights without the `hh` terms, and the multiple of those to add to the `dd` terms instead.

    Neither varies with azimuth, so one source needs only their sum: 8 transforms in place of 10.
    """
    dd, hh = weights[0, 0, [0, 2]]
    if abs(hh) >= 1e30 * abs(dd):
        return weights, 0.0
    folded = weights.copy()
    folded[..., 2:4] = 0
    return folded, float(hh / dd)


def combine(weights: Floats, terms: Complexes) -> Complexes:
    """Components from `terms` with axes (frequency, depth, receiver, term)."""
    by_receiver = np.moveaxis(terms, 2, 0)
    components = by_receiver.reshape(len(weights), -1, terms.shape[3]) @ weights.transpose(0, 2, 1)
    return np.moveaxis(components.reshape(*by_receiver.shape[:3], 3), 0, 2)


def check_source_in_fluid(source: Source, fluid_depths_km: Floats) -> None:
    if len(fluid_depths_km) and not source._is_isotropic:
        raise InputError(
            f"the source at {fluid_depths_km[0]:g} km is in a fluid, where it can only be an explosion; "
            "depths count from sea level, not from the sea floor"
        )
