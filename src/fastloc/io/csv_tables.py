"""Tables of delimited text: CSV as programs write it, and as people and spreadsheets save it."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from fastloc.catalog.columns import PICKS, Schema, WrongTable
from fastloc.catalog.table import Column, Columns, Table, Text, encoded, plain
from fastloc.errors import InputError
from fastloc.io.arrow import arrow_from_columns, arrow_type, in_one_piece
from fastloc.io.cells import table_from_cells
from fastloc.io.headers import Header, checked_header, matched
from fastloc.io.policy import Policy
from fastloc.io.sources import Source, as_source
from fastloc.io.text_blocks import Block, first_bytes, text_blocks
from fastloc.progress import log

_DELIMITERS = ",;\t| "
_MOST_TITLE_LINES = 100
# What a spreadsheet would run. An apostrophe before it makes it text; those that it had already are kept.
_FORMULA = re.compile(rb"'*(?![-+]\d+(\.\d+)?$)[-+=@\t\r]")
_ESCAPED_FORMULA = re.compile(rb"'" + _FORMULA.pattern)


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    names: list[str]
    n_lines_above: int  # the header and what comes before it
    header: Header


def read_csv(path: Path | Source, schema: Schema, share: tuple[int, int]) -> Iterator[tuple[int, Table]]:
    """This share of the file's blocks, each with its index."""
    source = as_source(path)
    layout = _layout(source, schema)
    if unused := [name for place, name in enumerate(layout.names) if name and place not in layout.header.used]:
        log.info("%s: columns not used: %s", source, ", ".join(unused))
    typings = _typings(layout.header, schema)
    for block, text in text_blocks(source, share):
        table = _read_plain(block, text, layout, schema, typings)
        if table is None:
            cells, lines = _split(block, text, layout, source.policy)
            table = table_from_cells(cells, layout.header, schema, source.policy, source, block.namer(lines))
        table.columns.update({name: _unescaped(column) for name, column in table.columns.items()})
        yield block.index, table


def _fields(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _layout(source: Source, schema: Schema) -> _Layout:
    """The header is the line, and its delimiter the mark, that gives the most of the columns wanted."""
    lines = first_bytes(source).decode(errors="replace").replace("\0", "\ufffd").split("\n")[:_MOST_TITLE_LINES]
    best, best_merit = None, (False, False, -1, 0)
    for number, line in enumerate(lines):
        for delimiter in _DELIMITERS if line.strip() else ():
            if delimiter != "," and delimiter not in line:
                continue
            names = [name.strip() for name in _fields(line.replace("\r", "").lstrip("#% "), delimiter)]
            header = matched(names, schema)
            is_whole = schema.lacking(header.found) is None
            merit = (
                is_whole,
                is_whole and not line.startswith("#"),
                len(header.found),
                delimiter != " " and len(names) > 1,
            )
            if merit > best_merit:
                best, best_merit = _Layout(delimiter, names, number + 1, header), merit
        if best_merit[0] and not line.startswith("#"):
            break
    if best is None:
        raise WrongTable(f"{source}: is empty")
    checked_header(best.names, schema, str(source))
    return best


def _typings(header: Header, schema: Schema) -> list[dict[str, pa.DataType]]:
    """The types that Arrow is asked for, in turn: times with no zone, with one, as text, and then all as text."""
    as_text = {str(place): pa.string() for place in header.used}
    typed = {str(place): arrow_type(schema.fields[name]) for name, place in header.places.items()}
    times = [place for place, kind in typed.items() if pa.types.is_timestamp(kind)]
    kinds = (pa.timestamp("ns"), pa.timestamp("ns", "UTC"), pa.string())
    return [*(as_text | typed | dict.fromkeys(times, kind) for kind in kinds), as_text]


def _read_plain(
    block: Block, text: bytes, layout: _Layout, schema: Schema, typings: list[dict[str, pa.DataType]]
) -> Table | None:
    """A block that holds nothing but sound rows, at Arrow's speed. `typings` keeps what worked at its front."""
    start = 0
    for _ in range(layout.n_lines_above * (block.index == 0)):
        start = text.find(b"\n", start) + 1 or len(text)
    has_comments = text.find(b"#", start) >= 0 and (text.startswith(b"#", start) or text.find(b"\n#", start) >= 0)
    if layout.delimiter == " " or has_comments or start == len(text):
        return None
    names = [str(place) for place in range(len(layout.names))]
    for types in list(typings):
        try:
            arrow = pyarrow.csv.read_csv(
                pa.BufferReader(pa.py_buffer(text).slice(start)),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
                pyarrow.csv.ParseOptions(delimiter=layout.delimiter),
                pyarrow.csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=[""]),
            )
        except pa.ArrowInvalid as error:
            if "conversion error" in str(error):
                continue
            return None
        # A stray quotation mark swallows the lines after it, and Arrow takes one after a blank for text.
        if b'"' in text and (_n_lines(text, start) != arrow.num_rows or f'{layout.delimiter} "'.encode() in text):
            return None
        policy = as_source(block.path).policy
        trial = Policy(replace(policy.options, skip_bad=False))
        cells = {int(place): in_one_piece(arrow[place]) for place in types}
        try:
            table = table_from_cells(cells, layout.header, schema, trial, block.path, str)
        except InputError:
            return None
        if schema is PICKS and _lacks_seconds(table):
            return None
        policy.passed_over.update(trial.passed_over)
        typings.insert(0, typings.pop(typings.index(types)))
        return _naming_lines(table, block, layout)
    return None


def _lacks_seconds(picks: Table) -> bool:
    """Arrow takes a time that a spreadsheet has cut to its minute. A block of such times needs a closer look."""
    times = picks.array("time").view(np.int64) if "time" in picks.columns else np.ones(1)
    return not (times[:8] % (60 * 10**9)).any()


def _naming_lines(table: Table, block: Block, layout: _Layout) -> Table:
    """From a table whose `where` gives the bare number of a row in its block. The block is read again if need be."""
    lines, row_of = cache(lambda: _split(block, block.read(), layout, Policy())[1]), table.where
    return Table(table.columns, table.source, lambda row: block.where(int(lines()[int(row_of(row))])))


def _n_lines(text: bytes, start: int) -> int:
    return text.count(b"\n", start) + (not text.endswith(b"\n"))


def _split(block: Block, text: bytes, layout: _Layout, policy: Policy) -> tuple[dict[int, pa.Array], np.ndarray]:
    """The cells of the data rows, as bytes, and the line of each row. Slow, but it can name every fault."""
    rows, numbers, n_names, last_used = [], [], len(layout.names), layout.header.used[-1]
    n_named = max(place + 1 for place, name in enumerate(layout.names) if name)
    for number, cells in _records(block, text, layout, policy):
        if not "".join(cells).strip():
            continue
        if len(cells) < n_named or "".join(cells[n_names:]).strip():
            hint = "; are commas both the decimal mark and the delimiter?" * (
                len(cells) > n_names + 1 and layout.delimiter == ","
            )
            policy.reject(block.where(number), f"has {len(cells)} fields, but the header has {n_names}{hint}")
        elif cells[last_used].strip() == layout.names[last_used] and cells[:n_named] == layout.names[:n_named]:
            policy.passed_over["repeats of a table's header"] += 1
        else:
            rows.append(cells)
            numbers.append(number)
    columns = {
        place: pa.array([row[place].encode("latin-1") for row in rows], pa.binary()) for place in layout.header.used
    }
    return columns, np.array(numbers, np.int32)


def _records(block: Block, text: bytes, layout: _Layout, policy: Policy) -> Iterator[tuple[int, list[str]]]:
    """Latin-1 keeps every byte as it is. A quoted cell may hold line breaks, but not what looks like another row."""
    lines, delimiter = text.decode("latin-1").split("\n"), layout.delimiter
    open_quote = re.compile(
        rf'(?:(?:[ ]*+"(?:[^"]|"")*+"|(?![ ]*+"))[^{delimiter}]*+[{delimiter}])*+[ ]*+"(?:[^"]|"")*+\Z'
    )
    number = layout.n_lines_above * (block.index == 0)
    while number < len(lines):
        first, line = number, lines[number].rstrip("\r\x1a")
        number += 1
        if line.startswith("#"):
            policy.passed_over["comment lines among a table's rows"] += 1
            continue
        while '"' in line and (is_open := open_quote.match(line)):
            if number == len(lines) or number - first > 100 or lines[number].count(delimiter) >= len(layout.names) - 1:
                break
            line, number = f"{line} {lines[number].rstrip()}", number + 1
        try:
            if '"' in line and is_open:
                raise csv.Error("a quotation mark is not closed")
            yield first, _fields(line, delimiter)
        except csv.Error as error:
            number = first + 1
            policy.reject(block.where(first), f"is not valid CSV: {error}")


def _unescaped(column: Column) -> Column:
    if not isinstance(column, Text) or b"'" not in column.values.tobytes():
        return column
    return Text.of(column.codes, (cell[bool(_ESCAPED_FORMULA.match(cell)) :] for cell in column.values.tolist()))


def _escaped(column: Column) -> Column:
    if isinstance(column, Text):
        return Text(column.codes, plain(_escaped(column.values)))
    if column.dtype.kind == "M":
        return iso_times(column)
    if column.dtype.kind != "S" or not np.isin(column.astype("S1"), [bytes([mark]) for mark in b"'-+=@\t\r"]).any():
        return column
    return encoded(b"'" + cell if _FORMULA.match(cell) else cell for cell in column.tolist())


def csv_bytes(columns: Columns, with_header: bool) -> bytes:
    """Rows of a table as CSV text. Times are ISO 8601 in UTC, missing values are empty, and no text is a formula."""
    cells = {name: _escaped(_compact(column)) for name, column in columns.items()}
    texts = [cell.values if isinstance(cell, Text) else cell for cell in cells.values()]
    needs_quotes = any(mark in text.tobytes() for text in texts if text.dtype.kind == "S" for mark in b',"\r\n#')
    sink = pa.BufferOutputStream()
    if with_header:
        sink.write(",".join(cells).encode() + b"\n")
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="needed" if needs_quotes else "none")
    pyarrow.csv.write_csv(arrow_from_columns(cells), sink, options)
    return bytes(sink.getvalue())


def _compact(column: Column) -> Column:
    """A part of a long table need not carry the texts of all the rest."""
    return plain(column) if isinstance(column, Text) and len(column.values) > len(column) else column


def iso_times(times: np.ndarray) -> np.ndarray:
    """To the microsecond, or to the nanosecond where that would lose something."""
    is_missing = np.isnat(times)
    is_coarse = (times.view(np.int64) % 1000 == 0) | is_missing
    text = times.astype("M8[us]").astype("S26") if is_coarse.all() else times.astype("S29")
    text[is_missing] = b""
    return text
