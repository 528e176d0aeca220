"""The errors that fastloc raises on purpose. The command line prints them without a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike


class FastlocError(Exception):
    """A run could not be done, for a reason that the message gives."""


class InputError(FastlocError, ValueError):
    """A file, table or option is not acceptable."""


def file_error(path: str | PathLike[str], line: int | None, cause: str) -> InputError:
    """An error that names the file and, where one is to blame, its line (counted from 1)."""
    return InputError(f"{path}: {cause}" if line is None else f"{path}, line {line}: {cause}")


@contextmanager
def blaming(path: str | PathLike[str]) -> Iterator[None]:
    """Name the file in an error about values that were read from it."""
    try:
        yield
    except InputError as error:
        raise file_error(path, None, str(error)) from error
