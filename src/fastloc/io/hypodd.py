"""hypoDD's phase and station files."""

import re

import numpy as np

from fastloc._kernels import kernel
from fastloc.catalog.columns import EVENTS, STATIONS
from fastloc.catalog.table import Column, Piece, Table, Text, encoded
from fastloc.io import clock
from fastloc.io.policy import bulletin_piece
from fastloc.io.sources import as_source
from fastloc.io.spans import Spans
from fastloc.io.text_blocks import Block


def is_phase_file(head: bytes) -> bool:
    return re.match(rb"\s*(\*.*\s*)*+#\s*\d+([\s,]+\d+){4}[\s,]", head) is not None


def is_station_file(head: bytes) -> bool:
    return re.match(rb"\s*([#*].*\s*)*+[^\s,;|]+([ \t]+[-+.\d]+){2,3}[ \t]*(\r?\n|$)", head) is not None


def read_phases(block: Block, text: bytes) -> Piece:
    policy = as_source(block.path).policy
    (event_lines, numbers, ids), found, faults = kernel("hypodd").parse_phases(text)
    for line, cause in faults:
        policy.reject(block.where(line), cause)
    pick_lines, event, stations, phases, travel_time_s, weight = found
    events = policy.table({"event_id": encoded(ids)}, block.path, block.namer(event_lines), len(ids))
    events.columns["time"] = origin_time = clock.instants(events.refuse, *numbers.T[:6])
    for name, values in zip(("latitude", "longitude", "depth_km"), numbers.T[6:9], strict=True):
        events.columns[name] = np.where(np.isnan(values), np.inf, values)
    events.columns["magnitude"] = numbers[:, 9].copy()
    columns: dict[str, Column] = {"station": Text.of(*stations), "phase": Text.of(*phases)}
    picks = policy.table(columns, block.path, block.namer(pick_lines), len(event))
    columns["time"] = origin_time[event] + clock.duration(picks.refuse, "travel time", travel_time_s)
    columns["weight"] = weight
    return bulletin_piece(events, picks, event)


def read_stations(lines: Spans) -> Table:
    """Lines of station, latitude, longitude and, optionally, elevation in metres."""
    first = lines.words(1)[0]
    rows = lines[(first.lengths > 0) & ~first.has(1, b"#*")]
    station, latitude, longitude, elevation = rows.words(4)
    columns: dict[str, Column] = {
        "station": station.array(),
        "latitude": latitude.number("latitude", None),
        "longitude": longitude.number("longitude", None),
        "elevation_m": elevation.number("elevation", 0),
    }
    return STATIONS.check(rows.table(columns)).sound()


def is_relocations(head: bytes) -> bool:
    return re.match(rb"\s*\S+( +-?\d+\.\d+){9} +\d{4}( +\d\d?){4} +[.\d]+ ", head) is not None


def read_relocations(lines: Spans) -> Piece:
    """The events of a .reloc or .loc file."""
    rows = lines[~lines.is_blank()]
    words = rows.words(17)
    names = ("latitude", "longitude", "depth_km")
    events: dict[str, Column] = {
        "event_id": words[0].array(),
        "time": clock.instants(rows.refuse, *(word.number("origin time", None) for word in words[10:16])),
        **{name: word.number(name, None) for name, word in zip(names, words[1:4], strict=True)},
        "magnitude": words[16].number_if_any(),
    }
    return Piece((), events=EVENTS.check(rows.table(events)).sound())


def is_differential_times(head: bytes) -> bool:
    return re.match(rb"\s*#\s*\d+ +\d+( +[-.\d]+)?[ \t\r]*\n", head) is not None
