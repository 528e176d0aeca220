"""Figures of plane-wave fits, reading errors and site terms."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastloc.array.figures import DATA, FITTED, FLAGGED, MUTED, label, with_limit
from fastloc.array.layout import toward
from fastloc.array.result import ArrayResult, columns_of
from fastloc.earth.geodesy import KM_PER_DEGREE

_MOST_LABELS = 40
_MOST_POINTS = 20_000


def slowness(figure: Figure, result: ArrayResult) -> None:
    events, onsets, stations = (columns_of(result, name) for name in ("events", "onsets", "stations"))
    figure.set_size_inches(13, 4.8)
    if "traces" in dir(result):
        _aligned_traces(figure.add_subplot(131), result, onsets)
    else:
        _slowness_plane(figure.add_subplot(131, projection="polar"), result, events)
    axes, step = figure.add_subplot(132), 1 + len(onsets["status"]) // _MOST_POINTS
    x, y, status = (onsets[name][::step] for name in ("toward_source_km", "residual_s", "status"))
    axes.axhline(0, color=MUTED, linewidth=0.8)
    axes.plot(x[status == b"used"], 1000 * y[status == b"used"], "o", color=DATA, markersize=4 if len(x) < 200 else 1.5)
    if (is_out := status == b"outlier").any():
        axes.plot(x[is_out], 1000 * y[is_out], "x", color=FLAGGED, label="outlier")
        axes.legend()
    axes.set(xlabel="Position towards the source (km)", ylabel="Residual (ms)", title="Onsets less the plane wave")
    is_shown = stations["array"] == stations["array"][0]
    axes = figure.add_subplot(133)
    site_map(
        axes, {name: column[is_shown] for name, column in stations.items()}, "mean_residual_s", "Mean residual (ms)"
    )
    axes.set_title(label(stations["array"][0]))
    if "back_azimuth_deg" in result.summary:
        azimuth = with_limit(result.back_azimuth_deg, result.back_azimuth_error_deg, 1)
        size = with_limit(result.slowness_s_deg, result.slowness_error_s_deg, 2)
        figure.suptitle(f"Back-azimuth {azimuth} deg, slowness {size} s/deg ({100 * result.confidence:g} % limits)")
        _arrow(axes, result.back_azimuth_deg + 180)


def _aligned_traces(axes: Axes, result: ArrayResult, onsets: dict[str, Any]) -> None:
    order = np.argsort(np.nan_to_num(onsets["toward_source_km"], nan=-np.inf), kind="stable")
    names = []
    for height, row in enumerate(order):
        trace, status = result.traces[row], onsets["status"][row].decode()
        color = FLAGGED if status != "used" else FITTED if onsets["reversed"][row] else DATA
        axes.plot(
            result.trace_times_s, height + 0.7 * trace / max(np.abs(trace).max(), 1e-30), color=color, linewidth=0.7
        )
        note = status if status != "used" else "reversed" * bool(onsets["reversed"][row])
        names.append(label(onsets["station"][row]) + f" ({note})" * bool(note))
    is_picked = ~np.isnat(onsets["time"][order])
    axes.plot(result.marks_s[order][is_picked], np.flatnonzero(is_picked), "|", color="black", markersize=8)
    axes.axvspan(0, result.window_s, color=MUTED, alpha=0.12, linewidth=0)
    step = 1 + len(names) // _MOST_LABELS
    axes.set_yticks(np.arange(len(names))[::step], names[::step])
    axes.set(xlabel="Time in the window (s)", title="Aligned channels")


def _slowness_plane(axes: Any, result: ArrayResult, events: dict[str, Any]) -> None:
    axes.set(theta_zero_location="N", theta_direction=-1, title="Back-azimuth and slowness (s/deg)")
    size = 5 if len(events["status"]) < 200 else 2
    axes.plot(np.radians(events["back_azimuth_deg"]), events["slowness_s_deg"], "o", color=DATA, markersize=size)
    if "clusters" in result.table_names:
        joint = columns_of(result, "clusters")
        axes.plot(np.radians(joint["back_azimuth_deg"]), joint["slowness_s_deg"], "+", color=FITTED, markersize=14)
    axes.set_ylim(0, 1.15 * np.nan_to_num(events["slowness_s_deg"]).max() + 1e-3 * KM_PER_DEGREE)


def site_map(axes: Axes, sites: dict[str, Any], column: str, title: str) -> None:
    values = 1000 * np.nan_to_num(sites[column])
    reach = max(np.abs(values).max(), 1e-3)
    dots = axes.scatter(
        sites["east_km"], sites["north_km"], 70, values, cmap="RdBu_r", vmin=-reach, vmax=reach, edgecolors="black"
    )
    axes.figure.colorbar(dots, ax=axes, label=title, shrink=0.85)
    _name_points(axes, sites["station"], sites["east_km"], sites["north_km"])
    axes.set(xlabel="East (km)", ylabel="North (km)")
    axes.margins(0.12)
    axes.set_aspect("equal", "datalim")


def _name_points(axes: Axes, names: Any, x: Any, y: Any) -> None:
    for name, *place in zip(names, x, y, strict=True) if len(names) <= _MOST_LABELS else ():
        axes.annotate(label(name), (place[0], place[1]), (4, 4), textcoords="offset points", fontsize=6.5, rotation=30)


def _arrow(axes: Axes, azimuth_deg: float) -> None:
    """In the emptiest corner of a site map."""
    if not np.isnan(azimuth_deg):
        east, north = toward(azimuth_deg)
        places = np.asarray(axes.collections[0].get_offsets())
        spots = 0.5 + 0.8 * (places - (places.min(axis=0) + places.max(axis=0)) / 2) / np.ptp(places, axis=0).max()
        corners = [(x, y) for x in (0.87, 0.13) for y in (0.88, 0.12)]
        x, y = max(corners, key=lambda corner: np.linalg.norm(spots - corner, axis=1).min())
        axes.quiver(x, y, east, north, transform=axes.transAxes, pivot="middle", scale=6, color=FITTED)


def histogram(axes: Axes, residual_s: Any, sigma_s: float) -> None:
    """Of residuals, with the normal law of their spread."""
    values = 1000 * residual_s[~np.isnan(residual_s)]
    spread = max(values.std(), 1e-3)
    edges = np.linspace(-4.5, 4.5, 46) * spread
    axes.hist(values, edges.tolist(), density=True, color=DATA, alpha=0.7)
    axes.plot(edges, np.exp(-0.5 * (edges / spread) ** 2) / (spread * np.sqrt(2 * np.pi)), color=FITTED)
    axes.set(xlabel="Residual (ms)", yticks=[], title=f"Residuals; σ = {1000 * sigma_s:.1f} ms")


def reading_error(figure: Figure, result: ArrayResult) -> None:
    arrays, onsets = columns_of(result, "arrays"), columns_of(result, "onsets")
    left, right = figure.subplots(1, 2)
    pooled_s = np.sqrt(np.nansum(arrays["reading_error_s"] ** 2 * arrays["dof"]) / arrays["dof"].sum())
    histogram(left, onsets["residual_s"][onsets["status"] == b"used"], pooled_s)
    right.bar([label(name) or "all" for name in arrays["array"]], 1000 * arrays["reading_error_s"], 0.5, color=DATA)
    right.set(ylabel="Reading error (ms)", title="By array", xlim=(-1, len(arrays["array"])))


def surface(figure: Figure, result: ArrayResult) -> None:
    sites = columns_of(result, "sites")
    figure.set_size_inches(6.5, 4.5)
    axes, order = figure.subplots(), np.argsort(sites["elevation_m"])
    axes.plot(sites["elevation_m"], 1000 * sites["delay_s"], "o", color=DATA)
    axes.plot(sites["elevation_m"][order], 1000 * (sites["delay_s"] - sites["residual_s"])[order], color=FITTED)
    _name_points(axes, sites["station"], sites["elevation_m"], 1000 * sites["delay_s"])
    speed = with_limit(result.velocity_km_s, result.velocity_error_km_s, 2)
    title = f"Near-surface velocity {speed} km/s; r = {result.correlation:.2f}"
    axes.set(xlabel="Elevation (m)", ylabel="Site term (ms)", title=title)


def dip(figure: Figure, result: ArrayResult) -> None:
    sites = columns_of(result, "sites")
    left, right = figure.subplots(1, 2)
    site_map(left, sites, "delay_s", "Site term (ms)")
    _arrow(left, result.dip_direction_deg)
    left.set_title("Site terms; the orange arrow points down-dip")
    if (has := ~np.isnan(sites["latest_azimuth_deg"])).any():
        east, north = toward(sites["latest_azimuth_deg"][has]).T * sites["amplitude_1_s"][has]
        left.quiver(sites["east_km"][has], sites["north_km"][has], east, north, color=MUTED, width=0.004, zorder=0)
        left.set_title("Orange arrow: down-dip. Grey: azimuth of greatest delay")
    along_km = np.column_stack([sites["east_km"], sites["north_km"]]) @ toward(np.nan_to_num(result.dip_direction_deg))
    order = np.argsort(along_km)
    right.plot(along_km, 1000 * sites["delay_s"], "o", color=DATA)
    right.plot(along_km[order], 1000 * (sites["delay_s"] - sites["residual_s"])[order], color=FITTED)
    direction = with_limit(result.dip_direction_deg, result.dip_direction_error_deg, 1)
    title = f"Dip {with_limit(result.dip_deg, result.dip_error_deg, 1)}° towards {direction}°"
    right.set(xlabel="Position down-dip (km)", ylabel="Site term (ms)", title=title)
