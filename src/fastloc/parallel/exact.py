"""Sums whose bits do not depend on how the terms are dealt to ranks.

An iterative fit amplifies differences of rounding until some event settles in another minimum. With these sums a run
gives the same answer on any number of ranks.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.parallel.team import Team
from fastloc.ragged import chunks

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


def exact_means(
    team: Team, values: NDArray[Any], weight: NDArray[Any], group: NDArray[Any], n_groups: int
) -> NDArray[np.float64]:
    """The weighted mean of every rank's `values` in each group, or 0 where they have no weight."""
    totals, weights = (exact_sums(team, terms, group, n_groups) for terms in (weight * values, weight))
    return totals / np.where(weights > 0, weights, np.inf)


def exact_moments(
    team: Team, values: NDArray[Any], group: NDArray[Any], weight: NDArray[Any], n_groups: int
) -> tuple[NDArray[np.float64], ...]:
    """Each group's count, sum and sum of squares, of the `values` with a positive weight. Needs little memory."""
    largest = max((np.abs(values[rows][weight[rows] > 0]).max(initial=0) for rows in chunks(len(values))), default=0)
    bound = power_of_two_above(team.reduce(np.float64(largest), "max"))
    # The sums of a chunk are then exact in float64, which `bincount` uses.
    quanta, totals = np.array([1, bound / 2.0**30, bound**2 / 2.0**30]), np.zeros((3, n_groups), np.int64)
    for rows in chunks(len(values)):
        is_used = weight[rows] > 0
        used, index = values[rows][is_used].astype(np.float64), group[rows][is_used].astype(np.intp)
        for total, terms in zip(totals, (None, np.rint(used / quanta[1]), np.rint(used**2 / quanta[2])), strict=True):
            total += np.bincount(index, terms, n_groups).astype(np.int64)
    return tuple(team.reduce(totals) * quanta[:, None])


def _quantum(team: Team, terms: NDArray[Any]) -> np.float64:
    largest = team.reduce(np.float64(max(terms.max(initial=0), -terms.min(initial=0))), "max")
    return power_of_two_above(largest) / 2.0**_BITS
