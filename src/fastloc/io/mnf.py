"""MNF, the native format of mloc, and mloc's station lists and crustal models."""

import re

import numpy as np

from fastloc.catalog.columns import STATIONS
from fastloc.catalog.table import Column, Piece, Table, plain
from fastloc.io import clock
from fastloc.io.layers import layer_table
from fastloc.io.policy import bulletin_piece
from fastloc.io.spans import Spans, at_rows, chosen_rows

EVENT_START = re.compile(rb"E(?!OF)")
_MINUTE = np.timedelta64(60, "s")


def is_bulletin(head: bytes) -> bool:
    return re.search(rb"(?m)^H [ =] \d{4}.[ \d]\d.[ \d]\d |^F +MNF v", head) is not None


def read_bulletin(lines: Spans) -> Piece:
    is_end = lines.match(rb"EOF|STOP")
    headers = lines[lines.has(1, b"E") & ~is_end]
    is_known = is_end | lines.has(1, b"#BFEIHDMP") | lines.is_blank()
    lines.refuse(~is_known, "an MNF record starts with one of B, F, E, I, H, D, M, P, S and #", quoting=True)

    def preferred(kind: bytes) -> tuple[Spans, np.ndarray]:
        """The records of a kind, and each event's row among them: that marked =, or else its first."""
        records, event = lines[lines.has(1, kind)].under(headers, is_end)
        return records, chosen_rows(event, len(headers), records.has(3, b"="))

    origins, row = preferred(b"H")
    origins, row = origins[row[row >= 0]], np.where(row >= 0, np.cumsum(row >= 0) - 1, -1)
    time = origins.clock((5, 8), (10, 11), (13, 14), (16, 17), (19, 20), (22, 26))
    position = {"latitude": (35, 42), "longitude": (44, 52), "depth_km": (70, 74)}
    values = {name: origins.columns(*field).number(name) for name, field in position.items()}
    is_sound = ~lines.page.is_bad[origins.line]
    events: dict[str, Column] = {"time": at_rows(np.where(is_sound, time, clock.NOT_A_TIME), row, clock.NOT_A_TIME)}
    events |= {name: at_rows(np.where(is_sound, column, np.nan), row) for name, column in values.items()}
    magnitudes, row = preferred(b"M")
    # Version 1.1 has the scale before the value.
    new, old = magnitudes.columns(5, 8).number_if_any(), magnitudes.columns(11, 14).number_if_any()
    events["magnitude"] = at_rows(np.where(np.isnan(new), old, new), row)
    ids, row = preferred(b"I")
    events["event_id"] = at_rows(ids.columns(12, 51).array(), row, b"")
    names = [_name_by_time(iso).encode() for iso in np.datetime_as_string(plain(events["time"]), "s").tolist()]

    readings, event = lines[lines.has(1, b"P")].under(headers, is_end)
    readings.refuse(readings.lengths < 50, "the phase record is cut short before its seconds")
    time = readings.clock((33, 36), (38, 39), (41, 42), (44, 45), (47, 48), (50, 55))
    picks: dict[str, Column] = {
        "station": readings.columns(5, 10).text(),
        "phase": readings.columns(24, 31).text(),
        "time": time + _MINUTE * (readings.has(3, b"k").astype(int) - readings.has(3, b"l")),
        "weight": readings.has(3, b" kl").astype(float),
    }
    return bulletin_piece(headers.table(events), readings.table(picks), event, names)


def _name_by_time(iso: str) -> str:
    """As mloc names an event: 19691206.0702.59."""
    return "" if iso == "NaT" else f"{iso[:10].replace('-', '')}.{iso[11:13]}{iso[14:16]}.{iso[17:19]}"


def is_station_list(head: bytes) -> bool:
    """The first line starts with the number of the layout: 0 for the master list, 3 for the generic one."""
    return re.match(rb"[03]( +[^-+.\d\s].*|[ \t\r]*)\n(#.*\n)*.{5}.* [-\d]\d*\.\d+ +[-\d]\d*\.\d", head) is not None


def read_stations(lines: Spans) -> Table:
    is_master = lines.has(1, b"0")[0]
    rows = lines[~(lines.opens_file | lines.has(1, b"#") | lines.is_blank())]
    if is_master:
        fields = (1, 5), (7, 15), (17, 26), (28, 32), (34, 37), (66, 72), (74, 80)
    else:
        fields = (1, 5), (22, 29), (31, 39), (41, 45), (47, 51), (53, 59), (61, 67)
    code, latitude, longitude, elevation, burial, first_day, last_day = (rows.columns(*field) for field in fields)
    columns: dict[str, Column] = {
        "station": code.array(),
        "latitude": latitude.number("latitude", None),
        "longitude": longitude.number("longitude", None),
        "elevation_m": elevation.number("elevation"),
        "burial_m": burial.number("burial"),
        "start": _day(first_day, "date on"),
        "end": _day(last_day, "date off") + clock.DAY,
        "precedence": occurrence(code.text().codes),
    }
    return STATIONS.check(rows.table(columns)).sound()


def occurrence(codes: np.ndarray) -> np.ndarray:
    """How many earlier rows have the same code. In these lists the first line that fits a pick is meant."""
    order = np.argsort(codes, kind="stable")
    count = np.empty(len(codes))
    count[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return count


def _day(field: Spans, name: str) -> clock.Times:
    """From yyyyddd. Blank or zero leaves the epoch open, and so does a year that no station can have."""
    year, day = np.divmod(np.clip(field.number(name, 0), -1, 1e7), 1000)
    is_open = (year < clock.FIRST_YEAR) | (year > clock.LAST_YEAR)
    field.pass_over((year != 0) & (year < clock.FIRST_YEAR), "station dates with an impossible year, taken as open")
    dates = clock.ordinal_dates(field.refuse, np.where(is_open, 2000, year), np.where(is_open, 1, np.maximum(day, 1)))
    return np.where(is_open, clock.NOT_A_TIME, dates)


def is_crust(head: bytes) -> bool:
    """A title, and then depth, Vp and Vs at the top and the bottom of each layer."""
    node = rb"( +-?\d+\.\d+){3} *[A-Za-z]*[ \t\r]*(\n|$)"
    return re.fullmatch(rb"(?!%b).*\n(%b){2,}+\s*" % (node, node), head) is not None


def read_crust(lines: Spans) -> Table:
    """Speeds vary linearly between depths. The last depth becomes the top of a half-space."""
    rows = lines[~lines.opens_file & ~lines.is_blank()]
    depth_km, vp, vs = (
        word.number(name, None) for word, name in zip(rows.words(3), ("depth", "Vp", "Vs"), strict=True)
    )
    thickness_km = np.diff(depth_km, append=np.inf)
    rows.refuse(thickness_km < 0, "the depths must not decrease downward")
    top = np.flatnonzero(thickness_km > 0)
    vp_gradient, vs_gradient = (np.diff(speed, append=speed[-1])[top] / thickness_km[top] for speed in (vp, vs))
    gradients = {"vp_gradient_per_s": vp_gradient, "vs_gradient_per_s": vs_gradient}
    return layer_table(rows[top], depth_km[top], vp[top], vs[top], **gradients)


def without_labels(text: bytes) -> bytes:
    """MOHO and CONRAD may touch the speed before them."""
    return re.sub(rb"(?<=\d)[A-Za-z]+", b"", text)
