"""CSV tables."""

import csv
import io
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from fastloc.catalog.columns import Schema
from fastloc.catalog.table import Columns, Table, Text, plain
from fastloc.errors import InputError, file_error
from fastloc.io.arrow import arrow_from_columns, arrow_type, table_from_arrow
from fastloc.io.text_blocks import Block, first_bytes, text_blocks
from fastloc.progress import log


def read_csv(path: Path, schema: Schema, share: tuple[int, int]) -> Iterator[tuple[int, Table]]:
    """This share of the file's blocks, each with its index."""
    names = _header(path)
    schema.check_names(names, str(path))
    if unused := [name for name in names if name not in schema.fields]:
        log.info("%s: columns not used: %s", path, ", ".join(unused))
    for block, text in text_blocks(path, share):
        arrow = _parse(block, text, names, schema)
        yield block.index, table_from_arrow(arrow, schema, str(path), partial(_where, block))


def _header(path: Path) -> list[str]:
    lines = first_bytes(path).splitlines()
    if not lines:
        raise file_error(path, None, "is empty")
    names = [name.strip().lower() for name in next(csv.reader([lines[0].decode(errors="replace").replace("\0", "")]))]
    if repeated := [name for name in names if name and names.count(name) > 1]:
        raise file_error(path, 1, f"the column {repeated[0]} appears twice")
    return names


def _parse(block: Block, text: bytes, names: list[str], schema: Schema) -> pa.Table:
    """Let Arrow convert the cells; if it cannot, take them as text for the slower conversion that names the fault."""
    used = [name for name in names if name in schema.fields]
    typed = {name: arrow_type(schema.fields[name]) for name in used}
    zoned = {name: pa.timestamp("ns", "UTC") if pa.types.is_timestamp(kind) else kind for name, kind in typed.items()}
    if not text.endswith(b"\n"):
        text += b"\n"
    for types in (typed, zoned, dict.fromkeys(used, pa.string())):
        try:
            return pyarrow.csv.read_csv(
                pa.BufferReader(text),
                pyarrow.csv.ReadOptions(
                    column_names=names, skip_rows=int(block.index == 0), use_threads=False, block_size=len(text) + 1
                ),
                convert_options=pyarrow.csv.ConvertOptions(column_types=types, include_columns=used, null_values=[""]),
            )
        except pa.ArrowInvalid as error:
            cause = str(error)
    for line, cells in _records(block):
        if len(cells) != len(names):
            raise InputError(f"{block.where(line)}: has {len(cells)} fields, but the header has {len(names)}")
        if any("\ufffd" in cell for cell in cells):
            raise InputError(f"{block.where(line)}: is not UTF-8 text")
    raise file_error(str(block.path), None, f"is not valid CSV: {cause}")


def _records(block: Block) -> Iterator[tuple[int, list[str]]]:
    """The data rows of a block, each with its line there."""
    reader = csv.reader(io.StringIO(block.read().decode(errors="replace"), newline=""))
    try:
        yield from islice(((reader.line_num - 1, cells) for cells in reader if cells), block.index == 0, None)
    except csv.Error as error:
        raise InputError(f"{block.where(reader.line_num - 1)}: is not valid CSV: {error}") from error


def _where(block: Block, row: int) -> str:
    return block.where(next(islice(_records(block), row, None))[0])


def csv_bytes(columns: Columns, with_header: bool) -> bytes:
    """Rows of a table as CSV text. Times are ISO 8601 in UTC, and missing values are empty."""
    cells = {name: _iso_times(plain(column)) if _is_time(column) else column for name, column in columns.items()}
    texts = [cell.values if isinstance(cell, Text) else cell for cell in cells.values()]
    needs_quotes = any(mark in text.tobytes() for text in texts if text.dtype.kind == "S" for mark in b',"\r\n')
    sink = pa.BufferOutputStream()
    if with_header:
        sink.write(",".join(cells).encode() + b"\n")
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="needed" if needs_quotes else "none")
    pyarrow.csv.write_csv(arrow_from_columns(cells), sink, options)
    return bytes(sink.getvalue())


def _is_time(column: object) -> bool:
    return isinstance(column, np.ndarray) and column.dtype.kind == "M"


def _iso_times(times: np.ndarray) -> np.ndarray:
    """To the microsecond, or to the nanosecond where that would lose something."""
    is_missing = np.isnat(times)
    is_coarse = (times.view(np.int64) % 1000 == 0) | is_missing
    text = times.astype("M8[us]").astype("S26") if is_coarse.all() else times.astype("S29")
    text[is_missing] = b""
    return text
