"""Sums whose bits do not depend on how the terms are dealt to ranks.

An iterative fit amplifies differences of rounding until some event settles in another minimum. With these sums a run
gives the same answer on any number of ranks.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.parallel.team import Team

_BITS = 38  # kept of the largest term, which leaves an int64 room for thirty million like it


def power_of_two_above(values: Any) -> Any:
    return np.ldexp(1.0, np.frexp(values)[1])


def exact_sum(team: Team, terms: NDArray[Any]) -> float:
    """The sum of every rank's `terms`."""
    quantum = _quantum(team, terms)
    return float(team.reduce(np.rint(terms / quantum).astype(np.int64).sum()) * quantum)


def exact_sums(team: Team, terms: NDArray[Any], group: NDArray[Any], n_groups: int) -> NDArray[np.float64]:
    """The sum of every rank's `terms` in each group."""
    quantum, totals = _quantum(team, terms), np.zeros(n_groups, np.int64)
    np.add.at(totals, group, np.rint(terms / quantum).astype(np.int64))
    return team.reduce(totals) * quantum


def _quantum(team: Team, terms: NDArray[Any]) -> np.float64:
    largest = team.reduce(np.float64(max(terms.max(initial=0), -terms.min(initial=0))), "max")
    return power_of_two_above(largest) / 2.0**_BITS
