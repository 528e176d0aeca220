"""NonLinLoc's observations, hypocentre files, and the stations and layers of its control files."""

import re

import numpy as np

from fastloc.catalog.columns import STATIONS
from fastloc.catalog.table import Column, Piece, Table, plain
from fastloc.io import clock
from fastloc.io.layers import layer_table, shear_speeds
from fastloc.io.policy import bulletin_piece
from fastloc.io.spans import Rows, Spans, at_rows, chosen_rows

EVENT_END = re.compile(rb"\s*$|!END_EVENT")
SOLUTION_START = re.compile(rb"NLLOC ")
_SOURCE = rb"[ \t]*(?:GT|LOC)SRCE[ \t]"
_LAYER = rb"[ \t]*LAYER[ \t]+[-+.\d]"
# NonLinLoc's users switch a pick off by giving it a huge error, most often 9999 s.
_UNUSED_ERROR_S = 999


def is_observations(head: bytes) -> bool:
    return re.search(rb"[ \t]\d{8}[ \t]+\d{1,4}[ \t]+[-.\d]+[ \t]+(GAU|BOX)[ \t]", head) is not None


def is_solutions(head: bytes) -> bool:
    return re.match(rb'\s*NLLOC +"', head) is not None


def read_observations(lines: Spans) -> Piece:
    """Blank lines part the events."""
    is_end = lines.is_blank() | lines.match(rb"!END_")
    is_content = ~is_end & ~lines.match(rb"[ \t]*#")
    section = np.cumsum(is_end | lines.opens_file)[is_content]
    content, opens = lines[is_content], np.diff(section, prepend=-1) > 0
    event, is_name = np.cumsum(opens) - 1, content.match(rb"PUBLIC_ID\s")
    names = _public_ids(content[is_name], event[is_name], int(opens.sum()))
    events = content[opens].table({"time": np.full(len(names), clock.NOT_A_TIME)})
    return bulletin_piece(events, _picks(content[~is_name]), event[~is_name], names)


def _public_ids(lines: Spans, event: Rows, n_events: int) -> list[bytes]:
    ids = at_rows(lines.words(2)[1].array(), chosen_rows(event, n_events, np.zeros(len(lines))), b"")
    return [b"" if id_ == b"None" else id_ for id_ in ids.tolist()]


def read_solutions(lines: Spans) -> Piece:
    headers = lines[lines.match(SOLUTION_START.pattern)]
    origins, event = lines[lines.match(rb"GEOGRAPHIC ")].under(headers)
    words = origins.words(14)
    time = clock.instants(origins.refuse, *(word.number("origin time", None) for word in words[2:8]))
    row = chosen_rows(event, len(headers), np.zeros(len(origins)))
    events: dict[str, Column] = {"time": at_rows(time, row, clock.NOT_A_TIME)}
    # With no map projection, what is labelled latitude and longitude is in km.
    row[lines[lines.match(rb"TRANSFORM +NONE")].under(headers)[1]] = -1
    for name, word in zip(("latitude", "longitude", "depth_km"), words[9::2], strict=True):
        events[name] = at_rows(word.number(name, None), row)
    opens, closes = lines.match(rb"PHASE ID"), lines.match(rb"END_PHASE|END_NLLOC|NLLOC ") | lines.opens_file
    is_listed = opens[np.maximum.accumulate(np.where(opens | closes, lines.line, 0))] & ~opens & ~lines.is_blank()
    readings, event = lines[is_listed].under(headers)
    names = _public_ids(*lines[lines.match(rb"PUBLIC_ID\s")].under(headers), len(headers))
    return bulletin_piece(headers.table(events), _picks(readings), event, names)


def _picks(lines: Spans) -> Table:
    station, _, _, _, phase, _, date, hour_minute, seconds, _, error, *_, prior = lines.words(15)
    lines.refuse(error.lengths == 0, "an observation needs at least 11 fields, from the station to the error")
    date.refuse(date.lengths != 8, "the date must be yyyymmdd", quoting=True)
    hour, minute = np.divmod(np.clip(hour_minute.number("hour and minute", None), -1, 1e4), 100)
    time = date.clock((1, 4), (5, 6), (7, 8)) + clock.time_of_day(lines.refuse, hour, minute, seconds.number("seconds"))
    error_s = error.number("error")
    weight = prior.columns(1, np.where(prior.has(1, b">"), 0, prior.lengths)).number("prior weight", 1)
    is_unused = (error_s >= _UNUSED_ERROR_S) & np.isfinite(error_s)
    columns: dict[str, Column] = {
        "station": station.text(),
        "phase": phase.columns(1, np.where(phase.has(1, b"?"), 0, phase.lengths)).text(),
        "time": time,
        "uncertainty_s": np.where((error_s > 0) & ~is_unused, error_s, np.nan),
        "weight": np.where(is_unused, 0, np.where(weight < 0, 1, weight)),
    }
    return lines.table(columns)


def has_stations(head: bytes) -> bool:
    return re.search(rb"(?m)^" + _SOURCE, head) is not None


def read_stations(lines: Spans) -> Table:
    """Positions are in degrees, or in degrees, minutes and perhaps seconds; then come depth and elevation in km."""
    rows = lines[lines.match(_SOURCE)]
    _, label, kind, *words = rows.words(13)
    n_parts = np.select([kind.array() == name for name in (b"LATLON", b"LATLONDM", b"LATLONDS")], [1, 2, 3], 0)
    kind.refuse(n_parts == 0, "the position must be LATLON, LATLONDM or LATLONDS, not on a grid", quoting=True)
    values = np.full((4, len(rows)), np.nan)
    for count in (1, 2, 3):
        fields = iter([word[n_parts == count] for word in words])
        for axis, (name, letters) in enumerate((("latitude", b"NS"), ("longitude", b"EW"))):
            parts = [next(fields).number(name, None) for _ in range(count)]
            sign = np.where(np.signbit(parts[0]), -1, 1) * (
                next(fields).hemisphere(1, letters, None) if count > 1 else 1
            )
            values[axis, n_parts == count] = sign * sum(np.abs(part) / 60**place for place, part in enumerate(parts))
        values[2:, n_parts == count] = [next(fields).number(name, None) for name in ("depth", "elevation")]
    (latitude, longitude), (depth_km, elevation_km) = values[:2], np.clip(values[2:], -1e9, 1e9)
    columns: dict[str, Column] = {
        "station": plain(label.text()),
        "latitude": latitude,
        "longitude": longitude,
        "elevation_m": (1000 * (elevation_km - np.minimum(depth_km, 0))).round(6),
        "burial_m": (1000 * np.maximum(depth_km, 0)).round(6),
    }
    return STATIONS.check(rows.table(columns)).sound()


def has_layers(head: bytes) -> bool:
    return re.search(rb"(?m)^" + _LAYER, head) is not None


def read_model(lines: Spans) -> Table:
    """LAYER top Vp gradient Vs gradient density gradient. As in NonLinLoc, a Vp/Vs under LOCMETH replaces Vs."""
    rows = lines[lines.match(_LAYER)]
    names = ("depth", "P speed", "P gradient", "S speed", "S gradient", "density")
    top, vp, vp_gradient, vs, vs_gradient, density = (
        word.number(name, None if name in names[:3] else 0) for name, word in zip(names, rows.words(7)[1:], strict=True)
    )
    ratios = lines[lines.match(rb"[ \t]*LOCMETH[ \t]")].words(7)[6].number("Vp/Vs", 0)
    if len(ratios) and ratios[0] > 0:
        vs, vs_gradient = vp / ratios[0], vp_gradient / ratios[0]
    elif not (vs > 0).any():
        vs, vs_gradient = shear_speeds(rows, np.array([vp, vp_gradient]))
    others = {"density_g_cm3": density} if (density > 0).all() else {}
    return layer_table(rows, top, vp, vs, vp_gradient_per_s=vp_gradient, vs_gradient_per_s=vs_gradient, **others)
