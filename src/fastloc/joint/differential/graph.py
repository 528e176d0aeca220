"""The differential times of this rank's members, laid out for the kernel, and the passes over them."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc._kernels.grouping import group_order
from fastloc.earth.geodesy import surface_points
from fastloc.errors import InputError
from fastloc.joint.differential.channels import Paths
from fastloc.joint.differential.clusters import Members
from fastloc.joint.differential.links import Links, Runs
from fastloc.joint.differential.scales import GRADE_BITS, NEAREST_KM, Scales
from fastloc.location.hypocentres import DEPTH, NORMAL, TAIL_DOF, TIME
from fastloc.location.noise import scattered
from fastloc.parallel.team import Team
from fastloc.ragged import count_in_groups, spread, starts_of
from fastloc.traveltime.tables import TravelTimeTable

Floats = NDArray[np.float64]

# The preconditioner's groups of members grow by this power of two from one level to the next.
LEVEL_BITS = 3
TIMES_PER_THREAD = 300_000
_ROWS_PER_BATCH = 1 << 17
_TYPES = {"channel": np.int32, "difference_s": np.float32, "grade": np.uint16}


class Sums(NamedTuple):
    """For each member, over its times with their weights w and residuals r. The same on every rank."""

    blocks: Floats  # its 4 × 4 block of the normal matrix
    gradient: Floats
    weight: Floats  # Σ w
    squares: Floats  # Σ w r²
    ray_squares: Floats  # Σ (Σ w r)² / Σ w over its rays


class Survey(NamedTuple):
    """For each member, as shares of its Σ w, which change little from step to step. The same on every rank."""

    rigid: Floats  # its part of the block for moving a whole cluster
    leaving: Floats  # the pairs that leave its group, at each level


class Batch(NamedTuple):
    """Some pairs, and their times one after another."""

    pairs: NDArray[np.int64]
    starts: NDArray[np.int64]
    residual_s: NDArray[np.float32]
    predicted_s: NDArray[np.float32]
    grade: NDArray[np.uint16]


class Graph:
    """A rank owns a run of members and holds every pair that touches one, so a pair across a cut is held twice.

    Pairs are in order of `low` and then `high`, the members that they join, and their times are in input order. A ray
    is a channel of a member. Making a graph empties `links`.
    """

    def __init__(self, links: Links, members: Members, table: TravelTimeTable, team: Team) -> None:
        self.members, self.team, self._table = members, team, table
        n_members = len(members)
        channel = self._take_pairs(links.parts, len(links.base_time))
        ends, first_end = group_order(np.column_stack([self.low, self.high]).ravel(), n_members)
        self.first_ray, self._sensor, self.places = kernel("links").number_rays(
            self.first_time, channel, len(links.channels), first_end, ends
        )
        del channel, ends
        if np.diff(self.first_ray).max() > 1 << 16:
            raise InputError("an event has differential times at more than 65,536 stations and phases")
        n_rays = len(self._sensor)
        self.weight, self.arrival_s = np.zeros(len(self.grade), np.float32), np.zeros(n_rays)
        self._delay_s: NDArray[np.float32] | float = 0.0
        self.rays, self.ray_sums = np.zeros((n_rays, 4), np.float32), np.zeros((n_rays, 2), np.float32)

        self._is_own = is_own = (np.arange(n_members) >= self._own[0]) & (np.arange(n_members) < self._own[1])
        self.n_rays, self.n_pairs = (team.reduce(is_own * np.diff(starts)) for starts in (self.first_ray, first_end))
        self.counted_pairs = np.flatnonzero(is_own[self.low])  # each pair is counted on one rank
        n_catalogue = count_in_groups(self.grade >= 2 << GRADE_BITS, self.first_time)
        by_kind = [self._by_member(counts) for counts in (np.diff(self.first_time) - n_catalogue, n_catalogue)]
        self.n_times = team.reduce(is_own[:, None] * np.column_stack(by_kind))  # (member, kind)
        self._parts = self._thread_parts(is_own)

    def _by_member(self, values: NDArray[Any]) -> NDArray[np.int64]:
        return sum(np.bincount(end, values, len(self.members)) for end in (self.low, self.high)).astype(np.int64)  # type: ignore[union-attr]

    def _take_pairs(self, parts: list[Runs], n_events: int) -> NDArray[np.int32]:
        """Send each run of times to the owners of its events, a column at a time. Returns the channels."""
        team, n_members, take_runs = self.team, len(self.members), kernel("links").take_runs
        member = np.full(n_events, -1, np.int32)
        member[self.members.event[: self.members.n_linked]] = np.arange(self.members.n_linked)
        places = sorted(place for of_rank in team.share([part.place for part in parts]) for place in of_rank)
        piece_of_place = {place: number for number, place in enumerate(places)}
        for part in parts:
            part.first, part.second = member[part.first], member[part.second]
            part.times["difference_s"] *= np.repeat(
                np.where(part.first < part.second, 1, -1).astype(np.int8), part.counts
            )

        def joined(arrays: Any, dtype: Any = np.int32) -> NDArray[Any]:
            return np.concatenate([np.zeros(0, dtype), *arrays])

        low = joined(np.minimum(part.first, part.second) for part in parts)
        high = joined(np.maximum(part.first, part.second) for part in parts)
        counts = joined(part.counts for part in parts)
        piece = joined(np.full(len(part.counts), piece_of_place[part.place], np.int32) for part in parts)
        for part in parts:
            part.first = part.second = part.counts = np.zeros(0, np.int32)
        self.n_unplaced_times = int(team.reduce(counts[low < 0].sum()))
        runs, starts = np.flatnonzero(low >= 0), starts_of(counts)
        self.low, self.high = low[runs], high[runs]
        cuts = self.members.cuts(team.reduce(self._by_member(counts[runs])), team.size)
        self._own = cuts[team.rank : team.rank + 2]

        sent_runs = sent_times = None
        if team.size > 1:
            owner = spread(np.arange(team.size, dtype=np.int32), cuts)
            is_split = owner[self.low] != owner[self.high]
            rank = np.append(owner[self.low], owner[self.high][is_split])
            sent = np.append(runs, runs[is_split])
            order = np.lexsort([sent, rank])
            sent, sent_runs = sent[order], np.bincount(rank, minlength=team.size)
            sent_times = np.bincount(rank[order], counts[sent], team.size).astype(np.int64)
            low, high, counts, piece = (team.exchange(each[sent], sent_runs) for each in (low, high, counts, piece))
            runs = np.argsort(piece, kind="stable")
        del piece
        key = low[runs] * np.int64(n_members) + high[runs]
        order = np.argsort(key, kind="stable")
        is_first = np.diff(key[order], prepend=-1) > 0
        runs = runs[order]
        del key, order
        self.low, self.high = low[runs[is_first]], high[runs[is_first]]
        self.first_time = starts_of(counts[runs])[np.append(is_first, True)]

        def column(name: str) -> NDArray[Any]:
            values = joined([part.times.pop(name) for part in parts], _TYPES[name])
            if sent_times is None:
                return take_runs(values, starts, runs)
            values = take_runs(values, starts, sent)
            values = team.exchange(values, sent_times)
            return take_runs(values, starts_of(counts), runs)

        self.difference_s, self.grade = column("difference_s"), column("grade")
        return column("channel")

    def _thread_parts(self, is_own: NDArray[np.bool_]) -> list[Any]:
        if len(self.low) == 0:
            return []
        n_parts = min(self.team.threads, 1 + len(self.grade) // TIMES_PER_THREAD)
        cuts = np.clip(self.members.cuts(is_own * self.n_times.sum(axis=1), n_parts), *self._own)
        parts = []
        for first, stop in pairwise(cuts.tolist()):
            touches = ((self.low >= first) & (self.low < stop)) | ((self.high >= first) & (self.high < stop))
            parts.append(kernel("differential").Part(self, np.flatnonzero(touches), first, stop))
        return parts

    def _in_parts(self, work: Any) -> None:
        if len(self._parts) == 1:
            work(0)
        else:
            self.team.map(work, range(len(self._parts)))

    def feel(self, paths: Paths, sources: Floats) -> None:
        """Renew the delays that a 3-D anomaly gives the rays, which the next `trace` adds."""
        self._delay_s = paths(sources, self.first_ray, self._sensor)

    def trace(self, sources: Floats) -> None:
        """Renew every ray, for members whose origin times count from their base times."""

        def trace_members(span: tuple[int, int]) -> None:
            starts = self.first_ray[span[0] : span[1] + 1]
            rays, at = slice(starts[0], starts[-1]), sources[span[0] : span[1]]
            found = self._table.rays(at, starts - starts[0], self._sensor[rays])
            self.arrival_s[rays] = found[:, 0] + spread(at[:, TIME], starts)
            self.rays[rays] = found[:, :4]

        self.team.map(trace_members, _spans(self.first_ray))
        self.arrival_s += self._delay_s

    def weigh(self, points_km: Floats, scales: Scales, repetition: Floats) -> Sums:
        """Renew the weights. `repetition` (member, kind) is how many times say no more than one independent one."""
        outputs = [np.zeros((len(self.members), width)) for width in (20, 2)]
        by_octave, by_grade = scales.precisions()
        given = points_km, by_octave, NEAREST_KM, by_grade, repetition, TAIL_DOF
        self._in_parts(lambda number: self._parts[number].weigh(*given, *outputs))
        normal, totals = map(self.team.reduce, outputs)
        return Sums(normal[:, :16].reshape(-1, 4, 4), normal[:, 16:], normal[:, 0], *totals.T)

    def survey(self) -> Survey:
        """Under the last weights."""
        place = self.members.place
        n_levels = 1 + max(int(place.max()).bit_length() - 1, 0) // LEVEL_BITS
        outputs = [np.zeros((len(place), width)) for width in (16, n_levels)]
        self._in_parts(lambda number: self._parts[number].survey(place, LEVEL_BITS, *outputs))
        rigid, by_level = map(self.team.reduce, outputs)
        leaving = np.cumsum(by_level[:, ::-1], axis=1)[:, ::-1]
        weight = np.maximum(leaving[:, :1], 1e-300)
        return Survey((rigid / weight).reshape(-1, 4, 4), leaving / weight)

    def product(self, steps: Floats) -> Floats:
        """The links' normal matrix times `steps`, in the rows of this rank's members."""
        out, n_members, n_parts = np.zeros_like(steps), len(steps), len(self._parts)
        self._in_parts(
            lambda k: self._parts[k].delay_rays(steps, n_members * k // n_parts, n_members * (k + 1) // n_parts)
        )
        self._in_parts(lambda k: self._parts[k].pull_events(out))
        return out

    def sample_pairs(self, n_times: int) -> NDArray[np.int64]:
        """Pairs with about so many times over all ranks, the same on any number of them."""
        pairs, event = self.counted_pairs, self.members.event
        share = 2 * n_times / self.n_times.sum()
        return pairs[scattered((event[self.low[pairs]] << 32) + event[self.high[pairs]]) < share]

    def batch(self, pairs: NDArray[np.int64]) -> Batch:
        """As last traced."""
        starts = starts_of(self.first_time[pairs + 1] - self.first_time[pairs])
        residual_s, predicted_s = np.empty((2, starts[-1]), np.float32)
        if len(pairs):
            self._parts[0].residuals(pairs, residual_s, predicted_s)
        return Batch(
            pairs, starts, residual_s, predicted_s, kernel("links").take_runs(self.grade, self.first_time, pairs)
        )

    def tally(self, points_km: Floats, scales: Scales, *bins: Any) -> None:
        """Count the residual of every time that this rank counts, in the kernel's bins."""
        by_octave, by_grade = scales.precisions()
        if self._parts:
            self._parts[0].tally(self.counted_pairs, points_km, by_octave, NEAREST_KM, by_grade, *bins)

    def mean_over_pairs(self, values: Floats) -> Floats:
        """For each member, of a value for each pair that this rank holds."""
        sums = sum(np.bincount(end, values, len(self.members)) for end in (self.low, self.high))
        return self.team.reduce(self._is_own * sums) / np.maximum(self.n_pairs, 1)

    def separation_km(self, pairs: NDArray[np.int64] | slice, points_km: Floats) -> Floats:
        return np.linalg.norm(points_km[self.low[pairs]] - points_km[self.high[pairs]], axis=1)


def points_of(sources: Floats) -> Floats:
    """Km from the Earth's centre."""
    return surface_points(sources[:, NORMAL]) - sources[:, DEPTH, None] * sources[:, NORMAL]


def _spans(starts: NDArray[np.int64]) -> list[tuple[int, int]]:
    """Runs of groups, each with rows few enough to stay in the cache."""
    edges = np.searchsorted(starts, np.arange(0, starts[-1], _ROWS_PER_BATCH))
    return list(pairwise(np.unique(np.append(edges, len(starts) - 1)).tolist()))
