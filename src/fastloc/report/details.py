"""The events and picks that a page carries for its viewer, packed small."""

import base64
import json
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.assess.view import decoded
from fastloc.catalog.table import Text
from fastloc.errors import InputError
from fastloc.location.noise import scattered
from fastloc.ragged import rows_of, spread, starts_of
from fastloc.report.scene import Rows, Scene

# With the default number of events this keeps a page near 10 MB.
_PICKS_PER_EVENT = 12
_MOST_SINGLED_OUT = 500
_MISSING = -(2**31)
_REGION_DECIMALS = {
    "ellipse_major_km": 3,
    "ellipse_minor_km": 3,
    "ellipse_azimuth_deg": 0,
    "depth_error_km": 3,
    "time_error_s": 3,
}
_EVENT_DECIMALS = (
    {"latitude": 5, "longitude": 5, "depth_km": 3, "magnitude": 2, "n_picks": 0, "n_readings": 0, "rms_s": 3}
    | {"gap_deg": 0, "secondary_gap_deg": 0, "nearest_km": 1}
    | _REGION_DECIMALS
    | {f"relative_{name}": decimals for name, decimals in _REGION_DECIMALS.items()}
)
_PICK_DECIMALS = {"residual_s": 3, "term_s": 3, "distance_km": 1, "azimuth_deg": 0, "final_weight": 2, "importance": 2}


def chosen_events(scene: Scene, event_ids: Iterable[str], most: int) -> Rows:
    """Those asked for; then the largest, the worst fitted and some unlocated; then a random share of the rest."""
    ids, n_readings = scene.array("events", "event_id"), scene.array("events", "n_readings")
    wanted = np.array([str(event_id).encode() for event_id in event_ids], np.bytes_)
    is_wanted = np.isin(ids, wanted)
    if len(unknown := wanted[~np.isin(wanted, ids[is_wanted])]):
        raise InputError(f"{scene.source}: has no event with id {decoded(unknown)[0]!r}")
    priority = 1 + scattered(np.arange(len(ids)))
    count = min(_MOST_SINGLED_OUT, most // 10)
    for measure in (
        scene.array("events", "magnitude"),
        scene.array("events", "rms_s"),
        np.where(scene.is_located, np.nan, priority),
    ):
        rows = np.argsort(-measure, kind="stable")[:count]
        rows = rows[np.isfinite(measure[rows])]
        priority[rows] = np.minimum(priority[rows], np.arange(len(rows)) / max(count, 1))
    order = np.argsort(priority, kind="stable")[:most]
    order = order[np.cumsum(n_readings[order]) <= _PICKS_PER_EVENT * max(most, 10_000)]
    return np.union1d(order, np.flatnonzero(is_wanted))


def packed_details(scene: Scene, events: Rows) -> str:
    """JSON that is safe inside a script element."""
    picks = rows_of(scene.first_pick, events)
    time = scene.array("events", "time", events)
    milliseconds = np.where(np.isnat(time), np.nan, (time.view(np.int64) + 500_000) // 1_000_000)
    origin = spread(time, starts_of(scene.array("events", "n_readings", events)))
    of_events = {
        name: _numbers(scene.array("events", name, events), decimals) for name, decimals in _EVENT_DECIMALS.items()
    }
    of_events |= {name: _texts(scene.text("events", name)[events]) for name in ("status", "flags")}
    of_events |= {
        "day": _numbers(np.floor(milliseconds / 86_400_000), 0),
        "millisecond": _numbers(milliseconds - 86_400_000 * np.floor(milliseconds / 86_400_000), 0),
    }
    for prefix, stage in (("", scene.after), ("before_", scene.before)):
        points_km = np.full((len(events), 3), np.nan)
        if stage is not None:
            is_located = scene.is_located[events]
            points_km[is_located] = stage.points_km[np.searchsorted(scene.located, events[is_located])]
        of_events |= {prefix + name: _numbers(values, 3) for name, values in zip("xyz", points_km.T, strict=True)}
    of_picks = {
        name: _numbers(scene.array("picks", name, picks), decimals) for name, decimals in _PICK_DECIMALS.items()
    }
    of_picks["travel_time_s"] = _numbers((scene.array("picks", "time", picks) - origin) / np.timedelta64(1, "s"), 2)
    of_picks |= {name: _texts(scene.text("picks", name)[picks]) for name in ("phase", "status")}
    of_picks["station"] = _texts(scene.station[picks])
    names, places_km = scene.stations_used
    data = {
        "ids": decoded(scene.array("events", "event_id", events)),
        "events": of_events,
        "picks": of_picks,
        "stations": [[name, *place] for name, place in zip(names, places_km.round(3).tolist(), strict=True)],
        "confidence": scene.settings["confidence"],
    }
    text = json.dumps(data, separators=(",", ":"))
    return text.replace("<", r"\u003c").replace(">", r"\u003e").replace("&", r"\u0026")


def _numbers(values: NDArray[Any], decimals: int) -> dict[str, Any]:
    """Whole numbers of the last decimal, with their signs folded in and their bytes in planes, which deflate well."""
    scaled = np.rint(values.astype(np.float64) * 10**decimals)
    whole = np.where(np.abs(scaled) < -_MISSING, scaled, _MISSING).astype("<i4")
    planes = ((whole << 1) ^ (whole >> 31)).astype("<i4").view(np.uint8).reshape(-1, 4).T
    return {"decimals": decimals, "bytes": base64.b64encode(zlib.compress(planes.tobytes(), 3)).decode()}


def _texts(column: Text) -> dict[str, Any]:
    return _numbers(column.codes, 0) | {"labels": decoded(column.values)}
