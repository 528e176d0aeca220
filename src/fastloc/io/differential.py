"""Differential times from hypoDD's dt.cc and dt.ct, GrowClust's xcordata, and tables, a piece at a time."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.catalog.columns import Field, Schema
from fastloc.catalog.table import Table, Text, encoded
from fastloc.io.inputs import Share, _expanded, _tables
from fastloc.io.policy import Policy
from fastloc.io.sources import Source
from fastloc.io.text_blocks import Block, first_bytes, text_blocks

_KINDS = {b"": 0, b"correlation": 0, b"cc": 0, b"catalogue": 1, b"catalog": 1, b"ct": 1}
_NAME_PARTS = ("network", "station", "location", "phase")


class _DifferentialSchema(Schema):
    def lacking(self, names: list[str]) -> str | None:
        has_times = "dt_s" in names or {"time_1", "time_2"} <= set(names)
        return super().lacking(names) or (None if has_times else "dt_s (or time_1 and time_2)")


DIFFERENTIAL = _DifferentialSchema(
    "differential times",
    {
        **{name: Field("text", required=True) for name in ("event_id_1", "event_id_2", "station", "phase")},
        "dt_s": Field("number", low=-1e6, high=1e6, hint="it is a difference of travel times, not of arrival times"),
        "time_1": Field("time"),
        "time_2": Field("time"),
        "network": Field("text"),
        "location": Field("text"),
        "coefficient": Field("number", low=-1.01, high=1.01, hint="is it in per cent?", nan_is_missing=True),
        "weight": Field("number", low=-1e6, high=1e6, nan_is_missing=True),
        "kind": Field("text"),
    },
)


@dataclass(frozen=True)
class Times:
    """Runs of times, each run of one pair of events. Sorting pieces by `place` gives input order."""

    place: tuple[int, int]
    events: tuple[Text, Text]  # of each run
    counts: NDArray[Any]
    names: list[tuple[bytes, ...]]  # network, station, location and phase
    name: NDArray[Any]  # of each time
    # The first event's less the second's: travel times in seconds, or arrival times as timedelta64.
    difference: NDArray[Any]
    weight: NDArray[Any]
    is_catalogue: NDArray[np.uint8]


def differential_pieces(source: Any, share: Share, policy: Policy, is_reversed: bool = False) -> Iterator[Times]:
    """`is_reversed` says that stated differences of correlation times are the second event's less the first's."""
    sign = -1.0 if is_reversed else 1.0
    for number, each in enumerate(_expanded(source, policy)):
        turn = ((share[0] - number) % share[1], share[1])
        if isinstance(each, Source) and _has_pair_lines(first_bytes(each)):
            for block, text in text_blocks(each, turn, opening=b"#"):
                yield _from_text((number, block.index), block, text, policy, sign)
        else:
            for index, table in _tables(each, DIFFERENTIAL, turn, policy):
                if len(table := _checked(table, policy)):
                    yield _from_table((number, index), table, sign)


def _has_pair_lines(head: bytes) -> bool:
    """A table may start with a comment too, but then has its header."""
    has_header = re.search(rb"(?i)event[\W_]?id[\W_]?1", head[:8192])
    return (
        not has_header
        and re.search(rb"(?m)^[ \t,]*#[ \t,]*[^\s,]*\d[^\s,]*[ \t,]+\S|\A\s*(\*.*\s*)*+#", head) is not None
    )


def _from_text(place: tuple[int, int], block: Block, text: bytes, policy: Policy, sign: float) -> Times:
    (ids, first, second, counts, correction_s), found, faults, n_uncorrected = kernel("pair_text").parse_pairs(text)
    for line, cause in faults:
        policy.reject(block.where(line), cause)
    if n_uncorrected:
        policy.passed_over["differential times whose origin-time correction is unknown (-999)"] += n_uncorrected
    names, name, difference_s, weight, is_catalogue = found
    if correction_s.any():
        difference_s -= np.repeat(correction_s, counts)
    if sign < 0:
        difference_s[is_catalogue == 0] *= sign
    labels: list[tuple[bytes, ...]] = [(b"", station, b"", phase) for station, phase in names]
    ids = encoded(ids)
    return Times(place, (Text(first, ids), Text(second, ids)), counts, labels, name, difference_s, weight, is_catalogue)


def _checked(table: Table, policy: Policy) -> Table:
    table = policy.table(table.columns, table.source, table.where, len(table))
    for name in ("time_1", "time_2") if _has_arrival_times(table) else ("dt_s",):
        table.refuse(np.isnan(table.array(name)), f"{name} is missing")
    kind = table.text("kind")
    is_unknown = np.array([each.lower() not in _KINDS for each in kind.values.tolist()], bool)
    table.refuse(is_unknown[kind.codes], "kind must be correlation or catalogue; got {kind}")
    return table.sound()


def _has_arrival_times(table: Table) -> bool:
    return "time_1" in table.columns and "time_2" in table.columns


def _from_table(place: tuple[int, int], table: Table, sign: float) -> Times:
    first, second, kind = table.text("event_id_1"), table.text("event_id_2"), table.text("kind")
    is_new = np.append(True, (first.codes[1:] != first.codes[:-1]) | (second.codes[1:] != second.codes[:-1]))
    starts = np.flatnonzero(is_new)
    is_catalogue = np.array([_KINDS.get(each.lower(), 0) for each in kind.values.tolist()], np.uint8)[kind.codes]
    if _has_arrival_times(table):
        difference = table.array("time_1") - table.array("time_2")
    else:
        difference = table.array("dt_s") * np.where(is_catalogue, 1, sign)
    weight = np.nan_to_num(table.array("coefficient"), nan=1) * np.nan_to_num(table.array("weight"), nan=1)
    names, name = _combined([table.text(part) for part in _NAME_PARTS])
    counts = np.diff(starts, append=len(table))
    return Times(place, (first[starts], second[starts]), counts, names, name, difference, weight, is_catalogue)


def _combined(texts: list[Text]) -> tuple[list[tuple[bytes, ...]], NDArray[Any]]:
    """The distinct rows of some columns, and each row's place among them."""
    rows: list[tuple[bytes, ...]] = [()]
    code = np.zeros(len(texts[0]), np.intp)
    for text in texts:
        values = text.values.tolist()
        if len(values) == 1:
            rows = [(*row, values[0]) for row in rows]
            continue
        code = code * len(values) + text.codes
        if len(rows) * len(values) <= 4 * len(code):
            is_used = np.bincount(code) > 0
            used, code = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[code]
        else:
            used, code = np.unique(code, return_inverse=True)
        rows = [(*rows[each // len(values)], values[each % len(values)]) for each in used.tolist()]
    return rows, code
