"""What the figures of one result share: its map, and the samples that stand for a large catalogue."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc.assess.view import View, decoded, station_names
from fastloc.catalog.sites import Name
from fastloc.catalog.table import plain
from fastloc.earth.geodesy import LocalFrame, degrees_of, normals_at
from fastloc.errors import InputError
from fastloc.geometry.events import position_covariance
from fastloc.location.noise import scattered
from fastloc.ragged import rows_of, tally

Floats = NDArray[np.float64]
Rows = NDArray[np.int64]

# Enough for the quantiles of any curve that a figure draws.
MOST_PICKS = 1_000_000


class NothingToPlot(InputError):
    """The result lacks what a figure shows."""


class Stage(NamedTuple):
    """The located events at one point of the run."""

    title: str
    points_km: Floats  # east, north and depth; NaN where unknown
    offset_km: Floats  # of its frames from those of the final positions


class Scene(View):
    @cached_property
    def located(self) -> Rows:
        if not self.is_located.any():
            raise InputError(f"{self.source}: has no located event to show")
        return np.flatnonzero(self.is_located)

    def with_picks(self) -> "Scene":
        """For a figure of picks, which a run on differential times alone lacks."""
        if not self.first_pick[-1]:
            raise NothingToPlot(f"{self.source}: has no picks")
        return self

    def of_located(self, name: str) -> NDArray[Any]:
        return self.array("events", name, self.located)

    @cached_property
    def frame(self) -> LocalFrame:
        normals = normals_at(self.of_located("latitude"), self.of_located("longitude"))
        return LocalFrame(*map(float, degrees_of(np.median(normals, axis=0))))

    def to_km(self, latitude: Floats, longitude: Floats) -> Floats:
        return self.frame.to_km(normals_at(latitude, longitude))

    def _points_km(self, prefix: str) -> Floats:
        latitude, longitude, depth_km = (
            self.of_located(prefix + name) for name in ("latitude", "longitude", "depth_km")
        )
        return np.column_stack([self.to_km(latitude, longitude), depth_km])

    @cached_property
    def after(self) -> Stage:
        method = self.settings["method"]
        return Stage(
            "Located" if method == "single" else f"After: relocated ({method})", self._points_km(""), np.zeros(3)
        )

    @cached_property
    def before(self) -> Stage | None:
        """The user's catalogue if it gave positions, and else the single-event solutions that a relocation began at."""
        for prefix, title in (("trial_", "Before: as given"), ("start_", "Before: one event at a time")):
            if not self.has("events", prefix + "latitude") or (prefix, self.settings["method"]) == ("start_", "single"):
                continue
            latitude = self.of_located(prefix + "latitude")
            given = latitude[np.isfinite(latitude)]
            # One trial point for every event is no catalogue.
            if 2 * len(given) > len(latitude) and (len(given) == 1 or np.ptp(given) > 0):
                points_km = self._points_km(prefix)
                return Stage(title, points_km, self._offset_km(points_km))
        return None

    def _offset_km(self, points_km: Floats) -> Floats:
        """A frame follows a cluster that moved far for its size, since one that held both places would show neither."""
        rows = thinned(len(points_km), 20_000)
        after_km = self.after.points_km[rows]
        shift_km = np.ma.median(np.ma.masked_invalid(points_km[rows] - after_km), axis=0).filled(0)
        east, north, depth = (np.ptp(span(values)) for values in after_km.T)
        is_far_across = np.hypot(*shift_km[:2]) > 0.25 * max(east, north)
        return shift_km * [is_far_across, is_far_across, abs(shift_km[2]) > 0.25 * max(east / 2, north / 2, depth)]

    @property
    def stages(self) -> list[Stage]:
        return [self.after] if self.before is None else [self.before, self.after]

    @cached_property
    def window_points_km(self) -> Floats:
        """What the frame of the final positions should hold, so that each stage fits its own."""
        return np.vstack([stage.points_km - stage.offset_km for stage in self.stages])

    def covariance_km2(self, among_located: Rows, prefix: str) -> Floats:
        """Of east, north and depth, from the regions of the events table."""
        rows = self.located[among_located]
        columns = {
            name: self.array("events", name, rows) for name in self.groups["events"] if name.endswith(("_km", "_deg"))
        }
        columns["inverse_triangle"] = self.array("event_factors", "inverse_triangle", rows)
        return position_covariance(columns, self.settings["confidence"], prefix)

    @cached_property
    def sample(self) -> Rows:
        """The fitted picks of every event, or of a fixed random share of them."""
        events = np.flatnonzero(scattered(np.arange(len(self.is_located))) * self.first_pick[-1] < MOST_PICKS)
        picks = rows_of(self.first_pick, events)
        return picks[self.is_fitted[picks]]

    @cached_property
    def picks_of_station(self) -> Rows:
        return tally(self.station.codes, len(self.station.values), self.is_fitted)

    @cached_property
    def stations_used(self) -> tuple[list[str], Floats]:
        """The names and places of the stations that have a fitted pick."""
        used: dict[bytes, list[Name]] = {}
        for dotted in self.station.values[self.picks_of_station > 0].tolist():
            name = Name.parse(b"", dotted, b"")
            used.setdefault(name.station, []).append(name)
        listed = plain(station_names(self.groups["stations"]))
        names = (Name.parse(b"", dotted, b"") for dotted in listed.tolist())
        rows = [row for row, name in enumerate(names) if any(map(name.agrees_with, used.get(name.station, ())))]
        places = self.to_km(self.array("stations", "latitude", rows), self.array("stations", "longitude", rows))
        return decoded(listed[rows]), places


def thinned(count: int, most: int) -> Rows:
    """At most `most` of 0 … count - 1, as good as random but fixed, in order."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.argpartition(scattered(np.arange(count)), most)[:most])


def span(values: NDArray[Any], tail: float = 0.005, margin: float = 0.08, least: float = 0.2) -> tuple[float, float]:
    """A range for an axis that holds all the values but those far from the rest."""
    values = values[np.isfinite(values)]
    if len(values) == 0:
        return -least / 2, least / 2
    low, high = np.quantile(values, [tail, 1 - tail])
    inner_low, inner_high = np.quantile(values, [0.1, 0.9])
    reach = 2 * (inner_high - inner_low)
    if len(values) < 20:
        low, high = values.min(), values.max()
    elif reach > 0:
        near = values[
            (values >= max(low - reach / 8, inner_low - reach)) & (values <= min(high + reach / 8, inner_high + reach))
        ]
        low, high = near.min(), near.max()
    half = max((high - low) * (0.5 + margin), least / 2)
    return float((low + high) / 2 - half), float((low + high) / 2 + half)
