"""Maps of the stations and their terms."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from fastloc.assess.view import ResultSource, decoded, station_names
from fastloc.catalog.table import plain
from fastloc.report.maps import Window, draw_events, draw_map, draw_stations, name_stations
from fastloc.report.scene import NothingToPlot, Scene, thinned
from fastloc.report.style import DELAYS, INK, RED, drawing, literal

_MOST_PANELS = 6
_BLOT = 0.1
_MOST_CHANNELS = 6
_NEAREST_SHARE = 0.25


def plot_stations(result: ResultSource, *, figure: Figure | None = None) -> Figure:
    """The stations that have a fitted pick, around the epicentres: all of them, and the nearest."""
    scene = Scene.of(result).with_picks()
    names, places_km = scene.stations_used
    bulk = Window.around(scene.after.points_km)
    corners = np.array([bulk[::2], bulk[1::2]])
    nearest = np.argsort(np.hypot(*places_km.T))[: int(np.clip(_NEAREST_SHARE * len(names), 5, 30))]
    windows = [
        Window.around(np.vstack([shown, corners]), (0.8, 0.8), whole=True) for shown in (places_km, places_km[nearest])
    ]
    if windows[1].right - windows[1].left > 0.6 * (windows[0].right - windows[0].left):
        del windows[1]
    with drawing(figure, 4.7 if len(windows) > 1 else 5.8) as figure:
        titles = f"{len(set(names)):,} stations", "The nearest"
        for axes, window, title in zip(
            figure.subplots(1, len(windows), squeeze=False)[0], windows, titles, strict=False
        ):
            draw_map(axes, scene.frame, window)
            _draw_epicentres(axes, window, scene, RED)
            draw_stations(axes, window, places_km)
            name_stations(axes, window, names, places_km)
            axes.set_title(title)
    return figure


def plot_terms(result: ResultSource, *, figure: Figure | None = None) -> Figure:
    """A map of the station terms for each of the commonest phases. Red is late, and a larger mark has more picks."""
    scene = Scene.of(result)
    term_s, phase, n_picks = (scene.array("terms", name) for name in ("term_s", "phase", "n_picks"))
    if len(term_s) == 0:
        raise NothingToPlot(f"{scene.source}: has no station terms; they come from relocate")
    places_km = scene.to_km(scene.array("terms", "latitude"), scene.array("terms", "longitude"))
    names = plain(station_names(scene.groups["terms"]))
    is_by_group = scene.has("terms", "group")
    if is_by_group:
        keys = np.strings.add(names, np.strings.add(b":", phase))
        _, first, channel = np.unique(keys, return_index=True, return_inverse=True)
        total_s, n_picks = np.bincount(channel, n_picks * term_s), np.bincount(channel, n_picks)
        term_s = total_s / n_picks
        names, phase, places_km = names[first], phase[first], places_km[first]
    phases, counts = np.unique(phase, return_counts=True)
    panels = []
    for name in phases[np.argsort(-counts, kind="stable")]:
        rows, title = np.flatnonzero(phase == name), f"{literal(name.decode(errors='replace'))} terms at"
        panels.append((rows, f"{title} {len(rows):,} stations"))
        # Where a few far stations squeeze the rest into a blot, those get a map of their own.
        distance_km = np.hypot(*places_km[rows].T)
        near = rows[distance_km < _BLOT * distance_km.max()]
        if len(near) >= max(len(rows) / 3, 10):
            panels.append((near, f"{title} the nearest {len(near):,}"))
    del panels[_MOST_PANELS:]
    n_rows = (len(panels) + 1) // 2
    with drawing(figure, 4.3 * n_rows) as figure:
        for number, (rows, title) in enumerate(panels):
            axes = figure.add_subplot(n_rows, min(len(panels), 2), number + 1)
            rows = rows[np.argsort(n_picks[rows], kind="stable")]
            window = Window.around(np.vstack([places_km[rows], [0, 0]]), (0.85, 0.85), whole=True)
            draw_map(axes, scene.frame, window)
            _draw_epicentres(axes, window, scene, "#b8c0c9")
            limit_s = max(np.quantile(np.abs(term_s[rows]), 0.95), 1e-3)
            size = np.clip(900 / np.sqrt(len(rows)), 30, 120) * (
                0.25 + 0.75 * np.sqrt(n_picks[rows] / max(n_picks[rows].max(), 1))
            )
            marks = axes.scatter(
                places_km[rows, 0],
                places_km[rows, 1],
                s=size,
                c=term_s[rows],
                cmap=DELAYS,
                vmin=-limit_s,
                vmax=limit_s,
                edgecolors=INK,
                linewidths=0.4,
                zorder=5,
            )
            name_stations(axes, window, decoded(names[rows[::-1]]), places_km[rows[::-1]])
            figure.colorbar(
                marks, label="Mean term of the groups (s)" if is_by_group else "Term (s)", shrink=0.7, extend="both"
            )
            axes.set_title(title)
    return figure


def plot_source_terms(result: ResultSource, *, figure: Figure | None = None) -> Figure:
    """How the terms of the busiest stations vary with the source: epicentres coloured by the term less its median."""
    scene = Scene.of(result).with_picks()
    picks = scene.sample
    channel, term_s = scene.channel[picks], scene.array("picks", "term_s", picks)
    counts = np.bincount(channel)
    busiest = np.argsort(-counts, kind="stable")[: min(_MOST_CHANNELS, np.count_nonzero(counts))]
    medians_s = [np.median(term_s[channel == each]) for each in busiest]
    limit_s = max(
        np.quantile(np.abs(term_s[channel == each] - median_s), 0.95)
        for each, median_s in zip(busiest, medians_s, strict=True)
    )
    # A station that moved has two constant terms.
    if limit_s < 1e-4 or all(len(np.unique(term_s[channel == each])) < 10 for each in busiest):
        raise NothingToPlot(f"{scene.source}: its station terms do not vary with the source")
    norm, window = Normalize(-limit_s, limit_s), Window.around(scene.after.points_km, (0.6, 0.9))
    names, places_km = scene.stations_used
    with drawing(figure, 6 * window.ratio + 1.1) as figure:
        grid = figure.subplots(2, 3, sharex=True, sharey=True)
        for axes, each, median_s in zip(grid.flat, busiest, medians_s, strict=False):
            chosen = channel == each
            events = np.searchsorted(scene.located, scene.event_of(picks[chosen]))
            station, phase = np.unravel_index(each, scene.channel_shape)
            name, wave = decoded(np.array([scene.station.values[station], scene.phase.values[phase]]))
            draw_map(axes, scene.frame, window)
            draw_events(axes, window, scene.after.points_km[events], term_s[chosen] - median_s, norm, DELAYS)
            rows = [row for row, listed in enumerate(names) if name in (listed, *listed.split("."))]
            draw_stations(axes, window, places_km[rows])
            axes.set(title=f"{literal(name)} {literal(wave)}, median {median_s:+.2f} s", facecolor="#e9ecef")
            axes.label_outer()
        for axes in grid.flat[len(busiest) :]:
            axes.set_axis_off()
        figure.colorbar(
            ScalarMappable(norm, DELAYS),
            ax=grid,
            label="Term less its median (s)",
            shrink=0.6,
            extend="both",
            pad=0.015,
        )
    return figure


def _draw_epicentres(axes: Axes, window: Window, scene: Scene, colour: str) -> None:
    """A cluster that would be a speck is a star."""
    east, north, _ = scene.after.points_km[thinned(len(scene.located), 5000)].T
    if np.quantile(np.hypot(east, north), 0.9) < 0.015 * (window.right - window.left):
        axes.plot(0, 0, marker="*", markersize=12, color=colour, markeredgecolor=INK, markeredgewidth=0.5, zorder=7)
    else:
        size = np.clip(150 / np.sqrt(len(east)), 1.5, 14)
        axes.scatter(east, north, s=size, color=colour, linewidths=0, zorder=2, rasterized=True)
