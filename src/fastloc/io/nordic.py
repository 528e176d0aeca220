"""SEISAN's Nordic format, old and new, and its file of stations and model, STATION0.HYP."""

import re

import numpy as np

from fastloc.catalog.columns import STATIONS
from fastloc.catalog.table import Column, Piece, Table
from fastloc.errors import file_error
from fastloc.io import clock
from fastloc.io.layers import layer_table, shear_speeds
from fastloc.io.policy import bulletin_piece
from fastloc.io.spans import Mask, Rows, Spans, at_rows, chosen_rows

BLANK_LINE = re.compile(rb"\s*$")
_HEADER = rb" [ \d]{3}\d [ \d]\d[ \d]\d[ F][ \d]{4} [ \d.]{4}.[LRD ]"
_STATION = rb".[^\n,]{5}[ \d]\d[ \d.]{5}[NS ][ \d]{2}\d[ \d.]{5}[EW]"
_NOT_AN_ONSET = re.compile(rb"I?A|IV|BAZ|END|CODA|SPEC")
_INTERVAL_ONLY = 9


def is_bulletin(head: bytes) -> bool:
    return (
        re.match(rb"(\s*\n)?%b(.{57}1|.*\n(.*\n){0,200}? STAT (SP|COM) )" % _HEADER, one_byte_letters(head)) is not None
    )


def one_byte_letters(text: bytes) -> bytes:
    """A place name saved as UTF-8 would push the type of its line out of column 80."""
    return text if text.isascii() else re.sub(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}", b"?", text)


def read_bulletin(lines: Spans) -> Piece:
    """An event runs from a type 1 line to a blank one. Further type 1 lines are other agencies' solutions."""
    is_blank, is_origin = lines.is_blank(), lines.has(80, b"1")
    is_first = ~is_blank & (np.append(True, is_blank[:-1]) | lines.opens_file)
    is_phase = lines.has(80, b" 4") & ~is_blank & ~is_first & ~lines.match(rb" STAT (SP|COM) ")
    # A compact file has one line an event, and files joined by hand may lack the blank line.
    is_first |= is_origin & (np.append(False, is_phase[:-1]) | (is_origin | is_blank).all())
    headers = lines[is_first]
    headers.refuse(~headers.has(80, b"1 "), "an event must start with a line of type 1")

    def first_of(kind: bytes) -> tuple[Spans, Rows]:
        found, event = lines[lines.has(80, kind) & ~is_first].under(headers, is_blank)
        return found, chosen_rows(event, len(headers), np.zeros(len(found)))

    date = headers.clock((2, 5), (7, 8), (9, 10))
    time = headers.clock((2, 5), (7, 8), (9, 10), (12, 13), (14, 15), (17, 20))
    precise, row = first_of(b"H")
    exact_time = at_rows(precise.clock((2, 5), (7, 8), (9, 10), (12, 13), (14, 15), (17, 22)), row, clock.NOT_A_TIME)
    events: dict[str, Column] = {"time": np.where(np.isnat(exact_time), time, exact_time)}
    fields = {"latitude": (24, 30, 24, 32), "longitude": (31, 38, 34, 43), "depth_km": (39, 43, 45, 52)}
    for name, columns in fields.items():
        exact = at_rows(precise.columns(*columns[2:]).number(name), row)
        events[name] = np.where(np.isnan(exact), headers.columns(*columns[:2]).number(name), exact)
    events["magnitude"] = headers.columns(56, 59).number_if_any()
    id_lines, row = first_of(b"I")
    names = at_rows(id_lines.columns(61, 74).array(), row, b"").tolist()

    readings, event = lines[is_phase].under(headers, is_blank)
    titles, titled = lines[lines.match(rb" STAT (SP|COM) ")].under(headers, is_blank)
    has_title = np.isin(event, titled)
    is_new = np.where(
        has_title, np.isin(event, titled[titles.has(7, b"C")]), readings.has(34, b".") & readings.has(31, b" ")
    )
    has_time = ~readings.columns(np.where(is_new, 27, 19), np.where(is_new, 37, 28)).is_blank()
    readings, event, is_new = (
        readings.pass_over(~has_time, "readings with no arrival time"),
        event[has_time],
        is_new[has_time],
    )
    picks = _picks(readings, is_new, event, date[event], time[event])
    return bulletin_piece(headers.table(events), readings.table(picks), event, names)


def _picks(lines: Spans, is_new: Mask, event: Rows, date: clock.Times, origin: clock.Times) -> dict[str, Column]:
    def field(old: tuple, new: tuple[int, int]) -> Spans:
        return lines.columns(np.where(is_new, new[0], old[0]), np.where(is_new, new[1], old[1]))

    # In the old format a long phase name runs over the weight, which moves to column 9.
    is_long = ~lines.has(15, b" 0123456789") | lines.has(9, b"0123456789")
    weight_at = np.where(is_long, 9, 15)
    phase = field((11, np.where(is_long, 18, 14)), (17, 24)).text()
    hour, minute = field((19, 20), (27, 28)).number("hour", 0), field((21, 22), (29, 30)).number("minute", 0)
    seconds = field((23, 29), (31, 37)).number("seconds", 0)
    time = date + clock.time_of_day(lines.refuse, hour, minute, seconds, last_hour=48)
    station, quality = lines.columns(2, 6).text(), field((weight_at, weight_at), (25, 25)).number("weight code", 0)
    # Code 9 says that only differences at that station hold, so none of its times does.
    at_station = event * len(station.values) + station.codes
    quality[np.isin(at_station, at_station[quality == _INTERVAL_ONLY])] = _INTERVAL_ONLY
    is_onset = np.array([not _NOT_AN_ONSET.match(name) for name in phase.values.tolist()], bool)[phase.codes]
    is_onset &= (phase.values != b"")[phase.codes] | field((34, 40), (38, 44)).is_blank()
    return {
        "station": station,
        "phase": phase,
        "time": np.where(hour < 24, clock.nearest_day(time, origin), time),
        "network": field((1, 0), (11, 12)).text(),
        "location": field((1, 0), (13, 14)).text(),
        "weight": is_onset.astype(float),
        "quality": quality,
    }


def is_station_file(head: bytes) -> bool:
    return re.match(rb"(RESET .*\n|[ \t\r]*(!.*)?\n)*+" + _STATION, head) is not None


def _sections(lines: Spans) -> list[Spans]:
    """Stations, layers and the control line, which blank lines set apart."""
    is_gap = lines.is_blank() | lines.match(rb"RESET |[ \t]*!")
    section = np.cumsum(lines.is_blank())
    return [lines[~is_gap & (section == each)] for each in np.unique(section[~is_gap])[:3]]


def read_stations(lines: Spans) -> Table:
    """Minutes with no point have three decimals, and a minus sign in column 1 puts the station below sea level."""
    rows = _sections(lines)[0]
    elevation_m = rows.columns(24, 27).number("elevation")
    columns: dict[str, Column] = {
        "station": rows.columns(2, 6).array(),
        "latitude": rows.degrees("latitude", (7, 8), (9, 13), 3) * rows.hemisphere(14, b"NS", 1),
        "longitude": rows.degrees("longitude", (15, 17), (18, 22), 3) * rows.hemisphere(23, b"EW", -1),
        "elevation_m": np.where(rows.has(1, b"-"), -np.abs(elevation_m), elevation_m),
    }
    return STATIONS.check(rows.table(columns)).sound()


def read_model(lines: Spans) -> Table:
    """A layer with no S speed takes the ratio on the control line."""
    _, *rest = _sections(lines)
    if not rest:
        raise file_error(lines.page.source, None, "has no layers after its stations")
    rows = rest[0]
    vp_km_s, vs_km_s = rows.columns(1, 7).number("P speed", None), rows.columns(15, 21).number_if_any()
    ratio = rest[1][:1].columns(16, 20).number("Vp/Vs", 0)[0] if len(rest) > 1 else 0
    if not (vs_km_s > 0).all():
        vs_km_s = np.where(vs_km_s > 0, vs_km_s, vp_km_s / ratio if ratio > 0 else shear_speeds(rows, vp_km_s))
    return layer_table(rows, rows.columns(8, 14).number("depth", 0), vp_km_s, vs_km_s)
