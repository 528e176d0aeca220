"""A catalogue as the writers of other programs' formats see it."""

import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.sites import Name
from fastloc.catalog.table import Columns, Table, Text, plain, row_namer
from fastloc.errors import InputError
from fastloc.parallel.team import Team
from fastloc.ragged import spread, starts_of

_DIGITS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"


def as_table(columns: Columns) -> Table:
    return Table({name: columns[name] for name in columns}, "the table", row_namer("the table"))


@dataclass(frozen=True)
class Part:
    """Some events, and their picks in the same order. `n_readings` says how many each has."""

    events: Columns
    picks: Columns

    @property
    def starts(self) -> NDArray[np.int64]:
        return starts_of(plain(self.events["n_readings"]))

    def slices(self, n_picks: int) -> Iterator["Part"]:
        """Runs of whole events with about this many picks."""
        starts = self.starts
        for events in event_runs(starts, n_picks):
            picks = slice(starts[events.start], starts[events.stop])
            yield Part(
                {name: self.events[name][events] for name in self.events},
                {name: self.picks[name][picks] for name in self.picks},
            )

    def picks_with_ids(self) -> Columns:
        ids = plain(self.events["event_id"])
        return {"event_id": Text(spread(np.arange(len(ids), dtype=np.int32), self.starts), ids), **self.picks}


def event_runs(starts: NDArray[np.int64], n_picks: int) -> list[slice]:
    """At least one run, even of no events."""
    load = starts + np.arange(len(starts))
    edges = np.unique(np.append(np.searchsorted(load, np.arange(0, load[-1], n_picks)), len(starts) - 1)).tolist()
    return [slice(*pair) for pair in pairwise(edges)] or [slice(0, 0)]


@dataclass
class Bulletin:
    """This rank's events and picks, in parts that can be gone through more than once, and what all ranks share."""

    parts: Callable[[], Iterable[Part]]
    team: Team
    stations: Columns | None = None
    terms: Columns | None = None
    confidence: float | None = None
    left_out: Counter[str] = field(default_factory=Counter)  # what the format could not hold
    aliases: dict[bytes, str] = field(default_factory=dict)  # of the names that did not fit

    def short_names(self, width: int) -> dict[Name, str]:
        """A name of at most `width` letters for each station: its code, with its network if two share the code.

        One that does not fit gets an alias made from it alone, so that files written at different times agree.
        """
        names = {name for part in self.parts() for name in station_names(part.picks)[0]}
        names = set().union(*self.team.share(names), station_names(self.stations)[0] if self.stations else ())
        networks: dict[bytes, set[bytes]] = defaultdict(set)
        for name in names:
            networks[name.station] |= {name.network} - {b""}
        short, owners = {}, dict[str, bytes]()
        for name in sorted(names):
            whole = b".".join(filter(None, name[:2])) if len(networks[name.station]) > 1 else name.station
            if re.fullmatch(rb"(?![#*])[!-+\--~]{1,%d}" % width, whole):
                short[name] = whole.decode()
            else:
                short[name] = self.aliases[whole] = alias_of(whole, width)
            if (owner := owners.setdefault(short[name], whole)) != whole:
                raise InputError(
                    f"{width} letters cannot tell the stations {owner.decode()} and {whole.decode()} apart"
                )
        return short


def alias_of(name: bytes, width: int) -> str:
    mixed = zlib.crc32(name) * 0x9E3779B97F4A7C15 % 2**64 >> 8
    return "".join(_DIGITS[mixed // 36**place % 36] for place in range(width))


def station_names(columns: Columns) -> tuple[list[Name], NDArray[np.int64]]:
    """The distinct names in a table, and which each row has."""
    table = as_table({name: columns[name] for name in Name._fields if name in columns})
    texts = [table.text(part) for part in Name._fields]
    sizes = [max(len(text.values), 1) for text in texts]
    distinct, which = np.unique(np.ravel_multi_index([text.codes for text in texts], sizes), return_inverse=True)
    parts = (text.values[codes].tolist() for text, codes in zip(texts, np.unravel_index(distinct, sizes), strict=True))
    return [Name.parse(*name) for name in zip(*parts, strict=True)], which


def numbers(columns: Columns, name: str, missing: float = np.nan) -> NDArray[np.float64]:
    """A column in double precision, with `missing` where it has no finite value or is not there."""
    values = (
        plain(columns[name]).astype(np.float64)
        if name in columns
        else np.full(len(columns[next(iter(columns))]), np.nan)
    )
    return np.where(np.isfinite(values), values, missing)


def texts(columns: Columns, name: str, convert: Callable[[bytes], str] = bytes.decode) -> list[str]:
    column = columns[name] if isinstance(columns[name], Text) else Text.coding(plain(columns[name]))
    assert isinstance(column, Text)
    return list(np.array([*map(convert, column.values.tolist()), ""], object)[column.codes].tolist())


def longitudes(columns: Columns) -> NDArray[np.float64]:
    longitude = numbers(columns, "longitude")
    return np.where(longitude > 180, longitude - 360, longitude)


def is_placed(events: Columns) -> NDArray[np.bool_]:
    return ~np.isnat(plain(events["time"])) & np.isfinite(numbers(events, "latitude"))


def rounded(times: NDArray[np.datetime64], step_ns: int) -> NDArray[np.datetime64]:
    """Rounding the instant, and not its seconds, keeps them below 60. A missing time becomes the start of 1970."""
    ns = np.where(np.isnat(times), 0, times.view(np.int64))
    return ((ns + step_ns // 2) // step_ns * step_ns).view("M8[ns]")


def clock_fields(times: NDArray[np.datetime64]) -> list[tuple[Any, ...]]:
    """Year, month, day, hour, minute and seconds of each."""
    moments = times.astype("M8[us]").tolist()
    return [(*each.timetuple()[:5], each.second + each.microsecond / 1e6) for each in moments]
