"""The result of one array function as the input of another."""

from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np

from fastloc.array.result import ArrayResult, columns_of, load
from fastloc.catalog.columns import Schema
from fastloc.catalog.table import Table, row_namer
from fastloc.io.inputs import TableSource, whole_table
from fastloc.settings.reading import Reading
from fastloc.suffixes import HDF5_SUFFIXES

ResultSource: TypeAlias = "TableSource | ArrayResult"


def as_result(source: ResultSource) -> ArrayResult | None:
    """The result that a source is or names, or None for a plain table."""
    if isinstance(source, str | PathLike) and Path(source).suffix.lower() in HDF5_SUFFIXES:
        return load(source)
    return source if isinstance(source, ArrayResult) else None


def result_table(source: ResultSource, schema: Schema, options: Reading | None = None) -> Table:
    """A table from a file, a DataFrame or the result that holds one of the schema's name."""
    result = as_result(source)
    if result is None:
        return whole_table(source, schema, options)
    name = str(source) if isinstance(source, str | PathLike) else f"the {result.kind} result"
    columns = {key: np.asarray(values) for key, values in columns_of(result, schema.name).items()}
    return schema.check(Table({key: columns[key] for key in columns if key in schema.fields}, name, row_namer(name)))
