"""How far two events' residuals at one channel differ, against the distance between the events.

What remains at distance zero is reading error. The rise beyond it is structure, and says how large the terms of each
scale are before any is fitted.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.location.hypocentres import Hypocentres
from fastloc.ragged import rows_of

Floats = NDArray[np.float64]

_SAMPLE_EVENTS = 4000
_PAIRS_PER_BIN = 300
_MOST_BINS = 24
# The median of the square of a standard normal variable.
_MEDIAN_OF_SQUARE = 0.4549
_MOST_LEVERAGE = 0.7


@dataclass(frozen=True)
class Variogram:
    """nugget + sill · x / (1 + x), with x = (distance / range_km) ^ power, in units of the picks' present variance."""

    nugget: float
    sill: float
    range_km: float
    power: float

    def __call__(self, distance_km: Floats | float) -> Floats:
        rise = (np.asarray(distance_km) / self.range_km) ** self.power
        return self.nugget + self.sill * rise / (1 + rise)


FLAT = Variogram(1.0, 0.0, 1.0, 1.0)


def sample_in_order(place: NDArray[np.int64], n_events: int) -> NDArray[np.int64]:
    """Events 0, 1, 2, 4, 8, … places after regular marks in a space-filling order, so that pairs span every scale."""
    period = 1
    while n_events / period * period.bit_length() > _SAMPLE_EVENTS and period < n_events:
        period *= 2
    offset = place % period
    return np.flatnonzero(offset & (offset - 1) == 0)


def fit_variograms(
    hypocentres: Hypocentres, events: NDArray[np.int64], place: NDArray[np.int64], positions_km: Floats
) -> list[Variogram]:
    """One for each wave, from some linearised events, their places in the order, and their positions."""
    seen, team = hypocentres.observations, hypocentres.team
    picks = rows_of(seen.first_pick, events)
    event = np.repeat(np.arange(len(events)), np.diff(seen.first_pick)[events])
    is_telling = (hypocentres.precision[picks] > 0) & (hypocentres.leverage[picks] < _MOST_LEVERAGE)
    picks, event = picks[is_telling], event[is_telling]
    unfitted = np.sqrt(1 - hypocentres.leverage[picks])
    rows: list[NDArray[Any]] = [
        place[event],
        seen.channel[picks],
        hypocentres.residual_s[picks] / unfitted,
        1 / hypocentres.precision[picks],
    ]
    sample = team.gather(np.column_stack([*rows, positions_km[event]]))
    return team.share(_fit_sample(sample, hypocentres.setting.wave) if team.is_root else [])[0]


def _fit_sample(sample: Floats, wave: NDArray[np.int64]) -> list[Variogram]:
    keys = sample[:, 0].astype(np.int64) * len(wave) + sample[:, 1].astype(np.int64)
    order = np.argsort(keys)
    keys, sample = keys[order], sample[order]
    firsts, seconds = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    for power in range(int(sample[:, 0].max(initial=0)).bit_length()):
        wanted = keys + (len(wave) << power)
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        first = np.flatnonzero(keys[found] == wanted)
        first = first[:: 1 + len(first) // 20_000]
        firsts.append(first)
        seconds.append(found[first])
    one, other = sample[np.concatenate(firsts)], sample[np.concatenate(seconds)]
    square = (one[:, 2] - other[:, 2]) ** 2 / (one[:, 3] ** 2 + other[:, 3] ** 2)
    distance_km = np.linalg.norm(one[:, 4:] - other[:, 4:], axis=1)
    of_pair = wave[one[:, 1].astype(np.int64)]
    return [_fit_curve(distance_km[of_pair == each], square[of_pair == each]) for each in range(wave.max() + 1)]


def _fit_curve(distance_km: Floats, square: Floats) -> Variogram:
    n_bins = min(len(square) // _PAIRS_PER_BIN, _MOST_BINS)
    if n_bins < 4:
        return FLAT
    # Bins are narrowest at the shortest distances, which fix the nugget.
    edges = np.linspace(0, 1, n_bins + 1)[1:-1] ** 1.5 * len(square)
    bins = np.split(np.argsort(distance_km), edges.astype(int))
    centre_km = np.array([np.median(distance_km[each]) for each in bins]) + 1e-3
    level = np.array([np.median(square[each]) for each in bins]) / _MEDIAN_OF_SQUARE + 1e-6
    weight = np.sqrt([len(each) for each in bins]) / level
    best, least = FLAT, np.inf
    for range_km in np.geomspace(max(centre_km[0], 0.3), 2 * centre_km[-1] + 1, 20):
        for power in (0.8, 1.1, 1.4, 1.7, 2.0):
            design = np.column_stack([weight, weight * Variogram(0, 1, range_km, power)(centre_km)])
            nugget, sill = np.linalg.lstsq(design, weight * level)[0]
            # The shortest distances cannot show much less than their own level.
            curve = Variogram(float(max(nugget, 0.3 * level[0])), float(max(sill, 0)), float(range_km), power)
            if (misfit := np.sum((weight * (curve(centre_km) - level)) ** 2)) < least:
                best, least = curve, misfit
    return best
