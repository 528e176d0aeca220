"""How far each hypocentre moves when one station, or one group of them, is left out."""

from pathlib import Path
from typing import TYPE_CHECKING, Any
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from fastloc.assess.view import ResultSource, View, decoded
from fastloc.catalog.columns import Field, Schema
from fastloc.catalog.sites import Name
from fastloc.catalog.table import Columns, Table, Text, encoded
from fastloc.errors import InputError
from fastloc.io.inputs import TableSource, whole_table
from fastloc.location.hypocentres import FAINT
from fastloc.progress import log, report_progress
from fastloc.ragged import spread

if TYPE_CHECKING:
    import pandas as pd

_SECTORS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")
_EVENTS_PER_PASS = 4096
_GROUPS = Schema(
    "groups", {"station": Field("text", required=True), "group": Field("text", required=True), "network": Field("text")}
)


def jackknife(result: ResultSource, by: "str | TableSource" = "station") -> "pd.DataFrame":
    """Each event's jackknife standard deviations, its largest shift, and the group whose absence causes that.

    `by` is "station", "sector" (45° of azimuth), or a table with the columns station and group. The shifts are linear,
    with weights and station terms held.
    """
    from fastloc.io.frames import frame_from_columns

    return frame_from_columns(jackknife_columns(View.of(result), by))


def jackknife_columns(view: View, by: "str | TableSource") -> Columns:
    group, n_events = _groups_of_picks(view, by), len(view.is_located)
    deviations, largest_km = np.full((n_events, 4), np.nan), np.full(n_events, np.nan)
    n_groups, weightiest = np.zeros(n_events, np.int32), np.zeros(n_events, np.int32)
    for first in range(0, n_events, _EVENTS_PER_PASS):
        report_progress("leaving out", first, n_events)
        event, left_out, shifts = _shifts(view, slice(first, first + _EVENTS_PER_PASS), group)
        if len(event) == 0:
            continue
        events, starts, counts = np.unique(event, return_index=True, return_counts=True)
        with np.errstate(invalid="ignore"):
            centred = shifts - np.repeat(np.add.reduceat(shifts, starts) / counts[:, None], counts, axis=0)
            variances = np.add.reduceat(centred**2, starts) * (1 - 1 / counts[:, None])
        deviations[events] = np.sqrt(np.where(np.isnan(variances), np.inf, variances))
        size_km = np.linalg.norm(shifts[:, 1:], axis=1)
        worst = np.lexsort([-size_km, event])[starts]
        n_groups[events], largest_km[events], weightiest[events] = counts, size_km[worst], left_out[worst] + 1
    return {
        "event_id": view.array("events", "event_id"),
        "n_groups": n_groups,
        **dict(zip(("time_sd_s", "east_sd_km", "north_sd_km", "depth_sd_km"), deviations.T.round(6), strict=True)),
        "largest_shift_km": largest_km.round(6),
        "largest_shift_without": Text(weightiest, np.append(b"", group.values)),
    }


def _shifts(view: View, events: slice, group: Text) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[Any]]:
    """A row for each event and group that it has, in order of event. Where too little is left the shift is infinite."""
    starts = view.first_pick[events.start : events.stop + 1]
    picks = slice(starts[0], starts[-1])
    keys = spread(np.arange(len(starts) - 1), starts) * len(group.values) + group.codes[picks]
    order = np.flatnonzero(view.is_fitted[picks])
    order = order[np.argsort(keys[order], kind="stable")]
    keys, first_row = np.unique(keys[order], return_index=True)
    event, left_out = np.divmod(keys, len(group.values))
    if len(keys) == 0:
        return event, left_out, np.zeros((0, 4))
    slowness, weight = (view.array("pick_factors", name, picks) for name in ("slowness_s_km", "row_weight_per_s"))
    rows = (weight[:, None] * np.c_[np.ones(len(weight)), slowness, view.array("picks", "residual_s", picks)])[order]
    of_group = np.add.reduceat(rows[:, :4, None] * rows[:, None], first_row)
    _, first_group, counts = np.unique(event, return_index=True, return_counts=True)
    of_event = np.repeat(np.add.reduceat(of_group, first_group), counts, axis=0)
    is_free = np.abs(view.array("event_factors", "inverse_triangle", events)).sum(axis=2)[event] > 0

    def step(normal: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        inverse = np.linalg.inv(normal[:, :, :4] * is_free[:, :, None] * is_free[:, None] + FAINT**2 * np.eye(4))
        is_loose = (np.diagonal(inverse, axis1=1, axis2=2) * is_free).max(axis=1) > 0.01 / FAINT**2
        return is_free * (inverse @ (normal[:, :, 4] * is_free)[:, :, None])[:, :, 0], is_loose

    without, is_loose = step(of_event - of_group)
    shifts = without - step(of_event)[0]
    return event + events.start, left_out, np.where(is_loose[:, None], np.inf, shifts)


def _warn_of_like_names(table: Table) -> None:
    """North and north. are two groups, but more likely a slip."""
    first_spelling: dict[str, str] = {}
    for name in decoded(np.unique(table.array("group"))):
        first = first_spelling.setdefault(normalize("NFKC", name).casefold().strip(" .,;"), name)
        if first != name:
            log.warning("%s: %r and %r are taken for different groups", table.source, first, name)


def _groups_of_picks(view: View, by: "str | TableSource") -> Text:
    if isinstance(by, str) and by == "station":
        return view.station
    if isinstance(by, str) and by == "sector":
        azimuth_deg = np.where(view.is_fitted, view.array("picks", "azimuth_deg"), 0)
        return Text(np.rint(azimuth_deg / 45).astype(np.uint8) % 8, encoded(_SECTORS))
    if isinstance(by, str) and not Path(by).suffix and not Path(by).exists():
        raise InputError(f"by must be station, sector or a table of groups; got {by!r}, and there is no such file")
    table = whole_table(by, _GROUPS)
    _warn_of_like_names(table)
    listed = [Name.parse(*name, b"") for name in zip(table.array("network", b""), table.array("station"), strict=True)]
    rows_of_code: dict[bytes, list[int]] = {}
    for row, name in enumerate(listed):
        rows_of_code.setdefault(name.station, []).append(row)
    groups, is_matched = view.station.values.tolist(), np.zeros(len(table), bool)
    for number, name in enumerate(Name.parse(b"", dotted, b"") for dotted in view.station.values.tolist()):
        rows = [row for row in rows_of_code.get(name.station, ()) if listed[row].agrees_with(name)]
        if len(rows) > 1:
            raise InputError(f"{table.where(rows[1])}: repeats the station of {table.where(rows[0])}")
        for row in rows:
            groups[number], is_matched[row] = table.array("group")[row], True
    if not is_matched.any():
        raise InputError(f"{table.source}: none of its stations has a pick in {view.source}")
    if not is_matched.all():
        names = ", ".join(decoded(table.array("station")[~is_matched][:12]))
        log.warning("%s: %d stations have no pick: %s", table.source, np.count_nonzero(~is_matched), names)
    return Text.coding(np.array(groups, np.bytes_))[view.station.codes]
