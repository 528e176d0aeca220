"""Choosing the grids of a field and the prior of each, from variograms of what coarser terms leave."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fastloc.joint.multiscale.grids import CONSTANT_KM, FINEST_KM
from fastloc.joint.multiscale.variogram import Variogram

Floats = NDArray[np.float64]

# A trilinear function with independent nodes has on average this share of their variance.
_VARIANCE_SHARE = (2 / 3) ** 3
# A node is kept if its events could show its terms with at least this ratio of signal to noise in variance, and if it
# has more weight than a lone event usually gives, whose terms could not be told from reading errors.
_LEAST_SIGNAL, _LEAST_SUPPORT = 0.1, 0.5
_MOST_LEVELS = 10
_ERRORS_A_CELL = 6


@dataclass(frozen=True)
class Scales:
    """Level 0 is the constant terms, whose prior is not given here."""

    spacing_km: Floats
    variances_s2: Floats  # (level, wave): of a coefficient whose station is `typical_ray_km` away
    reading_variances_s2: Floats  # of each wave
    typical_ray_km: float

    @property
    def least_support(self) -> Floats:
        signal = (self.variances_s2[1:] / self.reading_variances_s2).max(axis=1)
        return np.append(_LEAST_SUPPORT, np.maximum(_LEAST_SIGNAL / signal, _LEAST_SUPPORT))

    def first(self, n_levels: int) -> "Scales":
        return replace(self, spacing_km=self.spacing_km[:n_levels], variances_s2=self.variances_s2[:n_levels])


def choose_scales(
    variograms: list[Variogram], typical_s: Floats, extent_km: float, location_error_km: float, typical_ray_km: float
) -> Scales:
    """Spacings halve from the size of the catalogue down to several times the error of a location."""
    finest_km = max(FINEST_KM, _ERRORS_A_CELL * location_error_km * np.sqrt(variograms[0].nugget))
    coarsest_km = max(min(extent_km, 4 * typical_ray_km) / 2, FINEST_KM / 4)
    spacing_km = 2.0 ** np.arange(np.ceil(np.log2(coarsest_km)), np.ceil(np.log2(finest_km)) - 1, -1)[:_MOST_LEVELS]
    # Each level takes the rise of the variogram over the octave in which its own correlation falls.
    rises = np.array([variogram(spacing_km) - variogram(spacing_km / 2) for variogram in variograms]).T
    is_useful = rises.max(axis=1) > 1e-3
    # Hypocentres absorb much of the broadest structure, so a variogram understates it: a level never gets less than
    # the next finer one.
    rises = np.maximum.accumulate(np.maximum(rises, 1e-6)[::-1])[::-1][: np.flatnonzero(is_useful).max(initial=-1) + 1]
    return Scales(
        np.append(CONSTANT_KM, spacing_km[: len(rises)]),
        np.vstack([np.ones(len(variograms)), rises / _VARIANCE_SHARE]) * typical_s**2,
        np.array([variogram.nugget for variogram in variograms]) * typical_s**2,
        typical_ray_km,
    )
