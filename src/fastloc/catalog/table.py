"""Tables as fastloc holds them inside: numpy columns, with no pandas until a user asks for it.

Text is UTF-8 bytes, either a plain array or, where few values repeat, a `Text`. Times are datetime64[ns] in UTC.
A missing number is NaN, a missing time NaT, and missing text is empty.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.errors import InputError


@dataclass(frozen=True)
class Text:
    """A column whose row k is `values[codes[k]]`."""

    codes: NDArray[np.integer]
    values: NDArray[np.bytes_]

    @classmethod
    def of(cls, codes: NDArray[np.integer], values: Iterable[str | bytes]) -> "Text":
        return cls(codes, encoded(values))

    @classmethod
    def coding(cls, rows: NDArray[np.bytes_]) -> "Text":
        values, codes = np.unique(rows, return_inverse=True)
        return cls(codes.astype(np.min_scalar_type(len(values))), values)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> "Text":
        return Text(self.codes[rows], self.values)


Column = NDArray[Any] | Text
Columns = Mapping[str, Column]


def encoded(values: Iterable[str | bytes]) -> NDArray[np.bytes_]:
    return np.array([value.encode() if isinstance(value, str) else value for value in values], np.bytes_)


def plain(column: Column) -> NDArray[Any]:
    """The column with one value a row."""
    return column.values[column.codes] if isinstance(column, Text) else column


def concatenated(tables: "list[Table]") -> "Table":
    """Tables with the same columns, one after another."""
    starts = np.cumsum([0, *map(len, tables)])

    def where(row: int) -> str:
        part = int(np.searchsorted(starts, row, side="right")) - 1
        return tables[part].where(row - int(starts[part]))

    columns = {name: np.concatenate([table.array(name) for table in tables]) for name in tables[0].columns}
    return Table(dict(columns), tables[0].source, where)


def shown(value: Any) -> str:
    """A cell as an error message quotes it."""
    return repr(value.decode(errors="replace")) if isinstance(value, bytes) else str(value)


@dataclass(frozen=True)
class Table:
    """Columns as they were read, and a way to tell a user where a row came from, such as "picks.csv, line 12"."""

    columns: dict[str, Column]
    source: str
    where: Callable[[int], str]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def array(self, name: str, missing: Any = np.nan) -> NDArray[Any]:
        """A column with one value a row, or `missing` on every row if the table lacks it."""
        return plain(self.columns[name]) if name in self.columns else np.full(len(self), missing)

    def text(self, name: str) -> Text:
        column = self.columns.get(name, Text(np.zeros(len(self), np.uint8), encoded([""])))
        return column if isinstance(column, Text) else Text.coding(column)

    def refuse(self, is_faulty: NDArray[np.bool_], cause: str) -> None:
        """Stop at the first faulty row. `cause` may quote that row's cells as {column}."""
        if is_faulty.any():
            row = int(np.argmax(is_faulty))
            cells = {name: shown(plain(column[row : row + 1])[0]) for name, column in self.columns.items()}
            raise InputError(f"{self.where(row)}: {cause.format(**cells)}")


def row_namer(source: object, first_row: int = 0) -> Callable[[int], str]:
    """`where` for a source that has no lines. Rows are counted from 1."""
    return lambda row: f"{source}, row {first_row + row + 1}"


@dataclass(frozen=True)
class Piece:
    """A part of a pick file, with any events that the same part describes. Sorting by `place` gives input order."""

    place: tuple[int, ...]
    picks: Table | None = None
    events: Table | None = None
