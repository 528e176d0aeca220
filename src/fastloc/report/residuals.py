"""Residuals against distance, azimuth and time."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fastloc.assess.view import ResultSource, decoded
from fastloc.report.scene import Floats, NothingToPlot, Scene, span
from fastloc.report.style import BLUE, FAINT_INK, GREEN, INK, ORANGE, drawing, literal, logarithmic_x, note

_MOST_DOTS = 3000
_PICKS_PER_BAND = 25


def plot_residuals(result: ResultSource, *, figure: Figure | None = None) -> Figure:
    """Residuals of P, S and other phases against distance, azimuth and time, with their median and 16-84 % range."""
    scene = Scene.of(result).with_picks()
    picks = scene.sample
    residual_s, distance_km, azimuth_deg, time = (
        scene.array("picks", name, picks) for name in ("residual_s", "distance_km", "azimuth_deg", "time")
    )
    phase = scene.phase[picks]
    is_p, is_s = ((phase.values == name)[phase.codes] for name in (b"P", b"S"))
    kinds = [("P", is_p, BLUE), ("S", is_s, ORANGE), ("Other phases", ~is_p & ~is_s, GREEN)]
    kinds = [kind for kind in kinds if kind[1].any()]
    days = date2num(time)
    nearest_km, median_km, farthest_km = np.maximum(np.quantile(distance_km, [0.002, 0.5, 0.999]), 0.01)
    if farthest_km > 8 * median_km:
        distance_edges = np.geomspace(0.9 * nearest_km, 1.1 * farthest_km, 71)
    else:
        distance_edges = np.linspace(0, 1.05 * farthest_km, 71)
    against = [
        ("Distance (km)", distance_km, distance_edges),
        ("Azimuth from the event (°)", azimuth_deg, np.linspace(0, 360, 73)),
        ("Time (UTC)", days, np.linspace(*span(days, 0, 0.02, 1e-3), 71)),
    ]
    with drawing(figure, 2.35 * len(kinds) + 0.4) as figure:
        grid = figure.subplots(len(kinds), 4, squeeze=False, sharex="col", sharey="row", width_ratios=[3, 3, 3, 1])
        for row, (name, chosen, colour) in zip(grid, kinds, strict=True):
            values_s = residual_s[chosen]
            limit_s = max(2 * np.quantile(np.abs(values_s), 0.9), 1e-3)
            levels_s = np.linspace(-limit_s, limit_s, 62)
            for axes, (_, along, edges) in zip(row, against, strict=False):
                _draw_cloud(axes, along[chosen], values_s, edges, levels_s, colour)
            counts = np.histogram(values_s, levels_s)[0]
            row[3].stairs(
                counts / counts.max(initial=1), levels_s, orientation="horizontal", fill=True, color=colour, alpha=0.7
            )
            row[3].set(xticks=[], xlim=(0, 1.08), ylim=(-limit_s, limit_s))
            note(row[3], f"{np.mean(np.abs(values_s) > limit_s):.1%} beyond")
            row[0].set(title=name, ylabel="Residual (s)")
        for axes, (label, _, edges) in zip(grid[-1], against, strict=False):
            axes.set(xlabel=label, xlim=(edges[0], edges[-1]))
        if distance_edges[0] > 0:
            logarithmic_x(grid[-1, 0], distance_edges[0], distance_edges[-1])
        grid[-1, 1].set_xticks(range(0, 361, 90))
        grid[-1, 2].xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
        grid[-1, 2].xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return figure


def _draw_cloud(
    axes: Axes, along: NDArray[Any], values_s: NDArray[Any], edges: Floats, levels_s: Floats, colour: str
) -> None:
    if len(along) <= _MOST_DOTS:
        axes.scatter(along, values_s, s=5, color=colour, alpha=0.45, linewidths=0)
    else:
        counts = np.histogram2d(values_s, along, [levels_s, edges])[0]
        shades = LinearSegmentedColormap.from_list("", ["white", colour])
        norm = PowerNorm(0.5, 0, np.quantile(counts[counts > 0], 0.99))
        axes.pcolormesh(edges, levels_s, counts, cmap=shades, norm=norm, rasterized=True)
    if n_outside := np.count_nonzero((along < edges[0]) | (along > edges[-1])):
        note(axes, f"{n_outside:,} off this axis")
    axes.axhline(0, color=FAINT_INK, linewidth=0.5)
    # Bands of fixed width, so that no line is drawn across a range without picks.
    bands = edges[:: 2 if len(along) > 5000 else 5]
    quantiles = np.full((len(bands) - 1, 3), np.nan)
    for number, (low, high) in enumerate(pairwise(bands)):
        inside = values_s[(along >= low) & (along < high)]
        if len(inside) >= _PICKS_PER_BAND:
            quantiles[number] = np.quantile(inside, [0.16, 0.5, 0.84])
    centres = (bands[1:] + bands[:-1]) / 2
    axes.plot(centres, quantiles[:, 1], color=INK, linewidth=1.3, marker="o", markersize=1.8)
    axes.plot(centres, quantiles[:, ::2], color=INK, linewidth=0.6, marker="o", markersize=0.8)


def plot_residual_types(result: ResultSource, *, figure: Figure | None = None) -> Figure:
    """Histograms of the residuals of each kind of time, for a run with differential times."""
    scene = Scene.of(result)
    if not scene.has("residual_histogram", "count") or not scene.array("residual_histogram", "count").any():
        raise NothingToPlot(f"{scene.source}: has no differential times")
    kind, phase, low_s, high_s, count = (
        scene.array("residual_histogram", name) for name in ("kind", "phase", "low_s", "high_s", "count")
    )
    kinds = list(dict.fromkeys(kind[count > 0].tolist()))
    with drawing(figure, 3.0) as figure:
        for axes, name in zip(figure.subplots(1, len(kinds), squeeze=False)[0], kinds, strict=True):
            is_drawn = (kind == name) & np.isfinite(high_s - low_s)
            for wave in np.unique(phase[is_drawn & (count > 0)]):
                rows = np.flatnonzero(is_drawn & (phase == wave))
                rows = rows[np.argsort(low_s[rows])]
                density = count[rows] / count[rows].sum() / (high_s - low_s)[rows]
                label = (
                    f"{literal(wave.decode(errors='replace'))}: {count[(kind == name) & (phase == wave)].sum():,.0f}"
                )
                colour = {b"P": BLUE, b"S": ORANGE}.get(wave, GREEN)
                axes.plot(
                    np.column_stack([low_s[rows], high_s[rows]]).ravel(), density.repeat(2), color=colour, label=label
                )
            if count[is_drawn].any():
                reach_s = np.maximum(-low_s, high_s)[is_drawn]
                limit_s = 1.5 * float(np.quantile(reach_s, 0.97, weights=count[is_drawn], method="inverted_cdf"))
                axes.set_xlim(-limit_s, limit_s)
                axes.legend()
            axes.set(title=literal(decoded(np.array([name]))[0]), xlabel="Residual (s)", yticks=[], ylim=(0, None))
    return figure
