"""A network, earthquakes on faults beneath it, and their picks, made a batch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.table import Column, Text, encoded
from fastloc.earth.geodesy import LocalFrame, degrees_of
from fastloc.earth.model import VelocityModel
from fastloc.settings.option import check_range
from fastloc.simulation.crust import RoughCrust
from fastloc.traveltime.tables import WAVES, TravelTimeTable

DEFAULT_MODEL = VelocityModel(
    top_km=[0, 2, 5, 10, 18, 32], vp_km_s=[4.8, 5.4, 5.8, 6.1, 6.5, 7.9], vs_km_s=[2.77, 3.12, 3.35, 3.53, 3.76, 4.5]
)
FRAME = LocalFrame(-41.0, 175.0)
_START = np.datetime64("2024-01-01", "ns")
_STATION_SPACING_KM = 14.0
_STATIONS_PER_FAULT = 6
_BACKGROUND_SHARE = 0.15
_DEPTHS_KM = (1.0, 18.0)
# Errors and delays of S are this many times those of P.
_S_FACTOR = np.array([1.0, 1.8])
_EVENTS_PER_BATCH = 8192


@dataclass(frozen=True, kw_only=True)
class Recipe:
    n_events: int = 1000
    n_stations: int = 30
    picks_per_event: int = 30
    noise_s: float = 0.02
    station_delay_s: float = 0.1
    roughness_percent: float = 4.0
    blunder_percent: float = 2.0
    links_per_event: int = 0
    correlation_noise_s: float = 0.003
    cycle_skip_percent: float = 2.0
    seed: int = 0

    def __post_init__(self) -> None:
        check_range("n_events", self.n_events, 1, 2e9)
        check_range("n_stations", self.n_stations, 3, 1e5)
        check_range("picks_per_event", self.picks_per_event, 1, 2 * self.n_stations)
        check_range("noise_s", self.noise_s, 0, 100)
        check_range("station_delay_s", self.station_delay_s, 0, 100)
        check_range("roughness_percent", self.roughness_percent, 0, 20)
        check_range("blunder_percent", self.blunder_percent, 0, 100)
        check_range("links_per_event", self.links_per_event, 0, 1000)
        check_range("correlation_noise_s", self.correlation_noise_s, 0, 100)
        check_range("cycle_skip_percent", self.cycle_skip_percent, 0, 100)
        check_range("seed", self.seed, 0)


class Truth(NamedTuple):
    """What correlation times are made from, with a row for each event."""

    event_id: NDArray[np.bytes_]
    origin_time: NDArray[np.datetime64]
    place_km: NDArray[np.float64]
    channel: NDArray[np.int32]
    time_s: NDArray[np.float64]


class Scenario:
    """Channel 2 k is the P wave at station k, and channel 2 k + 1 its S wave."""

    def __init__(self, recipe: Recipe, model: VelocityModel) -> None:
        self.recipe, self.model = recipe, model
        self.kept: list[Truth] = []  # of each batch made, if the recipe has links
        rng, n_stations = np.random.default_rng([recipe.seed, 0]), recipe.n_stations
        self.half_width_km = _STATION_SPACING_KM * np.sqrt(n_stations) / 2
        # Spread evenly, as real networks try to be, by a sequence of low discrepancy.
        spots = (np.arange(n_stations)[:, None] * [0.7548776662, 0.5698402910] + rng.random(2)) % 1
        east_north_km = (2 * spots - 1) * self.half_width_km + rng.normal(0, 2, (n_stations, 2))
        latitude, longitude = degrees_of(normals := FRAME.to_normals(east_north_km))
        elevation_m = rng.uniform(0, 1500, n_stations).round()
        self.stations: dict[str, Column] = {
            "station": (names := encoded(f"S{number:0{len(str(n_stations))}d}" for number in range(1, n_stations + 1))),
            "latitude": latitude.round(8),
            "longitude": longitude.round(8),
            "elevation_m": elevation_m,
        }
        self.station_names = names
        self.channel_km = np.repeat(np.column_stack([east_north_km, -elevation_m / 1000]), 2, axis=0)
        self.wave = np.tile([0, 1], n_stations)
        self.table = TravelTimeTable(model, np.repeat(normals, 2, axis=0), self.channel_km[:, 2], self.wave)
        self.delay_s = recipe.station_delay_s * _S_FACTOR[self.wave] * np.repeat(rng.normal(size=n_stations), 2)
        self.crust = RoughCrust(recipe.roughness_percent / 100, rng)
        n_faults = max(2, n_stations // _STATIONS_PER_FAULT)
        self._fault_centres_km = rng.uniform(-0.55, 0.55, (n_faults, 2)) * self.half_width_km
        self._fault_strikes, self._fault_dips = rng.uniform(0, 2 * np.pi, n_faults), rng.uniform(1.0, 1.57, n_faults)
        self._fault_lengths_km = rng.uniform(8, min(30, 8 + self.half_width_km / 2), n_faults)

    def batches(self) -> Iterator[tuple[dict[str, Column], dict[str, Column]]]:
        """The true events and their picks."""
        for first in range(0, self.recipe.n_events, _EVENTS_PER_BATCH):
            rng = np.random.default_rng([self.recipe.seed, 1 + first])
            numbers = np.arange(first, min(first + _EVENTS_PER_BATCH, self.recipe.n_events))
            place_km = self._hypocentres_km(len(numbers), rng)
            latitude, longitude = degrees_of(normals := FRAME.to_normals(place_km[:, :2]))
            origin_time = _START + (60_000 * numbers + rng.integers(0, 30_000, len(numbers))).astype("m8[ms]")
            channel = self._recording_channels(place_km, rng)
            true_s = self.true_times_s(place_km, normals, channel)
            time_s = true_s + self._errors_s(channel, rng)
            ids = (numbers + 1).astype(f"S{len(str(self.recipe.n_events))}")
            if self.recipe.links_per_event:
                self.kept.append(Truth(ids, origin_time, place_km, channel, true_s))
            yield (
                {
                    "event_id": ids,
                    "time": origin_time,
                    "latitude": latitude.round(8),
                    "longitude": longitude.round(8),
                    "depth_km": place_km[:, 2].round(6),
                    "magnitude": (0.5 + rng.exponential(1 / np.log(10), len(numbers))).round(1),
                },
                {
                    "event_id": Text(np.repeat(np.arange(len(ids)), channel.shape[1]), ids),
                    "station": Text(channel.ravel() // 2, self.station_names),
                    "phase": Text.of(self.wave[channel.ravel()].astype(np.uint8), WAVES),
                    "time": (origin_time[:, None] + np.rint(time_s * 1e6).astype("m8[us]")).ravel(),
                },
            )

    def true_times_s(
        self, place_km: NDArray[np.float64], normals: NDArray[np.float64], channel: NDArray[np.int32]
    ) -> NDArray[np.float64]:
        """Travel times, free of reading error, from each event to the channels in its row."""
        sources = np.column_stack([normals, place_km[:, 2], np.zeros(len(normals))])
        first_ray = np.arange(len(sources) + 1) * channel.shape[1]
        time_s = self.table.rays(sources, first_ray, channel.ravel())[:, 0].reshape(channel.shape)
        if self.recipe.roughness_percent:
            time_s = time_s + time_s * self.crust.mean_along(place_km, self.channel_km, channel)
        return time_s + self.delay_s[channel]

    def _hypocentres_km(self, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        fault = rng.integers(0, len(self._fault_dips), count)
        depth_km = _DEPTHS_KM[0] + np.ptp(_DEPTHS_KM) * rng.beta(2, 2.5, count)
        along_km = self._fault_lengths_km[fault] * rng.uniform(-0.5, 0.5, count)
        across_km = (depth_km - np.mean(_DEPTHS_KM)) / np.tan(self._fault_dips[fault]) + rng.normal(0, 0.1, count)
        offset_km = (along_km + 1j * across_km) * np.exp(1j * self._fault_strikes[fault])
        on_fault_km = self._fault_centres_km[fault] + np.column_stack([offset_km.real, offset_km.imag])
        anywhere_km = rng.uniform(-0.75, 0.75, (count, 2)) * self.half_width_km
        return np.column_stack(
            [np.where(rng.random((count, 1)) < _BACKGROUND_SHARE, anywhere_km, on_fault_km), depth_km]
        )

    def _recording_channels(self, place_km: NDArray[np.float64], rng: np.random.Generator) -> NDArray[np.int32]:
        """Mostly the nearest, P more often than S."""
        count, chosen = self.recipe.picks_per_event, []
        east, north = self.channel_km[:, :2].T.astype(np.float32)
        for part in np.array_split(place_km.astype(np.float32), 1 + len(place_km) * len(east) // 2**17):
            faintness = ((part[:, :1] - east) ** 2 + (part[:, 1:2] - north) ** 2 + 25) * (
                1 + np.float32(0.4) * self.wave
            )
            faintness /= np.float32(0.15) + rng.random(faintness.shape, np.float32)
            chosen.append(np.sort(np.argpartition(faintness, count - 1)[:, :count]))
        return np.concatenate(chosen).astype(np.int32)

    def _errors_s(self, channel: NDArray[np.int32], rng: np.random.Generator) -> NDArray[np.float64]:
        errors_s = rng.normal(size=channel.shape) * self.recipe.noise_s * _S_FACTOR[self.wave[channel]]
        is_blunder = rng.random(channel.shape) < self.recipe.blunder_percent / 100
        errors_s[is_blunder] += rng.choice([-1, 1], is_blunder.sum()) * rng.uniform(0.3, 2, is_blunder.sum())
        return errors_s
