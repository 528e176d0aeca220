"""Text files, gzipped or not, cut into blocks of whole records so that each rank parses only its share."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, cast

from isal import igzip, isal_zlib

from fastloc.errors import file_error

BLOCK_BYTES = 8 << 20
_GZIP_MAGIC = b"\x1f\x8b"
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


@contextmanager
def open_bytes(path: Path) -> Iterator[BinaryIO]:
    """The content of a file, decompressed if need be."""
    try:
        with path.open("rb") as raw:
            is_gzip = raw.peek(2).startswith(_GZIP_MAGIC)
            yield cast(BinaryIO, igzip.open(raw) if is_gzip else raw)
    except (EOFError, zlib.error, isal_zlib.error, igzip.BadGzipFile) as error:  # type: ignore[misc]
        raise file_error(path, None, f"its gzip data are damaged or cut short ({error})") from error
    except OSError as error:
        raise file_error(path, None, str(error.strerror or error)) from error


def first_bytes(path: Path, count: int = 1 << 16) -> bytes:
    with open_bytes(path) as file:
        return file.read(count).removeprefix(_BYTE_ORDER_MARK)


@dataclass(frozen=True)
class Block:
    """Where a block lies. It holds no text: naming a line is rare enough to read the file again."""

    path: Path
    index: int
    offset: int
    length: int

    def where(self, line: int) -> str:
        """Name the block's `line`, counted from 0."""
        with open_bytes(self.path) as file:
            for done in range(0, self.offset, BLOCK_BYTES):
                line += file.read(min(BLOCK_BYTES, self.offset - done)).count(b"\n")
        return f"{self.path}, line {line + 1}"

    def read(self) -> bytes:
        with open_bytes(self.path) as file:
            file.seek(self.offset)
            return file.read(self.length)


def text_blocks(path: Path, share: tuple[int, int] = (0, 1), opening: bytes = b"") -> Iterator[tuple[Block, bytes]]:
    """The blocks whose index is `share[0]` modulo `share[1]`, with their text.

    Block k starts with the first record that begins at or after byte k * BLOCK_BYTES. A record begins with a line
    whose first mark is `opening`.
    """
    index, step = share
    with open_bytes(path) as file:
        start = len(_BYTE_ORDER_MARK) * file.peek(3).startswith(_BYTE_ORDER_MARK)  # type: ignore[attr-defined]
        line = file.read(start)[:0]
        while True:
            # `line` is the first line of the record at `start`, read ahead, since gzip cannot step back cheaply.
            if start < index * BLOCK_BYTES:
                start, line, _ = _read_to_record(file, index * BLOCK_BYTES, opening, keep=False)
            if start < (index + 1) * BLOCK_BYTES:
                stop, next_line, rest = _read_to_record(file, (index + 1) * BLOCK_BYTES, opening, keep=True)
                if not line and not rest:
                    return
                yield Block(path, index, start, stop - start), line + rest
                start, line = stop, next_line
            index += step


def _read_to_record(file: BinaryIO, offset: int, opening: bytes, keep: bool) -> tuple[int, bytes, bytes]:
    """Go to the first record at or after `offset`. Returns its offset, its first line, and the text passed if kept."""
    passed = []
    if file.tell() < offset:
        if keep:
            passed.append(file.read(offset - 1 - file.tell()))
        else:
            file.seek(offset - 1)
        passed.append(file.readline())
    while (line := file.readline()) and not line.lstrip().startswith(opening):
        passed.append(line)
    return file.tell() - len(line), line, b"".join(passed)
