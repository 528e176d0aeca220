"""Text files, compressed or not, cut into blocks of whole records so that each rank parses only its share."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO, cast

from fastloc.errors import InputError, file_error
from fastloc.io.sources import Source, as_source, open_bytes

__all__ = ["Block", "first_bytes", "open_bytes", "open_text", "text_blocks"]

BLOCK_BYTES = 8 << 20
LONGEST_LINE_BYTES = 1 << 20
LONGEST_RECORD_BYTES = 128 << 20
BINARY_MAGIC = (b"\x89HDF", b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class _Recoded(io.RawIOBase):
    """Text of another encoding or line ending, as UTF-8 with line feeds. It can only seek forward."""

    def __init__(self, file: BinaryIO, encoding: str) -> None:
        # Stray bytes in what should be UTF-8 pass through, to be refused only where they matter.
        errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
        self._text, self._pending, self._position = io.TextIOWrapper(file, encoding, errors), b"", 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = 0) -> int:
        target = offset + whence * self._position
        while self._position < target and self.read(min(target - self._position, BLOCK_BYTES)):
            pass
        return self._position

    def readinto(self, buffer: Any) -> int:
        self._pending = self._pending or self._text.read(1 << 16).encode(errors="surrogateescape")
        count = min(len(buffer), len(self._pending))
        buffer[:count], self._pending = self._pending[:count], self._pending[count:]
        self._position += count
        return count


def _encoding_of(head: bytes, named: str | None) -> str | None:
    """None for what needs no recoding. What the file says of itself goes before what the user names."""
    if head.startswith(BINARY_MAGIC):
        return None
    if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
        return marked
    if unmarked := re.match(rb"([\t-~]\0){8}|(\0[\t-~]){8}", head):
        return "utf-16-le" if unmarked[1] else "utf-16-be"
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']([-\w]+)", head)
    if declared and declared[1].lower() not in (b"utf-8", b"us-ascii", b"utf-16"):
        return declared[1].decode()
    if named and not declared and not head.startswith(codecs.BOM_UTF8):
        return named
    return "utf-8-sig" if b"\r" in head[:-1] and b"\n" not in head else None


@contextmanager
def open_text(path: Path | Source) -> Iterator[BinaryIO]:
    """The content of a file as UTF-8, placed after any byte-order mark."""
    source = as_source(path)
    with open_bytes(source) as file:
        head = file.peek(1 << 12)  # type: ignore[attr-defined]
        if (encoding := _encoding_of(head, source.policy.options.encoding)) is None:
            file.read(len(codecs.BOM_UTF8) * head.startswith(codecs.BOM_UTF8))
            yield file
            return
        try:
            recoded = _Recoded(file, encoding)
        except LookupError:
            raise file_error(source.name, 1, f"the encoding {encoding} is unknown") from None
        try:
            yield cast(BinaryIO, io.BufferedReader(recoded))
        except UnicodeError as error:
            raise file_error(source.name, None, f"is not {encoding} text, or is cut short ({error})") from error


def first_bytes(path: Path | Source, count: int = 1 << 16) -> bytes:
    with open_text(path) as file:
        return file.read(count)


@dataclass(frozen=True)
class Block:
    """Where a block lies. It holds no text: naming a line is rare enough to read the file again."""

    path: Path | Source
    index: int
    offset: int
    length: int
    counted_lines: int | None = None  # those before the block, if they were counted on the way

    @cached_property
    def n_lines_before(self) -> int:
        if self.counted_lines is not None:
            return self.counted_lines
        with open_text(self.path) as file:
            return _count_lines(file, self.offset)

    def where(self, line: int) -> str:
        """Name the block's `line`, counted from 0."""
        return f"{self.path}, line {self.n_lines_before + line + 1}"

    def namer(self, lines: Any) -> Callable[[int], str]:
        """`where` for a table whose rows lie on these lines."""
        return lambda row: self.where(int(lines[row]))

    def read(self) -> bytes:
        with open_text(self.path) as file:
            file.seek(self.offset)
            return file.read(self.length)


def _count_lines(file: BinaryIO, offset: int) -> int:
    """Read on to `offset`."""
    count = 0
    while file.tell() < offset and (text := file.read(min(BLOCK_BYTES, offset - file.tell()))):
        count += text.count(b"\n")
    return count


def text_blocks(
    path: Path | Source, share: tuple[int, int] = (0, 1), opening: bytes | re.Pattern[bytes] = b"", closes: bool = False
) -> Iterator[tuple[Block, bytes]]:
    """The blocks whose index is `share[0]` modulo `share[1]`, with their text.

    Block k starts with the first record that begins at or after byte k * BLOCK_BYTES. A record begins with a line
    whose first mark is `opening`, or that matches it. With `closes` such a line ends the record before instead.
    """
    index, step = share
    is_edge = opening.match if isinstance(opening, re.Pattern) else lambda line: line.lstrip().startswith(opening)
    with open_text(path) as file:
        # Skipping bad records names many lines, too many to read the file again for each block.
        cutter = _Cutter(path, file, is_edge, closes, as_source(path).policy.options.skip_bad)
        while True:
            if index > 0 and cutter.edge < index * BLOCK_BYTES:
                cutter.advance(index * BLOCK_BYTES, keep=False)
            if cutter.edge < (index + 1) * BLOCK_BYTES:
                start, n_lines = cutter.start, cutter.n_lines
                text = cutter.advance((index + 1) * BLOCK_BYTES, keep=True)
                if not text:
                    return
                block = Block(path, index, start, len(text), 0 if index == 0 else n_lines)
                refuse_long_lines(text, block.where)
                yield block, text
            index += step


class _Cutter:
    """Goes from one edge between records to the next. It reads a line ahead, since gzip cannot step back cheaply."""

    def __init__(
        self, path: Path | Source, file: BinaryIO, is_edge: Callable[[bytes], object], closes: bool, counts: bool
    ) -> None:
        self._path, self._file, self._is_edge, self._closes = path, file, is_edge, closes
        self._ahead = b""
        self.edge = 0  # where the line that marks the edge begins
        self.start = file.tell()  # of the next block
        self.n_lines = 0 if counts else None  # before the next block

    def advance(self, offset: int, keep: bool) -> bytes:
        """Go to the first edge at or after `offset`. Returns the text passed, if it is kept."""
        file, passed = self._file, [self._ahead]
        if file.tell() < offset:
            if keep:
                passed.append(file.read(offset - 1 - file.tell()))
            elif self.n_lines is None:
                file.seek(offset - 1)
            else:
                self.n_lines += _count_lines(file, offset - 1)
            passed.append(self._line())
        while (line := self._line()) and not self._is_edge(line):
            passed.append(line)
            if file.tell() - offset > LONGEST_RECORD_BYTES:
                raise self._error(f"no event ends within {LONGEST_RECORD_BYTES >> 20} MiB")
        self.edge, self._ahead = file.tell() - len(line), b"" if self._closes else line
        self.start = file.tell() - len(self._ahead)
        text = b"".join([*passed, line] if self._closes else passed)
        if self.n_lines is not None:
            self.n_lines += text.count(b"\n")
        return text if keep else b""

    def _line(self) -> bytes:
        line = self._file.readline(LONGEST_LINE_BYTES + 2)
        if len(line) > LONGEST_LINE_BYTES + 1:
            raise self._error(_too_long())
        return line

    def _error(self, cause: str) -> InputError:
        return InputError(f"{Block(self._path, 0, self._file.tell() - 1, 0).where(0)}: {cause}")


def _too_long() -> str:
    return f"the line is longer than the limit of {LONGEST_LINE_BYTES:,} bytes"


def refuse_long_lines(text: bytes, where: Callable[[int], str]) -> None:
    start = 0
    while start + LONGEST_LINE_BYTES < len(text):
        if (end := text.rfind(b"\n", start, start + LONGEST_LINE_BYTES + 1)) < 0:
            line = text.count(b"\n", 0, start)
            raise InputError(f"{where(line)}: {_too_long()}")
        start = end + 1
