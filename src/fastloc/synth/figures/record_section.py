"""Record sections: traces against time, each drawn at its distance."""

from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from fastloc.io.figures import saved
from fastloc.synth.checks import one_of, places_among, positive
from fastloc.synth.figures.arrivals import draw_arrivals
from fastloc.synth.result import COMPONENTS, Seismograms

_NAMES = {"Z": "vertical", "R": "radial", "T": "transverse"}
_MOST_DEPTHS_DRAWN = 6
# A component this much weaker than the strongest is rounding error on a node, and is drawn flat.
_NODAL = 1e-9


def draw_section(
    seismograms: Seismograms,
    component: str,
    depth_km: float | None,
    reduction_km_s: float | None,
    common_scale: bool,
    axes: Axes | None,
    arrivals: str = "",
    multiples: int = 0,
) -> Axes:
    one_of("the component", component, list(COMPONENTS))
    depth = places_among("depth_km", depth_km, seismograms.depth_km)[0]
    if reduction_km_s is None:
        reduction_km_s = seismograms.settings["reduction_km_s"] or np.inf
    elif reduction_km_s != np.inf:
        positive("reduction_km_s", reduction_km_s)
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    distance_km, traces = seismograms.distance_km, seismograms.data[depth, :, COMPONENTS.index(component)]
    peaks = np.abs(traces).max(axis=1)
    peaks[peaks <= _NODAL * np.abs(seismograms.data[depth]).max(axis=(1, 2))] = 0
    scale = np.full_like(peaks, peaks.max()) if common_scale else peaks
    gaps_km = np.diff(np.unique(distance_km))
    swing_km = max(0.7 * np.median(gaps_km), np.ptp(distance_km) / 100) if len(gaps_km) else 1.0
    heights = distance_km[:, None] + swing_km * traces / np.where(scale > 0, scale, np.inf)[:, None]
    time_s = seismograms.time_s - distance_km[:, None] / reduction_km_s
    width = 0.7 if len(traces) <= 40 else 0.35
    axes.add_collection(LineCollection(list(np.stack([time_s, heights], axis=-1)), colors="black", linewidths=width))
    axes.set(
        xlim=(time_s.min(), time_s.max() + seismograms.dt_s),
        ylim=(distance_km.min() - 1.3 * swing_km, distance_km.max() + 1.3 * swing_km),
        xlabel="Time (s)" if reduction_km_s == np.inf else f"Time − distance / {reduction_km_s:g} km/s (s)",
        ylabel="Distance (km)",
    )
    if len(gaps_km) == 0:
        axes.set_yticks(distance_km[:1])
    if arrivals:
        draw_arrivals(axes, seismograms, seismograms.depth_km[depth], reduction_km_s, arrivals, multiples)
    scaling = "one scale" if common_scale else "each trace scaled to its peak"
    axes.set_title(
        f"{_NAMES[component].capitalize()} {seismograms.quantity}, source at {seismograms.depth_km[depth]:g} km\n"
        f"peak {peaks.max():.3g} {seismograms.unit}; {scaling}",
        fontsize="medium",
        parse_math=False,
    )
    return axes


def save_sections(path: str | PathLike[str], seismograms: Seismograms, arrivals: str = "", multiples: int = 0) -> None:
    """All three components, with a row for each source depth; of many depths, an evenly spaced few."""
    n_depths = len(seismograms.depth_km)
    drawn = np.linspace(0, n_depths - 1, min(n_depths, _MOST_DEPTHS_DRAWN)).round().astype(int)
    figure = Figure(figsize=(14, 1 + 4.5 * len(drawn)), layout="constrained")
    if len(drawn) < n_depths:
        figure.suptitle(f"{len(drawn)} of {n_depths} source depths")
    for row, depth in zip(figure.subplots(len(drawn), 3, squeeze=False), drawn, strict=True):
        for axes, component in zip(row, COMPONENTS, strict=True):
            draw_section(seismograms, component, seismograms.depth_km[depth], None, False, axes, arrivals, multiples)
    saved(figure, path)
