"""Sampled source functions: a table of time in seconds and moment rate."""

from os import PathLike

import numpy as np

from fastloc.errors import file_error
from fastloc.io.typed_text import number_in, read_text, words_of

# Times are printed to few digits; they may be off by this part of a step.
_ROUNDING = 0.02


def read_source_time(path: str | PathLike[str]) -> tuple[tuple[float, ...], float, float]:
    """The rates, their step and the time of the first."""
    rows: list[list[float | None]] = []
    lines = []
    for line, text in enumerate(read_text(path).splitlines(), 1):
        values = [number_in(word) for word in words_of(text.partition("#")[0])]
        if not values or (not rows and values[0] is None and values[-1] is None):
            continue
        # Words may follow the two numbers, but a third number would leave it unclear which is the rate.
        if len(values) < 2 or None in values[:2] or set(values[2:]) - {None}:
            raise file_error(
                path, line, f"expected two numbers, a time in seconds and a rate; got {text.strip()[:60]!r}"
            )
        rows.append(values[:2])
        lines.append(line)
    if len(rows) < 2:
        raise file_error(path, None, "needs at least two rows, each of a time in seconds and a rate")
    time_s, rate = np.array(rows, float).T
    steps_s = np.diff(time_s)
    is_uneven = (steps_s <= 0) | (np.abs(steps_s - np.median(steps_s)) > 2 * _ROUNDING * np.median(steps_s))
    if is_uneven.any():
        raise file_error(
            path, lines[np.argmax(is_uneven) + 1], "the times, in the first column, must rise in equal steps"
        )
    return tuple(rate), steps_s.mean(), time_s[0]
