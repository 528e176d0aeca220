"""Lists of events with no picks, which come with differential times: GrowClust's evlist and hypoDD's event.dat."""

import re
from collections.abc import Iterator
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fastloc.catalog.columns import EVENTS
from fastloc.catalog.table import Column, Piece, Table, concatenated
from fastloc.errors import InputError
from fastloc.io import clock
from fastloc.io.formats import Format
from fastloc.io.inputs import WHOLE, _listed, _run_pieces, event_pieces, name_of
from fastloc.io.policy import Policy
from fastloc.io.sources import Source
from fastloc.io.spans import Spans
from fastloc.io.text_blocks import BINARY_MAGIC, first_bytes

_PLACE = ("latitude", "longitude", "depth_km", "magnitude")


def _events(rows: Spans, event_id: Spans, parts: list[Any], place: list[Spans]) -> Piece:
    columns: dict[str, Column] = {
        "event_id": event_id.array(),
        "time": clock.instants(rows.refuse, *parts),
        **{name: word.number(name, None) for name, word in zip(_PLACE[:3], place, strict=False)},
        "magnitude": place[3].number_if_any(),
    }
    return Piece((), events=EVENTS.check(rows.table(columns)).sound())


def _read_evlist(lines: Spans) -> Piece:
    """Year to second, latitude, longitude, depth, magnitude, three errors and the id."""
    words = (rows := lines[~lines.is_blank()]).words(14)
    return _events(rows, words[13], [word.number("origin time", None) for word in words[:6]], words[6:10])


def _read_event_dat(lines: Spans) -> Piece:
    """YYYYMMDD, HHMMSScc, latitude, longitude, depth, magnitude, three errors and the id."""
    words = (rows := lines[~lines.is_blank()]).words(10)
    date, time = (word.number("origin time", None) for word in words[:2])
    parts = [
        date // 10_000,
        date // 100 % 100,
        date % 100,
        time // 1_000_000,
        time // 10_000 % 100,
        time % 10_000 / 100,
    ]
    return _events(rows, words[9], parts, words[2:6])


def _first_line_is(pattern: bytes) -> Any:
    return lambda head: re.match(rb"\s*" + pattern + rb"([ \t]+[-+.\d]+){7}[ \t]+\S+[ \t\r]*(\n|$)", head) is not None


_FORMATS = (
    Format("a GrowClust event list", _first_line_is(rb"\d{4}([ \t]+\d\d?){4}[ \t]+[.\d]+"), _read_evlist),
    Format("a hypoDD event list", _first_line_is(rb"\d{8}[ \t]+\d{1,8}"), _read_event_dat),
)


def _head(source: Any, policy: Policy) -> bytes:
    """Of a plain file, or the header of a table. A pipe is left unread."""
    if isinstance(source, str | PathLike):
        return first_bytes(Source(str(source), policy)) if Path(source).is_file() else b""
    return ",".join(map(str, getattr(source, "columns", ()))).encode()


def lists_events_only(source: Any, policy: Policy) -> bool:
    """Whether what was given for picks has hypocentres and no stations."""
    for each in _listed(source):
        head = _head(each, policy)
        header = head.partition(b"\n")[0].lower()
        is_table = re.search(rb"\blat(itude)?", header) and not re.search(rb"\bsta(tion)?(\b|_)|phase|^\s*[<{]", header)
        if head.startswith(BINARY_MAGIC) or not (is_table or any(format_.fits(head) for format_ in _FORMATS)):
            return False
    return bool(len(_listed(source)))


def event_list(source: Any, policy: Policy) -> Table:
    """The whole of it, from these formats or any other that has events."""
    tables = [piece.events for piece in _pieces(source, policy) if piece.events is not None and len(piece.events)]
    if not tables:
        raise InputError(f"{name_of(source)}: has no events")
    table = concatenated(tables)
    _, first = np.unique(table.array("event_id"), return_index=True)
    replace(table, screen=None).refuse(
        ~np.isin(np.arange(len(table)), first), "the event id {event_id} was used before"
    )
    return table


def _pieces(source: Any, policy: Policy) -> Iterator[Piece]:
    for each in _listed(source):
        head = _head(each, policy)
        if format_ := next((format_ for format_ in _FORMATS if format_.fits(head)), None):
            yield from _run_pieces(format_, [Source(str(each), policy)], EVENTS, WHOLE, policy)
        else:
            yield from event_pieces(each, WHOLE, policy)
