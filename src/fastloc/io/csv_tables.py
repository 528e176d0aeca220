"""Tables of delimited text: CSV as programs write it, and as people and spreadsheets save it."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np

from fastloc._kernels import kernel
from fastloc.catalog.columns import LONGEST_NAME_BYTES, PICKS, Schema
from fastloc.catalog.table import Column, Columns, Table, Text, encoded, plain
from fastloc.errors import InputError
from fastloc.io.csv_layout import TOTALS, Layout, layout_of
from fastloc.io.headers import finished
from fastloc.io.policy import Policy
from fastloc.io.sources import Source, as_source
from fastloc.io.text_blocks import Block, text_blocks
from fastloc.progress import log

# What a spreadsheet would run. An apostrophe before it makes it text; those that it had already are kept.
_FORMULA = re.compile(rb"'*(?![-+]\d+(\.\d+)?$)[-+=@\t\r]")
_ESCAPED_FORMULA = re.compile(rb"'" + _FORMULA.pattern)
_TAIL_BYTES = 512


def read_csv(path: Path | Source, schema: Schema, share: tuple[int, int]) -> Iterator[tuple[int, Table]]:
    """This share of the file's blocks, each with its index."""
    source = as_source(path)
    layout = layout_of(source, schema)
    if unused := [name for place, name in enumerate(layout.names) if name and place not in layout.header.used]:
        log.info("%s: columns not used: %s", source, ", ".join(unused))
    for block, text in text_blocks(source, share):
        table = _read_block(block, text if text.endswith(b"\n") else text + b"\n", layout, schema, source.policy)
        table.columns.update({name: _unescaped(column) for name, column in table.columns.items()})
        yield block.index, table


def _read_block(block: Block, text: bytes, layout: Layout, schema: Schema, policy: Policy) -> Table:
    """The quick readers take only a block that is sound throughout, and leave naming a fault to the slow one."""
    for read in (_read_plain, _read_regular):
        trial = Policy(replace(policy.options, skip_bad=False))
        try:
            table = read(text, layout.first_row(block, text), layout, schema, trial)
        except InputError:
            continue
        if table is not None and not _may_hold_totals(table, text):
            policy.passed_over.update(trial.passed_over)
            return Table(table.columns, str(block.path), _line_namer(block, layout, table.where))
    from fastloc.io.cells import table_from_cells
    from fastloc.io.csv_cells import split_rows

    cells, lines = split_rows(block, text, layout, policy)
    return table_from_cells(cells, layout.header, schema, policy, block.path, block.namer(lines))


def _may_hold_totals(table: Table, text: bytes) -> bool:
    """Looks at the last lines and at the distinct names, which is much quicker than a search of every row."""
    names = (column.values for column in table.columns.values() if isinstance(column, Text))
    wordy = (values[np.strings.isalpha(values.astype("S3"))].tolist() for values in names)
    cells = chain(re.split(rb"[\n,;\t|]", text[-_TAIL_BYTES:]), *wordy)
    return any(TOTALS.fullmatch(cell.strip(b'" \r').decode("latin-1")) for cell in cells)


def _read_plain(text: bytes, start: int, layout: Layout, schema: Schema, policy: Policy) -> Table | None:
    """Its `where`, like that of the next, gives the bare number of a row."""
    if layout.header.time_parts or layout.delimiter == " ":
        return None
    parser, kinds = kernel("plain_csv"), [0] * len(layout.names)
    for name, place in layout.header.places.items():
        kinds[place] = parser.KINDS[schema.fields[name].kind]
    if (found := parser.parse(text, start, ord(layout.delimiter), kinds)) is None:
        return None
    columns: dict[str, Column] = {}
    for name, field in schema.fields.items():
        if (at := layout.header.places.get(name)) is None:
            continue
        if field.kind == "text":
            codes, names = found[at]
            if max(map(len, names), default=0) > LONGEST_NAME_BYTES:
                return None
            columns[name] = Text(codes, encoded(map(bytes.strip, names)))
        else:
            columns[name] = found[at].view("M8[ns]" if field.kind == "time" else np.float64)
    return finished(Table(columns, "", str), layout.header, schema, policy)


def _read_regular(text: bytes, start: int, layout: Layout, schema: Schema, policy: Policy) -> Table | None:
    from fastloc.io.cells import table_from_cells
    from fastloc.io.csv_cells import regular_cells

    if (cells := regular_cells(text, start, layout, schema)) is None:
        return None
    table = table_from_cells(cells, layout.header, schema, policy, "", str)
    # Arrow takes a time that a spreadsheet has cut to its minute, so such times need a closer look.
    times = table.array("time")[:8].view(np.int64) if schema is PICKS and "time" in table.columns else np.ones(1)
    return table if (times % (60 * 10**9)).any() else None


def _line_namer(block: Block, layout: Layout, row_of: Callable[[int], str]) -> Callable[[int], str]:
    @cache
    def lines() -> np.ndarray:
        from fastloc.io.csv_cells import split_rows

        return split_rows(block, block.read(), layout, Policy())[1]

    return lambda row: block.where(int(lines()[int(row_of(row))]))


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
    cells = [_storable(plain(_escaped(_compact(column)))) for column in columns.values()]
    return (",".join(columns).encode() + b"\n") * with_header + kernel("csv_rows").rows(cells)


def _storable(column: np.ndarray) -> np.ndarray:
    if column.dtype.kind == "b":
        return np.where(column, b"true", b"false")
    return np.ascontiguousarray(column, np.int64 if column.dtype.kind in "iu" else None)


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
