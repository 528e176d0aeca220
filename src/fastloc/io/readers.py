"""The public readers, which return pandas tables."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from fastloc.catalog.table import Table, missing_like
from fastloc.errors import InputError
from fastloc.io.frames import frame_from_columns
from fastloc.io.inputs import PickSource, TableSource, event_pieces, name_of, pick_pieces, station_table
from fastloc.io.policy import Policy
from fastloc.parallel.team import Team
from fastloc.settings.reading import Reading


def read_picks(
    path: PickSource,
    *more_paths: TableSource,
    skip_bad: bool = False,
    encoding: str | None = None,
    date_order: str | None = None,
) -> pd.DataFrame:
    """Read picks from files, folders or tar archives, whose formats are told from their content, or an ObsPy Catalog.

    The options are those of `locate`. Skipped records are listed in `attrs["skipped"]`, by file, line and cause.
    """
    policy = Policy(Reading(skip_bad=skip_bad, encoding=encoding, date_order=date_order))
    return _frame(
        (piece.picks for piece in pick_pieces(_sources(path, more_paths), policy=policy)), policy, path, "picks"
    )


def read_events(
    path: PickSource,
    *more_paths: TableSource,
    skip_bad: bool = False,
    encoding: str | None = None,
    date_order: str | None = None,
) -> pd.DataFrame:
    """Read a table of events, or the events that pick files or an ObsPy Catalog describe. See `read_picks`."""
    policy = Policy(Reading(skip_bad=skip_bad, encoding=encoding, date_order=date_order))
    return _frame(
        (piece.events for piece in event_pieces(_sources(path, more_paths), policy=policy)), policy, path, "events"
    )


def read_stations(
    path: PickSource,
    *more_paths: TableSource,
    skip_bad: bool = False,
    encoding: str | None = None,
    date_order: str | None = None,
) -> pd.DataFrame:
    """Read stations from files or an ObsPy Inventory. An earlier file takes precedence. See `read_picks`."""
    policy = Policy(Reading(skip_bad=skip_bad, encoding=encoding, date_order=date_order))
    return _frame([station_table(_sources(path, more_paths), policy)], policy, path, "stations")


def _sources(first: PickSource, more: Iterable[TableSource]) -> list[Any]:
    return [*(first if isinstance(first, list | tuple) else [first]), *more]


def _frame(found: Iterable[Table | None], policy: Policy, source: Any, kind: str) -> pd.DataFrame:
    tables = [table for table in found if table is not None and len(table)]
    skipped = policy.account(Team(threads=1))
    if not tables:
        raise InputError(f"{name_of(source)}: has no {kind}")
    blanks = {name: missing_like(column) for table in tables for name, column in table.columns.items()}
    frames = [
        frame_from_columns(
            {
                name: table.columns[name] if name in table.columns else table.array(name, blank)
                for name, blank in blanks.items()
            }
        )
        for table in tables
    ]
    frame = pd.concat(frames, ignore_index=True) if len(frames) > 1 else frames[0]
    if policy.options.skip_bad or policy.skipped:
        frame.attrs["skipped"] = frame_from_columns(skipped).to_dict("records")
    return frame
