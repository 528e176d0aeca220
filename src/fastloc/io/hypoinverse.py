"""HYPOINVERSE's archives, stations and layered crusts, and the phase cards that it shares with HYPO71."""

import re
from dataclasses import dataclass

import numpy as np

from fastloc.catalog.columns import STATIONS
from fastloc.catalog.table import Column, Piece, Table, Text
from fastloc.io import clock
from fastloc.io.layers import layer_table, shear_speeds
from fastloc.io.policy import bulletin_piece
from fastloc.io.spans import Mask, Rows, Spans, at_rows, chosen_rows

TERMINATOR = re.compile(rb"    |\r?\n")
_NO_WEIGHT, _INTERVAL_ONLY = 4, 9
_DAY_AND_MINUTE = rb"[ 01]\d[ 0-3]\d[ 0-2][ \d][ 0-6][ \d]"
_HYPOCENTRE = rb"[-\d .]{4}[ \d]{2}[ NSns][\d .]{4}[ \d]{3}[ EWew][\d .]{4}[-\d .]{5}"


@dataclass(frozen=True)
class Layout:
    """The first column of each field of a station line, and of those that move about in the event line."""

    year_digits: int
    name_length: int
    fifth_letter: int | None
    network: int
    location: int
    p_remark: int
    year: int
    s_seconds: int
    event_id: int = 0
    magnitudes: tuple[tuple[int, int, int], ...] = ()  # first and last column and decimals, the preferred one first

    @property
    def event_line(self) -> bytes:
        return (rb"[12]\d{3}" if self.year_digits == 4 else rb"[ \d]\d") + _DAY_AND_MINUTE

    @property
    def station_line(self) -> bytes:
        return rb"(?! {4})[^\n,;\t#$]{%d}%b[-\d .]{5}" % (self.year - 1, self.event_line)

    def has_picks(self, head: bytes) -> bool:
        return re.match(rb"(.*\n){0,8}?" + self.station_line, head) is not None

    def fits(self, head: bytes) -> bool:
        return self.has_picks(head) and (
            self is not OLD_ARCHIVE or re.match(rb"\n*" + self.event_line, head) is not None
        )

    def read(self, lines: Spans) -> Piece:
        return _read(lines[~lines.has(1, b"$#")], self)


ARCHIVE = Layout(4, 5, None, 6, 112, 14, 18, 42, 137, ((148, 150, 2), (71, 73, 2), (37, 39, 2)))
OLD_ARCHIVE = Layout(2, 4, 95, 99, 101, 5, 10, 32, 129, ((140, 142, 2), (68, 69, 1), (35, 36, 1)))
HYPO71 = Layout(2, 4, 78, 82, 84, 5, 10, 32)


def _read(lines: Spans, layout: Layout) -> Piece:
    """An event is an optional event line, station lines, and a terminator, whose first four columns are blank."""
    is_end = lines.columns(1, 4).is_blank()
    is_header = lines.match(layout.event_line) & ~is_end & (layout is not HYPO71)
    file = np.searchsorted(lines.page.first_lines, lines.line, side="right")
    opens = ~is_end & (is_header | np.append(True, is_end[:-1] | (np.diff(file) > 0))[: len(lines)])
    event, firsts = np.cumsum(opens) - 1, lines[opens]
    events = _hypocentres(firsts, is_header[opens], layout)
    closes = is_end & np.append(False, ~is_end[:-1] & (np.diff(file) == 0))[: len(lines)]
    given = lines[closes].columns(63, 72).array()
    row = chosen_rows(event[closes], len(firsts), given != b"")
    on_end = at_rows(given, row, b"")
    on_header = np.where(is_header[opens], firsts.columns(layout.event_id, layout.event_id + 9).array(), b"")
    ids = np.where(np.isin(on_end, (b"", b"0")), on_header, on_end)
    events["event_id"] = np.where(ids == b"0", b"", ids)
    table = firsts.table(events)
    is_reading = ~is_end & ~is_header
    picks, row = _picks(lines[is_reading], layout)
    return bulletin_piece(table, picks, event[is_reading][row])


def _hypocentres(firsts: Spans, is_header: Mask, layout: Layout) -> dict[str, Column]:
    """Scripts often write the event line out of its columns, which HYPOINVERSE allows, since it can do without."""
    is_regular = is_header & firsts.match(layout.event_line + _HYPOCENTRE)
    is_irregular = is_header & ~is_regular & (firsts.lengths > layout.year_digits + 12)
    firsts.pass_over(is_irregular, "trial hypocentres that are not in the columns of an event line")
    headers, row = firsts[is_regular], np.where(is_regular, np.cumsum(is_regular) - 1, -1)
    rest = headers.columns(layout.year_digits + 9, 999)
    time = _minutes(headers, 1, layout) + clock.duration(headers.refuse, "seconds", _seconds(rest.columns(1, 4)))
    latitude = rest.degrees("latitude", (5, 6), (8, 11), 2) * rest.hemisphere(7, b"NS", 1)
    longitude = rest.degrees("longitude", (12, 14), (16, 19), 2) * rest.hemisphere(15, b"EW", -1)
    is_placed = (np.nan_to_num(latitude) != 0) | (np.nan_to_num(longitude) != 0)
    position = {"latitude": latitude, "longitude": longitude, "depth_km": rest.columns(20, 24).number("depth", 0, 2)}
    magnitude = np.full(len(headers), np.nan)
    for first, last, decimals in layout.magnitudes:
        value = headers.columns(first, last).number_if_any(decimals)
        magnitude = np.where(np.isnan(magnitude) & (value != 0), value, magnitude)
    columns: dict[str, Column] = {"time": at_rows(time, row, clock.NOT_A_TIME)}
    columns |= {name: at_rows(np.where(is_placed, values, np.nan), row) for name, values in position.items()}
    return columns | {"magnitude": at_rows(magnitude, row)}


def _minutes(lines: Spans, year: int, layout: Layout) -> clock.Times:
    month = year + layout.year_digits
    return lines.clock((year, month - 1), *((first, first + 1) for first in range(month, month + 8, 2)))


def _seconds(field: Spans) -> np.ndarray:
    return field.number("seconds", 0, 2)


def _picks(lines: Spans, layout: Layout) -> tuple[Table, Rows]:
    """A line holds a P, an S, both or neither. Returns the picks, and the row of `lines` that each is from."""
    p_at, s_at = layout.year + layout.year_digits + 8, layout.s_seconds
    lines.refuse(lines.lengths < p_at - 1, "the station line is cut short before its time", quoting=True)
    minute = _minutes(lines, layout.year, layout)
    p_field, s_field = lines.columns(p_at, p_at + 4), lines.columns(s_at, s_at + 4)
    seconds = np.column_stack([_seconds(p_field), _seconds(s_field)])
    remarks = lines.columns(layout.p_remark, layout.p_remark + 1), lines.columns(s_at + 5, s_at + 6)
    has_remark = ~np.column_stack([remark.is_blank() for remark in remarks])
    is_given = has_remark | (seconds != 0)
    is_given[:, 1] &= ~s_field.is_blank() & ~((seconds[:, 1] == 0) & (seconds[:, 0] > 0))
    lines.pass_over(~is_given.any(axis=1), "station lines with no arrival time")
    codes = (lines.columns(at, at).number("weight code", 0) for at in (layout.p_remark + 3, s_at + 8))
    quality = np.column_stack(list(codes))
    if layout is HYPO71:
        seconds += lines.columns(66, 70).number("clock correction", 0, 2)[:, None]
        # Such a station's clock is not to be trusted, for S either.
        quality[quality[:, 0] == _INTERVAL_ONLY] = _INTERVAL_ONLY
    else:
        quality[~has_remark] = np.maximum(quality[~has_remark], _NO_WEIGHT)
    branch = np.column_stack(
        [
            remark.has(1, wave) * np.select([remark.has(2, each) for each in (b"Gg", b"Bb", b"Nn")], [1, 2, 3], 0)
            for remark, wave in zip(remarks, (b"Pp", b"Ss"), strict=True)
        ]
    )
    row, wave = np.nonzero(is_given)
    picks = lines[row]
    station = picks.columns(1, layout.name_length).array()
    # HYPO71 leaves the end of its card free; HYPOINVERSE continues the name there, and adds a channel.
    named = picks.columns(1, np.where((picks.lengths > 80) | (layout is not HYPO71), 999, 0))
    if layout.fifth_letter:
        station = np.strings.add(station, named.columns(layout.fifth_letter, layout.fifth_letter).array())
    columns: dict[str, Column] = {
        "station": station,
        "phase": Text.of(4 * wave + branch[row, wave], ("P", "Pg", "Pb", "Pn", "S", "Sg", "Sb", "Sn")),
        "time": minute[row] + clock.duration(picks.refuse, "seconds", seconds[row, wave], 3600),
        "network": named.columns(layout.network, layout.network + 1).text(),
        "location": named.columns(layout.location, layout.location + 1).text(),
        "quality": quality[row, wave],
    }
    return picks.table(columns), row


def is_summary(head: bytes) -> bool:
    return re.match(rb"(\d\d)?[ \d]{6} [ \d]{4}[ \d]{2,4}\.\d\d [ \d]\d[ NS-][ \d]\d\.\d\d ", head) is not None


def is_station_file(head: bytes) -> bool:
    return (
        _is_long_form(head) or re.match(rb"\S.{4}[ \d]\d [ \d]\d\.\d\d[ NS][ \d]{2}\d [ \d]\d\.\d\d", head) is not None
    )


def _is_long_form(head: bytes) -> bool:
    return re.match(rb"\s*?\S[^,\n]{4} [^,\n]{9}[ \d]\d [ \d]\d\.[\d ]{4}[ NS][ \d]{2}\d [ \d]\d\.", head) is not None


def read_stations(lines: Spans) -> Table:
    """A blank hemisphere is north or west. The long form has a line for each channel."""
    rows = lines[~lines.is_blank()]
    columns: dict[str, Column]
    if _is_long_form(lines.page.text[: 1 << 16]):
        columns = {
            "station": rows.columns(1, 5).array(),
            "latitude": rows.degrees("latitude", (16, 17), (19, 25), 4) * rows.hemisphere(26, b"NS", 1),
            "longitude": rows.degrees("longitude", (27, 29), (31, 37), 4) * rows.hemisphere(38, b"EW", -1),
            # Four columns cannot hold a depth under the sea, so its minus sign stands apart.
            "elevation_m": rows.columns(39, 42).number("elevation") * np.where(rows.has(86, b"-"), -1, 1),
            "network": rows.columns(7, 8).array(),
            "location": rows.columns(81, 82).array(),
        }
    else:
        columns = {
            "station": rows.columns(1, 4).array(),
            "latitude": rows.degrees("latitude", (6, 7), (9, 13), 2) * rows.hemisphere(14, b"NS", 1),
            "longitude": rows.degrees("longitude", (15, 17), (19, 23), 2) * rows.hemisphere(24, b"EW", -1),
            "elevation_m": rows.columns(25, 28).number("elevation"),
        }
    return STATIONS.check(rows.table(columns)).sound()


def is_model(head: bytes) -> bool:
    """A title, and then the speed and the top of each layer."""
    return re.fullmatch(rb".*\n( *\d{1,2}\.\d{1,3} *-?\d*\.\d*[ \t\r]*(\n|$))++\s*", head) is not None


def read_model(lines: Spans) -> Table:
    rows = lines[~lines.opens_file & ~lines.is_blank()]
    speed, top = rows.words(2)
    if (top.lengths == 0).any():
        speed, top = rows.columns(1, 5), rows.columns(6, 10)
    vp_km_s = speed.number("speed", None)
    return layer_table(rows, top.number("depth", None), vp_km_s, shear_speeds(rows, vp_km_s))
