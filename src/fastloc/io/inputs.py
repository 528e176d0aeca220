"""Picks, stations and events from whatever the user has: a file of a format told from its content, or a DataFrame."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from fastloc.catalog.columns import EVENTS, PICKS, STATIONS, Schema
from fastloc.catalog.table import Piece, Table, concatenated
from fastloc.errors import file_error
from fastloc.io import hypodd
from fastloc.io.text_blocks import first_bytes

if TYPE_CHECKING:
    import pandas as pd

FilePath: TypeAlias = str | PathLike[str]
TableSource: TypeAlias = "FilePath | pd.DataFrame"
PickSource: TypeAlias = "TableSource | Sequence[FilePath]"
# Which of how many readers this is. Each takes its own pieces of the input.
Share: TypeAlias = tuple[int, int]
WHOLE = (0, 1)

_HDF5_MAGIC = b"\x89HDF"
_PARQUET_MAGIC = b"PAR1"


def pick_pieces(source: PickSource, share: Share = WHOLE) -> Iterator[Piece]:
    sources: Sequence[Any] = source if isinstance(source, list | tuple) else [source]
    for number, each in enumerate(sources):
        # Many small files would otherwise all go to the first reader.
        turn = ((share[0] - number) % share[1], share[1])
        for piece in _pieces(each, PICKS, turn):
            yield replace(piece, place=(number, *piece.place))


def event_pieces(source: TableSource, share: Share = WHOLE) -> Iterator[Piece]:
    return (replace(piece, picks=None) for piece in _pieces(source, EVENTS, share))


def station_table(source: TableSource) -> Table:
    if isinstance(source, str | PathLike) and hypodd.is_station_file(first_bytes(Path(source))):
        return hypodd.read_stations(Path(source))
    return whole_table(source, STATIONS)


def whole_table(source: TableSource, schema: Schema) -> Table:
    tables = [table for _, table in _tables(source, schema, WHOLE) if len(table)]
    if not tables:
        raise file_error(source if isinstance(source, str | PathLike) else "the table", None, f"has no {schema.name}")
    return concatenated(tables)


def _pieces(source: TableSource, schema: Schema, share: Share) -> Iterator[Piece]:
    if isinstance(source, str | PathLike) and hypodd.is_phase_file(first_bytes(Path(source))):
        yield from hypodd.read_phases(Path(source), share)
    else:
        for place, table in _tables(source, schema, share):
            yield Piece((place,), picks=table) if schema is PICKS else Piece((place,), events=table)


def _tables(source: TableSource, schema: Schema, share: Share) -> Iterator[tuple[int, Table]]:
    if not isinstance(source, str | PathLike):
        from fastloc.io.frames import table_from_frame

        n_rows = len(source) if hasattr(source, "iloc") else 0
        rows = slice(n_rows * share[0] // share[1], n_rows * (share[0] + 1) // share[1])
        return iter([(share[0], table_from_frame(source, schema, rows))])
    head = first_bytes(Path(source))
    if head.startswith(_HDF5_MAGIC):
        from fastloc.store.catalogs import read_stored

        return read_stored(Path(source), schema, share)
    if head.startswith(_PARQUET_MAGIC):
        from fastloc.io.parquet import read_parquet

        return read_parquet(Path(source), schema, share)
    from fastloc.io.csv_tables import read_csv

    return read_csv(Path(source), schema, share)
