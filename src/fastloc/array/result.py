"""What every array function returns."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.table import Columns, plain
from fastloc.errors import InputError
from fastloc.io.outputs import TABLE_SUFFIXES, in_parts, output_suffix, write_table
from fastloc.parallel.team import Team
from fastloc.suffixes import HDF5_SUFFIXES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ArrayResult:
    """Single values, tables and arrays, each of which is an attribute.

    `summary` is a dict of the single values, in which an undefined number is NaN. `table_names` lists the tables, the
    main one first; each comes as a pandas DataFrame.
    """

    def __init__(
        self,
        kind: str,
        summary: dict[str, Any],
        tables: dict[str, Columns],
        arrays: dict[str, NDArray[Any]] | None = None,
    ) -> None:
        self.kind = kind
        self.summary = {name: native(value) for name, value in summary.items()}
        self._tables, self._arrays = tables, arrays or {}

    @property
    def table_names(self) -> list[str]:
        return list(self._tables)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "summary":
            raise AttributeError(name)
        if name in self._tables:
            from fastloc.io.frames import frame_from_columns

            return frame_from_columns(self._tables[name])
        if name in self.summary or name in self._arrays:
            return (self.summary | self._arrays)[name]
        known = ", ".join([*self.summary, *self._tables, *self._arrays])
        raise AttributeError(f"this {self.kind} result has no {name!r}; it has {known}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.summary, *self._tables, *self._arrays]

    def __repr__(self) -> str:
        return f"<ArrayResult {self.kind}: {self.summary}; tables {', '.join(self._tables)}>"

    def save(self, path: str | PathLike[str], *, table: str | None = None) -> None:
        """Write everything to `.h5`, or one table (by default the main one) to `.csv`, `.csv.gz` or `.parquet`."""
        allowed = TABLE_SUFFIXES if table else HDF5_SUFFIXES + TABLE_SUFFIXES
        if output_suffix(Path(path), allowed) in HDF5_SUFFIXES:
            from fastloc.store.array_results import write_array_result

            write_array_result(Path(path), self.kind, self.summary, self._tables, self._arrays)
        else:
            write_table(in_parts(columns_of(self, table or self.table_names[0])), Path(path), Team(threads=1))

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """Draw the result, and save the figure if a `.png`, `.pdf` or `.svg` path is given."""
        from fastloc.array.figures import draw

        return draw(self, path)


def load(path: str | PathLike[str]) -> ArrayResult:
    """Read the `.h5` file of any array function or command."""
    from fastloc.store.array_results import read_array_result

    return ArrayResult(*read_array_result(Path(path)))


def columns_of(result: ArrayResult, table: str) -> dict[str, NDArray[Any]]:
    """A table as numpy columns."""
    if table not in result._tables:
        raise InputError(f"a {result.kind} result has no table {table!r}; it has {', '.join(result._tables)}")
    return {name: plain(column) for name, column in result._tables[table].items()}


def n_rows_of(result: ArrayResult, table: str) -> int:
    return len(next(iter(result._tables[table].values())))


def row_of(columns: Columns, row: int) -> dict[str, Any]:
    return {name: native(plain(column[row : row + 1])[0]) for name, column in columns.items()}


def native(value: Any) -> Any:
    """A numpy scalar as the Python value that JSON can hold."""
    if isinstance(value, np.datetime64):
        return None if np.isnat(value) else f"{value.astype('M8[us]')}Z"
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value.item() if isinstance(value, np.generic | np.ndarray) else value
