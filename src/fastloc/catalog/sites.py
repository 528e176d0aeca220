"""Matching the station names on picks to the rows of a station table."""

import math
import unicodedata
from collections import defaultdict
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.table import Table
from fastloc.earth.geodesy import normals_at

UNKNOWN, AMBIGUOUS, OUT_OF_EPOCH = -1, -2, -3

# Rows that a pick fits equally well are no choice worth refusing if they lie this close, as sensors in one vault do.
SAME_PLACE_KM = 0.1
_EARTH_RADIUS_KM = 6371.0
_EARLIEST, _LATEST = np.iinfo(np.int64).min, np.iinfo(np.int64).max


class Name(NamedTuple):
    """An empty network or location agrees with any other."""

    network: bytes
    station: bytes
    location: bytes

    @classmethod
    def parse(cls, network: bytes, station: bytes, location: bytes) -> "Name":
        """A station written NET.STA, NET.STA.LOC or NET.STA.LOC.CHA supplies the parts that are not given."""
        if not station.isascii():
            # An accent may be saved as part of its letter or after it.
            station = unicodedata.normalize("NFC", station.decode(errors="replace")).encode()
        parts = station.split(b".")
        if 2 <= len(parts) <= 4 and parts[1] and network in (b"", parts[0]):
            network, station, location = parts[0], parts[1], location or b"".join(parts[2:3])
        return cls(network, station, b"" if location == b"--" else location)

    def agrees_with(self, other: "Name") -> bool:
        return all(not ours or not theirs or ours == theirs for ours, theirs in zip(self, other, strict=True))


class Sites:
    """Where sensors stood. Rows with one network, station and position are one site, whatever their epochs."""

    def __init__(self, stations: Table) -> None:
        self.table = stations
        self.elevation_m = np.nan_to_num(stations.array("elevation_m"))
        self.depth_km = (np.nan_to_num(stations.array("burial_m")) - self.elevation_m) / 1000
        self.normals = normals_at(stations.array("latitude"), stations.array("longitude"))
        parts = [stations.array(part, b"").tolist() for part in Name._fields]
        self._names = [Name.parse(*name) for name in zip(*parts, strict=True)]
        self._rows_of_code: dict[bytes, list[int]] = defaultdict(list)
        first_row_at: dict[tuple[object, ...], int] = {}
        places = np.column_stack([self.normals, self.depth_km]).round(9).tolist()
        self._site = np.empty(len(stations), np.int32)
        for row, (name, place) in enumerate(zip(self._names, places, strict=True)):
            self._rows_of_code[name.station].append(row)
            self._site[row] = first_row_at.setdefault((name.network, name.station, *place), row)
        self._precedence = np.nan_to_num(stations.array("precedence"))
        start, end = (stations.array(name, np.datetime64("NaT", "ns")) for name in ("start", "end"))
        self._start_ns = np.where(np.isnat(start), _EARLIEST, start.view(np.int64))
        self._end_ns = np.where(np.isnat(end), _LATEST, end.view(np.int64))

    def match(
        self, names: list[Name], name_of_pick: NDArray[np.int32], time_ns: NDArray[np.int64]
    ) -> NDArray[np.int32]:
        """Each pick's site, as the first row that describes it, or why it has none."""
        candidates = [self._candidates(name) for name in names]
        is_timeless = [
            len({self._site[row] for row in rows}) <= 1 and all(map(self._is_always_open, rows)) for rows in candidates
        ]
        site = np.array([self._site[rows[0]] if rows else UNKNOWN for rows in candidates], np.int32)[name_of_pick]
        if all(is_timeless):
            return site
        padded = np.full((len(names), max(map(len, candidates))), -1)
        for number, rows in enumerate(candidates):
            padded[number, : len(rows)] = rows
        picks = np.flatnonzero(~np.array(is_timeless)[name_of_pick])
        first_open = np.full(len(site), -1, np.int32)
        site[picks] = OUT_OF_EPOCH
        for column in padded.T:
            picks = picks[column[name_of_pick[picks]] >= 0]
            row = column[name_of_pick[picks]]
            is_open = (self._start_ns[row] <= time_ns[picks]) & (time_ns[picks] < self._end_ns[row])
            chosen, row = picks[is_open], row[is_open]
            is_first = first_open[chosen] < 0
            first_open[chosen[is_first]], site[chosen[is_first]] = row[is_first], self._site[row[is_first]]
            chosen, row = chosen[~is_first], row[~is_first]
            pairs, pair = np.unique(first_open[chosen] * np.int64(len(self._site)) + row, return_inverse=True)
            are_rivals = np.array([self._are_rivals(*divmod(each, len(self._site))) for each in pairs.tolist()], bool)
            site[chosen[are_rivals[pair]]] = AMBIGUOUS
        return site

    def overridden(self) -> list[bytes]:
        """The stations for which a row gives way to one of higher precedence, at another place in the same epoch."""
        if not self._precedence.any():
            return []
        return [
            code
            for code, rows in self._rows_of_code.items()
            if any(
                self._overrides(rows[0], row)
                and max(self._start_ns[[rows[0], row]]) < min(self._end_ns[[rows[0], row]])
                and self._are_apart(rows[0], row)
                for row in rows[1:]
            )
        ]

    def _are_rivals(self, first: int, later: int) -> bool:
        return self._are_apart(first, later) and not self._overrides(first, later)

    def _overrides(self, first: int, later: int) -> bool:
        return self._precedence[first] < self._precedence[later] and self._names[first].agrees_with(self._names[later])

    def _are_apart(self, first: int, later: int) -> bool:
        across_km = _EARTH_RADIUS_KM * math.dist(self.normals[first], self.normals[later])
        return math.hypot(across_km, self.depth_km[first] - self.depth_km[later]) > SAME_PLACE_KM

    def _candidates(self, name: Name) -> list[int]:
        """The rows that agree with a name, by precedence. Among equals, those that say just the same are preferred."""
        if name.station not in self._rows_of_code and name.station.count(b"_") in (1, 2):
            # NonLinLoc's labels are often NET_STA_LOC.
            name = Name.parse(name.network, name.station.replace(b"_", b"."), name.location)
        agreeing = [row for row in self._rows_of_code.get(name.station, ()) if name.agrees_with(self._names[row])]
        if len(agreeing) < 2:
            return agreeing
        found = []
        for _, equals in groupby(sorted(agreeing, key=self._precedence.item), self._precedence.item):
            rows = list(equals)
            rows = [row for row in rows if self._names[row].network == name.network] or rows
            if len({self._names[row].network for row in rows}) == 1:
                rows = [row for row in rows if self._names[row].location == name.location] or rows
            found += rows
        return found

    def _is_always_open(self, row: int) -> bool:
        return bool(self._start_ns[row] == _EARLIEST and self._end_ns[row] == _LATEST)
