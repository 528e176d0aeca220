"""Differential times matched to the events and stations of a run, in ten bytes each."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog import sites as matching
from fastloc.catalog.sites import Name
from fastloc.catalog.table import Column, Text, plain, shown
from fastloc.errors import InputError
from fastloc.io.differential import Times, differential_pieces
from fastloc.io.policy import Policy
from fastloc.joint.differential.channels import N_PHASES, LinkChannels, phase_numbers
from fastloc.joint.differential.scales import grades_of
from fastloc.joint.job import Job
from fastloc.parallel.team import Team
from fastloc.progress import log, report_progress
from fastloc.ragged import count_in_groups, starts_of

_NAMES_SHOWN = 8
_MOVED = -4
_SITE_FAULTS = {
    matching.UNKNOWN: "unknown station",
    matching.AMBIGUOUS: "ambiguous station",
    matching.OUT_OF_EPOCH: "outside station epoch",
    _MOVED: "station moved between the events",
}
_HARMLESS = ("zero weight", "an event paired with itself")


@dataclass
class Runs:
    """Runs of times, each run of one pair. Events are numbered over all ranks."""

    place: tuple[int, int]
    first: NDArray[np.int32]
    second: NDArray[np.int32]
    counts: NDArray[np.int32]
    times: dict[str, NDArray[Any]]  # channel, difference_s and grade


@dataclass
class Links:
    """The share of the times that this rank has read."""

    parts: list[Runs]
    channels: LinkChannels
    base_time: NDArray[np.datetime64]  # of every event, from which its travel times count
    unused: dict[str, int]  # how many times, by reason
    skipped: dict[str, Column]


def read_links(job: Job) -> Links:
    team, policy, matcher = job.team, Policy(job.settings), _Matcher(job)
    parts, n_read = [], 0
    is_reversed = job.settings.differential_sign == "2-1"
    for piece in differential_pieces(job.settings.differential, (team.rank, team.size), policy, is_reversed):
        parts.append(matcher.match(piece))
        n_read += len(piece.name)
        report_progress("reading differential times", n_read * team.size)
    skipped, unused = policy.account(team), _report_unused(matcher.unused, team)
    n_read, n_kept = team.reduce([n_read, sum(len(part.times["grade"]) for part in parts)])
    if n_kept == 0:
        reasons = ", ".join(f"{reason} ({count:,})" for reason, count in unused.items())
        raise InputError(f"none of the differential times can be used: {reasons or 'the input has none'}")
    log.info("read %s differential times", f"{n_read:,}")
    keys = np.unique(team.gather_everywhere(np.array(sorted(matcher.keys), np.int64)))
    channel_of_key = np.zeros(keys[-1] + 1, np.int32)
    channel_of_key[keys] = np.arange(len(keys))
    for part in parts:
        part.times["channel"] = channel_of_key[part.times["channel"]]
    return Links(parts, LinkChannels(job, *np.divmod(keys, N_PHASES)), matcher.base_time, unused, skipped)


class _Matcher:
    def __init__(self, job: Job) -> None:
        events, team = job.packed.catalog.events, job.team
        self._ids = team.gather_everywhere(events["event_id"])
        self._order = np.argsort(self._ids)
        self._sorted_ids = self._ids[self._order]
        self._has_origin = team.gather_everywhere(~np.isnat(events["time"]))
        first_pick, picked = job.packed.catalog.first_pick, job.packed.catalog.picks["time"]
        base_time = events["time"].copy()
        lacking = np.flatnonzero(np.isnat(base_time) & (np.diff(first_pick) > 0))
        is_located = job.packed.event_status[lacking] == 0
        base_time[lacking] = np.where(is_located, job.packed.reference_time[lacking], picked[first_pick[lacking]])
        self.base_time = team.gather_everywhere(base_time)
        self._sites, self._model = job.packed.channels.sites, job.model
        self._has_epochs = bool({"start", "end"} & self._sites.table.columns.keys())
        self.keys: set[int] = set()
        self.unused: Counter[tuple[str, str]] = Counter()  # by reason and name

    def match(self, piece: Times) -> Runs:
        is_kept = np.ones(len(piece.name), bool)
        one, other = piece.events
        found = self._find(one.values)
        first = self._events(one, found, piece.counts, is_kept)
        found = found if other.values is one.values else self._find(other.values)
        second = self._events(other, found, piece.counts, is_kept)
        self._drop(is_kept, np.repeat(first == second, piece.counts), _HARMLESS[1])
        self._drop(is_kept, piece.weight == 0, _HARMLESS[0])
        difference_s = self._travel_time_differences(piece, first, second, is_kept)
        phase, wave = phase_numbers([name[3] for name in piece.names], self._model)
        if (phase < 0).any():
            phases = Text.of(piece.name, (name[3] for name in piece.names))
            self._drop(is_kept, (phase < 0)[piece.name], "unsupported phase", phases)
        site = self._site(piece, first, second)
        if site.min(initial=0) < 0:
            stations = Text.of(piece.name, (b".".join(filter(None, name[:3])) for name in piece.names))
            for code, reason in _SITE_FAULTS.items():
                self._drop(is_kept, site == code, reason, stations)
        times = {
            "channel": site * np.int32(N_PHASES) + phase[piece.name],
            "difference_s": difference_s.astype(np.float32),
            "grade": grades_of(piece.is_catalogue, wave[piece.name], piece.weight),
        }
        counts = piece.counts
        if not is_kept.all():
            times = {name: values[is_kept] for name, values in times.items()}
            counts = count_in_groups(is_kept, starts_of(counts))
        self.keys.update(np.flatnonzero(np.bincount(times["channel"])).tolist())
        return Runs(piece.place, first[counts > 0], second[counts > 0], counts[counts > 0].astype(np.int32), times)

    def _find(self, ids: NDArray[np.bytes_]) -> NDArray[np.intp]:
        """The event of each id, if there is one."""
        return self._order[np.searchsorted(self._sorted_ids, ids) % len(self._ids)]

    def _events(
        self, ids: Text, found: NDArray[np.intp], counts: NDArray[Any], is_kept: NDArray[np.bool_]
    ) -> NDArray[np.int32]:
        for reason, is_faulty in (
            ("unknown event", self._ids[found] != ids.values),
            ("event with neither picks nor an origin time", np.isnat(self.base_time[found])),
        ):
            if is_faulty.any():
                named = replace(ids, codes=np.repeat(ids.codes, counts))
                self._drop(is_kept, is_faulty[named.codes], reason, named)
        return found.astype(np.int32)[ids.codes]

    def _travel_time_differences(
        self, piece: Times, first: NDArray[np.int32], second: NDArray[np.int32], is_kept: NDArray[np.bool_]
    ) -> NDArray[np.float64]:
        if piece.difference.dtype.kind == "m":
            between = np.repeat(self.base_time[first] - self.base_time[second], piece.counts)
            return (piece.difference - between) / np.timedelta64(1, "s")
        for event in (first, second):
            lacks_origin = ~self._has_origin[event]
            if lacks_origin.any() and (is_faulty := np.repeat(lacks_origin, piece.counts) & is_kept).any():
                event_id = self._ids[np.repeat(event, piece.counts)[np.argmax(is_faulty)]]
                raise InputError(
                    f"the differential times of event {shown(event_id)} are differences of travel times, so it needs "
                    "the origin time that they count from in the events table (--events), and it has none"
                )
        return piece.difference

    def _site(self, piece: Times, first: NDArray[np.int32], second: NDArray[np.int32]) -> NDArray[np.int32]:
        names = [Name.parse(*name[:3]) for name in piece.names]
        if not self._has_epochs:
            each = np.arange(len(names), dtype=np.int32)
            return self._sites.match(names, each, np.zeros(len(names), np.int64))[piece.name]
        one, other = (
            self._sites.match(names, piece.name, np.repeat(self.base_time.view(np.int64)[event], piece.counts))
            for event in (first, second)
        )
        return np.where((one == other) | (one < 0) | (other < 0), np.minimum(one, other), np.int32(_MOVED))

    def _drop(
        self, is_kept: NDArray[np.bool_], is_faulty: NDArray[np.bool_], reason: str, names: Text | None = None
    ) -> None:
        rows = np.flatnonzero(is_faulty & is_kept)
        is_kept[rows] = False
        if names is None:
            self.unused[reason, ""] += len(rows)
            return
        counts = np.bincount(names.codes[rows])
        for code in np.flatnonzero(counts):
            self.unused[reason, names.values[code].decode(errors="replace") or "(blank)"] += int(counts[code])


def _report_unused(unused: Counter[tuple[str, str]], team: Team) -> dict[str, int]:
    by_reason: dict[str, Counter[str]] = {}
    for (reason, name), count in sorted(sum(team.share(unused), Counter[tuple[str, str]]()).items()):
        by_reason.setdefault(reason, Counter())[name] = count
    for reason, counts in by_reason.items():
        if reason in _HARMLESS:
            log.info("%s differential times are not used: %s", f"{counts.total():,}", reason)
            continue
        names = ", ".join(f"{name} ({count:,})" for name, count in counts.most_common(_NAMES_SHOWN))
        more = f", and {len(counts) - _NAMES_SHOWN:,} more" * (len(counts) > _NAMES_SHOWN)
        log.warning("%s differential times are not used: %s: %s%s", f"{counts.total():,}", reason, names, more)
    return {reason: counts.total() for reason, counts in by_reason.items()}


def with_skipped(earlier: dict[str, Column] | None, later: dict[str, Column]) -> dict[str, Column]:
    """Two tables of skipped records as one."""
    if earlier is None:
        return later
    return {name: np.concatenate([plain(column), plain(later[name])]) for name, column in earlier.items()}
