"""The report as one HTML page that loads nothing."""

import base64
import hashlib
import re
import struct
from html import escape
from pathlib import Path

import numpy as np

from fastloc import __version__
from fastloc.report import tables
from fastloc.report.details import packed_details
from fastloc.report.findings import findings, headlines
from fastloc.report.scene import MOST_PICKS, Rows, Scene
from fastloc.report.stylesheet import STYLESHEET
from fastloc.report.viewer import SCRIPT, VIEWER

_CAPTIONS = {
    "relocation": "Maps at one scale, each over a section across the densest group of events. Triangles are stations. "
    "Ellipses are the relative {level} regions of up to 60 events drawn at random.",
    "sections": "Every event, projected along and across the long axis of the epicentres.",
    "errors": "A relative error is that of an event's place among its neighbours. "
    "An absolute error adds what a wrong velocity model does to them all.",
    "stations": "The stations that have a fitted pick, and the epicentres in red.",
    "terms": "Station terms. Red is a late arrival, and a larger mark has more picks.",
    "source-terms": "How the terms of the busiest stations change with the place of the source.",
    "residuals": "Observed less predicted, after station terms. Lines are the median and the 16-84 % range: "
    "a median that strays from zero shows a fault of the model, or of a clock.{sample}",
    "residual-types": "Residuals of each kind of time, with their numbers.",
    "convergence": "The course of the joint solution.",
    "coverage": "Percentages are each quadrant's share of the data importance, which is even in a balanced network. "
    "The secondary gap is the largest that the loss of one station would open.",
    "model": "The velocity model, and the depths of the events. Depths that pile up at an interface are suspect.",
}
# Groups that the page shows in a place of their own, or that are not tables for reading.
_IS_INTERNAL = re.compile("_factors$|^field_|^path_anomaly$")
_PLACED = (
    "events",
    "picks",
    "terms",
    "stations",
    "model",
    "velocities",
    "residuals_by_type",
    "residual_histogram",
    "skipped",
)


def page(scene: Scene, images: dict[str, bytes], chosen: Rows) -> str:
    title = "fastloc report" if scene.source == Scene.source else Path(scene.source).name
    sections = {name: parts for name, parts in _sections(scene, images, chosen).items() if parts}
    links = "".join(f'<a href="#{name.split()[0].lower()}">{name}</a>' for name in sections)
    body = "\n".join(
        f'<section id="{name.split()[0].lower()}"><h2>{name}</h2>\n' + "\n".join(parts) + "</section>"
        for name, parts in sections.items()
    )
    tiles = "".join(
        f"<div><span>{label}</span><b>{value}</b><span>{remark}</span></div>"
        for label, value, remark in headlines(scene)
    )
    notes = "".join(f"<li>{escape(finding)}</li>" for finding in findings(scene))
    # The browser runs this one script, and fetches nothing, whatever else should find its way into the page.
    digest = base64.b64encode(hashlib.sha256(SCRIPT.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{escape(title)}</title><link rel="icon" href="data:,"><style>{STYLESHEET}</style></head>
<body><nav>{links}</nav><main>
<h1>{escape(title)}</h1><p class="caption">{escape(_subtitle(scene))}</p>
<div class="tiles">{tiles}</div>
{notes and f'<div class="findings"><b>Worth a look</b><ul>{notes}</ul></div>'}
{body}
<p class="caption">Written by fastloc {__version__}.</p></main>
<script type="application/json" id="details">{packed_details(scene, chosen)}</script>
<script type="module">{SCRIPT}</script></body></html>
"""


def _subtitle(scene: Scene) -> str:
    method, time, frame = scene.settings["method"], scene.of_located("time"), scene.frame
    first, last = np.datetime_as_string(np.array([time.min(), time.max()]), "D")
    return (
        f"{'Located one event at a time' if method == 'single' else f'Relocated by the method {method}'}; "
        f"{first if first == last else f'{first} to {last}'}. Maps are in km from "
        f"{abs(frame.latitude):.4f}°{'NS'[frame.latitude < 0]} {abs(frame.longitude):.4f}°{'EW'[frame.longitude < 0]}."
    )


def _sections(scene: Scene, images: dict[str, bytes], chosen: Rows) -> dict[str, list[str]]:
    sample = f" Drawn from a random {len(scene.sample):,} picks." * int(scene.first_pick[-1] > MOST_PICKS)
    level = f"{100 * scene.settings['confidence']:g} %"

    def figures(*names: str) -> list[str]:
        return [
            _figure(name, images[name], _CAPTIONS[name].format(level=level, sample=sample))
            for name in names
            if name in images
        ]

    def stored(name: str, title: str, is_open: bool = False) -> list[str]:
        columns = scene.groups.get(name)
        if not columns or len(next(iter(columns.values()))) == 0:
            return []
        return [
            _folded(title, tables.columns_table(columns, f"fastloc export --table {name} writes them all."), is_open)
        ]

    n_events, outliers = len(scene.is_located), tables.outlier_columns(scene)
    held = (
        f'<p class="caption">This page holds {len(chosen):,} of the {n_events:,} events: the largest, the worst '
        "fitted, some that were not located, and a random share of the rest. --event-id and --max-events add more.</p>"
    )
    others = [name for name in scene.groups if name not in _PLACED and not _IS_INTERNAL.search(name)]
    by_station = tables.columns_table(tables.station_columns(scene), "fastloc assess importance lists every station.")
    return {
        "Hypocentres": figures("relocation", "sections", "errors"),
        "Stations": [
            *figures("stations", "terms", "source-terms"),
            *[_folded("Stations by importance", by_station)] * bool(scene.first_pick[-1]),
            *stored("terms", "Station terms"),
        ],
        "Residuals": [*figures("residuals", "residual-types"), *stored("residuals_by_type", "Residuals by kind", True)],
        "Convergence": figures("convergence") or [_single_convergence(scene)],
        "Azimuth coverage": figures("coverage"),
        "Model": [*figures("model"), *stored("velocities", "Inverted speeds", True), *stored("model", "Layers")],
        "Rejected data": [
            tables.rejections_table(scene),
            _folded("The largest outliers", tables.columns_table(outliers)) if len(outliers["event_id"]) else "",
            *stored("skipped", "Records that were skipped in reading", True),
        ],
        "Events": [held * (len(chosen) < n_events), VIEWER],
        "Settings": [
            f'<div class="pair"><div><h3>Options</h3>{tables.values_table(scene.settings)}</div>',
            f"<div><h3>Found by the run</h3>{tables.values_table(scene.summary)}</div></div>",
            *(part for name in others for part in stored(name, f"Table {name}")),
        ],
    }


def _single_convergence(scene: Scene) -> str:
    flags = scene.text("events", "flags")
    n_stopped = np.count_nonzero((np.strings.find(flags.values, b"not_converged") >= 0)[flags.codes])
    return f"<p>{len(scene.located) - n_stopped:,} of the {len(scene.located):,} located events converged.</p>"


def _figure(name: str, png: bytes, caption: str) -> str:
    width, height = struct.unpack(">II", png[16:24])
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    image = f'<img alt="Figure: {name}" width="{width}" height="{height}" src="{source}">'
    return f'<figure>{image}<figcaption class="caption">{escape(caption)}</figcaption></figure>'


def _folded(title: str, content: str, is_open: bool = False) -> str:
    return f"<details{' open' * is_open}><summary>{escape(title)}</summary>{content}</details>"
