"""hypoDD's phase and station files."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.catalog.columns import EVENTS, LONGEST_TRAVEL_TIME_S, PICKS, STATIONS
from fastloc.catalog.table import Piece, Table, Text, encoded
from fastloc.errors import InputError, file_error
from fastloc.io.text_blocks import Block, text_blocks

_CLOCK_LIMITS = {"year": (1678, 2261), "month": (1, 12), "day": (1, 31), "hour": (0, 24), "minute": (0, 60)}
# Two-digit years below this are taken to be after 2000.
_CENTURY_PIVOT = 60


def is_phase_file(head: bytes) -> bool:
    return re.match(rb"\s*#\s*\d+([\s,]+\d+){4}[\s,]", head) is not None


def is_station_file(head: bytes) -> bool:
    return re.match(rb"\s*\S+([ \t]+[-+.\d]+){2,3}[ \t]*(\r?\n|$)", head) is not None


def read_phases(path: Path, share: tuple[int, int]) -> Iterator[Piece]:
    for block, text in text_blocks(path, share, opening=b"#"):
        (event_lines, numbers, ids), picks, faults = kernel("hypodd").parse_phases(text)
        if faults:
            raise InputError(f"{block.where(faults[0][0])}: {faults[0][1]}")
        pick_lines, event, stations, phases, travel_time_s, weight = picks
        events = Table({"event_id": encoded(ids)}, str(path), _line_namer(block, event_lines))
        events.columns["time"] = origin_time = _origin_times(events, numbers[:, :6])
        for name, values in zip(("latitude", "longitude", "depth_km"), numbers.T[6:9], strict=True):
            events.columns[name] = np.where(np.isnan(values), np.inf, values)
        events.columns["magnitude"] = numbers[:, 9].copy()
        picks = Table(
            {"event_id": Text(event, encoded(ids)), "station": Text.of(*stations), "phase": Text.of(*phases)},
            str(path),
            _line_namer(block, pick_lines),
        )
        picks.refuse(
            ~(np.abs(travel_time_s) <= LONGEST_TRAVEL_TIME_S), "the travel time must be a finite number of seconds"
        )
        picks.columns.update(time=origin_time[event] + np.rint(travel_time_s * 1e9).astype("m8[ns]"), weight=weight)
        yield Piece((block.index,), PICKS.check(picks), EVENTS.check(events))


def _line_namer(block: Block, lines: NDArray[np.int32]) -> Callable[[int], str]:
    return lambda row: block.where(int(lines[row]))


def _origin_times(events: Table, clock: NDArray[np.float64]) -> NDArray[np.datetime64]:
    """Hour 24 and second 60 carry over, as the programs that write them intend."""
    year, month, day, hour, minute, second = clock.T
    year = np.where((year >= 0) & (year < 100), year + np.where(year < _CENTURY_PIVOT, 2000, 1900), year)
    for (name, (low, high)), values in zip(_CLOCK_LIMITS.items(), (year, month, day, hour, minute), strict=True):
        is_valid = (values >= low) & (values <= high) & (values == np.floor(values))
        events.refuse(~is_valid, f"the {name} must be a whole number in {low}…{high}")
    events.refuse(~(np.abs(second) < 3600), "the seconds must be a finite number below 3600")
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("M8[M]")
    dates = months.astype("M8[D]") + (day - 1).astype(np.int64)
    events.refuse(dates.astype("M8[M]") != months, "that month has no such day")
    return dates + np.rint((3600 * hour + 60 * minute) * 1e9 + second * 1e9).astype("m8[ns]")


def read_stations(path: Path) -> Table:
    """Lines of station, latitude, longitude and, optionally, elevation in metres."""
    lines, names, numbers = [], [], []
    for line, text in enumerate(b"".join(text for _, text in text_blocks(path)).splitlines(), start=1):
        if not (words := text.split()):
            continue
        try:
            latitude, longitude, elevation_m = map(float, [*words, b"0"][1:4])
        except ValueError:
            raise file_error(path, line, "a station needs a name, latitude, longitude and optional elevation") from None
        lines.append(line)
        names.append(words[0])
        numbers.append((latitude, longitude, elevation_m))
    values = np.nan_to_num(np.array(numbers).T, nan=np.inf, posinf=np.inf, neginf=np.inf)
    columns = {"station": encoded(names), **dict(zip(("latitude", "longitude", "elevation_m"), values, strict=True))}
    return STATIONS.check(Table(columns, str(path), lambda row: f"{path}, line {lines[row]}"))
