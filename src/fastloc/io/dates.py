"""Times as people and programs spell them in tables."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastloc.catalog.table import Table
from fastloc.errors import InputError
from fastloc.io import clock
from fastloc.io.arrow import is_null, numpy_numbers

_ZONE = r"\s*(?:Z|UTC?|GMT)?\s*(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?(?:\s*UTC)?$"
_FRACTION = r"(?:[.,](?P<fraction>\d*))?"
_SECOND = rf"(?P<second>\d\d?){_FRACTION}"
_CLOCK = rf"(?:[T\s_,:-]+(?P<hour>\d\d?)[:.](?P<minute>\d\d?)(?:[:.]{_SECOND})?\s*(?P<half>[AP]M)?{_ZONE}|Z?$)"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
_YEAR, _NAME = r"(?P<year>\d{4})", r"(?P<name>[a-z]{3})[a-z]*\.?"
_SPELLINGS = (
    rf"{_YEAR}[-/. ](?P<month>\d\d?)[-/. ](?P<day>\d\d?){_CLOCK}",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)[T_ ]?(?P<hour>\d\d):?(?P<minute>\d\d):?(?P<second>\d\d){_FRACTION}{_ZONE}",
    rf"(?P<day>\d\d?)\.(?P<month>\d\d?)\.{_YEAR}{_CLOCK}",
    rf"(?P<first>\d\d?)[-/](?P<other>\d\d?)[-/]{_YEAR}{_CLOCK}",
    rf"(?P<first>\d\d?)[-/.](?P<other>\d\d?)[-/.](?P<short_year>\d\d){_CLOCK}",
    rf"{_WEEKDAY}(?P<day>\d\d?)[-. ]+{_NAME}[-, ]+{_YEAR}{_CLOCK}",
    rf"{_WEEKDAY}{_NAME}\s+(?P<day>\d\d?)(?:st|nd|rd|th)?[, ]+{_YEAR}{_CLOCK}",
    rf"{_YEAR}[- ]{_NAME}[- ](?P<day>\d\d?){_CLOCK}",
    rf"{_YEAR}[-,.:](?P<ordinal>\d{{3}}){_CLOCK}",
    # Shorter counts of seconds could be travel times or a spreadsheet's days; longer ones are in ms, µs or ns.
    r"(?P<sign>-)?(?P<epoch>\d{9,10})(?:[.,](?P<fraction>\d*))?$",
    r"(?P<epoch>[1-3]\d{9})(?P<fraction>\d{3}|\d{6}|\d{9})(?:\.0*)?$",
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def parsed_times(cells: pa.Array, name: str, table: Table, date_order: str | None, needs_seconds: bool) -> clock.Times:
    """`cells` are trimmed text or null. Faults are laid on the rows of `table`."""
    times, rows = np.full(len(cells), clock.NOT_A_TIME), np.flatnonzero(~is_null(cells))
    for spelling in _SPELLINGS:
        if not len(rows):
            break
        found = pc.extract_regex(cells.take(rows), "(?i)^" + spelling)
        fits = ~is_null(found)
        if fits.any():
            times[rows[fits]] = _Matches(found.drop_null(), rows[fits], cells, name, table).times(
                date_order, needs_seconds
            )
            rows = rows[~fits]
    for row in rows.tolist():
        wanted = "a date and time such as 2024-03-01T12:30:45.6, with any zone as Z or +01:00, or seconds since 1970"
        table.reject(row, f"{name} must be {wanted}; got {cells[row].as_py()!r:.60}")
    return times


class _Matches:
    """The cells that have one spelling, split into their parts."""

    def __init__(self, parts: pa.StructArray, rows: np.ndarray, cells: pa.Array, name: str, table: Table) -> None:
        self._parts = {field.name: parts.field(field.name) for field in parts.type}
        self._rows, self._cells, self._name, self._table = rows, cells, name, table

    def times(self, date_order: str | None, needs_seconds: bool) -> clock.Times:
        fraction = pc.utf8_rpad(pc.utf8_slice_codeunits(self._parts["fraction"], 0, 9), 9, "0")
        nanoseconds = numpy_numbers(fraction.cast(pa.int64()), np.int64, 0)
        sign = np.where(self._is("sign", "-"), -1, 1)
        if "epoch" in self._parts:
            seconds = self._whole("epoch")
            self._refuse(seconds > 9e9, "that is too far from 1970")
            return (sign * (np.minimum(seconds, 9 * 10**9) * 10**9 + nanoseconds)).view("M8[ns]")
        self._refuse(self._is("second", "") & needs_seconds, "the seconds are missing; did a spreadsheet cut them off?")
        hour, has_half = self._whole("hour"), ~self._is("half", "")
        self._refuse(has_half & (hour > 12), "AM and PM go with hours up to 12")
        hour = np.where(has_half, hour % 12 + 12 * self._is("half", "pm"), hour)
        zone_minutes = 60 * self._whole("zone_hour") + self._whole("zone_minute")
        self._refuse(zone_minutes > 14 * 60, "there is no such time zone")
        self._refuse(self._whole("second") > 60, "the seconds must be below 61")
        of_day = clock.time_of_day(self._refuse, hour, self._whole("minute"), self._whole("second"))
        return self._dates(date_order) + of_day + nanoseconds.view("m8[ns]") - (sign * zone_minutes).astype("m8[m]")

    def _dates(self, date_order: str | None) -> clock.Times:
        year = self._whole("year" if "year" in self._parts else "short_year")
        self._refuse((year < 100) & ("year" in self._parts), "there is no such year")
        if "ordinal" in self._parts:
            return clock.ordinal_dates(self._refuse, year, self._whole("ordinal"))
        if "first" in self._parts:
            first, other = self._whole("first"), self._whole("other")
            is_day_first = (date_order or self._evident_order(first, other)) == "dmy"
            return clock.dates(self._refuse, year, *((other, first) if is_day_first else (first, other)))
        if "name" in self._parts:
            month = np.select([self._is("name", name) for name in _MONTHS], range(1, 13), 0)
            return clock.dates(self._refuse, year, month, self._whole("day"))
        return clock.dates(self._refuse, year, self._whole("month"), self._whole("day"))

    def _evident_order(self, first: np.ndarray, other: np.ndarray) -> str:
        """A number above 12 can only be a day. With two-digit years, it could be a year too."""
        if "year" in self._parts and ((first > 12).any() != (other > 12).any() or (first == other).all()):
            return "dmy" if (first > 12).any() else "mdy"
        row = int(self._rows[np.argmax(first != other)])
        raise InputError(
            f"{self._table.where(row)}: the {self._name} {self._cells[row].as_py()!r} is ambiguous: "
            "say whether the day or the month comes first, with --date-order dmy or mdy"
        )

    def _whole(self, part: str) -> np.ndarray:
        return numpy_numbers(pc.utf8_lpad(self._parts[part], 1, "0").cast(pa.int64()), np.int64, 0)

    def _is(self, part: str, text: str) -> np.ndarray:
        if part not in self._parts:
            return np.full(len(self._rows), text == "")
        return numpy_numbers(pc.equal(pc.ascii_lower(self._parts[part]), text).cast(pa.int8()), np.int8, 0) > 0

    def _refuse(self, is_faulty: Any, cause: str) -> None:
        for row in self._rows[is_faulty].tolist():
            self._table.reject(row, f"{self._name} is {self._cells[row].as_py()!r}, but {cause}")
