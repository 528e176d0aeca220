"""Moving rows between ranks."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels.grouping import group_order
from fastloc.parallel.team import Team

_SAMPLES_PER_RANK = 64


class Route:
    """Sends each row to its `destination` rank, and answers back again. Rows arrive in order of rank, then of row."""

    def __init__(self, team: Team, destination: NDArray[np.integer]) -> None:
        self._team = team
        self._order: NDArray[np.int64] | None = None
        self._sent = np.array([len(destination)])
        if team.size > 1:
            self._order, starts = group_order(destination.astype(np.int32, copy=False), team.size)
            self._sent = np.diff(starts)
        self._received = team.exchange_counts(self._sent)

    def forward(self, values: NDArray[Any]) -> NDArray[Any]:
        if self._order is None:
            return values
        return self._team.exchange(values[self._order], self._sent, self._received)

    def back(self, answers: NDArray[Any]) -> NDArray[Any]:
        if self._order is None:
            return answers
        return unsorted(self._team.exchange(answers, self._received, self._sent), self._order)


def unsorted(values: NDArray[Any], order: NDArray[np.int64]) -> NDArray[Any]:
    """Undo `values[order]`."""
    out = np.empty_like(values)
    out[order] = values
    return out


def totals_before(team: Team, keys: NDArray[np.int64], amounts: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each row, the sum of `amounts` over all ranks' rows that sort before it by key, then by rank and row."""
    samples = np.sort(team.gather_everywhere(np.sort(keys)[:: 1 + len(keys) // _SAMPLES_PER_RANK]))
    splitters = samples[len(samples) * np.arange(1, team.size) // team.size] if len(samples) else samples
    route = Route(team, np.searchsorted(splitters, keys))
    order = np.argsort(route.forward(keys), kind="stable")
    sorted_amounts = route.forward(amounts)[order]
    on_lower_ranks = sum(team.share(sorted_amounts.sum(axis=0))[: team.rank])
    return route.back(unsorted(on_lower_ranks + np.cumsum(sorted_amounts, axis=0) - sorted_amounts, order))


def stream_to_root(team: Team, arrays: Iterable[NDArray[Any]]) -> Iterator[NDArray[Any]]:
    """Every rank's arrays, in rank order, one at a time on the root. Other ranks must exhaust it, and get nothing."""
    if not team.is_root:
        # Made before the root is ready for them, so that the ranks work side by side.
        ready = list(arrays)
        team.send(np.array([len(ready)]), 0)
        for array in ready:
            team.send(array, 0)
        return
    yield from arrays
    for rank in range(1, team.size):
        for _ in range(team.receive(rank)[0]):
            yield team.receive(rank)
