"""Writing a file so that a failed or killed run leaves the older one whole."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from fastloc.errors import FastlocError, file_error


def check_writable(path: str | PathLike[str]) -> None:
    """Refuse an output that cannot be written, before any work is spent on it."""
    if Path(path).is_dir():
        raise file_error(path, None, "cannot be written: it is a folder")
    try:
        tempfile.TemporaryFile(dir=Path(path).resolve().parent).close()
    except OSError as error:
        raise file_error(path, None, f"cannot be written: {error.strerror}") from error


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which takes the place of `path` only if the block succeeds."""
    final = Path(path).resolve()
    partial = final.with_name(f".{final.name}.{os.getpid()}.partial")
    try:
        yield partial
        with partial.open("rb") as file:
            os.fsync(file.fileno())
        partial.replace(final)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise FastlocError(f"{path}: could not be written ({cause}); any older file is unchanged") from error
    finally:
        partial.unlink(missing_ok=True)
