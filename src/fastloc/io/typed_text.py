"""Small text files that people type, or save from an editor or a spreadsheet."""

import codecs
import re
import unicodedata
from math import isfinite
from os import PathLike
from pathlib import Path

from fastloc.errors import file_error


def read_text(path: str | PathLike[str]) -> str:
    """The file's text, with typographic spaces and minus signs made plain. Stray bytes can spoil comments only."""
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise file_error(path, None, str(error.strerror)) from error
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    text = re.sub(r"\r\n?", "\n", text)
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").rstrip("\x1a")


def words_of(line: str) -> list[str]:
    """The fields of a line. Beside a semicolon or a tab, a comma is a decimal mark."""
    if re.search(r"\S\s*[;\t]\s*\S", line):
        line = re.sub(r"(?<=\d),(?=\d)", ".", line)
    return re.findall(r"[^\s,;\"'|]+", line)


def number_in(word: str) -> float | None:
    """The finite number that `word` spells, Fortran's 1D3 included, or None."""
    try:
        value = float(word.lower().replace("d", "e"))
    except ValueError:
        return None
    return value if isfinite(value) else None
