"""A table of onsets, matched to sites and sorted into recordings: one event at one array."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels.grouping import group_order
from fastloc.array.arguments import listed
from fastloc.array.layout import Indices, Layout, distance_and_azimuth
from fastloc.catalog import sites as matching
from fastloc.catalog.sites import Name, Sites
from fastloc.catalog.table import Column, Table, Text, encoded
from fastloc.earth.geodesy import Floats, normals_at
from fastloc.errors import InputError
from fastloc.parallel.routing import unsorted
from fastloc.progress import log
from fastloc.ragged import spread, starts_of

_FIRST_P = (b"", b"P", b"Pg", b"Pb", b"Pn", b"P*", b"Pdif", b"Pdiff", b"p", b"PG", b"PN")


class Status(IntEnum):
    """What became of an onset. Results spell these in lower case, with spaces."""

    USED = 0
    OUTLIER = 1
    ZERO_WEIGHT = 2
    REPEAT = 3
    OTHER_PHASE = 4
    UNKNOWN_STATION = 5
    AMBIGUOUS_STATION = 6
    OUTSIDE_STATION_EPOCH = 7
    NO_TIME = 8
    ALONE_IN_ITS_RECORDING = 9
    EVENT_HAS_NO_POSITION = 10
    TOO_NEAR_FOR_ITS_DEPTH = 11
    OUTSIDE_THE_BINS = 12
    DEAD = 13
    GAP = 14
    NO_DATA = 15
    INCOHERENT = 16
    SAMPLED_TOO_SLOWLY = 17
    ONSET_NOT_FOUND = 18

    @property
    def text(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Readings:
    """The usable rows of `table`, by recording and then by site. `status` is of every row, and is updated in place."""

    table: Table
    status: NDArray[np.uint8]
    event_ids: Text  # of every row, numbered in order of appearance
    stations: Text  # of every row
    rows: Indices
    first_row: Indices  # of each recording, and one past the last
    site: Indices
    array_of_site: Indices
    site_keys: Indices  # each site's row of the station table, or of the names where there is no such table

    @property
    def n_recordings(self) -> int:
        return len(self.first_row) - 1

    @property
    def recording(self) -> Indices:
        return spread(np.arange(self.n_recordings), self.first_row)

    @property
    def array(self) -> Indices:
        return self.array_of_site[self.site[self.first_row[:-1]]]

    @property
    def events(self) -> Text:
        return self.event_ids[self.rows[self.first_row[:-1]]]

    def of_recordings(self, column: str) -> NDArray[Any]:
        """A column's value on the first row of each recording."""
        return self.table.array(column)[self.rows[self.first_row[:-1]]]

    def times(self) -> tuple[NDArray[Any], Floats]:
        """The time of each recording's first row, and every onset in seconds after that."""
        times = self.table.array(time_column(self.table))[self.rows]
        zero = times[self.first_row[:-1]]
        elapsed = times - spread(zero, self.first_row)
        return zero, elapsed.view(np.int64) / 1e9 if times.dtype.kind == "M" else elapsed

    def weights(self) -> tuple[Floats, float | None]:
        """Relative inverse variances, and the stated error of an onset of weight 1 if the table has errors."""
        if not {"weight", "uncertainty_s"} & self.table.columns.keys():
            return np.ones(len(self.rows)), None
        weight = np.nan_to_num(self.table.array("weight", 1.0)[self.rows], nan=1.0) ** 2
        stated = self.table.array("uncertainty_s")[self.rows]
        weight /= np.median(weight)
        if not (stated > 0).any():
            return weight, None
        typical = float(np.median(stated[stated > 0]))
        return weight * (typical / np.where(stated > 0, stated, typical)) ** 2, typical

    def without(self, is_dropped: NDArray[np.bool_], reason: Status) -> "Readings":
        """These readings less some whole recordings."""
        if not is_dropped.any():
            return self
        is_kept = spread(~is_dropped, self.first_row)
        self.status[self.rows[~is_kept]] = reason
        first_row = starts_of(np.diff(self.first_row)[~is_dropped])
        return replace(self, rows=self.rows[is_kept], site=self.site[is_kept], first_row=first_row)

    def with_used_sites_only(self) -> "tuple[Readings, Indices]":
        """Sites and arrays numbered afresh, and the old number of each site."""
        old, site = numbered(self.site, len(self.site_keys))
        arrays = np.unique(self.array_of_site[old], return_inverse=True)[1]
        return replace(self, site=site, array_of_site=arrays, site_keys=self.site_keys[old]), old

    def columns(self, **of_usable: NDArray[Any]) -> dict[str, Column]:
        """A row for every onset given, with these columns filled in for the usable ones."""
        columns: dict[str, Column] = {"event_id": self.event_ids, "station": self.stations}
        for name in ("network", "location", "channel", time_column(self.table), "correlation", "reversed"):
            if name in self.table.columns:
                columns[name] = self.table.columns[name]
        columns["status"] = Text.of(self.status, (status.text for status in Status))
        for name, values in of_usable.items():
            columns[name] = filled = np.full(len(self.table), np.nan)
            filled[self.rows] = values
        return columns

    def report_unused(self) -> None:
        report_unused(self.status, self.event_ids, self.stations)
        if self.n_recordings == 0:
            raise InputError(f"{self.table.source}: no onset can be used")


def report_unused(status: NDArray[np.uint8], events: Text, stations: Text) -> None:
    for reason in map(Status, np.flatnonzero(np.bincount(status)).tolist()):
        if reason in (Status.USED, Status.OUTLIER):
            continue
        named = events if Status.ALONE_IN_ITS_RECORDING <= reason <= Status.OUTSIDE_THE_BINS else stations
        counts = np.bincount(named.codes[status == reason])
        names = (named.values[k] + (b" (%d)" % counts[k]) * (counts[k] > 1).item() for k in np.flatnonzero(counts))
        is_asked_for = reason in (Status.ZERO_WEIGHT, Status.OTHER_PHASE, Status.OUTSIDE_THE_BINS)
        say = log.info if is_asked_for else log.warning
        say("%s not used: %s: %s", f"{counts.sum():,} onset" + "s" * int(counts.sum() > 1), reason.text, listed(names))


def time_column(table: Table) -> str:
    return next(name for name in ("time", "time_s", "travel_time_s") if name in table.columns)


def numbered(values: NDArray[Any], bound: int) -> tuple[Indices, Indices]:
    """The distinct values among integers below `bound`, and each one's place among them; in linear time if it can."""
    if bound > 16 * len(values) + 1024:
        return np.unique(values, return_inverse=True)
    is_present = np.bincount(values, minlength=bound) > 0
    return np.flatnonzero(is_present), (np.cumsum(is_present) - 1)[values]


def coded(table: Table, name: str) -> Text:
    """A text column with distinct values, in order of appearance. The table keeps it, to spare a second coding."""
    column = table.columns.get(name)
    if column is None:
        return table.text(name)
    if isinstance(column, _Coded):
        return column
    values = table.array(name)
    # Short names compare and sort far faster as integers, and ids come in runs.
    keys = values.astype("S8").view(np.uint64) if values.itemsize <= 8 else values
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    distinct = np.sort(keys[starts])
    distinct = distinct[np.append(True, distinct[1:] != distinct[:-1])]
    codes, first = np.searchsorted(distinct, keys[starts]), np.full(len(distinct), len(values))
    np.minimum.at(first, codes, starts)
    order = np.argsort(first)
    codes = unsorted(np.arange(len(order), dtype=np.int32), order)[codes]
    table.columns[name] = found = _Coded(spread(codes, np.append(starts, len(values))), values[first[order]])
    return found


class _Coded(Text):
    """What `coded` has made."""


def locate_sites(table: Table, sites: Sites | None) -> tuple[Indices, NDArray[np.uint8], list[Name]]:
    """Each row's site and status, and the names that the sites stand for if there is no station table."""
    parts = [coded(table, part) for part in (*Name._fields, "array")]
    key, kinds = np.zeros(len(table), np.int64), np.zeros((1, 0), np.int64)
    for part in parts:
        if len(part.values) == 1:
            kinds = np.pad(kinds, ((0, 0), (0, 1)))
            continue
        distinct, key = numbered(key * len(part.values) + part.codes, len(kinds) * len(part.values))
        kinds = np.column_stack([kinds[distinct // len(part.values)], distinct % len(part.values)])
    texts = [[bytes(part.values[code]) for part, code in zip(parts, kind, strict=True)] for kind in kinds]
    names = [Name.parse(*text[:3]) for text in texts]
    status = np.zeros(len(table), np.uint8)
    if sites is None:
        return key, status, names
    if "time" in table.columns:
        time_ns = table.array("time").view(np.int64)
    else:
        # Relative times cannot choose an epoch, so a station that moved is ambiguous.
        always = {name: column for name, column in sites.table.columns.items() if name not in ("start", "end")}
        sites, time_ns = Sites(replace(sites.table, columns=always)), np.zeros(len(table), np.int64)
    site = sites.match(names, key.astype(np.int32), time_ns).astype(np.int64)
    if (unsure := np.flatnonzero(site == matching.AMBIGUOUS)).size:
        # Arrays reuse codes such as B1; there the array's name may be the network's.
        by_array = [name._replace(network=name.network or text[3]) for name, text in zip(names, texts, strict=True)]
        site[unsure] = np.maximum(sites.match(by_array, key[unsure].astype(np.int32), time_ns[unsure]), -1)
        site[unsure[site[unsure] < 0]] = matching.AMBIGUOUS
    status[site == matching.UNKNOWN] = Status.UNKNOWN_STATION
    status[site == matching.AMBIGUOUS] = Status.AMBIGUOUS_STATION
    status[site == matching.OUT_OF_EPOCH] = Status.OUTSIDE_STATION_EPOCH
    return site, status, names


def mark_unwanted(table: Table, status: NDArray[np.uint8], phase: str | None) -> None:
    status[table.array("weight") == 0] = Status.ZERO_WEIGHT
    phases = coded(table, "phase")
    if phase is not None or len(phases.values) > 1:
        is_wanted = np.isin(phases.values, _FIRST_P if phase is None else [phase.encode()])
        status[~is_wanted[phases.codes]] = Status.OTHER_PHASE
    status[np.isnan(table.array(time_column(table)))] = Status.NO_TIME


def gather(table: Table, status: NDArray[np.uint8], site_key: Indices, array_of_key: Indices) -> Readings:
    """Sort the usable rows into recordings. Of several onsets at one site, the first listed is used."""
    event_ids = coded(table, "event_id")
    if len(event_ids.values) > 1:
        table.refuse((event_ids.values == b"")[event_ids.codes], "event_id is missing")
    rows = np.flatnonzero(status == Status.USED)
    site_keys, site = numbered(site_key[rows], len(array_of_key))
    array_of_site = np.unique(array_of_key[site_keys], return_inverse=True)[1]
    n_arrays = int(array_of_site.max(initial=0)) + 1
    pair = event_ids.codes[rows].astype(np.int64) * n_arrays + array_of_site[site]
    pairs, recording = numbered(pair, len(event_ids.values) * n_arrays)
    order = group_order(site.astype(np.int32), len(site_keys))[0]
    order = order[group_order(recording[order].astype(np.int32), len(pairs))[0]]
    rows, site, recording = rows[order], site[order], recording[order]
    is_new = (np.diff(site, prepend=-1) != 0) | (np.diff(recording, prepend=-1) != 0)
    status[rows[~is_new]] = Status.REPEAT
    first_row = starts_of(np.bincount(recording[is_new], minlength=len(pairs)))
    stations = coded(table, "station")
    return Readings(table, status, event_ids, stations, rows[is_new], first_row, site[is_new], array_of_site, site_keys)


def at_arrays(
    table: Table, sites: Sites, phase: str | None = None, status: NDArray[np.uint8] | None = None
) -> tuple[Readings, Layout]:
    """The readings of a table and the layout of their sites. `status` says which rows are already unusable."""
    site, found, _ = locate_sites(table, sites)
    mark_unwanted(table, found, phase)
    if status is not None:
        found = np.where(status > 0, status, found)
    usable = np.flatnonzero(found == Status.USED)
    if len(usable) == 0:
        report_unused(found, coded(table, "event_id"), coded(table, "station"))
        raise InputError(f"{table.source}: no onset can be used")
    keys, place = numbered(site[usable], len(sites.table))
    array_names = None
    if "array" in table.columns:
        arrays, code = coded(table, "array"), np.zeros(len(keys), np.int64)
        code[place] = arrays.codes[usable]
        is_split = np.zeros(len(table), bool)
        is_split[usable] = code[place] != arrays.codes[usable]
        table.refuse(is_split, "station {station} is in the array {array} here, and in another elsewhere")
        array_names = arrays.values[code]
    layout = Layout(sites, keys, array_names)
    array_of_key = np.zeros(len(sites.table), np.int64)
    array_of_key[keys] = layout.array
    return gather(table, found, site, array_of_key), layout


def sources_of(readings: Readings, layout: Layout, events: Table | None) -> tuple[Floats, Floats, Floats]:
    """Distance, back-azimuth and focal depth of each recording; NaN where unknown."""
    if events is None:
        distance, azimuth, depth = map(readings.of_recordings, ("distance_deg", "back_azimuth_deg", "depth_km"))
        return distance, azimuth % 360, depth
    ids = events.array("event_id")
    order = np.argsort(ids, kind="stable")
    is_repeat = np.zeros(len(ids), bool)
    is_repeat[order[1:]] = ids[order[1:]] == ids[order[:-1]]
    events.refuse(is_repeat, "the event_id {event_id} is repeated")
    wanted = readings.event_ids.values
    if wanted.tolist() == [b""] and len(ids) == 1:
        wanted = encoded(ids.tolist())
    row = order[np.minimum(np.searchsorted(ids[order], wanted), len(ids) - 1)]
    latitude, longitude, depth = (
        np.where(ids[row] == wanted, events.array(name)[row], np.nan)[readings.events.codes]
        for name in ("latitude", "longitude", "depth_km")
    )
    return *distance_and_azimuth(layout.centres[readings.array], normals_at(latitude, longitude)), depth
