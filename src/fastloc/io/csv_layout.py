"""Finding the header and the delimiter of a table of text."""

import csv
import re
from dataclasses import dataclass

from fastloc.catalog.columns import Schema, WrongTable
from fastloc.io.headers import Header, checked_header, matched
from fastloc.io.sources import Source
from fastloc.io.text_blocks import Block, first_bytes

_DELIMITERS = ",;\t| "
_MOST_TITLE_LINES = 100
# SUM and MEAN in capitals could well be stations.
TOTALS = re.compile(r"(?:(?i:(?:grand |sub-?)?totals?|average)|[Ss]um|[Mm]ean|Summe|Gesamt):?")
_NUMBER_OR_BLANK = re.compile(r"\s*(?:[-+]?[\d.,]+(?:[eE][-+]?\d+)?)?\s*")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: list[str]
    n_lines_above: int  # the header and what comes before it
    header: Header

    def first_row(self, block: Block, text: bytes) -> int:
        """Where the rows of a block's text begin."""
        start = 0
        for _ in range(self.n_lines_above * (block.index == 0)):
            start = text.find(b"\n", start) + 1 or len(text)
        return start


def fields_of(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def is_row_of_totals(cells: list[str]) -> bool:
    """A label such as Total, with nothing else but numbers."""
    label = next((place for place, cell in enumerate(cells) if cell.strip()), 0)
    return bool(TOTALS.fullmatch(cells[label].strip())) and all(map(_NUMBER_OR_BLANK.fullmatch, cells[label + 1 :]))


def layout_of(source: Source, schema: Schema) -> Layout:
    """The header is the line, and its delimiter the mark, that gives the most of the columns wanted."""
    lines = first_bytes(source).decode(errors="replace").replace("\0", "\ufffd").split("\n")[:_MOST_TITLE_LINES]
    best, best_merit = None, (False, False, -1, 0)
    for number, line in enumerate(lines):
        for delimiter in _DELIMITERS if line.strip() else ():
            if delimiter != "," and delimiter not in line:
                continue
            names = [name.strip() for name in fields_of(line.replace("\r", "").lstrip("#% "), delimiter)]
            header = matched(names, schema)
            is_whole = schema.lacking(header.found) is None
            merit = (
                is_whole,
                is_whole and not line.startswith("#"),
                len(header.found),
                delimiter != " " and len(names) > 1,
            )
            if merit > best_merit:
                best, best_merit = Layout(delimiter, names, number + 1, header), merit
        if best_merit[0] and not line.startswith("#"):
            break
    if best is None:
        raise WrongTable(f"{source}: is empty")
    checked_header(best.names, schema, str(source))
    return best
