"""Choosing events without editing the data."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.columns import SPREADSHEET_ERROR, Field, Schema
from fastloc.catalog.table import encoded
from fastloc.errors import InputError
from fastloc.io.inputs import whole_table
from fastloc.io.typed_text import read_text, words_of
from fastloc.parallel.team import Team
from fastloc.progress import log
from fastloc.settings import Settings
from fastloc.settings.bulletins import interval, listed, region, time_span

_IDS = Schema("events", {"event_id": Field("text", required=True)})
_TABLE_SUFFIXES = (".csv", ".gz", ".parquet", ".h5", ".hdf5")
_IDS_SHOWN = 8
_LONGEST_PATH = 255


def chosen_beforehand(events: dict[str, NDArray[Any]], settings: Settings, team: Team) -> NDArray[np.bool_]:
    """By what the input says of each event."""
    is_chosen = np.ones(len(events["event_id"]), bool)
    if settings.select_ids is not None:
        ids = _wanted_ids(settings.select_ids)
        report_absent(ids, events["event_id"], "select_ids", team)
        is_chosen &= np.isin(events["event_id"], ids)
    if settings.min_magnitude is not None:
        is_chosen &= events["magnitude"] >= settings.min_magnitude
    return is_chosen


def needs_locations(settings: Settings) -> bool:
    names = ("select_region", "select_depth_km", "select_time", "min_picks", "max_gap_deg", "max_rms_s")
    return any(getattr(settings, name) is not None for name in names)


def chosen_when_located(found: dict[str, NDArray[Any]], settings: Settings) -> NDArray[np.bool_]:
    """`found` has the columns of an events table."""
    is_chosen = np.ones(len(found["time"]), bool)
    if sides := region(settings.select_region):
        south, north, west, east = sides
        width = 360 if east - west >= 360 else (east - west) % 360
        is_chosen &= (south <= found["latitude"]) & (found["latitude"] <= north)
        is_chosen &= (found["longitude"] - west) % 360 <= width
    if depths_km := interval("select_depth_km", settings.select_depth_km, -np.inf, np.inf):
        is_chosen &= (depths_km[0] <= found["depth_km"]) & (found["depth_km"] <= depths_km[1])
    for compare, end in zip((np.greater_equal, np.less), time_span(settings.select_time) or (), strict=False):
        if end is not None:
            is_chosen &= compare(found["time"].astype("M8[us]"), np.datetime64(end, "us"))
    if settings.min_picks is not None:
        is_chosen &= found["n_picks"] >= settings.min_picks
    for name, most in (("gap_deg", settings.max_gap_deg), ("rms_s", settings.max_rms_s)):
        if most is not None:
            is_chosen &= found[name] <= most
    return is_chosen


def report_absent(ids: NDArray[np.bytes_], present: NDArray[np.bytes_], source: str, team: Team) -> None:
    absent = ids[team.reduce(np.isin(ids, present).astype(np.uint8), "max") == 0]
    shown = b", ".join(absent[:_IDS_SHOWN].tolist()).decode(errors="replace") + ", …" * (len(absent) > _IDS_SHOWN)
    if len(absent) == len(ids):
        raise InputError(f"{source}: none of its events is in the input ({shown or 'it lists none'})")
    if len(absent):
        log.warning("%s: %s of its events are not in the input: %s", source, f"{len(absent):,}", shown)


def _wanted_ids(given: Any) -> NDArray[np.bytes_]:
    """From a list, a table of events, or a file with an id at the start of each line."""
    is_path = isinstance(given, PathLike) or (
        isinstance(given, str) and len(given) < _LONGEST_PATH and Path(given).is_file()
    )
    if hasattr(given, "columns") or (is_path and Path(given).suffix.lower() in _TABLE_SUFFIXES):
        return whole_table(given, _IDS).array("event_id")
    if not is_path:
        return encoded(listed(given))
    texts = (line.strip() for line in read_text(given).splitlines())
    lines = [words_of(text) for text in texts if not text.startswith("#") or SPREADSHEET_ERROR.match(text)]
    return encoded(words[0] for words in lines if words and words[0] != "event_id")
