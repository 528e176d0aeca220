"""The public readers, which return pandas tables."""

import pandas as pd

from fastloc.catalog.table import Table
from fastloc.errors import file_error
from fastloc.io.frames import frame_from_columns
from fastloc.io.inputs import FilePath, event_pieces, pick_pieces, station_table


def read_picks(path: FilePath, *more_paths: FilePath) -> pd.DataFrame:
    """Read picks from one or more files, whose formats are told from their content."""
    return _joined([piece.picks for piece in pick_pieces([path, *more_paths])], path, "picks")


def read_events(path: FilePath) -> pd.DataFrame:
    """Read a table of events, or the events that a pick file describes."""
    return _joined([piece.events for piece in event_pieces(path)], path, "events")


def read_stations(path: FilePath) -> pd.DataFrame:
    """Read stations from a file, whose format is told from its content."""
    return frame_from_columns(station_table(path).columns)


def _joined(tables: list[Table | None], path: FilePath, kind: str) -> pd.DataFrame:
    frames = [frame_from_columns(table.columns) for table in tables if table is not None]
    if not frames:
        raise file_error(path, None, f"has no {kind}")
    return pd.concat(frames, ignore_index=True)
