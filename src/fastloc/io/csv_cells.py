"""Splitting delimited text that is not plain into cells: by Arrow where it is regular, or else line by line."""

import csv
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.csv

from fastloc.catalog.columns import SPREADSHEET_ERROR, Schema
from fastloc.io.arrow import arrow_type, in_one_piece
from fastloc.io.csv_layout import Layout, fields_of, is_row_of_totals
from fastloc.io.headers import Header
from fastloc.io.policy import Policy
from fastloc.io.text_blocks import Block


def _typings(header: Header, schema: Schema) -> list[dict[str, pa.DataType]]:
    """The types that Arrow is asked for, in turn: times with no zone, with one, as text, and then all as text."""
    as_text = {str(place): pa.string() for place in header.used}
    typed = {str(place): arrow_type(schema.fields[name]) for name, place in header.places.items()}
    times = [place for place, kind in typed.items() if pa.types.is_timestamp(kind)]
    kinds = (pa.timestamp("ns"), pa.timestamp("ns", "UTC"), pa.string())
    return [*(as_text | typed | dict.fromkeys(times, kind) for kind in kinds), as_text]


def regular_cells(text: bytes, start: int, layout: Layout, schema: Schema) -> dict[int, pa.Array] | None:
    """None unless every line from `start` on is a whole row or empty."""
    if layout.delimiter == " " or start == len(text) or text.startswith(b"#", start) or text.find(b"\n#", start) >= 0:
        return None
    names = [str(place) for place in range(len(layout.names))]
    # The first rows show which types are worth trying on the whole.
    sample = text[start : text.find(b"\n", start + (1 << 12)) + 1 or None]
    for types in _typings(layout.header, schema):
        try:
            for part in (pa.py_buffer(sample), pa.py_buffer(text).slice(start)):
                arrow = pyarrow.csv.read_csv(
                    pa.BufferReader(part),
                    pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
                    pyarrow.csv.ParseOptions(delimiter=layout.delimiter),
                    pyarrow.csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=[""]),
                )
        except pa.ArrowInvalid as error:
            if "conversion error" in str(error):
                continue
            return None
        # A stray quotation mark swallows the lines after it, and Arrow takes one after a blank for text.
        if b'"' in text and (text.count(b"\n", start) != arrow.num_rows or f'{layout.delimiter} "'.encode() in text):
            return None
        return {int(place): in_one_piece(arrow[place]) for place in types}
    return None


def split_rows(block: Block, text: bytes, layout: Layout, policy: Policy) -> tuple[dict[int, pa.Array], np.ndarray]:
    """The cells of the data rows, as bytes, and the line of each row. Slow, but it can name every fault."""
    rows, numbers, n_names, last_used = [], [], len(layout.names), layout.header.used[-1]
    n_named = max(place + 1 for place, name in enumerate(layout.names) if name)
    for number, cells in _records(block, text, layout, policy):
        if not "".join(cells).strip():
            continue
        if is_row_of_totals(cells):
            policy.passed_over["rows of totals"] += 1
        elif len(cells) < n_named or "".join(cells[n_names:]).strip():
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


def _records(block: Block, text: bytes, layout: Layout, policy: Policy) -> Iterator[tuple[int, list[str]]]:
    """Latin-1 keeps every byte as it is. A quoted cell may hold line breaks, but not what looks like another row."""
    lines, delimiter = text.decode("latin-1").split("\n"), layout.delimiter
    open_quote = re.compile(
        rf'(?:(?:[ ]*+"(?:[^"]|"")*+"|(?![ ]*+"))[^{delimiter}]*+[{delimiter}])*+[ ]*+"(?:[^"]|"")*+\Z'
    )
    number = layout.n_lines_above * (block.index == 0)
    while number < len(lines):
        first, line = number, lines[number].rstrip("\r\x1a")
        number += 1
        if line.startswith("#") and not SPREADSHEET_ERROR.match(line):
            policy.passed_over["comment lines among a table's rows"] += 1
            continue
        while '"' in line and (is_open := open_quote.match(line)):
            if number == len(lines) or number - first > 100 or lines[number].count(delimiter) >= len(layout.names) - 1:
                break
            line, number = f"{line} {lines[number].rstrip()}", number + 1
        try:
            if '"' in line and is_open:
                raise csv.Error("a quotation mark is not closed")
            yield first, fields_of(line, delimiter)
        except csv.Error as error:
            number = first + 1
            policy.reject(block.where(first), f"is not valid CSV: {error}")
