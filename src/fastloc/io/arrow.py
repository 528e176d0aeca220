"""Moving columns between Arrow and numpy by their buffers. Arrow's own converters import pandas, half a second."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastloc.catalog.columns import LONGEST_NAME_BYTES, Field, Schema
from fastloc.catalog.table import Column, Columns, Table, Text
from fastloc.errors import InputError
from fastloc.ragged import starts_of

TEXT_TYPE = pa.dictionary(pa.int32(), pa.string())
_TYPES = {"text": TEXT_TYPE, "number": pa.float64(), "time": pa.timestamp("ns")}


def arrow_type(field: Field) -> pa.DataType:
    return _TYPES[field.kind]


def table_from_arrow(arrow: pa.Table, schema: Schema, source: str, where: Callable[[int], str]) -> Table:
    """The columns that the schema knows, converted and checked."""
    schema.check_names(arrow.column_names, source)
    columns = {
        name: _from_arrow(_converted(arrow[name].combine_chunks(), name, field, where), field)
        for name, field in schema.fields.items()
        if name in arrow.column_names
    }
    return schema.check(Table(columns, source, where))


def _converted(array: pa.Array, name: str, field: Field, where: Callable[[int], str]) -> pa.Array:
    if array.type in (arrow_type(field), pa.timestamp("ns", "UTC") if field.kind == "time" else None):
        return array
    try:
        return _cast(array, field)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        if len(array) > 1:
            # Halving finds the culprit, and lets times with and without a zone share a column.
            half = len(array) // 2
            first = _converted(array[:half], name, field, where)
            return pa.concat_arrays([first, _converted(array[half:], name, field, lambda row: where(row + half))])
        wanted = {"text": "text", "number": "a number", "time": "a time such as 2024-03-01T12:30:45.6"}[field.kind]
        raise InputError(f"{where(0)}: {name} must be {wanted}; got {array[0].as_py()!r:.60}") from None


def _cast(array: pa.Array, field: Field) -> pa.Array:
    import pyarrow.compute as pc

    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if field.kind == "text":
        return array.cast(pa.string()).dictionary_encode()
    if pa.types.is_string(array.type) or pa.types.is_large_string(array.type):
        array = pc.utf8_trim_whitespace(array)
        array = pc.if_else(pc.equal(array, ""), None, array)
        if field.kind == "time":
            try:
                array = array.cast(pa.timestamp("ns", "UTC"))
            except pa.ArrowInvalid:
                array = array.cast(pa.timestamp("ns"))
    elif field.kind == "time" and not pa.types.is_temporal(array.type) and array.null_count < len(array):
        raise pa.ArrowInvalid("a bare number is not a time")
    return pa.nulls(len(array), arrow_type(field)) if array.null_count == len(array) else array.cast(arrow_type(field))


def _from_arrow(array: pa.Array, field: Field) -> Column:
    if field.kind == "text":
        values = np.strings.strip(_fixed_width(array.dictionary))
        codes = _numbers(array.indices, np.int32, len(values))
        return Text(codes, np.append(values, b"") if array.indices.null_count else values)
    if field.kind == "time":
        return _numbers(array, "M8[ns]", np.datetime64("NaT"))
    values = _numbers(array, np.float64, 0)
    if not field.nan_is_missing:
        values[np.isnan(values)] = np.inf
    if array.null_count:
        values[_is_null(array)] = np.nan
    return values


def _view(array: pa.Array, buffer: int, dtype: Any, count: int) -> NDArray[Any]:
    return np.frombuffer(array.buffers()[buffer] or b"", dtype)[array.offset : array.offset + count]


def _is_null(array: pa.Array) -> NDArray[np.bool_]:
    bits = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)] == 0


def _numbers(array: pa.Array, dtype: Any, missing: Any) -> NDArray[Any]:
    values = _view(array, 1, dtype, len(array)).copy()
    if array.null_count:
        values[_is_null(array)] = missing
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
