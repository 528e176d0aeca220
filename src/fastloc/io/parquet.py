"""Parquet tables."""

from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet
from numpy.typing import NDArray

from fastloc.catalog.columns import Schema
from fastloc.catalog.table import Columns, Table, plain, row_namer
from fastloc.errors import file_error
from fastloc.io.arrow import arrow_from_columns
from fastloc.io.cells import table_from_cells
from fastloc.io.headers import checked_header
from fastloc.io.sources import Source

ROWS_PER_PIECE = 1 << 18


def read_parquet(source: Source, schema: Schema, share: tuple[int, int]) -> Iterator[tuple[int, Table]]:
    """This share of the file's rows, in pieces, each with its first row."""
    path = source.name
    content = path if source.data is None else pa.BufferReader(source.data)
    try:
        names = pyarrow.parquet.read_schema(content).names
        header = checked_header(names, schema, path)
        texts = [names[place] for name, place in header.places.items() if schema.fields[name].kind == "text"]
        with pyarrow.parquet.ParquetFile(content, read_dictionary=texts) as file:
            for first_row, batch in _batches(file, [names[place] for place in header.used], share):
                cells = {place: batch.column(names[place]) for place in header.used}
                yield (
                    first_row,
                    table_from_cells(cells, header, schema, source.policy, path, row_namer(path, first_row)),
                )
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise file_error(path, None, f"is not a readable Parquet file: {error}") from error


def _batches(
    file: pyarrow.parquet.ParquetFile, columns: list[str], share: tuple[int, int]
) -> Iterator[tuple[int, pa.RecordBatch]]:
    """Pieces are dealt in turn, so that even a single row group is shared; a group with none of ours is not read."""
    first_row = n_dealt = 0
    for group in range(file.num_row_groups):
        n_rows = file.metadata.row_group(group).num_rows
        n_pieces = -(-n_rows // ROWS_PER_PIECE)
        ours = [piece for piece in range(n_pieces) if (n_dealt + piece) % share[1] == share[0]]
        row = 0
        for batch in file.iter_batches(ROWS_PER_PIECE, [group], columns, use_threads=False) if ours else ():
            if row // ROWS_PER_PIECE in ours:
                yield first_row + row, batch
            row += batch.num_rows
        first_row, n_dealt = first_row + n_rows, n_dealt + n_pieces


def batch_bytes(columns: Columns) -> bytes:
    """Rows of a table in Arrow's stream format, for sending to the rank that writes."""
    table, sink = arrow_from_columns({name: plain(column) for name, column in columns.items()}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write(table)
    return bytes(sink.getvalue())


def write_batches(batches: Iterator[NDArray[np.uint8]], file: BinaryIO) -> None:
    tables = (pa.ipc.open_stream(pa.py_buffer(batch)).read_all() for batch in batches)
    first = next(tables)
    with pyarrow.parquet.ParquetWriter(file, first.schema) as writer:
        for table in chain([first], tables):
            writer.write_table(table)
