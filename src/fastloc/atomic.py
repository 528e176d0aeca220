"""Writing a file so that a failed or killed run leaves the older one whole."""

import glob
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

from fastloc.errors import FastlocError, file_error

# No live run leaves its draft untouched for so long.
_ABANDONED_AFTER_S = 3600
_PROBE_BYTES = 1 << 16


def check_writable(path: str | PathLike[str]) -> None:
    """Refuse an output that cannot be written, before any work is spent on it."""
    try:
        final = _target(path)
        _remove_abandoned_drafts(final)
        with tempfile.TemporaryFile(dir=final.parent) as probe:
            probe.write(bytes(_PROBE_BYTES))
    except OSError as error:
        raise file_error(path, None, f"cannot be written: {error.strerror}") from error


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which takes the place of `path` only if the block succeeds."""
    try:
        final = _target(path)
        partial = final.with_name(f"{_draft_prefix(final)}{os.urandom(4).hex()}.partial")
        try:
            yield partial
            with partial.open("rb") as file:
                os.fsync(file.fileno())
            # Some file systems keep no permissions.
            with suppress(OSError):
                partial.chmod(final.stat().st_mode & 0o777)
            partial.replace(final)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise FastlocError(f"{path}: could not be written ({cause}); any older file is unchanged") from error


def _target(path: str | PathLike[str]) -> Path:
    """The file that a link leads to. Renaming would replace what plain writing could not, so that is refused here."""
    final = Path(os.path.realpath(path))
    if final.exists() and not (final.is_file() and os.access(final, os.W_OK)):
        kind = "read-only" if final.is_file() else "a folder" if final.is_dir() else "a device or a pipe"
        raise file_error(path, None, f"cannot be written: it is {kind}")
    return final


def _draft_prefix(final: Path) -> str:
    """Cut short, so that the longest name that a file may have still leaves room."""
    return f".{final.name[:50]}."


def _remove_abandoned_drafts(final: Path) -> None:
    """Those of killed runs, which could be large and are hidden."""
    with suppress(OSError):
        for draft in final.parent.glob(f"{glob.escape(_draft_prefix(final))}{'[0-9a-f]' * 8}.partial"):
            if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER_S:
                draft.unlink()
