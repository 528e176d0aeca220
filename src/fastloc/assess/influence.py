"""What the hypocentres owe to each station, and what a delay there would do to them."""

from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastloc.assess.view import ResultSource, View, decoded, phase_families, station_names, sums_by
from fastloc.catalog.columns import Field, Schema
from fastloc.catalog.sites import Name
from fastloc.catalog.table import Columns, Table, Text, plain
from fastloc.errors import InputError
from fastloc.io.inputs import TableSource, whole_table
from fastloc.location.hypocentres import FAINT
from fastloc.progress import log, report_progress
from fastloc.ragged import reduce_groups, tally
from fastloc.settings.option import check_choice

if TYPE_CHECKING:
    import pandas as pd

QUADRANTS = ("NE", "SE", "SW", "NW")
_EVENTS_PER_PASS = 4096
_DELAYS = Schema(
    "delays",
    {"station": Field("text", required=True), "phase": Field("text", required=True)}
    | {name: Field("text") for name in ("network", "location")}
    | {name: Field("number", low=-1e3, high=1e3) for name in ("delay_s", "term_s")},
)


def importances(result: ResultSource, by: str = "station") -> "pd.DataFrame":
    """The picks' data importances summed by "station", by azimuth "quadrant", or by quadrant for each "event".

    The importances of an event's picks sum to its number of free parameters (Jordan and Sverdrup 1981).
    """
    from fastloc.io.frames import frame_from_columns

    return frame_from_columns(importance_columns(View.of(result), by))


def importance_columns(view: View, by: str) -> Columns:
    check_choice("by", by, ("station", "quadrant", "event"))
    importance, is_fitted = view.array("picks", "importance"), view.is_fitted
    if by == "station":
        index, names = view.station.codes, view.station.values
    else:
        azimuth_deg = np.where(is_fitted, view.array("picks", "azimuth_deg"), 0)
        index, names = (azimuth_deg / 90).astype(np.uint8) % 4, np.array(QUADRANTS, np.bytes_)
    if by == "event":
        columns = {"event_id": view.array("events", "event_id")}
        for number, name in enumerate(QUADRANTS):
            sums = reduce_groups(np.add, np.where(is_fitted & (index == number), importance, 0), view.first_pick, 0.0)
            columns[f"importance_{name.lower()}"] = np.where(view.is_located, sums, np.nan)
        return columns
    counts, sums = tally(index, len(names), is_fitted), sums_by(index, len(names), is_fitted, importance)
    order = np.argsort(-sums, kind="stable") if by == "station" else np.arange(4)
    order = order[counts[order] > 0] if by == "station" else order
    return {
        by: names[order],
        "n_picks": counts[order],
        "importance": sums[order],
        "mean_importance": sums[order] / np.maximum(counts[order], 1),
        "share": sums[order] / (sums.sum() or 1),
    }


def delay_bias(result: ResultSource, delays: TableSource) -> "pd.DataFrame":
    """How far each hypocentre would be moved by delays that the model does not know of, to first order.

    `delays` has the columns station, phase and delay_s (or term_s), and may have network and location. The bias is
    the estimate less the truth. Weights and station terms are held as they are.
    """
    from fastloc.io.frames import frame_from_columns

    return frame_from_columns(bias_columns(View.of(result), delays))


def bias_columns(view: View, delays: TableSource) -> Columns:
    delay_s = _delays_of_picks(view, whole_table(delays, _DELAYS))
    bias, _ = refit(view, delay_s, view.array("event_factors", "depth_is_fixed"))
    bias[~view.is_located] = np.nan
    names = ("time_bias_s", "east_bias_km", "north_bias_km", "depth_bias_km")
    return {"event_id": view.array("events", "event_id")} | dict(zip(names, bias.T.round(6) + 0.0, strict=True))


def refit(view: View, times_s: NDArray[Any], depth_is_fixed: NDArray[np.bool_]) -> tuple[NDArray[np.float64], float]:
    """Each event's linear fit to a time for each pick, with the result's weights; and the sum of squares left."""
    shifts, squares = np.zeros((len(depth_is_fixed), 4)), 0.0
    for first in range(0, len(shifts), _EVENTS_PER_PASS):
        events = slice(first, first + _EVENTS_PER_PASS)
        starts = view.first_pick[first : first + _EVENTS_PER_PASS + 1]
        picks = slice(starts[0], starts[-1])
        slowness, weight = (view.array("pick_factors", name, picks) for name in ("slowness_s_km", "row_weight_per_s"))
        rows = np.where(
            view.is_fitted[picks], weight * np.vstack([np.ones(len(weight)), slowness.T, times_s[picks]]), 0
        )
        normal = np.zeros((len(starts) - 1, 5, 5))
        for i, k in zip(*np.triu_indices(5), strict=True):
            normal[:, i, k] = normal[:, k, i] = reduce_groups(np.add, rows[i] * rows[k], starts - starts[0], 0.0)
        normal[depth_is_fixed[events], 3] = normal[depth_is_fixed[events], :, 3] = 0
        shifts[events] = np.linalg.solve(normal[:, :4, :4] + FAINT**2 * np.eye(4), normal[:, :4, 4:])[:, :, 0]
        squares += float(normal[:, 4, 4].sum() - np.sum(shifts[events] * normal[:, :4, 4]))
        report_progress("fitting", first, len(shifts))
    return shifts, squares


def _delays_of_picks(view: View, table: Table) -> NDArray[np.float64]:
    """A row for P or S also serves Pg, Sn and the like, unless they have a row of their own."""
    column = next((name for name in ("delay_s", "term_s") if name in table.columns), None)
    if column is None:
        raise InputError(f"{table.source}: a table of delays needs the column delay_s (or term_s)")
    table.refuse(np.isnan(table.array(column)), f"{column} is missing")
    stations_of_code = defaultdict(list)
    for number, dotted in enumerate(view.station.values.tolist()):
        name = Name.parse(b"", dotted, b"")
        stations_of_code[name.station].append((number, name))
    label = view.text("picks", "phase")
    family = plain(phase_families(Text(np.arange(len(label.values)), label.values)))
    stations, phases = plain(station_names(table.columns)), table.array("phase")
    by_label, by_family = np.full((2, len(view.station.values), len(label.values)), -1)
    for row, (dotted, phase) in enumerate(zip(stations.tolist(), phases.tolist(), strict=True)):
        name = Name.parse(b"", dotted, b"")
        for number in (number for number, theirs in stations_of_code[name.station] if name.agrees_with(theirs)):
            for rows, is_meant in ((by_label[number], label.values == phase), (by_family[number], family == phase)):
                if (earlier := rows[is_meant].max(initial=-1)) >= 0:
                    raise InputError(f"{table.where(row)}: names the same picks as {table.where(int(earlier))}")
                rows[is_meant] = row
    row_of_channel = np.where(by_label >= 0, by_label, by_family)
    unmatched = np.setdiff1d(np.arange(len(table)), row_of_channel)
    if len(unmatched) == len(table):
        raise InputError(f"{table.source}: none of its stations and phases has a pick in {view.source}")
    if len(unmatched):
        names = ", ".join(decoded((stations + b" " + phases)[unmatched[:12]]))
        log.warning(
            "%s: %d delays match no pick: %s%s", table.source, len(unmatched), names, ", …" * (len(unmatched) > 12)
        )
    return np.append(table.array(column), 0.0)[row_of_channel][view.station.codes, label.codes]
