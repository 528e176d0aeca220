"""Figures of particle motion, spectra, multiple filtering and anisotropy."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from fastloc.array.figures import DATA, FITTED, MUTED, label, with_limit
from fastloc.array.result import ArrayResult, columns_of
from fastloc.array.site_terms import harmonic_basis

_RANGE_DB = 45


def motion(figure: Figure, result: ArrayResult) -> None:
    table = columns_of(result, "motion")
    figure.set_size_inches(10, 6)
    panels = figure.subplot_mosaic("AAA;BCD", height_ratios=[2, 3])
    for part, color in zip("zrt", (DATA, FITTED, MUTED), strict=True):
        panels["A"].plot(table["time_s"], table[part], color=color, label=part.upper())
    panels["A"].legend(loc="upper left", bbox_to_anchor=(1, 1))
    title = (
        f"{label(result.station)}: back-azimuth {result.back_azimuth_deg:.1f}°, incidence {result.incidence_deg:.1f}°, "
        f"rectilinearity {result.rectilinearity:.2f}; R points away from {result.rotated_to_deg:.1f}°"
    )
    panels["A"].set(xlabel="Time (s)", title=title)
    reach = 1.08 * max(np.abs(table[part]).max() for part in "zrt")
    for key, (x, y) in zip("BCD", [("r", "z"), ("t", "z"), ("t", "r")], strict=True):
        panels[key].plot(table[x], table[y], color=DATA, linewidth=0.9)
        panels[key].plot(table[x][0], table[y][0], "o", color=FITTED)
        panels[key].set(xlabel=x.upper(), ylabel=y.upper(), xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")


def spectra(figure: Figure, result: ArrayResult) -> None:
    table, windows = columns_of(result, "spectra"), columns_of(result, "windows")
    figure.set_size_inches(7.5, 4.8)
    axes, n_windows = figure.subplots(), len(windows["channel"]) // result.n_channels
    starts = np.flatnonzero(table["frequency_hz"] == 0)[1:]
    pieces = zip(np.split(table["frequency_hz"], starts), np.split(table["amplitude"], starts), strict=True)
    for number, (frequency, amplitude) in enumerate(pieces):
        name = f"{windows['from_s'][number]:g} to {windows['to_s'][number]:g} s" if number < n_windows else None
        alpha = 1 if result.n_channels == 1 else 0.45
        axes.plot(frequency[1:], amplitude[1:], color=f"C{number % n_windows}", alpha=alpha, linewidth=0.9, label=name)
    title = label(windows["channel"][0]) if result.n_channels == 1 else f"{result.n_channels} channels"
    axes.set(
        xlabel="Frequency (Hz)", ylabel="Amplitude (unit × s)", xscale="log", title=f"{title}, from {result.start}"
    )
    if (top := table["amplitude"].max()) > 0:
        axes.set(yscale="log", ylim=(max(top * 1e-5, table["amplitude"].min() / 2), 2 * top))
    axes.legend()


def filters(figure: Figure, result: ArrayResult) -> None:
    figure.set_size_inches(8.5, 6)
    upper, lower = figure.subplots(2, 1, sharex=True, height_ratios=[1, 3])
    upper.plot(result.times_s, result.trace, color=DATA, linewidth=0.7)
    upper.set_title(f"{label(result.channel)}, from {result.start}")
    level_db, centres = columns_of(result, "map")["level_db"].reshape(result.envelopes.shape), result.frequencies_hz
    between = np.sqrt(centres[1:] * centres[:-1])
    ends = centres[[0, -1]] ** 2 / between[[0, -1]] if len(between) else centres[0] * np.array([0.9, 1.1])
    step = 1 + len(result.times_s) // 4000
    time_edges = np.append(result.times_s[::step], result.times_s[-1] + 1e-9)
    mesh = lower.pcolormesh(
        time_edges, np.r_[ends[0], between, ends[1]], level_db[:, ::step], vmin=99 - _RANGE_DB, vmax=99, rasterized=True
    )
    figure.colorbar(mesh, label="dB", extend="min")
    lower.set(xlabel="Time (s)", ylabel="Frequency (Hz)", yscale="log")
    lower.yaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)),
        major_formatter=FormatStrFormatter("%g"),
        minor_formatter=NullFormatter(),
    )


def anisotropy(figure: Figure, result: ArrayResult) -> None:
    bins, paths = columns_of(result, "bins"), columns_of(result, "paths")
    figure.set_size_inches(8, 4.8)
    axes, azimuth = figure.subplots(), np.arange(361.0)
    used = paths["used"]
    axes.plot(paths["azimuth_deg"][used], paths["speed_km_s"][used], ".", color=MUTED, markersize=2, label="paths")
    errors = np.nan_to_num(bins["speed_sd_km_s"])
    axes.errorbar(bins["azimuth_deg"], bins["speed_km_s"], errors, fmt="o", color=DATA, markersize=3, label="bins")
    names = ("mean_speed_km_s", "sin_2_km_s", "cos_2_km_s", "sin_4_km_s", "cos_4_km_s")
    axes.plot(azimuth, harmonic_basis(2 * azimuth) @ [result.summary.get(name, 0) for name in names], color=FITTED)
    fast = with_limit(result.fast_azimuth_deg, result.fast_azimuth_error_deg, 1)
    title = f"{result.mean_speed_km_s:.2f} km/s with {result.anisotropy_percent:.1f} % anisotropy, fast at {fast}°"
    axes.set(xlabel="Azimuth (deg)", ylabel="Speed (km/s)", xticks=range(0, 361, 45), xlim=(0, 360), title=title)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
