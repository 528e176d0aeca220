"""The files that a name stands for: itself, or those in a folder or tar archive. Any may be compressed."""

import bz2
import io
import lzma
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, cast

from isal import igzip, isal_zlib

from fastloc.errors import file_error
from fastloc.io.policy import Policy

# Compressed data may unpack to FREE_BYTES, and then to LARGEST_RATIO times their size. Catalogues reach about 30.
FREE_BYTES, LARGEST_RATIO = 64 << 20, 200
LARGEST_MEMBER_BYTES = 2 << 30
DEEPEST_FOLDERS = 32
_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": igzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ\0": lzma.open}
_DAMAGE = (EOFError, zlib.error, isal_zlib.error, igzip.BadGzipFile, lzma.LZMAError)


@dataclass(frozen=True)
class Source:
    """A file on disk or, if it has `data`, in memory."""

    name: str
    policy: Policy = field(default_factory=Policy)
    data: bytes | None = None
    is_member: bool = False  # of a folder or archive, and so not named by the user

    def __str__(self) -> str:
        return self.name

    @property
    def size(self) -> int:
        try:
            return Path(self.name).stat().st_size if self.data is None else len(self.data)
        except OSError as error:
            raise file_error(self.name, None, str(error.strerror)) from error


def as_source(path: Path | Source) -> Source:
    return path if isinstance(path, Source) else Source(str(path))


class _Unpacked(io.RawIOBase):
    """Decompressed data, watched for growth out of all proportion."""

    def __init__(self, name: str, packed: BinaryIO, unpacked: Any) -> None:
        self._name, self._packed, self._unpacked = name, packed, unpacked

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return int(self._unpacked.seek(offset, whence))

    def tell(self) -> int:
        return int(self._unpacked.tell())

    def readinto(self, buffer: Any) -> int:
        count = int(self._unpacked.readinto(buffer))
        if self.tell() > FREE_BYTES + LARGEST_RATIO * self._packed.tell():
            raise file_error(
                self._name, None, f"unpacks to over {LARGEST_RATIO} times its size; if that is right, unpack it first"
            )
        return count


@contextmanager
def open_bytes(path: Path | Source) -> Iterator[BinaryIO]:
    """The content of a file, decompressed if need be."""
    source = as_source(path)
    try:
        with Path(source.name).open("rb") if source.data is None else io.BufferedReader(io.BytesIO(source.data)) as raw:
            head = raw.peek(8)
            unpack = next((how for magic, how in _DECOMPRESSORS.items() if head.startswith(magic)), None)
            yield cast(BinaryIO, raw if unpack is None else io.BufferedReader(_Unpacked(source.name, raw, unpack(raw))))
    except _DAMAGE as error:  # type: ignore[misc]
        raise file_error(source.name, None, f"its compressed data are damaged or cut short ({error})") from error
    except OSError as error:
        raise file_error(source.name, None, str(error.strerror or error)) from error


def files_of(path: Path, policy: Policy, depth: int = 0) -> Iterator[Source]:
    """In order of name for a folder, and as stored for an archive. Hidden files are passed over."""
    if path.is_dir():
        if depth > DEEPEST_FOLDERS:
            raise file_error(path, None, f"lies more than {DEEPEST_FOLDERS} folders deep; does a link form a loop?")
        try:
            entries = sorted(entry for entry in path.iterdir() if not _is_hidden(entry.name))
        except OSError as error:
            raise file_error(path, None, str(error.strerror)) from error
        for entry in entries:
            if entry.is_dir() or entry.is_file() or not entry.exists():
                yield from files_of(entry, policy, depth + 1)
        return
    source = Source(str(path), policy, is_member=depth > 0)
    if not path.is_file():
        # A pipe can be read only once.
        with open_bytes(source) as file:
            source = Source(source.name, policy, _read_within_limit(source.name, file))
    with open_bytes(source) as file:
        is_archive = is_tar(file.read(512))
    yield from _members(source) if is_archive else [source]


def is_tar(head: bytes) -> bool:
    return head[257:263] in (b"ustar\0", b"ustar ") and b"\0" in head[:257]


def _is_hidden(name: str) -> bool:
    return name.startswith(".") and name not in (".", "..")


def _members(archive: Source) -> Iterator[Source]:
    """Nothing is written to disk, so the names and links in an archive lead nowhere."""
    import tarfile

    try:
        with open_bytes(archive) as file:
            with tarfile.open(fileobj=file, mode="r:") as members:
                for member in members:
                    name = f"{archive}/{member.name.removeprefix('./')}"
                    if member.isdir() or any(map(_is_hidden, member.name.split("/"))):
                        continue
                    if not member.isfile() or member.issparse():
                        archive.policy.reject(name, "is a link or a special file, which is not read from an archive")
                    elif member.size > LARGEST_MEMBER_BYTES:
                        raise _too_large(name)
                    else:
                        yield Source(name, archive.policy, cast(BinaryIO, members.extractfile(member)).read(), True)
                # tarfile takes a damaged or missing header for the end.
                is_whole = file.tell() == members.offset + tarfile.BLOCKSIZE
            if not is_whole or file.read(1 << 20).strip(b"\0"):
                raise tarfile.ReadError("it does not end as an archive should")
    except tarfile.TarError as error:
        raise file_error(archive.name, None, f"the tar archive is damaged or cut short ({error})") from error


def _read_within_limit(name: str, file: BinaryIO) -> bytes:
    data = io.BytesIO()
    while part := file.read(1 << 20):
        if data.write(part) and data.tell() > LARGEST_MEMBER_BYTES:
            raise _too_large(name)
    return data.getvalue()


def _too_large(name: str) -> Exception:
    return file_error(name, None, f"is over {LARGEST_MEMBER_BYTES >> 30} GiB, too much for an archive member or a pipe")
