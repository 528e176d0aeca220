"""A result's columns as arrays, read when first used, with its picks sorted into stations and phases."""

from functools import cached_property
from os import PathLike
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.sites import Name
from fastloc.catalog.table import Column, Columns, Text, plain
from fastloc.errors import InputError
from fastloc.ragged import chunks, starts_of
from fastloc.results.result import Result, load

ResultSource: TypeAlias = Result | str | PathLike[str]

_FIRST_ARRIVALS = {wave + branch: wave for wave in (b"P", b"S") for branch in (b"", b"G", b"B", b"N", b"*", b"1")}


class View(Result):
    source = "the result"

    @classmethod
    def of(cls, result: ResultSource) -> Self:
        if isinstance(result, cls):
            return result
        if isinstance(result, Result):
            return cls(result._record)
        if not isinstance(result, str | PathLike):
            raise InputError(f"a result of locate or relocate, or its file, is needed; got {type(result).__name__}")
        view = cls(load(result)._record)
        view.source = str(result)
        return view

    @property
    def groups(self) -> dict[str, Columns]:
        return dict(self._record.groups)

    def has(self, group: str, name: str) -> bool:
        return name in self._record.groups.get(group, ())

    def array(self, group: str, name: str, rows: Any = slice(None)) -> NDArray[Any]:
        if not self.has(group, name):
            raise InputError(f"{self.source}: has no {group}/{name}; make it again with this version of fastloc")
        return plain(self._record.groups[group][name][rows])

    def text(self, group: str, name: str) -> Text:
        return as_text(self._record.groups[group][name])

    def has_status(self, group: str, *statuses: bytes) -> NDArray[np.bool_]:
        status = self.text(group, "status")
        return np.isin(status.values, statuses)[status.codes]

    @cached_property
    def first_pick(self) -> NDArray[np.int64]:
        return starts_of(self.array("events", "n_readings"))

    def event_of(self, picks: NDArray[np.int64]) -> NDArray[np.int64]:
        return np.searchsorted(self.first_pick, picks, side="right") - 1

    @cached_property
    def is_located(self) -> NDArray[np.bool_]:
        return np.isfinite(self.array("events", "latitude"))

    @cached_property
    def is_used(self) -> NDArray[np.bool_]:
        return self.has_status("picks", b"used")

    @cached_property
    def is_fitted(self) -> NDArray[np.bool_]:
        """An outlier keeps a little weight."""
        return self.has_status("picks", b"used", b"outlier")

    @cached_property
    def station(self) -> Text:
        """Each pick's station, as NET.STA.LOC where it has those parts."""
        return station_names(self._record.groups["picks"])

    @cached_property
    def phase(self) -> Text:
        """Each pick's phase, with Pg, Pn and the other first arrivals as P or S."""
        return phase_families(self.text("picks", "phase"))

    @cached_property
    def channel(self) -> NDArray[np.int32]:
        """An index into a table of stations (rows) by phases."""
        return self.station.codes.astype(np.int32) * np.int32(len(self.phase.values)) + self.phase.codes

    @property
    def channel_shape(self) -> tuple[int, int]:
        return len(self.station.values), len(self.phase.values)


def as_text(column: Column) -> Text:
    return column if isinstance(column, Text) else Text.coding(column)


def decoded(values: NDArray[np.bytes_]) -> list[str]:
    return [value.decode(errors="replace") for value in values.tolist()]


def cell_texts(column: Column) -> list[str]:
    """A column as people read it: four figures, and nothing for a missing value."""
    values = plain(column)
    if values.dtype.kind == "S":
        return decoded(values)
    if values.dtype.kind == "M":
        return [text.replace("NaT", "").replace("T", " ") for text in np.datetime_as_string(values, "ms").tolist()]
    if values.dtype.kind == "f":
        return ["" if np.isnan(x) else f"{x:,.0f}" if abs(x) >= 1e4 else f"{x:.4g}" for x in values.tolist()]
    return [f"{value:,}" if values.dtype.kind in "iu" else str(value) for value in values.tolist()]


def renamed(text: Text, values: list[bytes]) -> Text:
    """With new values for the old; those that are now equal share a code."""
    return Text.coding(np.array(values, np.bytes_))[text.codes]


def phase_families(phase: Text) -> Text:
    # pP and sP must not pass for PP and SP, so only the short names ignore case.
    return renamed(phase, [_FIRST_ARRIVALS.get(name.upper(), name) for name in phase.values.tolist()])


def station_names(columns: Columns) -> Text:
    station = as_text(columns["station"])
    if "network" not in columns and "location" not in columns:
        return renamed(station, station.values.tolist())
    blank = Text(np.zeros(len(station), np.uint8), np.array([b""]))
    parts = [as_text(columns[name]) if name in columns else blank for name in Name._fields]
    shape = [max(len(part.values), 1) for part in parts]
    keys = np.ravel_multi_index([part.codes for part in parts], shape)
    present = np.unique(np.concatenate([keys[:0], *(np.unique(keys[rows]) for rows in chunks(len(keys)))]))
    cells = [part.values[codes].tolist() for part, codes in zip(parts, np.unravel_index(present, shape), strict=True)]
    names = [_dotted(Name.parse(*name)) for name in zip(*cells, strict=True)]
    return Text.coding(np.array(names, np.bytes_))[np.searchsorted(present, keys)]


def _dotted(name: Name) -> bytes:
    return b".".join(name) if name.location else b".".join(filter(None, name))


def sums_by(index: NDArray[Any], count: int, chosen: NDArray[np.bool_], values: NDArray[Any]) -> NDArray[np.float64]:
    """The sum of the chosen `values` at each of 0 … count - 1."""
    total = np.zeros(count)
    for rows in chunks(len(index)):
        total += np.bincount(index[rows][chosen[rows]], values[rows][chosen[rows]], count)
    return total
