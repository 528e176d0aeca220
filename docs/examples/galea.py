"""Galea's (1994) run through the Hikurangi slab, model MOD01, and its partial responses.

python docs/examples/galea.py FIGURE.png
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from fastloc import VelocityModel, synth

MOD01 = VelocityModel(
    top_km=[0, 1.5, 10, 18, 25, 30, 36],
    vp_km_s=[4.0, 5.5, 6.2, 6.5, 7.6, 8.0, 8.75],
    vs_km_s=[2.28, 3.14, 3.54, 3.71, 4.34, 4.57, 5.0],
    density_g_cm3=[2.2, 2.3, 2.6, 2.75, 3.06, 3.28, 3.58],
    qp=[100, 500, 500, 500, 1000, 1000, 1000],
    qs=[50, 250, 250, 250, 500, 500, 500],
)
# A 1 Hz seismometer on an EARSS recorder.
EARSS = synth.Response(
    zeros=(0, 0, 0, 0),
    poles=(-3.8625 + 5.3271j, -3.8625 - 5.3271j, -1, -133.29 + 133.29j, -133.29 - 133.29j),
    gain=5.5534e14,
)
PARTS = {
    "a  Full response": synth.PartialResponse(),
    "b  No surface reflections": synth.PartialResponse(surface_reflections=False),
    "c  Returned once from below 18 km": synth.PartialResponse(separation_depth_km=18, deep_zone="once"),
    "d  P at the source, P at the receiver": synth.PartialResponse(source_waves="P", receiver_waves="P"),
    "e  S at the source, P at the receiver": synth.PartialResponse(source_waves="S", receiver_waves="P"),
    "f  As e, no surface reflections": synth.PartialResponse(
        source_waves="S", receiver_waves="P", surface_reflections=False
    ),
    "g  P at the source, S at the receiver": synth.PartialResponse(source_waves="P", receiver_waves="S"),
}
REDUCED_S = 0.02 * np.arange(2048)
WINDOWS = [(begin <= REDUCED_S) & (end > REDUCED_S) for begin, end in [(3.5, 7), (7, 9), (9, 17)]]


def vertical(partial: synth.PartialResponse) -> np.ndarray:
    return synth.seismograms(
        MOD01, synth.Source.double_couple(170, 35, 110, magnitude=3), depth_km=12, distance_km=175, azimuth_deg=190,
        dt_s=0.02, n_samples=2048, reduction_km_s=8, band_hz=[1, 2, 7, 9], slowness_s_km=[0.1, 0.108, 0.282, 0.29],
        response=EARSS, dispersion=False, partial=partial,
    ).data[0, 0, 0]  # fmt: skip


def main() -> None:
    traces = [vertical(partial) for partial in PARTS.values()]
    peak = np.abs(traces[0][REDUCED_S < 20]).max()
    figure = Figure(figsize=(8, 6.5), layout="constrained")
    axes = figure.subplots()
    for row, (label, trace) in enumerate(zip(PARTS, traces, strict=True)):
        print(f"{label:40}", *(f"{np.linalg.norm(trace[w]) / np.linalg.norm(traces[0][w]):.2f}" for w in WINDOWS))
        axes.plot(REDUCED_S, 0.42 * trace / peak - row, "k", linewidth=0.5)
        axes.text(2.1, 0.36 - row, label, color="tab:blue", fontsize=9)
    axes.set(xlim=(2, 20), ylim=(-6.4, 0.6), yticks=[], xlabel="Time − distance / 8 km/s (s)")
    axes.set_title("MOD01 at 175 km: vertical component, one scale", fontsize="medium")
    figure.savefig(sys.argv[1], dpi=90)


if __name__ == "__main__":
    main()
