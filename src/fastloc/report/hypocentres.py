"""Maps and cross-sections of the hypocentres, before and after."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from fastloc.assess.view import ResultSource
from fastloc.geometry.plane import fit_plane
from fastloc.report.maps import Window, draw_events, draw_map, draw_regions, draw_stations, name_stations
from fastloc.report.scene import Floats, Rows, Scene, Stage, span, thinned
from fastloc.report.style import DEPTHS, HALO, INK, WIDTH_IN, drawing
from fastloc.settings.option import check_choice, check_range

_PREFIXES = {"relative": "relative_", "absolute": "", "none": None}
_MOST_ELLIPSES = 60
_MOST_NAMES = 12
# A catalogue of fewer events is shown whole in the section under its map.
_FEWEST_FOR_CLOSE_UP = 500
_PANEL_IN = 4.6


class Section(NamedTuple):
    """A vertical plane, and the events that are projected on it."""

    centre_km: Floats
    azimuth_deg: float
    rows: Rows  # among the located events

    @property
    def projection(self) -> Floats:
        azimuth = np.radians(self.azimuth_deg)
        return np.array([[np.sin(azimuth), np.cos(azimuth), 0], [0, 0, 1]])

    def of(self, stage: Stage) -> Floats:
        return (stage.points_km[self.rows] - [*self.centre_km, 0]) @ self.projection.T


def plot_relocation(result: ResultSource, *, ellipses: str = "relative", figure: Figure | None = None) -> Figure:
    """Maps before and after, each over a section that looks along the strike of the densest group of events.

    `ellipses` is "relative", "absolute" or "none": the regions that are drawn for up to 60 events.
    """
    check_choice("ellipses", ellipses, tuple(_PREFIXES))
    scene = Scene.of(result)
    stages, norm, prefix = scene.stages, _depth_norm(scene), _PREFIXES[ellipses]
    window = Window.around(scene.window_points_km, (0.62, 0.9))
    section, box = _close_up(scene.after.points_km)
    side = _section_window(section, stages, (0.42, 0.62))
    with drawing(figure, (_PANEL_IN if len(stages) > 1 else 6.2) * (window.ratio + side.ratio) + 1.35) as figure:
        grid = figure.subplots(2, len(stages), squeeze=False, height_ratios=[window.ratio, side.ratio])
        for stage, above, below in zip(stages, *grid, strict=True):
            own = window.moved(stage.offset_km)
            draw_map(above, scene.frame, own)
            draw_events(above, own, stage.points_km, stage.points_km[:, 2], norm)
            draw_stations(above, own, scene.stations_used[1])
            if own.holds(scene.stations_used[1]).sum() <= _MOST_NAMES:
                name_stations(above, own, *scene.stations_used)
            _mark_section(above, own, section, box, stage.offset_km[:2])
            above.set_title(stage.title)
            _draw_section(below, scene, stage, section, side, norm, prefix)
            below.set_title(f"Section A–B, {len(section.rows):,} events", weight="normal")
        if prefix is not None:
            rows = thinned(len(scene.located), _MOST_ELLIPSES)
            covariance = scene.covariance_km2(rows, prefix)[:, :2, :2]
            draw_regions(grid[0, -1], scene.after.points_km[rows, :2], covariance, scene.settings["confidence"])
        bar = figure.colorbar(
            ScalarMappable(norm, DEPTHS), ax=grid, label="Depth (km)", shrink=0.5, aspect=28, pad=0.015
        )
        bar.ax.invert_yaxis()
    return figure


def plot_sections(
    result: ResultSource, *, azimuth_deg: float | None = None, ellipses: str = "relative", figure: Figure | None = None
) -> Figure:
    """Every event on two vertical planes, along and across `azimuth_deg`. Default: the long axis of the epicentres."""
    check_range("azimuth_deg", azimuth_deg, -360, 360)
    check_choice("ellipses", ellipses, tuple(_PREFIXES))
    scene = Scene.of(result)
    points_km = scene.after.points_km
    if azimuth_deg is None:
        azimuth_deg = _long_axis_deg(points_km[Window.around(points_km).holds(points_km)])
    sections = [Section(np.zeros(2), (azimuth_deg + turn) % 360, np.arange(len(points_km))) for turn in (0, 90)]
    windows = [_section_window(section, scene.stages, (0.0, 0.62)) for section in sections]
    ratios = [max(window.ratio, 0.36) for window in windows]
    with drawing(figure, (WIDTH_IN / 2 - 0.6) * sum(ratios) * (1 if scene.before else 1.3) + 1.4) as figure:
        grid = figure.subplots(2, len(scene.stages), squeeze=False, height_ratios=ratios)
        for row, section, window, ratio in zip(grid, sections, windows, ratios, strict=True):
            for axes, stage in zip(row, scene.stages, strict=True):
                stretch = ratio / window.ratio
                prefix = _PREFIXES[ellipses]
                _draw_section(axes, scene, stage, section, window, _depth_norm(scene), prefix, stretch)
                axes.set_title(stage.title)
    return figure


def _depth_norm(scene: Scene) -> Normalize:
    return Normalize(*span(np.concatenate([stage.points_km[:, 2] for stage in scene.stages]), 0.02, 0))


def _long_axis_deg(points_km: Floats) -> float:
    centred = points_km[:, :2] - points_km[:, :2].mean(axis=0)
    return float(np.degrees(np.arctan2(*np.linalg.eigh(centred.T @ centred)[1][:, 1])) % 180)


def _close_up(points_km: Floats) -> tuple[Section, Floats | None]:
    """A section down the dip of the densest group, and the corners of the box of events that it shows."""
    rows = thinned(len(points_km), 2000)
    some = points_km[rows]
    apart_km = np.hypot(*(some[:, None, :2] - some[:, :2]).T)
    is_whole = len(points_km) < _FEWEST_FOR_CLOSE_UP
    n_near = max(int(0.9 * len(some)), min(len(some), 10)) if is_whole else len(some) // 7
    reaches_km = np.partition(apart_km, n_near - 1, axis=1)[:, n_near - 1]
    reach_km = reaches_km.min()
    group = some[apart_km[np.argmin(reaches_km)] <= reach_km]
    # Depths that scatter more than the epicentres would stand any plane on end, so the trend on the map is as good.
    azimuth_deg = _long_axis_deg(group) + 90
    for _ in range(3 if len(group) >= 10 else 0):
        plane = fit_plane(group)
        azimuth_deg = plane.dip_direction_deg if plane.dip_deg > 20 else azimuth_deg
        group = group[np.abs(plane.distances_km) <= 2 * plane.scatter_km + 1e-9]
    section = Section(group[:, :2].mean(axis=0), azimuth_deg % 180, np.arange(len(points_km)))
    if is_whole or reach_km == 0:
        return section, None
    along = section.projection[0, :2]
    axes, halves_km = np.array([along, [along[1], -along[0]]]), reach_km * np.array([1.8, 0.8])
    is_inside = (np.abs((points_km[:, :2] - section.centre_km) @ axes.T) <= halves_km).all(axis=1)
    corners = section.centre_km + (np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * halves_km) @ axes
    return section._replace(rows=np.flatnonzero(is_inside)), corners


def _mark_section(axes: Axes, window: Window, section: Section, box: Floats | None, offset_km: Floats) -> None:
    along = section.projection[0, :2]
    if box is None:
        half = 0.36 * (window.top - window.bottom) * along
        ends = outline = np.array([section.centre_km - half, section.centre_km + half])
    else:
        ends, outline = np.array([box[[0, 3]].mean(axis=0), box[[1, 2]].mean(axis=0)]), box[[0, 1, 2, 3, 0]]
    axes.plot(*(outline + offset_km).T, color=INK, linewidth=0.7, zorder=2 if box is None else 6, path_effects=HALO)
    for label, end, side in zip("AB", ends + offset_km, (-8, 8), strict=True):
        style: dict[str, Any] = {"ha": "center", "va": "center", "weight": "bold", "zorder": 7, "path_effects": HALO}
        axes.annotate(label, end, xytext=(side * along[0], side * along[1]), textcoords="offset points", **style)


def _section_window(section: Section, stages: list[Stage], ratios: tuple[float, float]) -> Window:
    points = np.vstack([section.of(stage) - section.projection @ stage.offset_km for stage in stages])
    left, right, top, bottom = Window.around(points, ratios)
    # Room that the shape of the frame adds goes below the events, not into the air.
    spare = max(min(span(points[:, 1])[0], 0) - top, 0)
    return Window(left, right, bottom + spare, top + spare)


def _draw_section(
    axes: Axes,
    scene: Scene,
    stage: Stage,
    section: Section,
    window: Window,
    norm: Normalize,
    prefix: str | None,
    stretch: float = 1.0,
) -> None:
    points, window = section.of(stage), window.moved(section.projection @ stage.offset_km)
    window.apply(axes)
    scale = f"; depth stretched {stretch:.1f} times" if stretch > 1.05 else ""
    axes.set(aspect=stretch, xlabel=f"Towards {section.azimuth_deg:.0f}° (km){scale}", ylabel="Depth (km)")
    draw_events(axes, window, points, points[:, 1], norm)
    if stage is scene.after and prefix is not None:
        rows = thinned(len(points), _MOST_ELLIPSES)
        covariance = section.projection @ scene.covariance_km2(section.rows[rows], prefix) @ section.projection.T
        draw_regions(axes, points[rows], covariance, scene.settings["confidence"])
