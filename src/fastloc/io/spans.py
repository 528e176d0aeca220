"""Whole columns of fields from the lines of a text, for the formats of fixed columns and of blank-separated words."""

import re
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.catalog.columns import LONGEST_NAME_BYTES
from fastloc.catalog.table import Column, Screen, Table, Text, plain
from fastloc.io import clock
from fastloc.io.policy import Policy
from fastloc.io.sources import as_source
from fastloc.io.text_blocks import Block

Mask = NDArray[np.bool_]
Rows = NDArray[np.int64]
_CLOCK_FIELDS = ("year", "month", "day", "hour", "minute", "seconds")


@dataclass(frozen=True)
class Page:
    """A block of a file, or several small files end to end."""

    text: bytes
    source: str
    policy: Policy
    where: Callable[[int], str]  # of a line
    first_lines: list[int]  # of each file
    is_bad: Mask  # of each line


def lines_of(blocks: Sequence[tuple[Block, bytes]]) -> "Spans":
    """Every line, without its trailing blanks."""
    texts = [text if text.endswith(b"\n") else text + b"\n" for _, text in blocks]
    text, places = b"".join(texts), [block for block, _ in blocks]
    ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
    starts = np.concatenate([[0], ends[:-1] + 1])
    first_lines = np.searchsorted(starts, np.cumsum([0, *map(len, texts[:-1])])).tolist()

    def where(line: int) -> str:
        file = bisect_right(first_lines, line) - 1
        return places[file].where(line - first_lines[file])

    source = as_source(places[0].path)
    page = Page(text, source.name, source.policy, where, first_lines, np.zeros(len(ends), bool))
    return Spans(page, starts, kernel("spans").trimmed_ends(text, starts, ends), np.arange(len(ends)))


@dataclass(frozen=True)
class Spans:
    """Stretches of a page, each on some `line`. Columns count from 1 and include the last, as in format manuals."""

    page: Page
    starts: Rows
    ends: Rows
    line: Rows

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, rows: Any) -> "Spans":
        return Spans(self.page, self.starts[rows], self.ends[rows], self.line[rows])

    @property
    def lengths(self) -> Rows:
        return self.ends - self.starts

    @property
    def opens_file(self) -> Mask:
        return np.isin(self.line, self.page.first_lines)

    def columns(self, first: Any, last: Any) -> "Spans":
        starts, ends = np.minimum(self.starts + first - 1, self.ends), np.minimum(self.starts + last, self.ends)
        return Spans(self.page, starts, np.maximum(starts, ends), self.line)

    def where(self, is_chosen: Mask, others: "Spans") -> "Spans":
        starts, ends = np.where(is_chosen, self.starts, others.starts), np.where(is_chosen, self.ends, others.ends)
        return Spans(self.page, starts, ends, self.line)

    def words(self, count: int) -> "list[Spans]":
        starts, ends = kernel("spans").words(self.page.text, self.starts, self.ends, count)
        return [Spans(self.page, *bounds, self.line) for bounds in zip(starts, ends, strict=True)]

    def has(self, column: Any, letters: bytes) -> Mask:
        """Whether one of `letters` stands in a column. Past the end of a line there are blanks."""
        at = self.starts + column - 1
        found = np.frombuffer(self.page.text, np.uint8).take(at, mode="clip")
        is_wanted = np.zeros(256, bool)
        is_wanted[list(letters)] = True
        return is_wanted[np.where(at < self.ends, found, ord(" "))]

    def is_blank(self) -> Mask:
        return kernel("spans").trimmed_ends(self.page.text, self.starts, self.ends) == self.starts

    def match(self, pattern: bytes) -> Mask:
        """Which of these whole lines start with a regular expression."""
        found = re.finditer(rb"\n(?=%b)" % pattern, b"\n" + self.page.text)
        return np.isin(self.starts, np.array([each.start() for each in found], np.int64))

    def text(self) -> Text:
        codes, names = kernel("spans").names(self.page.text, self.starts, self.ends)
        return Text.of(codes, (name[: LONGEST_NAME_BYTES + 1] for name in names))

    def array(self) -> NDArray[np.bytes_]:
        return plain(self.text())

    def number(self, name: str, blank: float | None = np.nan, decimals: int = 0) -> NDArray[np.float64]:
        """With `blank` None, a number is required. A written NaN comes as infinity, for the checks to refuse."""
        values, is_faulty = kernel("spans").numbers(self.page.text, self.starts, self.ends, decimals)
        self.refuse(is_faulty, f"the {name} must be a number", quoting=True)
        if blank is None:
            self.refuse(np.isnan(values), f"the {name} is missing")
            return values
        return np.where(np.isnan(values), blank, values)

    def number_if_any(self, decimals: int = 0) -> NDArray[np.float64]:
        """For a field that a location does not depend on: NaN where there is no finite number."""
        values = kernel("spans").numbers(self.page.text, self.starts, self.ends, decimals)[0]
        return np.where(np.isfinite(values), values, np.nan)

    def clock(self, *fields: tuple[Any, Any], decimals: int = 0) -> clock.Times:
        """From the columns of year, month, day, and, if given, hour, minute and seconds. Blanks are zeros."""
        values = [
            self.columns(*field).number(name, 0, decimals * (name == "seconds"))
            for name, field in zip(_CLOCK_FIELDS, fields, strict=False)
        ]
        return clock.instants(self.refuse, *values, *[np.zeros(len(self))] * (6 - len(values)))

    def degrees(self, name: str, whole: tuple[int, int], minutes: tuple[int, int], decimals: int = 0) -> NDArray[Any]:
        """An angle in degrees and minutes; NaN if both are blank. A minus sign on either, even on zero, covers both."""
        parts = [
            self.columns(*whole).number(name),
            self.columns(*minutes).number(f"{name}'s minutes", np.nan, decimals),
        ]
        self.refuse(np.abs(parts[1]) > 60, f"the {name}'s minutes must not exceed 60")
        is_blank = np.isnan(parts[0]) & np.isnan(parts[1])
        degrees, extra = (np.where(np.isnan(part), 0, part) for part in parts)
        sign = np.where(np.signbit(degrees) | np.signbit(extra), -1, 1)
        return np.where(is_blank, np.nan, sign * (np.abs(degrees) + np.abs(extra) / 60))

    def hemisphere(self, column: Any, letters: bytes, blank: int | None) -> NDArray[np.int64]:
        """1 for the first of two `letters`, -1 for the second, and `blank` for neither, if that is allowed."""
        plus, minus = (self.has(column, letter + letter.lower()) for letter in (letters[:1], letters[1:]))
        is_valid = plus | minus | (self.has(column, b" ") & (blank is not None))
        self.columns(column, column).refuse(
            ~is_valid, "the hemisphere must be {} or {}".format(*letters.decode()), True
        )
        return np.select([plus, minus], [1, -1], blank or 0)

    def refuse(self, is_faulty: Mask, cause: str, quoting: bool = False) -> None:
        """A fault spoils its whole line."""
        for row in np.flatnonzero(is_faulty):
            if not self.page.is_bad[line := int(self.line[row])]:
                self.page.is_bad[line] = True
                found = self.page.text[self.starts[row] : self.ends[row]].strip()[:40].decode(errors="replace")
                self.page.policy.reject(self.page.where(line), f"{cause}; got {found!r}" if quoting else cause)

    def pass_over(self, is_left_out: Mask, kind: str) -> "Spans":
        """The others, with these counted for the user."""
        self.page.policy.passed_over[kind] += int(is_left_out.sum())
        return self[~is_left_out]

    def under(self, headers: "Spans", breaks: Mask | None = None) -> "tuple[Spans, Rows]":
        """Those that follow one of `headers` in the same file, and its row for each. The rest are refused.

        `breaks` marks lines of the page that end an event.
        """
        is_break = np.zeros(len(self.page.is_bad), bool) if breaks is None else breaks.copy()
        is_break[self.page.first_lines] = True
        section, header = np.cumsum(is_break), np.searchsorted(headers.line, self.line, side="right") - 1
        has_header = np.append(section[headers.line], -1)[header] == section[self.line]
        self.refuse(~has_header, "the line belongs to no event: an event line must come before it")
        return self[has_header], header[has_header]

    def table(self, columns: dict[str, Column]) -> Table:
        """A row for each of these. Lines found faulty so far are marked in its screen."""
        lines, where = self.line, self.page.where
        screen = Screen(self.page.is_bad[lines], self.page.policy.reject)
        return Table(columns, self.page.source, lambda row: where(int(lines[row])), screen)


def chosen_rows(event: Rows, n_events: int, merit: NDArray[Any]) -> Rows:
    """For each event, the first of its rows with the greatest merit, or -1 if it has none."""
    order = np.lexsort((-merit.astype(np.int64), event))
    events, first = np.unique(event[order], return_index=True)
    rows = np.full(n_events, -1)
    rows[events] = order[first]
    return rows


def at_rows(values: NDArray[Any], rows: Rows, missing: Any = np.nan) -> NDArray[Any]:
    """`values[rows]`, with `missing` for row -1."""
    return np.append(values, missing)[rows]
