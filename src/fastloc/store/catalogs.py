"""HDF5 as input: the tables of a result, or a catalogue file, which has only the events' ids and their picks."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import h5py
import numpy as np

from fastloc.catalog.columns import MODEL, PICKS, Schema
from fastloc.catalog.table import Column, Columns, Table, Text, plain, row_namer
from fastloc.errors import file_error
from fastloc.parallel.team import Team
from fastloc.ragged import spread, starts_of
from fastloc.store import results
from fastloc.store.columns import StoredColumns, write_columns
from fastloc.store.files import create_file, open_file
from fastloc.store.record import NO_LAYERS

KIND, FORMAT_VERSION = "catalog", 1
EVENTS_PER_PIECE = 1 << 13


def write_catalog(events: Columns, picks: Columns, path: Path) -> None:
    """`events` has event_id and n_readings, and `picks` follow in that order."""
    with create_file(path, KIND, FORMAT_VERSION) as file:
        for name, columns in (("events", events), ("picks", picks)):
            write_columns(file.create_group(name, track_order=True), columns, Team())


def read_stored(path: Path, schema: Schema, share: tuple[int, int]) -> Iterator[tuple[int, Table]]:
    """This share of the rows of the table that `schema` describes, in pieces, each with its first row."""
    with open_file(path, {KIND: FORMAT_VERSION, results.KIND: results.FORMAT_VERSION}) as file:
        name = "model" if schema is MODEL else schema.name
        if name not in file:
            raise file_error(path, None, f"has no {name}")
        if schema is MODEL and "time_grid" in file[name]:
            raise file_error(path, None, NO_LAYERS)
        pieces = _pick_pieces(file, share) if schema is PICKS else _pieces(file[name], share)
        for first_row, stored, extra in pieces:
            columns = extra | {name: _as_input(stored[name]) for name in stored if name in schema.fields}
            yield first_row, schema.check(Table(columns, str(path), row_namer(path, first_row)))


def _as_input(column: Column) -> Column:
    return column.astype(np.float64) if not isinstance(column, Text) and column.dtype.kind in "fiu" else column


def _pieces(group: h5py.Group, share: tuple[int, int]) -> Iterable[tuple[int, Columns, dict[str, Column]]]:
    n_rows = len(next(iter(group.values())))
    for first in range(share[0] * EVENTS_PER_PIECE, n_rows, share[1] * EVENTS_PER_PIECE):
        yield first, StoredColumns(group, slice(first, first + EVENTS_PER_PIECE)), {}


def _pick_pieces(file: h5py.File, share: tuple[int, int]) -> Iterable[tuple[int, Columns, dict[str, Column]]]:
    first_pick = starts_of(file["events/n_readings"][:])
    for first, events, _ in _pieces(file["events"], share):
        starts, ids = first_pick[first : first + EVENTS_PER_PIECE + 1], plain(events["event_id"])
        event_id = Text(spread(np.arange(len(ids), dtype=np.int32), starts), ids)
        yield int(starts[0]), StoredColumns(file["picks"], slice(starts[0], starts[-1])), {"event_id": event_id}
