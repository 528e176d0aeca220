"""Figures of rays through a slab, and of the search for a refractor."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastloc.report.style import BLUE, FAINT_INK, GREEN, HALO, INK, ORANGE, RED, drawing, literal

if TYPE_CHECKING:
    from fastloc.slab.arrival import Floats
    from fastloc.slab.rays import Ray
    from fastloc.slab.search import RefractorFit

_COLOURS = (RED, BLUE, GREEN, ORANGE, INK)
_REGIONS = (0.68, 0.9, 0.99)


def draw_rays(rays: list["Ray"]) -> Figure:
    first, everything = rays[0].points_km, np.vstack([ray.points_km for ray in rays])
    low, high = everything.min(axis=0), everything.max(axis=0)
    depths_km = (low[2] - 0.05 * (high - low)[2] - 0.1, high[2] + 0.25 * (high - low)[2] + 0.1)
    with drawing(None, 6.5) as figure:
        panels = figure.subplot_mosaic([["plan", "along"], ["plan", "dip"]], width_ratios=[1, 2])
        _draw_plan(panels["plan"], rays, low[:2], high[:2])
        offset = first[-1, :2] - first[0, :2]
        heading = offset / np.hypot(*offset) if offset.any() else np.array([0.0, 1.0])
        _draw_section(panels["along"], rays, first[0, :2], heading, depths_km, follow=True)
        panels["along"].set(title="Towards the receiver; interfaces under the first ray", xlabel="Distance (km)")
        _draw_section(panels["dip"], rays, np.array([0, (low + high)[1] / 2]), np.array([1.0, 0]), depths_km)
        panels["dip"].set(title=f"Down the dip; interfaces at y = {(low + high)[1] / 2:.0f} km", xlabel="x (km)")
        figure.legend(*panels["plan"].get_legend_handles_labels(), loc="outside lower center")
    return figure


def _draw_plan(axes: Axes, rays: list["Ray"], low: "Floats", high: "Floats") -> None:
    margin_km = np.maximum(0.05 * np.max(high - low) + 1, (0.5 * np.max(high - low) - (high - low)) / 2)
    grid = np.stack(np.meshgrid(*np.linspace(low - margin_km, high + margin_km, 80).T), axis=-1)
    curved = next((top for top in rays[0].model._tops if top.spline is not None), None)
    if curved is not None:
        depth_km = np.where(curved.covers(grid), curved.depth_km(grid), np.nan)
        axes.clabel(axes.contour(*grid.T, depth_km.T, colors=FAINT_INK, linewidths=0.5), fontsize=7, fmt="%g km")
    for number, ray in enumerate(rays):
        label = f"{ray.code}:  {ray.time_s:.2f} s, {ray.speed_km_s:.2f} km/s, anomaly {ray.anomaly_deg:+.1f}°"
        axes.plot(*ray.points_km[[0, -1], :2].T, color=FAINT_INK, linestyle=":", linewidth=0.8)
        _draw_ray(axes, ray.points_km[:, 0], ray.points_km[:, 1], number, label)
    title = "Plan" if curved is None else f"Plan, with interface {literal(curved.name)}"
    axes.set(title=title, xlabel="x, down the dip (km)", ylabel="y, along the strike (km)", aspect="equal")
    axes.update_datalim([low - margin_km, high + margin_km])


def _draw_section(
    axes: Axes,
    rays: list["Ray"],
    origin_km: "Floats",
    heading: "Floats",
    depths_km: tuple[float, float],
    follow: bool = False,
) -> None:
    """Rays are projected on the section. The interfaces are those under its line or, to `follow`, the first ray."""
    model, across = rays[0].model, [(ray.points_km[:, :2] - origin_km) @ heading for ray in rays]
    low, high = min(map(np.min, across)), max(map(np.max, across))
    along_km = np.linspace(low - 0.04 * (high - low) - 1, high + 0.04 * (high - low) + 1, 300)
    line_km = origin_km + along_km[:, None] * heading
    if follow and (np.diff(across[0]) >= 0).all():
        line_km = np.column_stack([np.interp(along_km, across[0], part) for part in rays[0].points_km[:, :2].T])
    tops_km = np.minimum.accumulate(model._top_depths_km(line_km)[::-1])[::-1]
    floors_km = np.vstack([tops_km[1:], np.full(len(along_km), max(depths_km[1], np.nanmax(tops_km, initial=0)))])
    speeds = model._speeds_km_s["P"]
    for layer, (top_km, floor_km, speed) in enumerate(zip(tops_km, floors_km, speeds, strict=True)):
        shade = 0.98 - 0.2 * (speed - speeds.min()) / max(np.ptp(speeds), 1e-9)
        axes.fill_between(along_km, top_km, floor_km, color=(shade, shade, shade), linewidth=0)
        axes.plot(along_km, top_km, color=FAINT_INK, linewidth=0.6)
        room_km = np.nan_to_num(np.minimum(floor_km, depths_km[1]) - top_km)
        if room_km[middle := len(along_km) // 2] > 0.06 * np.ptp(depths_km):
            place = along_km[middle], top_km[middle] + room_km[middle] / 2
            axes.text(*place, f"{layer + 1}: {speed:g} km/s", size=7, ha="center", va="center", path_effects=HALO)
    for number, (ray, distance_km) in enumerate(zip(rays, across, strict=True)):
        _draw_ray(axes, distance_km, ray.points_km[:, 2], number)
    axes.set(xlim=along_km[[0, -1]], ylim=depths_km[::-1], ylabel="Depth (km)")


def _draw_ray(axes: Axes, across: "Floats", up: "Floats", number: int, label: str | None = None) -> None:
    axes.plot(across, up, color=_COLOURS[number % len(_COLOURS)], linewidth=1.2, label=label)
    axes.plot(across[0], up[0], "*", color=INK, markersize=9)
    axes.plot(across[-1], up[-1], "v", color=INK, markersize=6)


def draw_search(fit: "RefractorFit") -> Figure:
    levels = -2 * np.log1p(-np.array(_REGIONS))
    with drawing(Figure((6, 4.5)), 0) as figure:
        axes = figure.subplots()
        axes.contourf(*fit._map, [-np.inf, *levels], colors=["#8db4dc", "#bcd4ec", "#e3edf7"])
        lines = axes.contour(*fit._map, levels, colors=BLUE, linewidths=0.7)
        axes.clabel(lines, fmt={level: f"{100 * share:.0f} %" for level, share in zip(levels, _REGIONS, strict=True)})
        axes.plot(fit.v2_km_s, fit.dip_deg, "+", color=INK, markersize=10)
        title = (
            f"{fit.v2_km_s:.2f} ± {fit.v2_error_km_s:.2f} km/s, dipping at {fit.dip_deg:.1f} ± {fit.dip_error_deg:.1f}°"
        )
        axes.set(title=title, xlabel="Speed of the refractor (km/s)", ylabel="Dip (°)")
    return figure
