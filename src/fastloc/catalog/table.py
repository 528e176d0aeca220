"""Tables as fastloc holds them inside: numpy columns, with no pandas until a user asks for it.

Text is UTF-8 bytes, either a plain array or, where few values repeat, a `Text`. Times are datetime64[ns] in UTC.
A missing number is NaN, a missing time NaT, and missing text is empty.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.errors import InputError

UNNAMED = b"\x01"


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


def rows_of_column(columns: "Columns", name: str, rows: slice) -> NDArray[Any]:
    """Columns that are in a file read no more than these rows."""
    read = getattr(columns, "rows_of", None)
    return plain(columns[name][rows]) if read is None else read(name, rows)


def plain(column: Column) -> NDArray[Any]:
    """The column with one value a row."""
    return column.values[column.codes] if isinstance(column, Text) else column


def concatenated(tables: "list[Table]") -> "Table":
    """Tables one after another. A column that some lack is missing on their rows."""
    starts = np.cumsum([0, *map(len, tables)])

    def where(row: int) -> str:
        part = int(np.searchsorted(starts, row, side="right")) - 1
        return tables[part].where(row - int(starts[part]))

    blanks = {name: missing_like(column) for table in tables for name, column in table.columns.items()}
    columns = {name: np.concatenate([table.array(name, blank) for table in tables]) for name, blank in blanks.items()}
    return Table(dict(columns), tables[0].source, where)


def missing_like(column: Column) -> Any:
    kind = "S" if isinstance(column, Text) else column.dtype.kind
    return {"S": b"", "M": np.datetime64("NaT", "ns")}.get(kind, np.nan)


def shown(value: Any) -> str:
    """A cell as an error message quotes it."""
    return repr(value.decode(errors="replace")) if isinstance(value, bytes) else str(value)


@dataclass(frozen=True)
class Screen:
    """Lets a table mark its faulty rows and go on. `report` is told once of each, with its place and the cause."""

    is_bad: NDArray[np.bool_]
    report: Callable[[str, str], None]


@dataclass(frozen=True)
class Table:
    """Columns as they were read, and a way to tell a user where a row came from, such as "picks.csv, line 12"."""

    columns: dict[str, Column]
    source: str
    where: Callable[[int], str]
    screen: Screen | None = None

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def array(self, name: str, missing: Any = np.nan) -> NDArray[Any]:
        """A column with one value a row, or `missing` on every row if the table lacks it."""
        return plain(self.columns[name]) if name in self.columns else np.full(len(self), missing)

    def text(self, name: str) -> Text:
        column = self.columns.get(name, Text(np.zeros(len(self), np.uint8), encoded([""])))
        return column if isinstance(column, Text) else Text.coding(column)

    def refuse(self, is_faulty: NDArray[np.bool_], cause: str) -> None:
        """Stop at the first faulty row, or mark all if there is a screen. `cause` may quote cells as {column}."""
        for row in np.flatnonzero(is_faulty) if is_faulty.any() else ():
            cells = {name: shown(plain(column[row : row + 1])[0]) for name, column in self.columns.items()}
            self.reject(int(row), cause.format(**cells))

    def reject(self, row: int, cause: str) -> None:
        if self.screen is None:
            raise InputError(f"{self.where(row)}: {cause}")
        if not self.screen.is_bad[row]:
            self.screen.is_bad[row] = True
            self.screen.report(self.where(row), cause)

    def only(self, is_kept: NDArray[np.bool_]) -> "Table":
        """Some of the rows, which keep their places in the source."""
        if is_kept.all():
            return Table(self.columns, self.source, self.where)
        rows, where = np.flatnonzero(is_kept), self.where
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Table(columns, self.source, lambda row: where(int(rows[row])))

    def sound(self) -> "Table":
        """Without the rows that the screen has marked."""
        return self if self.screen is None else self.only(~self.screen.is_bad)


def row_namer(source: object, first_row: int = 0) -> Callable[[int], str]:
    """`where` for a source that has no lines. Rows are counted from 1."""
    return lambda row: f"{source}, row {first_row + row + 1}"


@dataclass(frozen=True)
class Piece:
    """A part of a pick file, with any events that the same part describes. Sorting by `place` gives input order."""

    place: tuple[int, ...]
    picks: Table | None = None
    events: Table | None = None
    # For each event that has no id of its own, a name that the file suggests, or an empty one. Until a Namer has
    # been over the piece, the id of such an event is UNNAMED and its index here.
    unnamed: tuple[bytes, ...] = ()


class Namer:
    """Gives ids to the events that have none, in input order: 1, 2, 3, or the name suggested, then NAME_2, NAME_3."""

    def __init__(self) -> None:
        self._uses: Counter[bytes] = Counter()

    def ids(self, suggested: Iterable[bytes]) -> list[bytes]:
        ids = []
        for name in suggested:
            self._uses[name] = count = self._uses[name] + 1
            ids.append(b"%d" % count if not name else name if count == 1 else b"%b_%d" % (name, count))
        return ids

    def named(self, piece: Piece) -> Piece:
        new_ids = {UNNAMED + b"%d" % number: id_ for number, id_ in enumerate(self.ids(piece.unnamed))}

        def renamed(table: Table | None) -> Table | None:
            if table is None or not new_ids:
                return table
            ids = table.text("event_id")
            ids = Text.of(ids.codes, (new_ids.get(id_, id_) for id_ in ids.values.tolist()))
            return Table(table.columns | {"event_id": ids}, table.source, table.where)

        return Piece(piece.place, renamed(piece.picks), renamed(piece.events))
