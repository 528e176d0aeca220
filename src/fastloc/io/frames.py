"""pandas tables, in and out."""

import numpy as np
import pandas as pd
import pyarrow as pa

from fastloc.catalog.columns import Schema
from fastloc.catalog.table import Column, Columns, Table, Text
from fastloc.errors import InputError
from fastloc.io.arrow import in_one_piece, to_arrow
from fastloc.io.cells import table_from_cells
from fastloc.io.headers import checked_header
from fastloc.io.policy import Policy


def table_from_frame(
    frame: pd.DataFrame, schema: Schema, rows: slice = slice(None), policy: Policy | None = None
) -> Table:
    if not isinstance(frame, pd.DataFrame):
        kind = type(frame).__name__
        advice = ". Save it, and give the path of its .h5 file" * (kind == "Result")
        raise InputError(f"{schema.name} must be a pandas DataFrame or a path; got {kind}{advice}")
    source, part = f"the table of {schema.name}", frame.iloc[rows]
    header = checked_header([str(name) for name in frame.columns], schema, source)
    cells = {place: in_one_piece(_to_arrow(part.iloc[:, place])) for place in header.used}
    return table_from_cells(
        cells, header, schema, policy or Policy(), source, lambda row: f"{source}, index {part.index[row]}"
    )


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
