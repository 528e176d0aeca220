"""The standard errors of picks, estimated from the residuals by kind of phase, distance and channel."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.location.hypocentres import Hypocentres, Setting
from fastloc.location.weights import class_errors, fitted_weights
from fastloc.ragged import chunks, medians_by, rows_of, starts_of

# Errors are tabulated at distances (k / 4)² km.
_STEPS_PER_ROOT_KM = 4
_DISTANCES_KM = ((np.arange(600) + 0.5) / _STEPS_PER_ROOT_KM) ** 2
_FIRST_GUESS_S = np.array([0.1, 0.17, 0.15, 0.15, 0.15, 0.25])  # of each Family
# A model of the whole Earth is usually given readings of distant events, which are that much worse.
_BULLETIN_FACTOR = 5.0
# The first guess counts as this many residuals, which matters only to a handful of picks.
_GUESS_COUNT = 4
_SMALLEST_S = 1e-3
_MEDIAN_OF_NORMAL = 0.6745
_PICKS_PER_BAND = 400
_MOST_BANDS = 8
# Between local and teleseismic distances errors change tenfold, however the picks are shared out.
_BULLETIN_BANDS_KM, _FEWEST_IN_BAND = (30, 80, 160, 400, 800, 1600, 2400, 3300, 6500, 10500), 25
_FEWEST_FOR_CHANNEL = 5
_WIDEST_FACTOR = 4.0
_VARIANCE_OF_LOG_MEDIAN = 1.36  # of n normal residuals' sizes, times n
_SAMPLE_PICKS = 60_000
# A pick that all but fixes a parameter has a residual that says nothing of its error.
_MOST_LEVERAGE = 0.9


@dataclass(frozen=True)
class Noise:
    """A pick's variance is ((`error_s` × `channel_factor`)² + its stated uncertainty²) / its weight²."""

    error_s: NDArray[np.float64]  # (class, distance)
    channel_factor: NDArray[np.float64]
    typical_s: NDArray[np.float64]  # of each wave
    # Robust weights are not inverse variances. This turns (AᵀWA)⁻¹ into the covariance of the robust fit.
    variance_factor: float = 1.0
    mean_chi_squared: float = 1.0  # of an event, for each degree of freedom
    # Reweighting overstates the curvature of the robust cost by this, and so understates each step.
    stretch: float = 1.0
    emergent_factor: float = 1.0  # on the errors of picks of weight under 1, where classes are calibrated

    @classmethod
    def first_guess(cls, n_channels: int, is_bulletin: bool = False) -> "Noise":
        guess_s = _FIRST_GUESS_S * (_BULLETIN_FACTOR if is_bulletin else 1)
        return cls(np.repeat(guess_s[:, None], len(_DISTANCES_KM), axis=1), np.ones(n_channels), guess_s[:2])

    def differs_from(self, other: "Noise", ratio: float) -> bool:
        return bool(np.abs(np.log(self.typical_s / other.typical_s)).max() > np.log(ratio))

    def standard_error_s(self, hypocentres: Hypocentres, picks: slice | NDArray[np.int64]) -> NDArray[np.float32]:
        """Of some picks, were their weight 1."""
        seen = hypocentres.observations
        channel = seen.channel[picks].astype(np.intp)
        step = (hypocentres.setting.error_class * len(_DISTANCES_KM)).take(channel)
        step += _step_of(hypocentres.distance_km[picks])
        error_s = self.error_s.astype(np.float32).take(step) * self.channel_factor.astype(np.float32).take(channel)
        if self.emergent_factor != 1:
            error_s[seen.weight[picks] < 1] *= self.emergent_factor
        return error_s if seen.uncertainty_s is None else np.hypot(error_s, seen.uncertainty_s[picks])

    def channel_error_s(self, setting: Setting, distance_km: NDArray[np.float64]) -> NDArray[np.float64]:
        """Of each channel at its distance, without what its picks state."""
        return self.error_s[setting.error_class, _step_of(distance_km)] * self.channel_factor

    def weigh(self, hypocentres: Hypocentres, events: NDArray[np.int64] | None = None) -> None:
        """Set the precision of every pick, or of the picks of some events."""
        seen = hypocentres.observations

        def weigh_picks(picks: slice | NDArray[np.int64]) -> None:
            hypocentres.precision[picks] = seen.weight[picks] / self.standard_error_s(hypocentres, picks)

        parts: Iterable[Any] = chunks(len(seen.channel)) if events is None else [rows_of(seen.first_pick, events)]
        hypocentres.team.map(weigh_picks, parts)
        if hypocentres.setting.weighting.follows_fit:
            events = hypocentres.located if events is None else events
            hypocentres.linearise(events)
            hypocentres.precision[rows_of(seen.first_pick, events)] *= fitted_weights(
                hypocentres, events, float(self.typical_s[0])
            )


def sample_events(hypocentres: Hypocentres, n_picks: int = _SAMPLE_PICKS) -> NDArray[np.int64]:
    """Events with about `n_picks` picks among them, the same ones on any number of ranks."""
    share = n_picks / max(int(hypocentres.team.reduce(len(hypocentres.delay_s))), 1)
    return hypocentres.located[scattered(hypocentres.observations.index[hypocentres.located]) < share]


def scattered(keys: NDArray[np.integer]) -> NDArray[np.float64]:
    """A number in 0…1 for each key, as good as random but fixed."""
    mixed = (keys.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed >> np.uint64(11)) * 2.0**-53


def estimate_noise(
    hypocentres: Hypocentres,
    events: NDArray[np.int64],
    spare: NDArray[np.float64] | None = None,
    by_channel: bool = False,
) -> Noise:
    """From the residuals of some events, which must have been linearised.

    `spare` is the share of each channel's variance that fitting its terms has left in the residuals. Go `by_channel`
    only once the terms are about right: before that, a channel's factor would mistake a delay for noise.
    """
    seen, team, setting = hypocentres.observations, hypocentres.team, hypocentres.setting
    picks = rows_of(seen.first_pick, events)
    # Fitting shrinks a residual's variance by its leverage.
    unfitted = (1 - hypocentres.leverage[picks]) * (1 if spare is None else spare[seen.channel[picks]])
    is_telling = (hypocentres.precision[picks] > 0) & (unfitted > 1 - _MOST_LEVERAGE)
    picks = picks[is_telling]
    size_s = np.abs(hypocentres.residual_s[picks]) / np.sqrt(unfitted[is_telling])
    stated_s = np.zeros_like(size_s) if seen.uncertainty_s is None else seen.uncertainty_s[picks]
    rows: list[NDArray[Any]] = [
        seen.channel[picks],
        hypocentres.distance_km[picks],
        (size_s * seen.weight[picks] / _MEDIAN_OF_NORMAL) ** 2 - stated_s**2,
        size_s * hypocentres.precision[picks],
        seen.weight[picks],
    ]
    sample = team.gather(np.column_stack(rows).astype(np.float32))
    return team.share(_fit_noise(sample, setting, by_channel) if team.is_root else None)[0]  # type: ignore[return-value]


def _fit_noise(sample: NDArray[np.float32], setting: Setting, by_channel: bool) -> Noise:
    """Medians throughout, so that blunders do not matter."""
    channel, (distance_km, variance, misfit, weight) = sample[:, 0].astype(int), sample[:, 1:].T.copy()
    kind, n_channels, weighting = setting.error_class[channel], len(setting.wave), setting.weighting
    moments, factor = _robust_moments(misfit.astype(np.float64), setting.tail_dof), np.ones(n_channels)
    guess_s = _pooled(variance / _FIRST_GUESS_S[kind] ** 2, 1.0) * _FIRST_GUESS_S
    if not weighting.learnt:
        error_s, emergent = np.full(len(guess_s), _pooled(variance, guess_s[0])), 1.0
        if weighting.classes:
            size_s = np.sqrt(np.maximum(variance, 0)) * _MEDIAN_OF_NORMAL
            error_s, emergent = class_errors(size_s, kind, weight < 1, guess_s)
        error_s = np.maximum(error_s, _SMALLEST_S)
        return Noise(np.repeat(error_s[:, None], len(_DISTANCES_KM), axis=1), factor, error_s[:2], *moments, emergent)
    of_kind = [(kind == number, guess) for number, guess in enumerate(guess_s)]
    is_bulletin = setting.family is not None
    error_s = np.array([_by_distance(distance_km[of], variance[of], guess, is_bulletin) for of, guess in of_kind])
    typical_s = _blend(*medians_by(kind, variance, len(guess_s)), guess_s)[:2]
    if by_channel:
        factor = _channel_factors(channel, variance / error_s[kind, _step_of(distance_km)] ** 2, n_channels)
    return Noise(error_s, factor, typical_s, *moments)


def _step_of(distance_km: NDArray[Any]) -> NDArray[np.int32]:
    return (np.sqrt(distance_km) * _STEPS_PER_ROOT_KM).astype(np.int32)


def _channel_factors(channel: NDArray[np.int64], ratio: NDArray[np.float64], n_channels: int) -> NDArray[np.float64]:
    """Each channel's error over that expected, shrunk towards 1 as far as chance could explain the spread."""
    counts, medians = medians_by(channel, ratio, n_channels)
    is_known = counts >= _FEWEST_FOR_CHANNEL
    if not is_known.any():
        return np.ones(n_channels)
    log_factor = 0.5 * np.log(np.clip(medians[is_known], _WIDEST_FACTOR**-2, _WIDEST_FACTOR**2))
    chance = _VARIANCE_OF_LOG_MEDIAN / counts[is_known]
    real = max(float(np.average(log_factor**2 - chance, weights=counts[is_known])), 0)
    factors = np.ones(n_channels)
    factors[is_known] = np.exp(log_factor * real / (real + chance))
    return factors


def _blend(counts: Any, medians: Any, guess: Any) -> Any:
    """The root of a median variance, drawn towards a guess when there is little to go on."""
    trust = counts / (counts + _GUESS_COUNT)
    return np.maximum(medians, _SMALLEST_S**2) ** (trust / 2) * guess ** (1 - trust)


def _pooled(variance: NDArray[Any], guess: float) -> float:
    return float(_blend(*medians_by(np.zeros(len(variance), np.uint8), variance, 1), guess)[0])


def _by_distance(
    distance_km: NDArray[np.float32], variance: NDArray[np.float32], guess_s: float, is_bulletin: bool
) -> NDArray[np.float64]:
    """Errors in bands of distance, joined by straight lines on logarithmic axes."""
    if len(variance) == 0:
        return np.full(len(_DISTANCES_KM), guess_s)
    ordered_km, n_bands = np.sort(distance_km), min(max(len(variance) // _PICKS_PER_BAND, 1), _MOST_BANDS)
    cuts = [len(variance) * band // n_bands for band in range(n_bands)]
    if is_bulletin and ordered_km[-1] > _BULLETIN_BANDS_KM[3]:
        cuts = [0]
        for cut in np.searchsorted(ordered_km, _BULLETIN_BANDS_KM):
            cuts += [cut] * bool(min(cut - cuts[-1], len(variance) - cut) >= _FEWEST_IN_BAND)
    band = np.zeros(len(variance), np.uint8)
    for cut in cuts[1:]:
        band += distance_km >= ordered_km[cut]
    counts, medians = medians_by(band, variance, len(cuts))
    centres_km = ordered_km[(starts_of(counts)[:-1] + counts // 2)[counts > 0]]
    errors_s = _blend(counts, medians, guess_s)[counts > 0]
    return np.exp(np.interp(np.log1p(_DISTANCES_KM), np.log1p(centres_km), np.log(errors_s)))


def _robust_moments(misfit: NDArray[np.float64], tail_dof: float) -> tuple[float, float, float]:
    """The `variance_factor`, `mean_chi_squared` and `stretch` of Noise."""
    # Quantiles of the normal law stand in for data when there are few.
    misfit = np.concatenate([misfit, np.repeat([0.16, 0.49, 0.89, 1.65], 4)])
    weight = (tail_dof + 1) / (tail_dof + misfit**2)
    curvature = weight * (tail_dof - misfit**2) / (tail_dof + misfit**2)
    stretch = weight.mean() / max(curvature.mean(), 0.55 * weight.mean())
    sandwich = np.mean((weight * misfit) ** 2) / weight.mean() * stretch**2
    return float(sandwich), float(np.mean(weight * misfit**2)), float(stretch)
