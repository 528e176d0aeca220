"""Which events the links join, and an order in which neighbours lie together. All of it is the same on every rank."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.joint.differential.links import Runs
from fastloc.parallel.team import Team
from fastloc.ragged import spread, starts_of

# A cut between ranks moves by up to this share of a rank's work to keep a cluster whole.
_SLACK = 0.1


@dataclass(frozen=True)
class Members:
    """The events of the solution: cluster after cluster from the largest, and then any that have no links."""

    event: NDArray[np.int64]  # the number of each among all events
    first_member: NDArray[np.int64]  # of each cluster; an event without links is one too
    n_linked: int

    def __len__(self) -> int:
        return len(self.event)

    @cached_property
    def cluster(self) -> NDArray[np.int64]:
        return spread(np.arange(len(self.first_member) - 1), self.first_member)

    @cached_property
    def place(self) -> NDArray[np.int32]:
        """Within the cluster."""
        return (np.arange(len(self)) - spread(self.first_member[:-1], self.first_member)).astype(np.int32)

    def cluster_sums(self, values: NDArray[Any]) -> NDArray[Any]:
        """The sum over its cluster, for each member."""
        return spread(np.add.reduceat(values, self.first_member[:-1]), self.first_member)

    def cuts(self, cost: NDArray[Any], n_parts: int) -> NDArray[np.int64]:
        """Where each of some runs of like cost starts, and the last ends. Only a large cluster is split."""
        before = starts_of(cost)
        wanted = before[-1] * np.arange(1, n_parts) / n_parts
        cuts = np.searchsorted(before, wanted)
        for number, target in enumerate(wanted):
            edge = self.first_member[np.argmin(np.abs(before[self.first_member] - target))]
            if abs(before[edge] - target) <= _SLACK * before[-1] / n_parts:
                cuts[number] = edge
        return np.concatenate([[0], np.sort(cuts), [len(self)]])


def placed_neighbours(
    parts: list[Runs], is_placed: NDArray[np.bool_], may_move: NDArray[np.bool_], team: Team
) -> NDArray[np.int64]:
    """For each event, itself if it has a position, or else the nearest by links that has one, or -1."""
    none = len(is_placed)
    source = np.where(is_placed, np.arange(none), none)
    while (is_waiting := may_move & (source == none)).any():
        found = source.copy()
        for part in parts:
            for one, other in ((part.first, part.second), (part.second, part.first)):
                np.minimum.at(found, one[is_waiting[one]], source[other[is_waiting[one]]])
        if ((found := team.reduce(found, "min")) == source).all():
            break
        source = found
    return np.where(source < none, source, -1)


def leaders(parts: list[Runs], has_point: NDArray[np.bool_], team: Team) -> NDArray[np.int32]:
    """The lowest event of each event's cluster. Links count only between events that have a point."""
    leader = np.arange(len(has_point), dtype=np.int32)
    for part in parts:
        is_usable = has_point[part.first] & has_point[part.second]
        kernel("links").join_clusters(leader, part.first[is_usable], part.second[is_usable])
    everyone, own = np.arange(len(leader), dtype=np.int32), leader.copy()
    while team.size > 1:
        leader, before = team.reduce(leader, "min"), leader
        kernel("links").join_clusters(leader, everyone, own)
        if not team.reduce(int((leader != before).any()), "max"):
            break
    return leader


def find_members(parts: list[Runs], points_km: NDArray[np.float64], is_added: NDArray[np.bool_], team: Team) -> Members:
    """The events that have a point and are linked to another such, and after them those that are added."""
    leader = leaders(parts, ~np.isnan(points_km[:, 0]), team)
    size = np.bincount(leader, minlength=len(leader))[leader]
    event = np.flatnonzero((size > 1) | is_added)
    event = event[np.lexsort((leader[event], -size[event]))]
    first_member = np.flatnonzero(np.diff(leader[event], prepend=-1, append=-2))[: len(event) + 1]
    members = Members(event, first_member, int(np.count_nonzero(size > 1)))
    return Members(event[_halving_order(members.place, points_km[event])], first_member, members.n_linked)


def _halving_order(place: NDArray[np.int32], points_km: NDArray[np.float64]) -> NDArray[np.int64]:
    """Sort each cluster along its longest axis, then each part again, so that every aligned run of 2ᵏ is compact."""
    order = np.arange(len(place))
    for bits in range(int(place.max(initial=0)).bit_length(), 1, -1):
        is_first = place % (1 << bits) == 0
        starts, run, points = np.flatnonzero(is_first), np.cumsum(is_first) - 1, points_km[order]
        axis = np.argmax(np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts), axis=1)
        order = order[np.lexsort([points[np.arange(len(order)), axis[run]], run])]
    return order
