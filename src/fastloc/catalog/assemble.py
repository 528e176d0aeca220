"""Gathering the pieces that each rank has read into a catalogue, in which each rank holds a run of whole events."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels.grouping import group_order
from fastloc.catalog.columns import EVENTS, WrongTable
from fastloc.catalog.table import Piece, Table, shown
from fastloc.errors import InputError
from fastloc.parallel.routing import Route, totals_before
from fastloc.parallel.team import Team
from fastloc.progress import report_progress
from fastloc.ragged import spread, starts_of

_WEIGHT_OF_QUALITY = np.array([1, 0.75, 0.5, 0.25, 0, 0, 0, 0, 0, 0], np.float32)
# Locating an event costs about this many picks beyond its own.
EVENT_COST_IN_PICKS = 10
_NOT_A_TIME = np.datetime64("NaT", "ns")


class Label(NamedTuple):
    """What a pick says of itself, apart from its time."""

    network: bytes
    station: bytes
    location: bytes
    phase: bytes


@dataclass
class Catalog:
    """This rank's events, in input order, and their picks, grouped by event and in input order within each."""

    first_event: int  # the place of this rank's first event among all
    events: dict[str, NDArray[Any]]  # every column of the events table
    first_pick: NDArray[np.int64]
    picks: dict[str, NDArray[Any]]  # label, time, input_row, and weight and uncertainty_s if any pick has one
    labels: list[Label]  # the same on every rank


@dataclass
class _Part:
    """The picks of one piece, in compact form. `event` indexes `ids`."""

    place: tuple[int, ...]
    ids: NDArray[np.bytes_]
    event: NDArray[np.int32]
    columns: dict[str, NDArray[Any]]


def assemble(
    pick_pieces: Iterable[Piece], event_pieces: Iterable[Piece] | None, team: Team, keeps_signs: bool = False
) -> Catalog:
    """Events come in the order of the events table, if there is one, and then as their first picks appear.

    hypoDD marks some picks by the sign of their weight, which is dropped unless `keeps_signs`.
    """
    label_codes: dict[Label, int] = {}
    parts, listed, n_read = [], [], 0
    for piece in pick_pieces:
        if piece.picks is not None and len(piece.picks):
            parts.append(_compact(piece.place, piece.picks, label_codes))
            n_read += len(piece.picks)
            report_progress("reading picks", n_read * team.size)
        if piece.events is not None and event_pieces is None:
            listed.append((piece.place, piece.events))
    listed += [(piece.place, piece.events) for piece in event_pieces or () if piece.events is not None]

    first_pick_rows, n_picks = _first_rows(team, [(part.place, len(part.event)) for part in parts])
    if n_picks == 0:
        raise WrongTable("there are no picks in the input")
    first_event_rows, n_listed = _first_rows(team, [(place, len(table)) for place, table in listed])
    tables = [table for _, table in listed]

    # An event is mentioned by its row in the events table, and by each piece that has picks of it.
    ids = _joined([table.array("event_id") for table in tables] + [part.ids for part in parts], "S1")
    ids = ids.astype(f"S{team.reduce(ids.itemsize, 'max')}")
    mention = [first + np.arange(len(table)) for first, table in zip(first_event_rows, tables, strict=True)]
    counts = [np.zeros(len(table), np.int64) for table in tables]
    for first, part in zip(first_pick_rows, parts, strict=True):
        order, starts = group_order(part.event, len(part.ids))
        mention.append(n_listed + first + order[starts[:-1]])
        counts.append(np.diff(starts))
    index, first_events, repeat = _number_events(
        team, ids, _joined(mention, np.int64), _joined(counts, np.int64), n_listed
    )
    _refuse_repeat(team, repeat, first_event_rows, tables)

    events = _route_events(team, ids, index, tables, first_events)
    first_mentions = sum(map(len, tables)) + starts_of(np.array([len(part.ids) for part in parts], np.int64))
    labels = sorted(set().union(*team.share(set(label_codes))))
    common_codes = {label: code for code, label in enumerate(labels)}
    common_code = np.array([common_codes[label] for label in label_codes], np.int32)
    for part, first_mention, first_row in zip(parts, first_mentions, first_pick_rows, strict=False):
        part.columns["event"] = index[first_mention : first_mention + len(part.ids)].astype(np.int32).take(part.event)
        part.columns["label"] = common_code.take(part.columns["label"])
        part.columns["input_row"] = np.arange(
            first_row, first_row + len(part.event), dtype=np.min_scalar_type(-n_picks)
        )
    first_pick, picks = _route_picks(team, parts, first_events, np.min_scalar_type(-n_picks))
    if "weight" in picks and not keeps_signs:
        np.abs(picks["weight"], out=picks["weight"])
    _add_origin_times(picks, first_pick, events)
    return Catalog(int(first_events[team.rank]), events, first_pick, picks, labels)


def _joined(arrays: list[NDArray[Any]], dtype: Any) -> NDArray[Any]:
    return np.concatenate([np.zeros(0, dtype), *arrays])


def _compact(place: tuple[int, ...], picks: Table, label_codes: dict[Label, int]) -> _Part:
    texts = [picks.text(name) for name in Label._fields]
    code, members = np.zeros(len(picks), np.int32), np.zeros((1, 0), np.int64)
    for text in texts:
        if len(text.values) == 1:
            members = np.column_stack([members, np.zeros(len(members), np.int64)])
            continue
        pairs, code = _distinct(code * np.int64(len(text.values)) + text.codes, len(members) * len(text.values))
        members = np.column_stack([members[pairs // len(text.values)], pairs % len(text.values)])
    values = [text.values[column].tolist() for text, column in zip(texts, members.T, strict=True)]
    known = [label_codes.setdefault(Label(*label), len(label_codes)) for label in zip(*values, strict=True)]
    columns = {"label": np.array(known, np.int32).take(code)}
    if "time" in picks.columns:
        columns["time"] = picks.array("time").view(np.int64)
    else:
        columns["time"] = np.rint(picks.array("travel_time_s") * 1e9).astype(np.int64)
        columns["is_travel_time"] = np.ones(len(picks), bool)
    if "weight" in picks.columns or "quality" in picks.columns:
        weight = np.nan_to_num(picks.array("weight"), nan=1).astype(np.float32)
        columns["weight"] = weight * _WEIGHT_OF_QUALITY[np.nan_to_num(picks.array("quality")).astype(int)]
    if "uncertainty_s" in picks.columns:
        uncertainty_s = picks.array("uncertainty_s")
        columns["uncertainty_s"] = np.where(uncertainty_s > 0, uncertainty_s, np.nan).astype(np.float32)
    ids = picks.text("event_id")
    used, event = _distinct(ids.codes, len(ids.values))
    return _Part(place, ids.values[used], event, columns)


def _distinct(codes: NDArray[np.integer], limit: int) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """np.unique with its inverse, but without sorting where the codes are few."""
    if limit > 4 * len(codes):
        values, inverse = np.unique(codes, return_inverse=True)
        return values.astype(np.int64), inverse.astype(np.int32)
    is_used = np.zeros(limit, bool)
    is_used[codes] = True
    if is_used.all():
        return np.arange(limit), codes.astype(np.int32, copy=False)
    return np.flatnonzero(is_used), (np.cumsum(is_used, dtype=np.int32) - 1).take(codes)


def _first_rows(team: Team, sizes: list[tuple[tuple[int, ...], int]]) -> tuple[list[int], int]:
    """Where each of this rank's pieces starts in the whole input, and the size of that."""
    first_row, total = {}, 0
    for place, size in sorted(piece for pieces in team.share(sizes) for piece in pieces):
        first_row[place] = total
        total += size
    return [first_row[place] for place, _ in sizes], total


def _number_events(
    team: Team, ids: NDArray[np.bytes_], mention: NDArray[np.int64], n_picks: NDArray[np.int64], n_listed: int
) -> tuple[NDArray[np.int64], NDArray[np.int64], list[int]]:
    """The index of the event that each mention is of, the first event of each rank, and any two rows with one id.

    All mentions of an id meet on one rank, so that none needs every id.
    """
    letters = ids.view(np.uint8).reshape(len(ids), ids.itemsize)
    mixed = np.zeros(len(ids), np.uint64)
    for column in letters.T if team.size > 1 else ():
        mixed = (mixed + column) * np.uint64(0x9E3779B97F4A7C15)
    route = Route(team, (mixed >> np.uint64(33)) % np.uint64(team.size))
    ids, mention, n_picks = route.forward(ids), route.forward(mention), route.forward(n_picks)
    order = np.argsort(mention)
    _, first, event = np.unique(ids[order], return_index=True, return_inverse=True)
    first_mention = mention[order][first]
    again = np.flatnonzero((mention[order] < n_listed) & (mention[order] != first_mention[event]))[:1]
    repeat = [*mention[order][again], *first_mention[event[again]]]

    cost = EVENT_COST_IN_PICKS + np.bincount(event, n_picks[order], len(first)).astype(np.int64)
    index, cost_before = totals_before(team, first_mention, np.column_stack([np.ones_like(cost), cost])).T
    home = cost_before * team.size // team.reduce(cost.sum())
    index_of_mention = np.empty(len(ids), np.int64)
    index_of_mention[order] = index[event]
    return route.back(index_of_mention), starts_of(team.reduce(np.bincount(home, minlength=team.size))), repeat


def _refuse_repeat(team: Team, repeat: list[int], first_rows: list[int], tables: list[Table]) -> None:
    rows = min(filter(None, team.share(repeat)), default=[])
    held = [
        (row, table.where(row - first), shown(table.array("event_id")[row - first]))
        for first, table in zip(first_rows, tables, strict=True)
        for row in rows
        if first <= row < first + len(table)
    ]
    if rows:
        (_, earlier, event_id), (_, later, _) = sorted(place for places in team.share(held) for place in places)
        raise InputError(f"{later}: the event id {event_id} was used before, at {earlier}")


def _route_events(
    team: Team, ids: NDArray[np.bytes_], index: NDArray[np.int64], tables: list[Table], first_events: NDArray[np.int64]
) -> dict[str, NDArray[Any]]:
    """Send what is known of each event to its rank."""
    first, n_events = first_events[team.rank], first_events[team.rank + 1] - first_events[team.rank]
    home = np.searchsorted(first_events[1:-1], index, side="right")
    route = Route(team, home)
    events = {"event_id": np.zeros(n_events, ids.dtype)}
    events["event_id"][route.forward(index) - first] = route.forward(ids)
    n_rows = sum(map(len, tables))
    route = Route(team, home[:n_rows])
    rows = route.forward(index[:n_rows]) - first
    for name, field in EVENTS.fields.items():
        if name != "event_id":
            missing = {"time": _NOT_A_TIME, "number": np.nan}[field.kind]
            events[name] = np.full(n_events, missing)
            events[name][rows] = route.forward(
                _joined([table.array(name, missing) for table in tables], events[name].dtype)
            )
    return events


def _route_picks(
    team: Team, parts: list[_Part], first_events: NDArray[np.int64], row_type: np.dtype[Any]
) -> tuple[NDArray[np.int64], dict[str, NDArray[Any]]]:
    """Send each pick to the rank of its event, a column at a time, emptying the parts."""
    sizes = [len(part.event) for part in parts]
    given = set().union(*team.share({name for part in parts for name in part.columns}))

    def column(name: str, missing: Any) -> NDArray[Any]:
        filled = (np.broadcast_to(missing, size) for size in sizes)
        return _joined(
            [part.columns.pop(name, blank) for part, blank in zip(parts, filled, strict=True)], missing.dtype
        )

    event = column("event", np.int32(0))
    route = Route(team, np.searchsorted(first_events[1:-1], event, side="right") if team.size > 1 else event)
    event = route.forward(event) - np.int32(first_events[team.rank])
    picks = {"input_row": route.forward(column("input_row", row_type.type(0)))}
    n_events = int(first_events[team.rank + 1] - first_events[team.rank])
    order, first_pick = _by_event(event, picks["input_row"], n_events)
    picks["input_row"] = picks["input_row"][order]
    blanks = {
        "label": np.int32(0),
        "time": np.int64(0),
        "is_travel_time": np.False_,
        "weight": np.float32(1),
        "uncertainty_s": np.float32(np.nan),
    }
    for name, missing in blanks.items():
        if name in given:
            picks[name] = route.forward(column(name, missing))[order]
    return first_pick, picks


def _by_event(
    event: NDArray[np.int32], input_row: NDArray[np.integer], n_events: int
) -> tuple[slice | NDArray[np.int64], NDArray[np.int64]]:
    """The order that groups picks and keeps them as they came within an event, and where each event then starts."""
    if (input_row[1:] < input_row[:-1]).any():
        in_input_order = np.argsort(input_row, kind="stable")
        order, first_pick = group_order(event[in_input_order], n_events)
        return in_input_order[order], first_pick
    if (event[1:] < event[:-1]).any():
        return group_order(event, n_events)
    return slice(None), np.searchsorted(event, np.arange(n_events + 1, dtype=np.int32))


def _add_origin_times(
    picks: dict[str, NDArray[Any]], first_pick: NDArray[np.int64], events: dict[str, NDArray[Any]]
) -> None:
    """Turn travel times into arrival times."""
    if (is_travel_time := picks.pop("is_travel_time", None)) is not None:
        origin_time = spread(events["time"], first_pick)
        if (lacks_origin := is_travel_time & np.isnat(origin_time)).any():
            event_id = events["event_id"][np.searchsorted(first_pick, np.argmax(lacks_origin), side="right") - 1]
            raise InputError(
                f"the picks of event {shown(event_id)} give travel_time_s, so it needs an origin time in the events "
                "table (--events), and it has none"
            )
        np.add(picks["time"], origin_time.view(np.int64), out=picks["time"], where=is_travel_time)
    picks["time"] = picks["time"].view("M8[ns]")
