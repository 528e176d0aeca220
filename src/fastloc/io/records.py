"""Tables from records that were gathered one by one, as from XML, JSON or ObsPy's objects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fastloc.catalog.columns import Schema
from fastloc.catalog.table import Table
from fastloc.io.cells import table_from_cells
from fastloc.io.headers import matched
from fastloc.io.policy import Policy
from fastloc.ragged import starts_of


def table_from_records(
    records: Sequence[tuple[Any, ...]], names: Sequence[str], schema: Schema, policy: Policy, source: object, unit: str
) -> Table:
    """A record is its place, as a number of some `unit` such as lines, and then a text or None for each name."""
    places, *columns = zip(*records, strict=True) if records else [()] * (len(names) + 1)
    cells = {place: _texts(column) for place, column in enumerate(columns)}
    for place, name in enumerate(names):
        cells[place] = _typed(cells[place], schema.fields[name].kind)
    return table_from_cells(
        cells, matched(names, schema), schema, policy, source, lambda row: f"{source}, {unit} {places[row]}"
    )


def _texts(cells: Sequence[str | None]) -> pa.Array:
    """pyarrow.array would import pandas."""
    texts = [cell.encode(errors="replace") if cell else b"" for cell in cells]
    lengths = np.fromiter(map(len, texts), np.int64, len(texts))
    buffers = (np.packbits(lengths > 0, bitorder="little"), starts_of(lengths).astype(np.int32), b"".join(texts))
    return pa.Array.from_buffers(pa.string(), len(texts), [pa.py_buffer(buffer) for buffer in buffers])


def _typed(texts: pa.Array, kind: str) -> pa.Array:
    """Arrow's own conversion, where it takes every cell."""
    for wanted in {"number": [pa.float64()], "time": [pa.timestamp("ns", "UTC"), pa.timestamp("ns")], "text": []}[kind]:
        try:
            return texts.cast(wanted)
        except pa.ArrowInvalid:
            continue
    return texts
