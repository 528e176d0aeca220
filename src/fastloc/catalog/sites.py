"""Matching the station names on picks to the rows of a station table."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.table import Table
from fastloc.earth.geodesy import normals_at

UNKNOWN, AMBIGUOUS, OUT_OF_EPOCH = -1, -2, -3

_EARLIEST, _LATEST = np.iinfo(np.int64).min, np.iinfo(np.int64).max


class Name(NamedTuple):
    """An empty network or location agrees with any other."""

    network: bytes
    station: bytes
    location: bytes

    @classmethod
    def parse(cls, network: bytes, station: bytes, location: bytes) -> "Name":
        """A station written NET.STA, NET.STA.LOC or NET.STA.LOC.CHA supplies the parts that are not given."""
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
        site[picks] = OUT_OF_EPOCH
        for column in padded.T:
            picks = picks[column[name_of_pick[picks]] >= 0]
            row = column[name_of_pick[picks]]
            is_open = (self._start_ns[row] <= time_ns[picks]) & (time_ns[picks] < self._end_ns[row])
            chosen, found = picks[is_open], self._site[row[is_open]]
            site[chosen] = np.where((site[chosen] == OUT_OF_EPOCH) | (site[chosen] == found), found, AMBIGUOUS)
        return site

    def _candidates(self, name: Name) -> list[int]:
        """The rows that agree with a name; those that say exactly the same, if there are any."""
        rows = [row for row in self._rows_of_code.get(name.station, ()) if name.agrees_with(self._names[row])]
        return [row for row in rows if self._names[row] == name] or rows

    def _is_always_open(self, row: int) -> bool:
        return bool(self._start_ns[row] == _EARLIEST and self._end_ns[row] == _LATEST)
