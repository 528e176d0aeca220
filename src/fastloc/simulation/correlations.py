"""Correlation times between simulated neighbours, and the rough catalogue whose origin times they count from."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.table import Column, Text, plain
from fastloc.earth.geodesy import degrees_of
from fastloc.progress import report_progress
from fastloc.simulation.scenario import FRAME, Scenario, Truth
from fastloc.traveltime.tables import WAVES

# Waveforms of events further apart than this do not correlate.
_FURTHEST_KM = 3.0
_CATALOGUE_ERRORS_KM, _CATALOGUE_ERROR_S = np.array([0.4, 0.4, 0.8]), 0.1
_PERIODS_S = (0.08, 0.2)
_PAIRS_PER_BATCH = 1 << 15


@dataclass(frozen=True)
class Batch:
    """Times grouped by pair. Events are counted from 0."""

    first: NDArray[np.int64]
    second: NDArray[np.int64]
    counts: NDArray[np.int64]
    channel: NDArray[np.int32]
    dt_s: NDArray[np.float64]
    coefficient: NDArray[np.float64]


class Correlations:
    """Of a scenario whose batches have all been made."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._truth = truth = Truth(*map(np.concatenate, zip(*scenario.kept, strict=True)))
        rng = np.random.default_rng([scenario.recipe.seed, 0, 1])
        place_km = truth.place_km + rng.normal(size=truth.place_km.shape) * _CATALOGUE_ERRORS_KM
        latitude, longitude = degrees_of(FRAME.to_normals(place_km[:, :2]))
        # To the hundredth of a second, which every program's event list can hold.
        time_ms = truth.origin_time.astype("M8[ms]").view(np.int64) + rng.normal(
            0, 1000 * _CATALOGUE_ERROR_S, len(latitude)
        )
        origin_time = (10 * np.rint(time_ms / 10).astype(np.int64)).view("M8[ms]").astype("M8[ns]")
        self._late_s = (truth.origin_time - origin_time) / np.timedelta64(1, "s")
        self.events: dict[str, Column] = {
            "event_id": truth.event_id,
            "time": origin_time,
            "latitude": latitude.round(5),
            "longitude": longitude.round(5),
            "depth_km": np.maximum(place_km[:, 2], 0.1).round(3),
        }

    def batches(self) -> Iterator[Batch]:
        """At each channel where both events of a pair were picked."""
        recipe, truth, pairs = self.scenario.recipe, self._truth, self._pairs()
        n_channels, width = len(self.scenario.wave), truth.channel.shape[1]
        for start in range(0, len(pairs), _PAIRS_PER_BATCH):
            first, second = np.divmod(pairs[start : start + _PAIRS_PER_BATCH], recipe.n_events)
            rng = np.random.default_rng([recipe.seed, 0, 2, start])
            ours, theirs = (
                (np.arange(len(first))[:, None] * n_channels + truth.channel[each]).ravel() for each in (first, second)
            )
            match = np.searchsorted(theirs, ours) % len(theirs)
            rows = np.flatnonzero(theirs[match] == ours)
            pair = rows // width
            dt_s = truth.time_s[first].ravel()[rows] - truth.time_s[second].ravel()[match[rows]]
            dt_s += (self._late_s[first] - self._late_s[second])[pair] + rng.normal(
                0, recipe.correlation_noise_s, len(rows)
            )
            skips = np.flatnonzero(rng.random(len(rows)) < recipe.cycle_skip_percent / 100)
            dt_s[skips] += rng.choice([-1, 1], len(skips)) * rng.uniform(*_PERIODS_S, len(skips))
            apart = np.linalg.norm(truth.place_km[first] - truth.place_km[second], axis=1) / _FURTHEST_KM
            coefficient = 0.7 + 0.3 * rng.random(len(rows)) ** (0.7 + 3 * apart[pair])
            counts = np.bincount(pair, minlength=len(first))
            channel, has_times = truth.channel[first].ravel()[rows], counts > 0
            yield Batch(
                first[has_times], second[has_times], counts[has_times], channel, dt_s.round(4), coefficient.round(2)
            )
            report_progress("simulating correlations", start + len(first), len(pairs))

    def columns(self, batch: Batch) -> dict[str, Column]:
        ids = plain(self.events["event_id"])
        return {
            "event_id_1": ids[np.repeat(batch.first, batch.counts)],
            "event_id_2": ids[np.repeat(batch.second, batch.counts)],
            "station": Text(batch.channel // 2, self.scenario.station_names),
            "phase": Text.of(batch.channel % 2, WAVES),
            "dt_s": batch.dt_s,
            "coefficient": batch.coefficient,
        }

    def text(self, batch: Batch) -> bytes:
        """As hypoDD's dt.cc, which GrowClust reads too."""
        ids, names = plain(self.events["event_id"]), self.scenario.station_names
        heads = _joined(b"# ", ids[batch.first], b" ", ids[batch.second], b" 0.0\n")
        lines = _joined(
            names[batch.channel // 2],
            np.where(batch.dt_s < 0, b" -", b" "),
            _decimals(np.abs(batch.dt_s), 4),
            b" ",
            _decimals(batch.coefficient, 2),
            np.array([b" P\n", b" S\n"])[batch.channel % 2],
        )
        width = f"S{max(heads.itemsize, lines.itemsize)}"
        rows = np.insert(lines.astype(width), np.cumsum(batch.counts) - batch.counts, heads.astype(width))
        return rows.tobytes().replace(b"\0", b"")

    def _pairs(self) -> NDArray[np.int64]:
        """Each event with its nearest neighbours, as first × the number of events + second."""
        from scipy.spatial import KDTree

        place_km, count = self._truth.place_km, len(self._truth.place_km)
        ranks = np.arange(2, 2 + min(self.scenario.recipe.links_per_event, count))
        _, other = KDTree(place_km).query(place_km, ranks, distance_upper_bound=_FURTHEST_KM)
        event = np.arange(count)[:, None]
        return np.unique((np.minimum(event, other) * count + np.maximum(event, other))[other < count])


def _joined(*parts: bytes | NDArray[np.bytes_]) -> NDArray[np.bytes_]:
    """Side by side, with the padding of each still in place."""
    arrays = [np.ascontiguousarray(array) for array in np.broadcast_arrays(*parts)]
    letters = np.hstack([array.view(np.uint8).reshape(len(array), array.itemsize) for array in arrays])
    return letters.view(f"S{letters.shape[1]}")[:, 0]


def _decimals(values: NDArray[np.float64], n_places: int) -> NDArray[np.bytes_]:
    """Looked up, since formatting millions of numbers one by one is slow."""
    whole, fraction = np.divmod(np.rint(values * 10**n_places).astype(np.int64), 10**n_places)
    wholes = np.array([b"%d." % number for number in range(whole.max(initial=0) + 1)])
    return _joined(wholes[whole], np.array([b"%0*d" % (n_places, number) for number in range(10**n_places)])[fraction])
