"""The tables of the page, as HTML. Every cell is escaped here."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from fastloc.assess.influence import importance_columns
from fastloc.assess.view import cell_texts, decoded, sums_by
from fastloc.catalog.table import Column, Columns, Text, plain
from fastloc.ragged import tally
from fastloc.report.scene import Scene

_MOST_ROWS = 300
_MOST_NAMES = 12
_MOST_OUTLIERS = 100
_MOST_ITEMS = 12
_MEANINGS = {
    "outlier": "Residual over five standard errors; it keeps little weight",
    "zero weight": "The input gave it no weight",
    "repeat": "The event has another pick of that wave at that station",
    "unsupported phase": "The model gives no time for the phase",
    "unknown station": "Not in the station list",
    "ambiguous station": "The name fits several stations",
    "outside station epoch": "The station was not listed as open then",
    "event not located": "Its event has too little to be located",
    "no phase fits": "No phase of its family arrives near that time",
    "not selected": "Left out by the options of the run",
    "not shared": "The events that it would be compared with lack that station and phase",
    "no picks": "No pick has its id",
    "no usable picks": "Every pick was rejected",
    "too few picks": "Fewer usable picks than unknowns",
    "too few stations": "Usable picks from fewer than three stations",
}


def html_table(headers: Sequence[str], rows: Iterable[Sequence[str]], numeric: Sequence[bool] | None = None) -> str:
    classes = [' class="n"' if is_number else "" for is_number in numeric or [False] * len(headers)]

    def line(tag: str, cells: Sequence[str]) -> str:
        return (
            "<tr>"
            + "".join(f"<{tag}{kind}>{escape(cell)}</{tag}>" for kind, cell in zip(classes, cells, strict=True))
            + "</tr>"
        )

    body = "\n".join(line("td", cells) for cells in rows)
    return f'<div class="scroll"><table><thead>{line("th", headers)}</thead><tbody>{body}</tbody></table></div>'


def columns_table(columns: Columns, remark: str = "") -> str:
    """Its first rows. `remark` says where to find the rest, if there are more."""
    flat = {name: column for name, column in columns.items() if isinstance(column, Text) or column.ndim == 1}
    n_rows = len(next(iter(flat.values()), ()))
    cells = [cell_texts(column[:_MOST_ROWS]) for column in flat.values()]
    numeric = [not isinstance(column, Text) and column.dtype.kind in "fiu" for column in flat.values()]
    more = f'<p class="caption">The first {_MOST_ROWS} of {n_rows:,} rows. {escape(remark)}</p>' * (n_rows > _MOST_ROWS)
    return html_table(list(flat), zip(*cells, strict=True), numeric) + more


def values_table(values: Mapping[str, Any]) -> str:
    return html_table(["name", "value"], ([name, _value_text(value)] for name, value in values.items()))


def _value_text(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{name}: {_value_text(item)}" for name, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(_value_text, value[:_MOST_ITEMS])) + f", … ({len(value):,} in all)" * (
            len(value) > _MOST_ITEMS
        )
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,}" if isinstance(value, int) else f"{value:.5g}"
    return "not set" if value is None else str(value)


def rejections_table(scene: Scene) -> str:
    rows = list(_rejections(scene))
    if not rows:
        return "<p>Every event was located and every pick was used.</p>"
    return html_table(["what", "reason", "count", "meaning", "which"], rows, [False, False, True, False, False])


def _rejections(scene: Scene) -> Iterator[list[str]]:
    for group, fine in (("events", "located"), ("picks", "used")):
        status = scene.text(group, "status")
        counts = tally(status.codes, len(status.values), np.broadcast_to(True, len(status)))
        for code in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]:
            reason = status.values[code].decode()
            if reason == fine:
                continue
            if group == "events":
                n_names = counts[code]
                names = decoded(scene.array(group, "event_id", np.flatnonzero(status.codes == code)[:_MOST_NAMES]))
            else:
                owner = scene.text(group, "phase") if "phase" in reason else scene.station
                each = tally(owner.codes, len(owner.values), status.codes == code)
                n_names = np.count_nonzero(each)
                most = np.argsort(-each, kind="stable")[: min(n_names, _MOST_NAMES)]
                names = [
                    f"{name or '(blank)'} ({count:,})"
                    for name, count in zip(decoded(owner.values[most]), each[most], strict=True)
                ]
            more = f", and {n_names - len(names):,} more" * int(n_names > len(names))
            yield [group, reason, f"{counts[code]:,}", _MEANINGS.get(reason, ""), ", ".join(names) + more]


def outlier_columns(scene: Scene) -> Columns:
    picks = np.flatnonzero(scene.is_fitted & ~scene.is_used)
    picks = picks[np.argsort(-np.abs(scene.array("picks", "residual_s", picks)), kind="stable")[:_MOST_OUTLIERS]]
    columns: dict[str, Column] = {
        "event_id": scene.array("events", "event_id", scene.event_of(picks)),
        "station": scene.station[picks],
    }
    return columns | {
        name: scene.array("picks", name, picks) for name in ("phase", "time", "distance_km", "residual_s")
    }


def station_columns(scene: Scene) -> Columns:
    """The stations by importance, with how their used picks fit."""
    importances = {name: plain(column) for name, column in importance_columns(scene, "station").items()}
    codes, size = scene.station.codes, len(scene.station.values)
    order = np.searchsorted(scene.station.values, importances["station"])
    residual_s = scene.array("picks", "residual_s")
    n_used = tally(codes, size, scene.is_used)[order]
    mean_s, square_s2 = (
        sums_by(codes, size, scene.is_used, of)[order] / np.where(n_used, n_used, np.nan)
        for of in (residual_s, residual_s**2)
    )
    return {
        "station": importances["station"],
        "n_picks": importances["n_picks"],
        "n_outliers": importances["n_picks"] - n_used,
        "importance_percent": (100 * importances["share"]).round(2),
        "mean_residual_s": mean_s.round(3) + 0.0,
        "rms_s": np.sqrt(square_s2).round(3),
    }
