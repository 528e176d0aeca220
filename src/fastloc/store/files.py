"""Creating and opening fastloc's HDF5 files, each of which states its kind and its format version."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from json import JSONDecodeError
from numbers import Integral
from os import PathLike
from pathlib import Path

import h5py

from fastloc import __version__
from fastloc.atomic import replacing
from fastloc.errors import file_error
from fastloc.suffixes import HDF5_SUFFIXES


@contextmanager
def create_file(path: str | PathLike[str], kind: str, format_version: int) -> Iterator[h5py.File]:
    """A new file, which replaces `path` once it is complete."""
    with replacing(path) as partial:
        # Nobody else knows the temporary name, and many cluster file systems have no locks.
        file = h5py.File(partial, "w", locking=False, track_order=True)
        try:
            file.attrs.update(fastloc_kind=kind, format_version=format_version, fastloc_version=__version__)
            yield file
        except BaseException:
            # Closing fails too on a full disk, and would hide the cause.
            with suppress(OSError, RuntimeError):
                file.close()
            raise
        try:
            file.close()
        except RuntimeError as error:
            raise OSError(str(error)) from error


@contextmanager
def open_file(
    path: str | PathLike[str], newest_versions: dict[str, int], keep_open: bool = False
) -> Iterator[h5py.File]:
    """An existing file of one of the kinds in `newest_versions`, in a format no newer than stated there."""
    if not Path(path).is_file():
        raise file_error(path, None, "no such file")
    try:
        file = _opened(path)
    except OSError as error:
        cause = "not a readable HDF5 file; it may be cut short or of another format"
        if Path(path).suffix.lower() not in HDF5_SUFFIXES:
            cause = f"not an HDF5 file; a whole {next(iter(newest_versions))} is kept only by an output named .h5"
        raise file_error(path, None, cause) from error
    with nullcontext() if keep_open else file:
        kind = file.attrs.get("fastloc_kind")
        if kind not in newest_versions:
            found = "was not written by fastloc" if kind is None else f"is a {kind} file"
            raise file_error(path, None, f"{found}; a fastloc {' or '.join(newest_versions)} file is needed")
        try:
            if not isinstance(version := file.attrs.get("format_version"), Integral):
                raise file_error(path, None, "is damaged: it has no format version")
            if newest_versions[kind] < int(version):
                raise file_error(
                    path,
                    None,
                    f"has format version {version}; this fastloc reads up to {newest_versions[kind]}: upgrade it",
                )
            yield file
        except (JSONDecodeError, KeyError, OSError) as error:
            raise file_error(path, None, f"is damaged: {error}") from error


def _opened(path: str | PathLike[str]) -> h5py.File:
    """HDF5 refuses to open a file both with and without a lock, so take the default wherever it works."""
    try:
        return h5py.File(path, "r")
    except OSError:
        return h5py.File(path, "r", locking=False)
