"""Arrays that are slow to compute, kept between runs in the user's cache folder.

A file appears whole or not at all, and every writer of a key writes the same arrays, so processes need no locks.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

from numpy.typing import NDArray

from fastloc.errors import FastlocError
from fastloc.progress import log
from fastloc.store.files import create_file, open_file

KIND, FORMAT_VERSION = "table cache", 1
_MOST_FILES = 12

Arrays = dict[str, NDArray[Any]]


def cache_folder() -> Path:
    if chosen := os.environ.get("FASTLOC_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "fastloc")  # noqa: PTH111


def cached(key: str, compute: Callable[[], Arrays]) -> Arrays:
    """A damaged file is computed again, and a folder that cannot be written only costs time."""
    path = cache_folder() / f"rays-{key}.h5"
    with suppress(FastlocError, OSError, RuntimeError), open_file(path, {KIND: FORMAT_VERSION}) as file:
        return {name: file[name][...] for name in file.attrs["names"].split()}
    arrays = compute()
    # Ranks on different nodes can share a process id, so that alone would not keep their drafts apart.
    draft = path.with_suffix(f".{uuid4().hex}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with create_file(draft, KIND, FORMAT_VERSION) as file:
            file.attrs["names"] = " ".join(arrays)
            for name, values in arrays.items():
                file.create_dataset(name, data=values, fletcher32=True, chunks=values.shape)
        draft.replace(path)
    except (FastlocError, OSError):
        log.info("the ray tables could not be cached in %s; FASTLOC_CACHE can name another folder", path.parent)
    with suppress(OSError):
        for old in sorted(path.parent.glob("rays-*.h5"), key=lambda each: each.stat().st_mtime)[:-_MOST_FILES]:
            old.unlink()
    return arrays
