"""Moving columns between Arrow and numpy by their buffers. Arrow's own converters import pandas, half a second."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastloc.catalog.columns import LONGEST_NAME_BYTES, Field
from fastloc.catalog.table import Column, Columns, Text
from fastloc.ragged import starts_of

TEXT_TYPE = pa.dictionary(pa.int32(), pa.string())
_TYPES = {"text": TEXT_TYPE, "number": pa.float64(), "time": pa.timestamp("ns")}


def arrow_type(field: Field) -> pa.DataType:
    return _TYPES[field.kind]


def in_one_piece(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if not isinstance(column, pa.ChunkedArray):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def numpy_text(array: pa.DictionaryArray) -> Text:
    values = np.strings.strip(_fixed_width(array.dictionary))
    codes = numpy_numbers(array.indices, np.int32, len(values))
    return Text(codes, np.append(values, b"") if array.indices.null_count else values)


def _view(array: pa.Array, buffer: int, dtype: Any, count: int) -> NDArray[Any]:
    return np.frombuffer(array.buffers()[buffer] or b"", dtype)[array.offset : array.offset + count]


def is_null(array: pa.Array) -> NDArray[np.bool_]:
    if array.null_count in (0, len(array)):
        return np.full(len(array), array.null_count > 0)
    bits = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)] == 0


def numpy_numbers(array: pa.Array, dtype: Any, missing: Any) -> NDArray[Any]:
    values = _view(array, 1, dtype, len(array)).copy()
    if array.null_count:
        values[is_null(array)] = missing
    return values


def _fixed_width(strings: pa.Array) -> NDArray[np.bytes_]:
    """Text past the limit is cut just beyond it, which is enough for the check to refuse it."""
    if len(strings) == 0:
        return np.zeros(0, "S1")
    offsets = _view(strings, 1, np.int32, len(strings) + 1)
    lengths = np.minimum(np.diff(offsets), LONGEST_NAME_BYTES + 1)
    data = np.frombuffer(strings.buffers()[2] or b"", np.uint8)
    letters = np.zeros((len(strings), max(lengths.max(), 1)), np.uint8)
    for place in range(lengths.max()):
        letters[lengths > place, place] = data[offsets[:-1][lengths > place] + place]
    return letters.view(f"S{letters.shape[1]}").ravel()


def arrow_from_columns(columns: Columns) -> pa.Table:
    return pa.Table.from_arrays([to_arrow(column) for column in columns.values()], list(columns))


def to_arrow(column: Column) -> pa.Array:
    """Missing numbers and times become nulls."""
    if isinstance(column, Text):
        return pa.DictionaryArray.from_arrays(to_arrow(column.codes.astype(np.int32)), to_arrow(column.values))
    column = np.ascontiguousarray(column)
    if column.dtype.kind == "S":
        lengths = np.strings.str_len(column)
        letters = column.view(np.uint8).reshape(len(column), column.itemsize)
        data = letters[np.arange(column.itemsize) < lengths[:, None]]
        return pa.Array.from_buffers(
            pa.string(), len(column), [None, *map(pa.py_buffer, (starts_of(lengths).astype(np.int32), data))]
        )
    if column.dtype.kind == "b":
        return pa.Array.from_buffers(pa.bool_(), len(column), [None, _bits(column)])
    validity = _bits(~np.isnan(column)) if column.dtype.kind in "fM" else None
    kind = pa.timestamp("ns", "UTC") if column.dtype.kind == "M" else pa.from_numpy_dtype(column.dtype)
    return pa.Array.from_buffers(kind, len(column), [validity, pa.py_buffer(column.view(np.uint8))])


def _bits(flags: NDArray[np.bool_]) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))
