"""Rows held in consecutive groups, such as the picks of each event. `starts` ends with the number of rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels.grouping import group_order, middle_keys

# Temporaries of this many rows stay in the processor's cache.
ROWS_PER_CHUNK = 1 << 17


def starts_of(counts: NDArray[Any]) -> NDArray[np.int64]:
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def rows_of(starts: NDArray[np.int64], groups: NDArray[Any]) -> NDArray[np.int64]:
    """The rows of the chosen groups, in the order chosen."""
    counts = starts[groups + 1] - starts[groups]
    rows = np.repeat(starts[groups] - starts_of(counts)[:-1], counts)
    rows += np.arange(len(rows))
    return rows


def spread(values: NDArray[Any], starts: NDArray[np.int64]) -> NDArray[Any]:
    """Each group's value, on each of its rows."""
    return np.repeat(values, np.diff(starts), axis=0)


def reduce_groups(how: np.ufunc, values: NDArray[Any], starts: NDArray[np.int64], empty: Any) -> NDArray[Any]:
    """Combine the rows of each group. `empty` is the outcome for a group with none, and sets the type."""
    out = np.full(len(starts) - 1, empty)
    filled = np.flatnonzero(np.diff(starts))
    for chunk in np.array_split(filled, 1 + len(values) // ROWS_PER_CHUNK):
        if len(chunk):
            first, stop = starts[chunk[0]], starts[chunk[-1] + 1]
            out[chunk] = how.reduceat(values[first:stop], starts[chunk] - first, dtype=out.dtype)
    return out


def count_in_groups(is_counted: NDArray[np.bool_], starts: NDArray[np.int64]) -> NDArray[np.int64]:
    return reduce_groups(np.add, is_counted, starts, np.int64(0))


def chunks(n_rows: int) -> Iterator[slice]:
    """Slices that cover `n_rows`, so that a calculation on every pick needs no full-length temporaries."""
    return (slice(first, first + ROWS_PER_CHUNK) for first in range(0, n_rows, ROWS_PER_CHUNK))


def tally(index: NDArray[Any], count: int, chosen: NDArray[np.bool_]) -> NDArray[np.int64]:
    """How often each of 0 … count - 1 occurs among the chosen rows of `index`."""
    total = np.zeros(count, np.int64)
    for rows in chunks(len(index)):
        total += np.bincount(index[rows][chosen[rows]], minlength=count)
    return total


def medians_by(group: NDArray[Any], values: NDArray[Any], count: int) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The size and the median, in single precision, of each of the groups 0 … count - 1; 0 for one that is empty."""
    order, starts = group_order(group.astype(np.int32), count)
    # These changes of bits make floats sort as unsigned integers, and undo that.
    bits, middles = values.astype(np.float32).view(np.int32), np.full((count, 2), 1 << 31, np.uint32)
    middle_keys((bits ^ (bits >> 31 | np.int32(-(1 << 31)))).view(np.uint32)[order], starts, middles)
    bits = middles.view(np.int32)
    return np.diff(starts), (bits ^ (~bits >> 31 | np.int32(-(1 << 31)))).view(np.float32).mean(axis=1, dtype=float)
