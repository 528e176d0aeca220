"""pandas tables, in and out."""

import numpy as np
import pandas as pd
import pyarrow as pa

from fastloc.catalog.columns import Schema
from fastloc.catalog.table import Column, Columns, Table, Text
from fastloc.errors import InputError
from fastloc.io.arrow import table_from_arrow, to_arrow


def table_from_frame(frame: pd.DataFrame, schema: Schema, rows: slice = slice(None)) -> Table:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{schema.name} must be a pandas DataFrame or a path; got {type(frame).__name__}")
    source, part = f"the table of {schema.name}", frame.iloc[rows]
    schema.check_names([str(name) for name in frame.columns], source)
    arrow = pa.table({name: _to_arrow(part[name]) for name in schema.fields if name in frame.columns})
    return table_from_arrow(arrow, schema, source, lambda row: f"{source}, index {part.index[row]}")


def _to_arrow(series: pd.Series) -> pa.Array:
    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        # Mixed objects, such as ids that are partly numbers or ObsPy's times, go by their text.
        return pa.array(series.astype(str).where(series.notna(), None), pa.string(), from_pandas=True)


def frame_from_columns(columns: Columns) -> pd.DataFrame:
    return pd.DataFrame({name: _to_series(column) for name, column in columns.items()})


def _to_series(column: Column) -> pd.Series:
    if isinstance(column, Text):
        return to_arrow(column).dictionary_decode().to_pandas()
    if column.dtype.kind in "SM":
        return to_arrow(column).to_pandas()
    return pd.Series(column, dtype=np.float64 if column.dtype.kind == "f" else None)
