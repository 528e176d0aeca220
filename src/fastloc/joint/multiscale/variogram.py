"""How far two events' residuals at one channel differ, against the distance between the events.

What remains at distance zero is reading error. The rise beyond it is structure, and says how large the terms of each
scale are before any is fitted.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.location.hypocentres import Hypocentres
from fastloc.ragged import medians_by, rows_of

Floats = NDArray[np.float64]

_SAMPLE_EVENTS = 4000
_TRIES_A_SCALE = 40_000
_PAIRS_PER_BIN = 300
_MOST_BINS = 24
# The median of the square of a standard normal variable.
_MEDIAN_OF_SQUARE = 0.4549
_MOST_LEVERAGE = 0.7
_POWERS = (0.8, 1.1, 1.4, 1.7, 2.0)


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
    sample[:, 4:] -= sample[:, 4:].min(axis=0, initial=np.inf)
    keys, columns = keys[order], sample.T[:, order].astype(np.float32)
    firsts, seconds = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    for power in range(int(sample[:, 0].max(initial=0)).bit_length()):
        tried = np.arange(power, len(keys), 1 + len(keys) // _TRIES_A_SCALE)
        wanted = keys[tried] + (len(wave) << power)
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        firsts.append(tried[keys[found] == wanted])
        seconds.append(found[keys[found] == wanted])
    one, other = (np.take(columns, np.concatenate(rows), axis=1) for rows in (firsts, seconds))
    square = (one[2] - other[2]) ** 2 / (one[3] ** 2 + other[3] ** 2)
    distance_km = np.sqrt(((one[4:] - other[4:]) ** 2).sum(axis=0))
    of_pair = wave[one[1].astype(np.int64)]
    return [_fit_curve(distance_km[of_pair == each], square[of_pair == each]) for each in range(wave.max() + 1)]


def _fit_curve(distance_km: Floats, square: Floats) -> Variogram:
    n_bins = min(len(square) // _PAIRS_PER_BIN, _MOST_BINS)
    if n_bins < 4:
        return FLAT
    # Bins are narrowest at the shortest distances, which fix the nugget.
    edges = (np.linspace(0, 1, n_bins + 1)[1:-1] ** 1.5 * len(square)).astype(int)
    bin_ = np.searchsorted(np.sort(distance_km)[edges], distance_km, side="right")
    counts, centre_km = medians_by(bin_, distance_km, n_bins)
    level = medians_by(bin_, square, n_bins)[1][counts > 0] / _MEDIAN_OF_SQUARE + 1e-6
    centre_km, weight = centre_km[counts > 0] + 1e-3, counts[counts > 0] / level**2
    weight /= weight.sum()
    ranges_km = np.geomspace(max(centre_km[0], 0.3), 2 * centre_km[-1] + 1, 20)
    range_km, power = (each.ravel() for each in np.meshgrid(ranges_km, _POWERS, indexing="ij"))
    rise = (centre_km / range_km[:, None]) ** power[:, None]
    shape = rise / (1 + rise)
    centred = shape - (shape @ weight)[:, None]
    sill = centred @ (weight * level) / (centred**2 @ weight + 1e-12)
    # The shortest distances cannot show much less than their own level.
    nugget, sill = np.maximum(level @ weight - sill * (shape @ weight), 0.3 * level[0]), np.maximum(sill, 0)
    best = np.argmin((nugget[:, None] + sill[:, None] * shape - level) ** 2 @ weight)
    return Variogram(*(float(each[best]) for each in (nugget, sill, range_km, power)))
