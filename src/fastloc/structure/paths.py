"""The user's tables for the method "slab": which events form groups, and which paths form classes."""

import unicodedata
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.columns import Field, Schema
from fastloc.catalog.sites import Name
from fastloc.catalog.table import Table, plain, shown
from fastloc.earth.geodesy import normals_at
from fastloc.io.inputs import whole_table
from fastloc.joint.job import Job
from fastloc.progress import log
from fastloc.ragged import rows_of, starts_of

GROUPS = Schema(
    "event groups",
    {"event_id": Field("text", True), "group": Field("text", True), "master": Field("number", low=0, high=1)},
)
PATHS = Schema(
    "paths",
    {
        "station": Field("text", True),
        "network": Field("text"),
        "phase": Field("text"),
        "group": Field("text"),
        "time_scale_percent": Field(
            "number", low=-50, high=100, hint="it is a percentage of the time, negative if fast"
        ),
        "path_class": Field("text"),
        "source_class": Field("text"),
    },
)


@dataclass(frozen=True)
class Groups:
    """A row of `event` and `group` for each membership of this rank's located events, in order of event."""

    names: NDArray[np.bytes_]
    event: NDArray[np.int64]
    group: NDArray[np.int64]
    masters: NDArray[np.int64]
    master_sources: NDArray[np.float64]  # unit normal and depth


@dataclass(frozen=True)
class Paths:
    """Each array is (group, channel). An empty class is none."""

    time_scale_percent: NDArray[np.float64]
    path_class: NDArray[np.bytes_]
    source_class: NDArray[np.bytes_]


def read_groups(job: Job) -> Groups:
    """Events that the table leaves out make one more group, with no name."""
    located, given, team = job.hypocentres.located, job.packed.catalog.events, job.team
    if job.settings.groups is None:
        return Groups(np.array([b""]), located, np.zeros(len(located), np.int64), located[:0], np.zeros((0, 4)))
    table = whole_table(job.settings.groups, GROUPS, job.settings)
    _warn_of_twins(table, "group")
    ids, own_ids = table.array("event_id"), plain(given["event_id"])
    names, group = np.unique(np.append(table.array("group"), b""), return_inverse=True)
    listed, number = np.unique(ids, return_inverse=True)
    _refuse_repeats(table, number * len(names) + group[:-1], "event {event_id} is in group {group} already")
    if (is_unknown := team.reduce(np.isin(listed, own_ids).astype(np.int32)) == 0).any():
        example = shown(listed[is_unknown][0])
        log.warning("%s: %s events have no picks, such as %s", table.source, f"{is_unknown.sum():,}", example)
    place = np.minimum(np.searchsorted(listed, own_ids[located]), len(listed) - 1)
    is_listed = listed[place] == own_ids[located]
    if n_others := int(team.reduce(np.count_nonzero(~is_listed))):
        log.warning("%s: %s events are in no group, and make one of their own", table.source, f"{n_others:,}")
    # One more row stands for every event that is not listed.
    starts, order = starts_of(np.append(np.bincount(number), 1)), np.append(np.argsort(number, kind="stable"), len(ids))
    place[~is_listed] = len(listed)
    rows, event = order[rows_of(starts, place)], np.repeat(located, np.diff(starts)[place])
    is_master = np.append(table.array("master") > 0, False)[rows]
    masters, first = np.unique(event[is_master], return_index=True)
    sources = np.column_stack(
        [normals_at(given["latitude"][masters], given["longitude"][masters]), given["depth_km"][masters]]
    )
    is_unplaced = np.isin(np.arange(len(table)), rows[is_master][first][np.isnan(sources).any(axis=1)])
    table.refuse(
        team.reduce(is_unplaced.astype(np.int32)) > 0,
        "the master {event_id} needs its latitude, longitude and depth in the table of events",
    )
    return Groups(names, event, group[rows], masters, sources)


def read_paths(job: Job, groups: NDArray[np.bytes_]) -> Paths:
    """A row with no phase stands for P and S, and one with no group for all. The more particular row holds."""
    channels, shape = job.packed.channels, (len(groups), len(job.packed.channels))
    if job.settings.paths is None:
        return Paths(np.zeros(shape), np.full(shape, b""), np.full(shape, b""))
    table = whole_table(job.settings.paths, PATHS, job.settings)
    _warn_of_twins(table, "path_class", "source_class")
    phase, group = np.strings.upper(table.array("phase", b"")), table.array("group", b"")
    table.refuse(~np.isin(phase, [b"", b"P", b"S"]), "phase must be P, S or empty; got {phase}")
    table.refuse(~np.isin(group, [b"", *groups]), "no table of groups has the group {group}")
    names = [Name.parse(*parts, b"") for parts in zip(table.array("network", b""), table.array("station"), strict=True)]
    keys = np.array([b"\n".join([*name, *more]) for name, *more in zip(names, phase, group, strict=True)])
    _refuse_repeats(table, keys, "an earlier row has the station {station} with the same phase and group")
    of_channel = channels.names()
    codes, row_of_path, unmatched = np.array([name.station for name in of_channel]), np.full(shape, -1), set()
    for row in np.lexsort([phase != b"", group != b""]):
        chosen = np.array(
            [k for k in np.flatnonzero(codes == names[row].station) if names[row].agrees_with(of_channel[k])], int
        )
        if len(chosen) == 0:
            unmatched.add(shown(table.array("station")[row]))
        chosen = chosen[np.isin(channels.phase[chosen], [phase[row]] if phase[row] else [b"P", b"S"])]
        row_of_path[np.ix_((groups == group[row]) | (group[row] == b""), chosen)] = row
    if unmatched:
        log.warning("%s: no picks come from %s", table.source, ", ".join(sorted(unmatched)))
    return Paths(
        np.nan_to_num(np.append(table.array("time_scale_percent"), 0))[row_of_path],
        *(np.append(table.array(name, b""), b"")[row_of_path] for name in ("path_class", "source_class")),
    )


def _refuse_repeats(table: Table, keys: NDArray[np.generic], cause: str) -> None:
    is_repeat = np.ones(len(keys), bool)
    is_repeat[np.unique(keys, return_index=True)[1]] = False
    table.refuse(is_repeat, cause)


def _warn_of_twins(table: Table, *columns: str) -> None:
    """A slip of typing would split a group or a class in two."""
    for column in columns:
        first_of: dict[str, bytes] = {}
        for name in np.unique(table.array(column, b"")).tolist():
            key = unicodedata.normalize("NFKC", name.decode()).casefold().rstrip(".")
            if (first := first_of.setdefault(key, name)) != name:
                log.warning("%s: %s %s and %s are taken to differ", table.source, column, shown(first), shown(name))
