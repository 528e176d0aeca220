"""Figures of how well the run went: errors, coverage, convergence and the velocity model."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import NDArray

from fastloc.assess.view import ResultSource
from fastloc.report.maps import Window, draw_events, draw_map
from fastloc.report.scene import NothingToPlot, Scene, span
from fastloc.report.style import BLUE, DEPTHS, FAINT_INK, GREEN, ORANGE, RED, drawing, logarithmic_x

_SECTORS = 24


def plot_errors(result: ResultSource, *, figure: Figure | None = None) -> Figure:
    """The share of events within each size of error, beside how far they moved, and within each rms residual."""
    scene = Scene.of(result)
    shift_km = None if scene.before is None else scene.after.points_km - scene.before.points_km
    level = f"{100 * scene.settings['confidence']:g} %"
    panels = [
        ("Epicentre", f"Long semi-axis at {level}, or move (km)", "ellipse_major_km", slice(0, 2)),
        ("Depth", f"Error at {level}, or move (km)", "depth_error_km", slice(2, 3)),
    ]
    with drawing(figure, 3.2) as figure:
        row = figure.subplots(1, 3, sharey=True)
        for axes, (title, label, name, part) in zip(row, panels, strict=False):
            curves = {
                "absolute": (scene.of_located(name), RED),
                "relative": (scene.of_located(f"relative_{name}"), BLUE),
            }
            if shift_km is not None:
                curves["moved"] = np.linalg.norm(shift_km[:, part], axis=1), FAINT_INK
            _draw_shares(axes, curves, "km")
            axes.set(title=title, xlabel=label)
        _draw_shares(row[2], {"rms": (scene.of_located("rms_s"), GREEN)}, "s")
        row[2].set(title="Misfit", xlabel="Rms residual (s)")
        row[0].set(ylabel="Events within", ylim=(0, 1))
        row[0].yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _draw_shares(axes: Axes, curves: dict[str, tuple[NDArray[Any], str]], unit: str) -> None:
    shares, ends = np.linspace(0, 1, 401), []
    for name, (values, colour) in curves.items():
        if (values > 0).any():
            sizes = np.quantile(values[np.isfinite(values)], shares, method="inverted_cdf")
            axes.plot(sizes, shares, color=colour, linewidth=1.5, label=f"{name}: median {sizes[200]:.3g} {unit}")
            ends += list(np.quantile(sizes[sizes > 0], [0.03, 0.985]))
    if ends:
        logarithmic_x(axes, max(min(ends), 1e-3 * max(ends)) / 1.5, 1.5 * max(ends))
        axes.legend(loc="best")
        axes.grid(True)
    else:
        axes.text(0.5, 0.5, "none, or held fixed", transform=axes.transAxes, ha="center", color=FAINT_INK)
        axes.set_xticks([])


def plot_coverage(result: ResultSource, *, figure: Figure | None = None) -> Figure:
    """Azimuth coverage: where the picks and their importance lie, the gaps, and a map of the gaps."""
    scene = Scene.of(result).with_picks()
    azimuth_deg, importance = (scene.array("picks", name, scene.sample) for name in ("azimuth_deg", "importance"))
    gap_deg = scene.of_located("gap_deg")
    with drawing(figure, 3.7) as figure:
        grid = figure.add_gridspec(1, 3, width_ratios=[1, 1, 1.25])
        rose: Any = figure.add_subplot(grid[0], projection="polar")
        edges = np.linspace(0, 360, _SECTORS + 1)
        counts, sums = (np.histogram(azimuth_deg, edges, weights=weights)[0] for weights in (None, importance))
        rose.bar(
            np.radians(edges[:-1]),
            counts / counts.sum(),
            2 * np.pi / _SECTORS,
            align="edge",
            color=BLUE,
            alpha=0.45,
            edgecolor="white",
            label="picks",
        )
        arcs = np.radians(np.linspace(edges[:-1], edges[1:], 5).T.ravel())
        shares = (sums / sums.sum()).repeat(5)
        rose.plot(np.append(arcs, 0), np.append(shares, shares[0]), color=RED, linewidth=1.1, label="importance")
        rose.set(theta_zero_location="N", theta_direction=-1, yticklabels=[], title="Directions to stations")
        quadrants = sums.reshape(4, -1).sum(axis=1) / sums.sum()
        labels = [label for side, share in zip("NESW", quadrants, strict=True) for label in (side, f"{share:.0%}")]
        rose.set_thetagrids(range(0, 360, 45), labels)
        for label in rose.get_xticklabels()[1::2]:
            label.set_fontweight("bold")
        rose.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=2)

        axes = figure.add_subplot(grid[1])
        edges = np.linspace(0, 360, 37)
        axes.stairs(np.histogram(gap_deg, edges)[0], edges, fill=True, color=BLUE, alpha=0.6, label="gap")
        axes.stairs(
            np.histogram(scene.of_located("secondary_gap_deg"), edges)[0],
            edges,
            color=ORANGE,
            linewidth=1.3,
            label="secondary gap",
        )
        axes.set(
            title="Gaps",
            xlabel="Azimuth without a station (°)",
            ylabel="Events",
            xticks=range(0, 361, 90),
            xlim=(0, 360),
        )
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.legend()

        axes = figure.add_subplot(grid[2])
        window, norm = Window.around(scene.after.points_km, (0.85, 0.85)), Normalize(*span(gap_deg, 0.02, 0, 20))
        draw_map(axes, scene.frame, window)
        draw_events(axes, window, scene.after.points_km, gap_deg, norm)
        axes.set_title("Gap by epicentre")
        figure.colorbar(ScalarMappable(norm, DEPTHS), ax=axes, label="Gap (°)", shrink=0.7)
    return figure


def plot_convergence(result: ResultSource, *, figure: Figure | None = None) -> Figure:
    """What a joint run recorded at each of its steps, and at each level of its terms."""
    scene = Scene.of(result)
    summary = scene.summary
    series = {
        name: values for name, values in summary.items() if ("_by_step" in name or "_by_level" in name) and values
    }
    if not series:
        raise NothingToPlot(f"{scene.source}: has no joint steps to show; each event was iterated by itself")
    with drawing(figure, 2.8) as figure:
        for axes, (name, values) in zip(figure.subplots(1, len(series), squeeze=False)[0], series.items(), strict=True):
            subject, _, rest = name.partition("_by_")
            by, _, unit = rest.partition("_")
            title = {"p_error": "Typical error of P", "withheld_misfit": "Misfit of withheld picks"}.get(
                subject, subject.replace("_", " ").capitalize()
            )
            steps = np.arange(1, len(values) + 1)
            axes.plot(steps, np.array(values, float), color=BLUE, marker="o", markersize=3.5)
            axes.set(
                title=title,
                xlabel=by.capitalize(),
                ylabel={"s": "Seconds"}.get(unit, unit.replace("_", "/")),
                xlim=(0.5, len(values) + 0.5),
            )
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
            axes.grid(True)
            if 0 < 30 * np.nanmin(np.array(values, float)) < np.nanmax(np.array(values, float)):
                axes.set_yscale("log")
            spacings = summary.get("level_spacing_km") or []
            if by == "level" and len(values) - len(spacings) in (0, 1):
                labels = ["constant"] * (len(values) - len(spacings)) + [
                    f"{km:.3g}" if km and np.isfinite(km) else "constant" for km in spacings
                ]
                axes.set_xticks(steps, labels)
                axes.set_xlabel("Finest spacing of the terms (km)")
    return figure


def plot_model(result: ResultSource, *, figure: Figure | None = None) -> Figure:
    """The velocity model beside the depths of the events. An inverted model shows its start and its errors."""
    scene = Scene.of(result)
    depth_km = scene.after.points_km[:, 2]
    top_km, bottom_km = span(depth_km, least=2)
    is_inverted = scene.has("velocities", "speed_km_s")
    deepest_km = 1.15 * scene.array("velocities", "top_km").max() if is_inverted else 0
    top_km, bottom_km = min(top_km, 0), max(1.15 * bottom_km, deepest_km, 2)
    with drawing(figure, 3.6) as figure:
        n_panels = 2 * scene.has("model", "top_km") + is_inverted  # time grids have no speeds to show
        *panels, events = figure.subplots(1, n_panels + 1, sharey=True, squeeze=False)[0]
        for axes, wave, colour in zip(panels, "PS", (BLUE, ORANGE), strict=False):
            axes.set(title=f"{wave} speed", xlabel="km/s")
            if is_inverted and (scene.array("velocities", "phase") == wave.encode()).any():
                _draw_inverted(scene, axes, panels[2], wave, colour, bottom_km)
            else:
                tops, speeds = scene.array("model", "top_km"), scene.array("model", f"v{wave.lower()}_km_s")
                name = f"v{wave.lower()}_gradient_per_s"
                gradients = scene.array("model", name) if scene.has("model", name) else np.zeros(len(tops))
                depths = np.linspace(top_km, bottom_km, 1000)
                layer = np.maximum(np.searchsorted(tops, depths, side="right") - 1, 0)
                axes.plot(speeds[layer] + gradients[layer] * np.maximum(depths - tops[layer], 0), depths, color=colour)
        edges = np.linspace(top_km, bottom_km, 81)
        for stage in scene.stages:
            is_final = stage is scene.after
            counts = np.histogram(stage.points_km[:, 2], edges)[0]
            events.stairs(
                counts,
                edges,
                orientation="horizontal",
                fill=is_final,
                alpha=0.7,
                color=GREEN if is_final else FAINT_INK,
                label=stage.title.partition(":")[0].lower(),
            )
        events.set(title="Depths", xlabel="Events")
        events.legend()
        [*panels, events][0].set(ylim=(bottom_km, top_km), ylabel="Depth (km)")
    return figure


def _draw_inverted(scene: Scene, axes: Axes, beside: Axes, wave: str, colour: str, bottom_km: float) -> None:
    rows = scene.array("velocities", "phase") == wave.encode()
    tops, start, speed, error, resolution = (
        scene.array("velocities", name, rows).repeat(2)
        for name in ("top_km", "start_km_s", "speed_km_s", "error_km_s", "resolution")
    )
    depths = np.append(tops[1:], bottom_km)
    axes.fill_betweenx(depths, speed - error, speed + error, color=colour, alpha=0.2, linewidth=0, label="± error")
    axes.plot(start, depths, color=FAINT_INK, linewidth=0.9, dashes=(3, 2), label="start")
    axes.plot(speed, depths, color=colour, label="inverted")
    axes.legend()
    beside.plot(resolution, depths, color=colour, label=wave)
    beside.set(title="Resolution", xlim=(-0.03, 1.03))
    beside.legend()
