"""Writing VELEST's event (cnv) and station files."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fastloc.catalog.table import plain
from fastloc.errors import InputError
from fastloc.io.bulletin import Bulletin, clock_fields, is_placed, longitudes, numbers, rounded, station_names, texts
from fastloc.io.clock import CENTURY_PIVOT
from fastloc.io.hypodd_writer import UNPLACED
from fastloc.io.station_lines import station_lines
from fastloc.io.velest import ID_MARK
from fastloc.ragged import spread

NAME_WIDTH = 4
_PICKS_PER_LINE = 6
_YEARS = range(1900 + CENTURY_PIVOT, 2000 + CENTURY_PIVOT)


def _position(latitude: float, longitude: float) -> str:
    return f"{abs(latitude):7.4f}{'NS'[latitude < 0]} {abs(longitude):8.4f}{'EW'[longitude < 0]}"


def _wave(phase: bytes) -> str:
    return phase[:1].decode().upper() if re.fullmatch(rb"(?i)[PS][GBN*1]?", phase) else ""


def event_lines(bulletin: Bulletin) -> Iterator[bytes]:
    """A weight becomes the nearest of the codes 0 to 3, or 4 if it is zero."""
    short = bulletin.short_names(NAME_WIDTH)
    for part in bulletin.parts():
        events, picks, is_written = part.events, part.picks, is_placed(part.events)
        origin_time, in_written = rounded(plain(events["time"]), 10**7), spread(is_written, part.starts)
        travel_s = (rounded(plain(picks["time"]), 10**7) - spread(origin_time, part.starts)).view(np.int64) / 1e9
        weight, waves = np.abs(numbers(picks, "weight", 1)), texts(picks, "phase", _wave)
        codes = np.where(weight == 0, 4, np.clip(np.rint(4 * (1 - weight)), 0, 3)).astype(int)
        is_direct, fits = np.array(waves, object) != "", (travel_s > -100) & (travel_s < 1000)
        bulletin.left_out[UNPLACED] += int((~is_written).sum())
        bulletin.left_out["picks of phases other than P and S"] += int((in_written & ~is_direct).sum())
        bulletin.left_out["picks whose travel time needs over six columns"] += int(
            (in_written & is_direct & ~fits).sum()
        )
        names, which = station_names(picks)
        stations = [short[name].ljust(NAME_WIDTH) for name in names]
        fields = zip((is_direct & fits).tolist(), which.tolist(), waves, codes.tolist(), travel_s.tolist(), strict=True)
        cells = [f"{stations[name]}{wave}{code}{time:6.2f}" * is_in for is_in, name, wave, code, time in fields]
        values = [
            numbers(events, "latitude"),
            longitudes(events),
            numbers(events, "depth_km", 0),
            numbers(events, "magnitude", 0),
        ]
        rows = zip(
            texts(events, "event_id"),
            clock_fields(origin_time),
            np.column_stack(values).tolist(),
            pairwise(part.starts.tolist()),
            strict=True,
        )
        out = []
        for is_in, (event_id, clock, row, (first, stop)) in zip(is_written.tolist(), rows, strict=True):
            if is_in:
                kept = list(filter(None, cells[first:stop]))
                lines = ("".join(kept[at : at + _PICKS_PER_LINE]) for at in range(0, len(kept), _PICKS_PER_LINE))
                out += [_header(event_id, clock, *row), *lines, ""]
        yield "".join(line + "\n" for line in out).encode()


def _header(event_id: str, clock: tuple, latitude: float, longitude: float, depth_km: float, magnitude: float) -> str:
    year, month, day, hour, minute, second = clock
    if year not in _YEARS:
        raise InputError(f"event {event_id} is in {year}, but two-digit years stand for {_YEARS[0]} to {_YEARS[-1]}")
    return (
        f"{year % 100:02d}{month:02d}{day:02d} {hour:02d}{minute:02d} {second:5.2f} {_position(latitude, longitude)}"
        f"{depth_km:7.2f}{magnitude:7.2f}      0  {ID_MARK.decode()} {' '.join(event_id.splitlines())}"
    )


def station_file(bulletin: Bulletin) -> Iterator[bytes]:
    """The first line declares the columns, which are the usual ones unless a value needs more room."""
    lines = station_lines(bulletin, NAME_WIDTH)
    if not lines:
        return
    height = max(4, *(len(f"{line.height_m:.0f}") for line in lines))
    index, term = max(3, len(str(len(lines)))), max(5, *(len(f"{each:.2f}") for line in lines for each in line[4:]))
    yield f"(a4,f7.4,a1,1x,f8.4,a1,1x,i{height},1x,i1,1x,i{index},1x,f{term}.2,2x,f{term}.2)\n".encode()
    for number, (name, latitude, longitude, height_m, p_term_s, s_term_s) in enumerate(lines, start=1):
        terms = f"{p_term_s:{term}.2f}  {s_term_s:{term}.2f}"
        yield f"{name:<4}{_position(latitude, longitude)} {height_m:{height}.0f} 1 {number:{index}d} {terms}\n".encode()
    yield b"\n"
