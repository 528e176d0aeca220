"""The classical weights of Frohlich (1992) and Smith (1977, chapter V). A weight multiplies a row, not its square."""

import numpy as np
from numpy.typing import NDArray

from fastloc.location.hypocentres import Hypocentres
from fastloc.ragged import rows_of
from fastloc.settings.weights import Weighting

Floats = NDArray[np.float64]

# Smith's weight of an emergent pick, from which calibration starts.
EMERGENT_WEIGHT = 0.5
_FEWEST_PICKS = 4
_FAINTEST = 0.01
_TRIM_ERRORS = 3.0
_FEWEST_IN_CLASS = 5
_MEDIAN_OF_NORMAL = 0.6745


def stated_weights(weight: NDArray[np.float32], weighting: Weighting) -> NDArray[np.float32]:
    """What the input's weights become. They stand for the quality classes 0 to 3 at 1, 0.75, 0.5 and 0.25."""
    if weighting.given and weighting.quality is None:
        return weight
    quality = np.clip(np.rint(4 * (1 - weight)), 0, 3).astype(np.intp)
    of_class = weighting.quality or ((1, *[EMERGENT_WEIGHT] * 3) if weighting.classes else (1, 1, 1, 1))
    return np.array(of_class, np.float32)[quality] * (weight if weighting.given else weight > 0)


def boxcar(residual_s: Floats, width_s: float, ramp_s: float) -> Floats:
    if ramp_s == 0:
        return (np.abs(residual_s) <= width_s).astype(np.float64)
    return np.clip(1 - (np.abs(residual_s) - width_s) / ramp_s, 0, 1)


def gaussian(residual_s: Floats, width_s: float) -> Floats:
    return np.exp(-((residual_s / width_s) ** 2))


def jeffreys(residual_s: Floats, mu: float, sigma_s: float) -> Floats:
    """The weight of the squared residual."""
    return np.exp(-np.logaddexp(0, np.log(mu) + 0.5 * (residual_s / sigma_s) ** 2))


def by_sector(
    event: NDArray[np.int64], azimuth_deg: Floats, weight: Floats, n_sectors: int, first_deg: float
) -> Floats:
    """Factors that give each occupied sector of an event the same sum of squared weights, and keep the event's."""
    sector = np.minimum((azimuth_deg - first_deg) % 360 * (n_sectors / 360), n_sectors - 1).astype(np.int64)
    cells, cell = np.unique(event * n_sectors + sector, return_inverse=True)
    in_cell = np.bincount(cell, weight**2)
    fair = np.bincount(cells // n_sectors, in_cell) / np.maximum(np.bincount(cells // n_sectors, in_cell > 0), 1)
    return np.sqrt(fair[event] / np.where(in_cell > 0, in_cell, np.inf)[cell])


def fitted_weights(hypocentres: Hypocentres, events: NDArray[np.int64], p_error_s: float) -> Floats:
    """The product of the factors that depend on the fit, for the picks of events just linearised."""
    weighting, first_pick = hypocentres.setting.weighting, hypocentres.observations.first_pick
    picks = rows_of(first_pick, events)
    event = np.repeat(np.arange(len(events)), np.diff(first_pick)[events])
    residual_s, relative = hypocentres.residual_s[picks].astype(np.float64), hypocentres.precision[picks] * p_error_s
    weight = (relative > 0).astype(np.float64)
    if weighting.boxcar:
        weight *= boxcar(residual_s, *weighting.boxcar)
    if weighting.gaussian:
        weight *= gaussian(residual_s, *weighting.gaussian)
    if weighting.jeffreys:
        weight *= np.sqrt(jeffreys(residual_s * relative, *weighting.jeffreys))
    # An event left with too few picks would have no solution; with faint ones it has large errors.
    is_starved = np.bincount(event, weight > _FAINTEST, len(events)) < _FEWEST_PICKS
    weight = np.maximum(weight, _FAINTEST * is_starved[event])
    if weighting.azimuth and len(picks):
        slopes = hypocentres.slopes[picks].astype(np.float64)
        azimuth_deg = np.degrees(np.arctan2(-slopes[:, 1], -slopes[:, 2]))
        # Counting only the picks that are believed keeps a lone blunder from being raised to a sector's weight.
        believed = relative * (weight > _FAINTEST)
        factor = by_sector(event, azimuth_deg, believed, int(weighting.azimuth[0]), weighting.azimuth[1])
        weight *= np.where(believed > 0, factor, 1)
    return weight


def class_errors(
    size_s: Floats, kind: NDArray[np.int64], is_emergent: NDArray[np.bool_], guess_s: Floats
) -> tuple[Floats, float]:
    """Smith's calibration: the error of a clear pick of each kind, and what an emergent one's needs besides its weight.

    `size_s` is the size of each weighted residual, corrected for leverage. Repeating the fit with these errors leads
    to the weights that reproduce themselves.
    """

    def trimmed_rms(sizes: Floats, otherwise: float) -> float:
        if len(sizes) < _FEWEST_IN_CLASS:
            return otherwise
        sizes = np.sort(sizes)
        return float(np.sqrt(np.mean(sizes[sizes <= _TRIM_ERRORS * np.median(sizes) / _MEDIAN_OF_NORMAL] ** 2)))

    error_s = np.array(
        [trimmed_rms(size_s[(kind == each) & ~is_emergent], guess) for each, guess in enumerate(guess_s)]
    )
    ratio = size_s[is_emergent] / np.maximum(error_s, 1e-9)[kind[is_emergent]]
    return error_s, max(trimmed_rms(ratio, 1.0), 0.1)
