"""IMS1.0 and ISF bulletins, and the ISC's station list."""

import re

import numpy as np

from fastloc.catalog.columns import STATIONS
from fastloc.catalog.table import Column, Piece, Table
from fastloc.io import clock
from fastloc.io.mnf import occurrence
from fastloc.io.policy import bulletin_piece
from fastloc.io.spans import Spans, at_rows, chosen_rows

_EVENT = rb"(?i:event) +\S"
EVENT_START = re.compile(_EVENT)
_ORIGINS, _MAGNITUDES, _PHASES = rb" +Date +Time ", rb"Magnitude +Err", rb"Sta +Dist "
_OTHER_BLOCKS = rb"Year +Volume|Effects +Loctyp|Net +Chan|STOP\s|DATA_TYPE|BEGIN "


def is_bulletin(head: bytes) -> bool:
    return re.search(rb"(?im)^DATA_TYPE +(BULLETIN|EVENT) +(IMS|ISF)|^ +Date +Time +Err +RMS +Lat", head) is not None


def read_bulletin(lines: Spans) -> Piece:
    """Each title line opens a block of its kind, which lasts until the next title or event."""
    kinds = (_EVENT, _ORIGINS, _MAGNITUDES, _PHASES, _OTHER_BLOCKS)
    title = np.select([lines.match(kind) for kind in kinds], range(1, len(kinds) + 1), 0)
    block = title[np.maximum.accumulate(np.where((title > 0) | lines.opens_file, lines.line, 0))]
    is_data = (title == 0) & ~lines.is_blank() & ~lines.has(1, b"(") & ~lines.has(2, b"(")
    is_stop = lines.match(rb"STOP\s")
    headers = lines[title == 1]
    is_stray = is_data & (block != 4) & lines.has(31, b":") & lines.has(34, b":") & lines.has(37, b".")
    lines.refuse(is_stray, "a phase line must follow the title line 'Sta  Dist  EvAz Phase'")

    # The prime origin is marked by a comment, or else comes last.
    origins, event = lines[is_data & (block == 2)].under(headers, is_stop)
    time = origins.clock((1, 4), (6, 7), (9, 10), (12, 13), (15, 16), (18, 22))
    position = {"latitude": (37, 44), "longitude": (46, 54), "depth_km": (72, 76)}
    values = {name: origins.columns(*field).number(name) for name, field in position.items()}
    merit = np.append(np.arange(len(origins)), 0)
    merit[np.searchsorted(origins.line, np.flatnonzero(lines.match(rb" ?\(#PRIME") & (block == 2))) - 1] += len(merit)
    is_sound = ~lines.page.is_bad[origins.line]
    row = chosen_rows(event, len(headers), np.where(is_sound, merit[:-1], -1))
    row = np.where(at_rows(is_sound, row, False), row, -1)
    origin_time = at_rows(time, row, clock.NOT_A_TIME)
    events: dict[str, Column] = {"event_id": headers.words(2)[1].array(), "time": origin_time}
    events |= {name: at_rows(column, row) for name, column in values.items()}
    origin_id = at_rows(origins.columns(129, 139).array(), row, b"")
    magnitudes, event = lines[is_data & (block == 3)].under(headers, is_stop)
    row = chosen_rows(event, len(headers), magnitudes.columns(31, 41).array() == origin_id[event])
    events["magnitude"] = at_rows(magnitudes.columns(7, 10).number_if_any(), row)

    readings = lines[is_data & (block == 4)]
    readings.refuse(readings.lengths < 36, "the phase line is cut short", quoting=True)
    readings = readings.pass_over(readings.columns(29, 40).is_blank(), "readings with no arrival time")
    readings, event = readings.under(headers, is_stop)
    is_clock = readings.has(31, b":") & (readings.has(34, b":") | readings.columns(34, 40).is_blank())
    readings.columns(29, 40).refuse(~is_clock, "the time in columns 29-40 must be hh:mm:ss.sss", quoting=True)
    readings.refuse(np.isnat(origin_time[event]), "the event has no origin, so the date of the arrival is unknown")
    hour, minute = readings.columns(29, 30).number("hour", None), readings.columns(32, 33).number("minute", None)
    of_day = clock.time_of_day(readings.refuse, hour, minute, readings.columns(35, 40).number("seconds", 0))
    origin = np.where(np.isnat(origin_time), np.datetime64(0, "ns"), origin_time)[event]
    picks: dict[str, Column] = {
        "station": readings.columns(1, 5).text(),
        "phase": readings.columns(20, 27).text(),
        "time": clock.nearest_day(origin.astype("M8[D]") + of_day, origin),
    }
    return bulletin_piece(headers.table(events), readings.table(picks), event)


def is_station_list(head: bytes) -> bool:
    return re.match(rb"\s*[^\s,]+, +[^\s,]+(, +[-+.\d]+){3}[ \t\r]*(\n|$)", head) is not None


def read_stations(lines: Spans) -> Table:
    """Code, the code that it is an alternative of, latitude, longitude and elevation."""
    rows = lines[~(lines.is_blank() | lines.has(1, b"#"))]
    code, _, latitude, longitude, elevation, extra = rows.words(6)
    extra.refuse(extra.lengths > 0, "a station has five fields; this line has more")
    columns: dict[str, Column] = {
        "station": code.array(),
        "latitude": latitude.number("latitude", None),
        "longitude": longitude.number("longitude", None),
        "elevation_m": elevation.number("elevation", None),
        "precedence": occurrence(code.text().codes),
    }
    return STATIONS.check(rows.table(columns)).sound()


def without_commas(text: bytes) -> bytes:
    """A comma within a field, as the ISC's own list has in one place, is a decimal mark."""
    return re.sub(rb"(, -?\d+),(?=\d+, )", rb"\1.", text).replace(b",", b" ")
