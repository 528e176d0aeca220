"""VELEST's events (cnv, and the form with one pick a line), stations and models."""

import re

import numpy as np

from fastloc.catalog.columns import STATIONS
from fastloc.catalog.table import Column, Piece, Table
from fastloc.errors import file_error
from fastloc.io import clock
from fastloc.io.layers import layer_table, shear_speeds
from fastloc.io.policy import bulletin_piece
from fastloc.io.spans import Rows, Spans
from fastloc.ragged import starts_of

_EVENT = rb"[ \d]\d[ \d]\d[ \d]\d [ \d]{4} [-\d .]{5} [-\d .]{7}[NSns] [-\d .]{8}[EWew]"
EVENT_START = re.compile(_EVENT)
ID_MARK = b"EVID:"


def is_events(head: bytes) -> bool:
    return re.match(rb"(\s*\n)?" + _EVENT, head) is not None


def read_events(lines: Spans) -> Piece:
    """A blank line ends an event, and 9999 the file."""
    is_end = lines.is_blank() | lines.match(rb" *9999\s*\n")
    is_header = ~is_end & (lines.match(_EVENT) | np.append(True, is_end[:-1]) | lines.opens_file)
    headers = lines[is_header]
    headers.refuse(~headers.match(_EVENT), "an event line must be yymmdd hhmm ss.ss, latitude, longitude", quoting=True)
    depth, magnitude = headers.columns(37, 999).words(2)
    tails = (
        lines.page.text[start:end] for start, end in zip(headers.starts.tolist(), headers.ends.tolist(), strict=True)
    )
    events: dict[str, Column] = {
        "event_id": np.array([tail.partition(ID_MARK)[2].strip()[:256] for tail in tails], np.bytes_),
        "time": headers.clock((1, 2), (3, 4), (5, 6), (8, 9), (10, 11), (13, 17)),
        "latitude": headers.columns(19, 25).number("latitude", None, 4) * headers.hemisphere(26, b"NS", None),
        "longitude": headers.columns(28, 35).number("longitude", None, 4) * headers.hemisphere(36, b"EW", None),
        "depth_km": depth.number("depth"),
        "magnitude": magnitude.number_if_any(),
    }
    rows, event = lines[~is_end & ~is_header].under(headers, is_end)
    (station, phase, quality, travel_time), row = _pick_fields(rows)
    travel_time.refuse(travel_time.lengths == 0, "a pick is cut short before its travel time")
    travel_time_s = travel_time.number("travel time", 0, 2)
    picks: dict[str, Column] = {
        "station": station.text(),
        "phase": phase.text(),
        "time": events["time"][event[row]] + clock.duration(station.refuse, "travel time", travel_time_s),  # type: ignore[operator]
        "quality": quality.number("weight code", 0),
    }
    return bulletin_piece(headers.table(events), station.table(picks), event[row])


def _pick_fields(lines: Spans) -> tuple[list[Spans], Rows]:
    """Station, phase, weight code and travel time of each pick, and its row of `lines`."""
    words = lines.words(5)
    is_single = (words[1].lengths == 1) & words[1].has(1, b"PSpsMm-") & (words[3].lengths > 0) & (words[4].lengths == 0)
    is_single &= words[2].lengths == 1
    # Names have four letters, or five or six in some builds of VELEST. The first decimal point tells which.
    name_length = np.select([lines.has(column, b".") for column in (10, 11, 12)], [4, 5, 6], 4)
    counts = np.where(is_single, 1, -(-lines.lengths // (name_length + 8)))
    row = np.repeat(np.arange(len(lines)), counts)
    length = name_length[row]
    before = (np.arange(len(row)) - starts_of(counts)[row]) * (length + 8)
    cells = lines[row].columns(before + 1, before + length + 8)
    cells.refuse(~is_single[row] & (cells.lengths < length + 7), "a pick is cut short", quoting=True)
    packed = [(1, length), (length + 1, length + 1), (length + 2, length + 2), (length + 3, length + 8)]
    fields = [cells.columns(*bounds) for bounds in packed]
    return [word[row].where(is_single[row], field) for word, field in zip(words, fields, strict=False)], row


def is_station_file(head: bytes) -> bool:
    return re.match(rb"(?i)\s*\(a\d+ *, *(\dx *, *)?f\d", head) is not None


def read_stations(lines: Spans) -> Table:
    """The first line is the Fortran format of the others."""
    rows = lines[~lines.is_blank()]
    layout, rows = lines.page.text[rows.starts[0] : rows.ends[0]].lower(), rows[1:]
    fields, column = [], 1
    for gap, width, decimals in re.findall(rb"(\d{0,3})x|[afi](\d{1,3})(?:\.(\d))?", layout):
        if width:
            fields.append((rows.columns(column, column + int(width) - 1), int(decimals or 0)))
        column += int(width or gap or 1)
    if len(fields) < 6:
        raise file_error(lines.page.source, 1, "the format must give name, latitude, N/S, longitude, E/W and elevation")
    (name, _), latitude, (north, _), longitude, (east, _), (elevation, _) = fields[:6]
    columns: dict[str, Column] = {
        "station": name.array(),
        "latitude": latitude[0].number("latitude", None, latitude[1]) * north.hemisphere(1, b"NS", None),
        "longitude": longitude[0].number("longitude", None, longitude[1]) * east.hemisphere(1, b"EW", None),
        "elevation_m": elevation.number("elevation"),
    }
    return STATIONS.check(rows.table(columns)).sound()


def is_model(head: bytes) -> bool:
    return (
        re.match(rb"(.*\n)? *\d{1,3}([ \t]+[^-+.\d\s].*|[ \t\r]*)\n *\d+\.\d*[ \t]+[-\d.]+[ \t]+[\d.]+", head)
        is not None
    )


def read_model(lines: Spans) -> Table:
    """A title, the number of P layers and a line for each, then the same for S, whose layers may be others."""
    rows = lines[~lines.is_blank()]
    is_count = rows.match(rb" *\d{1,3}\s")
    rows = rows[int(len(rows) > 1 and bool(is_count[1] or not is_count[0])) :]
    stacks: list[tuple[Spans, np.ndarray, np.ndarray]] = []
    while len(rows) and len(stacks) < 2:
        count = rows[:1].words(1)[0].number("number of layers", None)[0]
        if not 1 <= count < len(rows):
            raise file_error(
                lines.page.source, int(rows.line[0]) + 1, f"{count:g} layers are announced, but do not follow"
            )
        layers, rows = rows[1 : int(count) + 1], rows[int(count) + 1 :]
        speed, top = layers.words(2)
        top_km = top.number("depth", None)
        layers[1:].refuse(~(top_km[1:] > top_km[:-1]), "the depths must increase downward")
        stacks.append((layers, top_km, speed.number("speed", None)))
    layers, p_top_km, vp_km_s = stacks[0]
    _, s_top_km, vs_km_s = stacks[1] if len(stacks) > 1 else (layers, p_top_km, shear_speeds(layers, vp_km_s))
    top_km = np.union1d(p_top_km, s_top_km)
    p_row, s_row = (np.maximum(np.searchsorted(tops, top_km, side="right") - 1, 0) for tops in (p_top_km, s_top_km))
    return layer_table(layers[p_row], top_km, vp_km_s[p_row], vs_km_s[s_row])
