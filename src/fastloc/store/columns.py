"""Columns as HDF5 datasets. Every rank compresses its own chunks, and the root only copies them into the file."""

from collections.abc import Iterator, Mapping
from typing import Any

import h5py
import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from fastloc.catalog.table import Column, Columns, Text
from fastloc.errors import file_error
from fastloc.parallel.routing import stream_to_root
from fastloc.parallel.team import Team
from fastloc.ragged import starts_of

CHUNK_BYTES = 1 << 19
_CHUNKS_AT_ONCE = 32
_LABELS = "_labels"
_TIME_UNITS = "ns since 1970-01-01T00:00:00 UTC"
# Longest first, since one ending may end another.
_UNITS_BY_ENDING = {
    "latitude": "degree",
    "longitude": "degree",
    "_g_cm3": "g/cm^3",
    "_per_s": "1/s",
    "_km_s": "km/s",
    "_s_km": "s/km",
    "_deg": "degree",
    "_km": "km",
    "_m": "m",
    "_s": "s",
}


def write_columns(group: h5py.Group | None, columns: Columns, team: Team) -> None:
    """Write every rank's rows, in rank order. Only the root has the `group`."""
    for name, column in columns.items():
        write_array(group, name, column.codes if isinstance(column, Text) else column, team)
        if group is not None and isinstance(column, Text):
            write_array(group, name + _LABELS, column.values, Team(threads=1))


def write_array(group: h5py.Group | None, name: str, values: NDArray[Any], team: Team) -> None:
    is_time = values.dtype.kind == "M"
    values = values.view(np.int64) if is_time else values
    first_rows = starts_of(np.array(team.share(len(values))))
    shape = (int(first_rows[-1]), *values.shape[1:])
    chunk_rows = max(1, min(shape[0], CHUNK_BYTES // max(values.itemsize * int(np.prod(shape[1:])), 1)))
    dataset = None
    if group is not None:
        dtype = h5py.string_dtype("utf-8", values.itemsize) if values.dtype.kind == "S" else values.dtype
        layout = {"chunks": (chunk_rows, *shape[1:]), "shuffle": True, "compression": "gzip"} if all(shape) else {}
        dataset = group.create_dataset(name, shape, dtype, track_times=False, **layout)
        units = next((units for ending, units in _UNITS_BY_ENDING.items() if name.endswith(ending)), None)
        if is_time or units:
            dataset.attrs["units"] = _TIME_UNITS if is_time else units
    if not all(shape):
        return
    chunks = _compressed(_whole_chunks(values, first_rows, chunk_rows, team), chunk_rows, team)
    for number, chunk in enumerate(stream_to_root(team, chunks)):
        assert dataset is not None
        dataset.id.write_direct_chunk((number * chunk_rows, *[0] * (len(shape) - 1)), chunk)


def _whole_chunks(
    values: NDArray[Any], first_rows: NDArray[np.int64], chunk_rows: int, team: Team
) -> list[NDArray[Any]]:
    """The chunks that begin in this rank's rows, completed from the ranks that follow."""
    edges = np.minimum(-(-first_rows // chunk_rows) * chunk_rows, first_rows[-1])
    send_counts = np.diff(np.clip(edges, *first_rows[team.rank : team.rank + 2]))
    n_given = int(send_counts[: team.rank].sum())
    send_counts[team.rank] = 0
    rest = team.exchange(values[:n_given], send_counts)
    chunks = [values[first : first + chunk_rows] for first in range(n_given, len(values), chunk_rows)]
    return [*chunks[:-1], np.concatenate([chunks[-1], rest])] if len(rest) else chunks


def _compressed(chunks: list[NDArray[Any]], chunk_rows: int, team: Team) -> Iterator[NDArray[np.uint8]]:
    """HDF5's own shuffle and gzip filters, done by a library some five times as fast."""

    def compress(rows: NDArray[Any]) -> NDArray[np.uint8]:
        letters = np.ascontiguousarray(rows).reshape(-1).view(np.uint8).reshape(-1, rows.itemsize)
        shuffled = np.zeros((rows.itemsize, chunk_rows * rows[0].size), np.uint8)
        for place in range(rows.itemsize):
            shuffled[place, : len(letters)] = letters[:, place]
        return np.frombuffer(isal_zlib.compress(shuffled, 1), np.uint8)

    for first in range(0, len(chunks), _CHUNKS_AT_ONCE):
        yield from team.map(compress, chunks[first : first + _CHUNKS_AT_ONCE])


class StoredColumns(Mapping[str, Column]):
    """Some rows of the columns of a group, each read when first asked for."""

    def __init__(self, group: h5py.Group, rows: slice = slice(None)) -> None:
        self._group, self._rows = group, rows
        self._names = [name for name in group if not name.endswith(_LABELS)]
        self._read: dict[str, Column] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Column:
        if name not in self._names:
            raise file_error(self._group.file.filename, None, f"is damaged: {self._group.name}/{name} is missing")
        if name not in self._read:
            values = self._array(name, self._rows)
            self._read[name] = Text(values, self._array(name + _LABELS)) if name + _LABELS in self._group else values
        return self._read[name]

    def rows_of(self, name: str, rows: slice) -> NDArray[Any]:
        """A run of the rows of a column of numbers, without reading the rest."""
        first = self._rows.start or 0
        return self._array(name, slice(first + rows.start, first + rows.stop))

    def _array(self, name: str, rows: slice = slice(None)) -> NDArray[Any]:
        dataset = self._group[name]
        try:
            values = dataset[rows]
        except OSError as error:
            raise file_error(self._group.file.filename, None, f"is damaged: cannot read {dataset.name}") from error
        if values.dtype.kind == "S":
            return values.view(f"S{values.itemsize}")
        return values.view("M8[ns]") if dataset.attrs.get("units") == _TIME_UNITS else values
