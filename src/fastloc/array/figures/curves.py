"""Figures of the slowness curve and of what follows from it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastloc.array.figures import DATA, FITTED, MUTED, label
from fastloc.array.figures.sites import histogram
from fastloc.array.result import ArrayResult, columns_of

_DISTANCE, _SLOWNESS = "Distance (deg)", "dT/dΔ (s/deg)"
_MOST_RECORDINGS = 5000


def _band(axes: Axes, x: Any, y: Any, error: Any, color: str = DATA, name: str | None = None) -> None:
    axes.fill_between(x, y - error, y + error, color=color, alpha=0.2, linewidth=0)
    axes.plot(x, y, color=color, label=name)


def curve(figure: Figure, result: ArrayResult) -> None:
    bins, terms, onsets = (columns_of(result, name) for name in ("curve", "terms", "onsets"))
    recordings, sections = columns_of(result, "recordings"), columns_of(result, "sections")
    figure.set_size_inches(12, 8)
    panels = figure.subplot_mosaic("AAC;AAD;BEF")
    axes, x, step = panels["A"], bins["distance_deg"], 1 + len(recordings["array"]) // _MOST_RECORDINGS
    single = recordings["distance_deg"][::step], recordings["slowness_s_deg"][::step]
    axes.plot(*single, ".", color=MUTED, markersize=2.5, label="single recordings")
    axes.plot(x, bins["model_slowness_s_deg"], color=FITTED, label="model")
    limits = f"bins, with {100 * result.confidence:g} % limits"
    axes.errorbar(
        x, bins["slowness_s_deg"], bins["slowness_error_s_deg"], fmt="o", color=DATA, markersize=3, label=limits
    )
    low, high = bins["slowness_s_deg"].min(), bins["slowness_s_deg"].max()
    axes.set(xlabel=_DISTANCE, ylabel=_SLOWNESS, ylim=(low - 0.6, high + 0.6))
    axes.legend()
    axes = panels["B"]
    axes.axhline(0, color=FITTED)
    departure = bins["slowness_s_deg"] - bins["model_slowness_s_deg"]
    axes.errorbar(x, departure, bins["slowness_error_s_deg"], fmt="o", color=DATA, markersize=3)
    axes.set(xlabel=_DISTANCE, ylabel="s/deg", title="Bins less the model")
    histogram(panels["D"], onsets["residual_s"][onsets["status"] == b"used"], result.sigma_s)

    order = np.argsort(terms["array"], kind="stable")
    names, firsts, counts = np.unique(terms["array"][order], return_index=True, return_counts=True)
    axes = panels["C"]
    for first, count in zip(firsts, counts, strict=True):
        sites = order[first : first + count]
        delay, error = 1000 * terms["delay_s"][sites], 1000 * terms["delay_error_s"][sites]
        axes.errorbar(first + np.arange(count), delay, error, fmt="o", markersize=3)
    axes.set(ylabel="ms", title="Constant site terms")
    angle = np.radians(np.arange(0, 361, 5))[:, None]
    varying = sum(terms[f"amplitude_{k}_s"] * np.sin(k * angle + np.radians(terms[f"phase_{k}_deg"])) for k in (1, 2))
    residual = sections["mean_residual_s"].reshape(len(order), -1).T
    edges = np.append(sections["from_deg"][: len(residual)], sections["to_deg"][-1])
    for key, values, y, name, title in (
        ("E", varying, np.arange(-2.5, 363, 5), "Back-azimuth (deg)", "Azimuthal part of the terms"),
        ("F", residual, edges, _DISTANCE, "What remains, by distance"),
    ):
        shown = 1000 * np.asarray(values)[:, order]
        reach = max(np.percentile(np.abs(np.nan_to_num(shown)), 99), 1)
        mesh = panels[key].pcolormesh(np.arange(len(order) + 1) - 0.5, y, shown, cmap="RdBu_r", vmin=-reach, vmax=reach)
        figure.colorbar(mesh, label="ms")
        panels[key].set(ylabel=name, title=title)
    for key in "CEF":
        panels[key].set_xticks(firsts + (counts - 1) / 2, [label(name) for name in names])


def smooth(figure: Figure, result: ArrayResult) -> None:
    smoothed, values, points = (columns_of(result, name) for name in ("curve", "summary_values", "points"))
    figure.set_size_inches(8, 6.5)
    upper, lower = figure.subplots(2, 1, sharex=True, height_ratios=[3, 1])
    x, error = points["distance_deg"], points["slowness_error_s_deg"]
    upper.errorbar(x, points["slowness_s_deg"], error, fmt=".", color=MUTED, label="points")
    _band(
        upper, smoothed["distance_deg"], smoothed["slowness_s_deg"], smoothed["slowness_error_s_deg"], name="smoothed"
    )
    upper.plot(
        values["distance_deg"], values["slowness_s_deg"], "D", color=FITTED, markersize=4, label="summary values"
    )
    test = f"; χ² = {result.chi_square:.1f} on {result.chi_square_dof}" * (result.chi_square >= 0)
    upper.set(ylabel=_SLOWNESS, title=f"{result.n_ranges} ranges{test}")
    upper.legend()
    lower.axhline(0, color=DATA)
    lower.errorbar(x, points["slowness_s_deg"] - points["smoothed_s_deg"], error, fmt=".", color=MUTED)
    lower.set(xlabel=_DISTANCE, ylabel="Misfit (s/deg)")


def times(figure: Figure, result: ArrayResult) -> None:
    table, anomalies = columns_of(result, "times"), columns_of(result, "anomalies")
    figure.set_size_inches(8, 7.5)
    upper, middle, lower = figure.subplots(3, 1, sharex=True)
    x = table["distance_deg"]
    upper.axhline(0, color=MUTED, linewidth=0.8)
    _band(upper, x, table["residual_s"], table["time_error_s"])
    upper.set_ylabel("Time less the model's (s)")
    _band(middle, x, -table["second_derivative_s_deg2"], table["second_derivative_error_s_deg2"])
    middle.plot(anomalies["distance_deg"], -anomalies["second_derivative_s_deg2"], "v", color=FITTED)
    for distance, value in zip(anomalies["distance_deg"], -anomalies["second_derivative_s_deg2"], strict=True):
        middle.annotate(f"{distance:.0f}°", (distance, value), (5, 2), textcoords="offset points")
    middle.set_ylabel("−d²T/dΔ² (s/deg²)")
    lower.plot(x, 1e4 * table["amplitude_per_km"], color=DATA)
    lower.set(xlabel=_DISTANCE, ylabel="Amplitude (1/10,000 km)", ylim=(0, None))


def invert(figure: Figure, result: ArrayResult) -> None:
    rays, anomalies = columns_of(result, "rays"), columns_of(result, "anomalies")
    figure.set_size_inches(10, 5.5)
    left, middle, right = figure.subplots(1, 3, sharey=True)
    depth = rays["depth_km"]
    left.plot(rays["model_vp_km_s"], depth, color=FITTED, label="model")
    left.plot(rays["vp_km_s"], depth, ".-", color=DATA, markersize=3, label="inverted")
    left.set(xlabel="Vp (km/s)", ylabel="Depth (km)")
    left.invert_yaxis()
    left.legend()
    percent, error = 100 * (rays["vp_km_s"] / rays["model_vp_km_s"] - 1), 100 * rays["vp_error_km_s"] / rays["vp_km_s"]
    middle.axvline(0, color=FITTED)
    middle.fill_betweenx(depth, percent - error, percent + error, color=DATA, alpha=0.2, linewidth=0)
    middle.plot(percent, depth, color=DATA)
    middle.locator_params("x", nbins=5)
    middle.set_xlabel("Departure from the model (%)")
    right.plot(-rays["zeta"], depth, color=DATA)
    right.set_xlabel("−ζ = −(r/v) dv/dr")
    for distance, level in zip(anomalies["distance_deg"], anomalies["depth_km"], strict=True):
        right.axhline(level, color=MUTED, linewidth=0.6, linestyle=":")
        right.text(1, level, f" {distance:.0f}°", transform=right.get_yaxis_transform(), va="center")


def elastic(figure: Figure, result: ArrayResult) -> None:
    table = columns_of(result, "elastic")
    figure.set_size_inches(11, 5)
    panels, depth = figure.subplots(1, 4, sharey=True), table["depth_km"]
    panels[0].plot(table["mu_over_rho_km2_s2"], depth, color=FITTED, label="μ/ρ")
    density = ("density_g_cm3", "Density (g/cm³)") if "density_g_cm3" in table else ("density_ratio", "Density ratio")
    columns = [("phi_km2_s2", "km²/s²"), ("poisson_ratio", "Poisson's ratio"), ("gamma", "Γ"), density]
    for axes, (column, name) in zip(panels, columns, strict=True):
        axes.plot(table[column], depth, color=DATA, label="φ = k/ρ")
        axes.set_xlabel(name)
    panels[2].axvspan(3, 4, color=MUTED, alpha=0.15, linewidth=0)
    panels[0].set_ylabel("Depth (km)")
    panels[0].invert_yaxis()
    panels[0].legend()
