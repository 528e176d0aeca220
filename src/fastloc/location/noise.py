"""The standard errors of picks, estimated from the residuals for each wave as a function of distance."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.location.hypocentres import TAIL_DOF, Hypocentres
from fastloc.ragged import chunks, rows_of

# Errors are tabulated at distances (k / 4)² km.
_STEPS_PER_ROOT_KM = 4
_DISTANCES_KM = ((np.arange(600) + 0.5) / _STEPS_PER_ROOT_KM) ** 2
_FIRST_GUESS_S = np.array([0.1, 0.17])
# The first guess counts as this many residuals, which matters only to a handful of picks.
_GUESS_COUNT = 4
_SMALLEST_S = 1e-3
_MEDIAN_OF_NORMAL = 0.6745
_PICKS_PER_BAND = 400
_MOST_BANDS = 8
_SAMPLE_PICKS = 60_000
# A pick that all but fixes a parameter has a residual that says nothing of its error.
_MOST_LEVERAGE = 0.9


@dataclass(frozen=True)
class Noise:
    """A pick's variance is (`error_s`² + its stated uncertainty²) / its weight²."""

    error_s: NDArray[np.float64]  # (wave, distance)
    typical_s: NDArray[np.float64]  # of each wave
    # Robust weights are not inverse variances. This turns (AᵀWA)⁻¹ into the covariance of the robust fit.
    variance_factor: float = 1.0
    mean_chi_squared: float = 1.0  # of an event, for each degree of freedom

    @classmethod
    def first_guess(cls) -> "Noise":
        return cls(np.repeat(_FIRST_GUESS_S[:, None], len(_DISTANCES_KM), axis=1), _FIRST_GUESS_S)

    def differs_from(self, other: "Noise", ratio: float) -> bool:
        return bool(np.abs(np.log(self.typical_s / other.typical_s)).max() > np.log(ratio))

    def standard_error_s(self, hypocentres: Hypocentres, picks: slice | NDArray[np.int64]) -> NDArray[np.float32]:
        """Of some picks, were their weight 1."""
        seen = hypocentres.observations
        step = (np.sqrt(hypocentres.distance_km[picks]) * _STEPS_PER_ROOT_KM).astype(np.int32)
        first_step = (hypocentres.setting.wave * len(_DISTANCES_KM))[seen.channel[picks]]
        error_s = self.error_s.astype(np.float32).ravel()[first_step + step]
        return error_s if seen.uncertainty_s is None else np.hypot(error_s, seen.uncertainty_s[picks])

    def weigh(self, hypocentres: Hypocentres, events: NDArray[np.int64] | None = None) -> None:
        """Set the precision of every pick, or of the picks of some events."""
        seen = hypocentres.observations

        def weigh_picks(picks: slice | NDArray[np.int64]) -> None:
            hypocentres.precision[picks] = seen.weight[picks] / self.standard_error_s(hypocentres, picks)

        parts: Iterable[Any] = chunks(len(seen.channel)) if events is None else [rows_of(seen.first_pick, events)]
        hypocentres.team.map(weigh_picks, parts)


def sample_events(hypocentres: Hypocentres, n_picks: int = _SAMPLE_PICKS) -> NDArray[np.int64]:
    """Events with about `n_picks` picks among them, the same ones on any number of ranks."""
    share = n_picks / max(int(hypocentres.team.reduce(len(hypocentres.delay_s))), 1)
    return hypocentres.located[scattered(hypocentres.observations.index[hypocentres.located]) < share]


def scattered(keys: NDArray[np.integer]) -> NDArray[np.float64]:
    """A number in 0…1 for each key, as good as random but fixed."""
    mixed = (keys.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed >> np.uint64(11)) * 2.0**-53


def estimate_noise(hypocentres: Hypocentres, events: NDArray[np.int64], spare: float = 1.0) -> Noise:
    """From the residuals of some events, which must have been linearised.

    `spare` is the share of the events' spare degrees of freedom that shared terms have left in the residuals.
    """
    seen = hypocentres.observations
    picks = rows_of(seen.first_pick, events)
    picks = picks[(hypocentres.precision[picks] > 0) & (hypocentres.leverage[picks] < _MOST_LEVERAGE)]
    # Fitting shrinks a residual by the root of one less its leverage.
    unfitted = np.sqrt((1 - hypocentres.leverage[picks]) * np.float32(spare))
    size_s = np.abs(hypocentres.residual_s[picks]) / unfitted
    stated_s = np.zeros_like(size_s) if seen.uncertainty_s is None else seen.uncertainty_s[picks]
    rows: list[NDArray[Any]] = [
        hypocentres.setting.wave[seen.channel[picks]],
        hypocentres.distance_km[picks],
        (size_s * seen.weight[picks] / _MEDIAN_OF_NORMAL) ** 2 - stated_s**2,
        size_s * hypocentres.precision[picks],
    ]
    sample = hypocentres.team.gather(np.column_stack(rows).astype(np.float32))
    packed = np.zeros((2, len(_DISTANCES_KM) + 3))
    if hypocentres.team.is_root:
        wave, distance_km, variance, misfit = sample.T.astype(np.float64)
        guess_s = _blend(variance / _FIRST_GUESS_S[wave.astype(int)] ** 2, 1.0) * _FIRST_GUESS_S
        for number in range(2):
            chosen = wave == number
            packed[number, :-3] = _by_distance(distance_km[chosen], variance[chosen], guess_s[number])
            packed[number, -3] = _blend(variance[chosen], guess_s[number])
        packed[0, -2:] = _robust_moments(np.sort(misfit))
    packed = hypocentres.team.broadcast(packed)
    return Noise(packed[:, :-3].copy(), packed[:, -3].copy(), *map(float, packed[0, -2:]))


def _blend(variance: NDArray[np.float64], guess: float) -> float:
    """The root of the median, drawn towards a guess when there is little to go on."""
    if len(variance) == 0:
        return guess
    trust = len(variance) / (len(variance) + _GUESS_COUNT)
    return float(max(np.median(variance), _SMALLEST_S**2) ** (trust / 2) * guess ** (1 - trust))


def _by_distance(
    distance_km: NDArray[np.float64], variance: NDArray[np.float64], guess_s: float
) -> NDArray[np.float64]:
    """Errors in bands of equal numbers of picks, joined by straight lines on logarithmic axes."""
    if len(variance) == 0:
        return np.full(len(_DISTANCES_KM), guess_s)
    n_bands = min(max(len(variance) // _PICKS_PER_BAND, 1), _MOST_BANDS)
    bands = np.array_split(np.lexsort([variance, distance_km]), n_bands)
    centres = [np.log(1 + np.median(distance_km[band])) for band in bands]
    return np.exp(
        np.interp(np.log1p(_DISTANCES_KM), centres, np.log([_blend(variance[band], guess_s) for band in bands]))
    )


def _robust_moments(misfit: NDArray[np.float64]) -> tuple[float, float]:
    """The sandwich variance of the fit over its nominal one, and the mean weighted squared misfit."""
    # Quantiles of the normal law stand in for data when there are few.
    misfit = np.concatenate([misfit, np.repeat([0.16, 0.49, 0.89, 1.65], 4)])
    weight = (TAIL_DOF + 1) / (TAIL_DOF + misfit**2)
    curvature = weight * (TAIL_DOF - misfit**2) / (TAIL_DOF + misfit**2)
    factor = np.mean((weight * misfit) ** 2) * weight.mean() / max(curvature.mean(), 0.3 * weight.mean()) ** 2
    return float(factor), float(np.mean(weight * misfit**2))
