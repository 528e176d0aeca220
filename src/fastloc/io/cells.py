"""Turning the cells of a table, of whatever type they came in, into the columns that a schema asks for."""

import re
from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa

from fastloc.catalog.columns import PICKS, Field, Schema
from fastloc.catalog.table import Column, Table
from fastloc.errors import InputError
from fastloc.io import clock
from fastloc.io.arrow import is_null, numpy_numbers, numpy_text
from fastloc.io.headers import Header, finished
from fastloc.io.policy import Policy

_NO_VALUE = ("", "na", "n/a", "#n/a", "null", "none", "nat", "<na>", "-", "--")
_NUMBER = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf(inity)?)$"
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}


def table_from_cells(
    cells: Mapping[int, pa.Array],
    header: Header,
    schema: Schema,
    policy: Policy,
    source: object,
    where: Callable[[int], str],
) -> Table:
    """The columns that the schema knows, converted and checked. `cells` has those that the header uses, by place."""
    table = policy.table({}, source, where, len(cells[header.used[0]]))
    numbers = {name: cells[place] for name, place in header.places.items() if schema.fields[name].kind == "number"}
    _refuse_thousands_marks({name: array for name, array in numbers.items() if _is_text(array)}, table)
    for name, field in schema.fields.items():
        if name == "time" and header.time_parts:
            array = _joined_times([cells[place] for place in header.time_parts])
        elif name in header.places:
            array = cells[header.places[name]]
        else:
            continue
        try:
            table.columns[name] = _column(array, name, field, table, policy, schema is PICKS)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, UnicodeDecodeError):
            raise InputError(
                f"{source}: the column {name}, of type {array.type}, cannot be read as {field.kind}"
            ) from None
    return finished(table, header, schema, policy)


def _is_text(array: pa.Array) -> bool:
    return array.type in (pa.string(), pa.large_string(), pa.binary())


def _refuse_thousands_marks(numbers: dict[str, pa.Array], table: Table) -> None:
    """Only metres run into thousands. The other columns show which mark is the decimal one."""
    if not (in_metres := [name for name in numbers if name.endswith("_m")]):
        return
    import pyarrow.compute as pc

    texts = {name: _trimmed(array) for name, array in numbers.items()}
    uses_commas = any(
        pc.any(pc.match_substring(text, ",")).as_py() for name, text in texts.items() if name not in in_metres
    )
    for name in in_metres:
        could_group = pc.match_substring_regex(
            texts[name], rf"^[-+]?[1-9]\d{{0,2}}[{'.' if uses_commas else ','}]\d{{3}}$"
        )
        if (row := pc.index(could_group, True).as_py()) >= 0:
            raise InputError(
                f"{table.where(row)}: {name} {texts[name][row].as_py()!r} is ambiguous: the mark may part decimals or "
                "thousands; write no thousands marks, and the same decimal mark in all columns"
            )


def _column(array: pa.Array, name: str, field: Field, table: Table, policy: Policy, is_pick: bool) -> Column:
    if field.kind == "text":
        return numpy_text(_coded(array))
    if field.kind == "number":
        return _numbers(array, name, field, table)
    if pa.types.is_timestamp(array.type):
        return _timestamps(array, name, field, table)
    from fastloc.io.dates import parsed_times

    if pa.types.is_floating(array.type):
        # Seconds since 1970 in a double are good to a microsecond.
        seconds = numpy_numbers(array.cast(pa.float64()), np.float64, np.nan)
        if (np.isnan(seconds) | ((np.abs(seconds) >= 1e8) & (np.abs(seconds) < 9e9))).all():
            micros = np.rint(np.nan_to_num(seconds) * 1e6).astype(np.int64)
            return np.where(np.isnan(seconds), clock.NOT_A_TIME, (1000 * micros).view("M8[ns]"))
    text = _trimmed(array)
    if name == "end":
        import pyarrow.compute as pc

        text = pc.if_else(pc.match_substring_regex(text, r"^(2[3-9]|[3-9]\d)\d\d[-/]"), None, text)
    return parsed_times(text, name, table, policy.options.date_order, is_pick)


def _coded(array: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(array.type) and array.type.value_type in (pa.string(), pa.binary()):
        return array if array.type.index_type == pa.int32() else array.cast(pa.dictionary(pa.int32(), pa.string()))
    if pa.types.is_floating(array.type):
        import pyarrow.compute as pc

        # pandas turns whole numbers into floats when one is missing.
        array = pc.if_else(pc.is_nan(array), None, array)
        if pc.all(pc.and_(pc.equal(pc.floor(array), array), pc.less(pc.abs(array), 2.0**53))).as_py():
            array = array.cast(pa.int64())
    return (array if array.type == pa.binary() else array.cast(pa.string())).dictionary_encode()


def _trimmed(array: pa.Array) -> pa.Array:
    """As text, with null for the ways of writing that there is no value."""
    import pyarrow.compute as pc

    try:
        text = array.cast(pa.string())
    except pa.ArrowInvalid:
        text = pa.array([cell and cell.decode(errors="replace") for cell in array.to_pylist()], pa.string())
    text = pc.utf8_trim_whitespace(text)
    return pc.if_else(pc.match_substring_regex(text, f"(?i)^({'|'.join(map(re.escape, _NO_VALUE))})$"), None, text)


def _numbers(array: pa.Array, name: str, field: Field, table: Table) -> np.ndarray:
    if pa.types.is_integer(array.type) or array.type == pa.float32():
        array = array.cast(pa.float64(), safe=False)
    if array.type != pa.float64():
        array = _parsed_numbers(_trimmed(array), name, table)
    values = numpy_numbers(array, np.float64, 0)
    if not field.nan_is_missing:
        values[np.isnan(values)] = np.inf
    if array.null_count:
        values[is_null(array)] = np.nan
    return values


def _parsed_numbers(text: pa.Array, name: str, table: Table) -> pa.Array:
    import pyarrow.compute as pc

    try:
        return text.cast(pa.float64())
    except pa.ArrowInvalid:
        spelt = pc.replace_substring(text, "−", "-")
    spelt = pc.replace_substring(spelt, ",", ".")
    is_number = pc.match_substring_regex(spelt, _NUMBER)
    for row in pc.indices_nonzero(pc.invert(is_number)).to_pylist():
        table.reject(row, f"{name} must be a number; got {text[row].as_py()!r:.60}")
    return pc.if_else(is_number, spelt, None).cast(pa.float64())


def _timestamps(array: pa.Array, name: str, field: Field, table: Table) -> clock.Times:
    if array.type.unit == "ns":
        return numpy_numbers(array, "M8[ns]", clock.NOT_A_TIME)
    counts, factor = numpy_numbers(array, np.int64, 0), _NANOSECONDS[array.type.unit]
    is_far = np.abs(counts) > 9 * 10**18 // factor
    # Station files end an open epoch in some distant year.
    for row in np.flatnonzero(is_far & ((name != "end") | (counts < 0))).tolist():
        table.reject(row, f"{name} must lie in the years {clock.FIRST_YEAR}…{clock.LAST_YEAR}")
    return np.where(is_far | is_null(array), clock.NOT_A_TIME, (np.where(is_far, 0, counts) * factor).view("M8[ns]"))


def _joined_times(parts: list[pa.Array]) -> pa.Array:
    import pyarrow.compute as pc

    texts = [_trimmed(part) for part in parts]
    if len(texts) == 2:
        is_whole = pc.match_substring_regex(texts[1], r"^(\d{4}[-/]|\d{9})")
        return pc.if_else(is_whole, texts[1], pc.binary_join_element_wise(*texts, " "))
    date, of_day = pc.binary_join_element_wise(*texts[:3], "-"), pc.binary_join_element_wise(*texts[3:], ":")
    return pc.binary_join_element_wise(date, of_day, " ")
