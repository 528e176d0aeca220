"""Seismograms beside PyGRT, on one thread, at the same accuracy and over the same band; and two ranks against one.

    python bench/synth.py [crust slab library ranks]

PyGRT comes with the `bench` extra. The cases and their reference traces are in $FASTLOC_SHARED/data/synthetics.
"""

import csv
import json
import os
import shutil
import time
from importlib.util import find_spec
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from measuring import BIN, SHARED, Cost, is_absent, measure, run_cases

from fastloc import VelocityModel, synth
from fastloc._kernels import kernel

SYNTHETICS = SHARED / "data" / "synthetics"
# PyGRT's sum has an end-point error that only a long spatial period removes, and that matters most at low frequencies.
# Its cheapest way found to a misfit of 1e-3 is therefore two runs: the whole band at a short period, and the lowest
# frequencies again at a long one. Each entry is (short period in km, long period in km, top of the low band in Hz).
PEER_SETTINGS = {"crust": (1000, 3500, 0.9), "slab": (1000, 5000, 1.2), "library": (1100, 6000, 0.5)}
# Damping times the record's length, and an upper wavenumber that is quicker than PyGRT's own search.
PEER_DECAY, PEER_LIMIT = 5.0, "-K+k5+f+s1+v3.2"


class Case:
    def __init__(self, folder: Path) -> None:
        self.name, self.about = folder.name, json.loads((folder / "case.json").read_text())
        with (folder / "model.csv").open() as file:
            rows = list(csv.DictReader(file))
        self.columns = {
            name: np.array([float(row[name]) for row in rows]) for name in rows[0] if name != "thickness_km"
        }
        self.reference = np.load(folder / "waveforms.npz")[self.about["reference_peer"]]
        self.tensor = list(self.about["moment_tensor_Nm"].values())
        self.distance_km = self.stored_km = np.array(self.about["distances_km"])
        if grid := self.about.get("benchmark_distances_km"):
            self.distance_km = np.arange(grid["first"], grid["last"] + 1.0, grid["step"])
        self.stored = np.searchsorted(self.distance_km, self.stored_km)
        self.azimuth_deg = np.zeros(len(self.distance_km))
        self.azimuth_deg[self.stored] = self.about["azimuths_deg"]
        self.sigma_s, self.centre_s = (self.about["source_time_function"][key] for key in ("sigma_s", "tc_s"))

    def misfit(self, traces: np.ndarray) -> float:
        """Relative L2 error at the worst of the stored stations."""
        return float(np.sqrt(((traces - self.reference) ** 2).sum((2, 3)) / (self.reference**2).sum((2, 3))).max())

    def compute(self) -> synth.Seismograms:
        return synth.seismograms(
            VelocityModel(**self.columns),
            synth.Source(moment_tensor_nm=self.tensor),
            depth_km=self.about["source_depths_km"],
            distance_km=self.distance_km,
            azimuth_deg=self.azimuth_deg,
            dt_s=self.about["dt_s"],
            n_samples=self.about["n_samples"],
            source_time=synth.Gaussian(self.sigma_s, self.centre_s),
            threads=1,
        )

    def command(self, scratch: Path, finer: int = 1) -> list[Any]:
        """The case as a command, sampled `finer` times as finely and with a source that much shorter."""
        model = scratch / "model.csv"
        np.savetxt(model, np.c_[*self.columns.values()], delimiter=",", header=",".join(self.columns), comments="")
        return [
            BIN / "fastloc", "synth", "--model", model, "--threads", 1, "--quiet",
            "--depth-km", listed(self.about["source_depths_km"]), "--distance-km", listed(self.distance_km),
            "--azimuth-deg", listed(self.azimuth_deg), "--moment-tensor", listed(self.tensor),
            "--dt", self.about["dt_s"] / finer, "--samples", self.about["n_samples"] * finer,
            "--source-time", f"gaussian:{self.sigma_s / finer}:{self.centre_s}",
        ]  # fmt: skip


def listed(values: Any) -> str:
    return ",".join(f"{value:g}" for value in values)


def peer_program() -> Path | None:
    spec = find_spec("pygrt")
    return Path(spec.origin).parent / "C_extension" / "bin" / "grt" if spec and spec.origin else None


def run_peer(case: Case, highest_hz: float, scratch: Path, period_km: float) -> tuple[Cost, np.ndarray]:
    """PyGRT's Green's functions for explosions and shear, and the damped spectra they give at the stored stations."""
    n_samples, dt_s = case.about["n_samples"], case.about["dt_s"]
    highest_hz = np.floor(highest_hz * n_samples * dt_s) / (n_samples * dt_s)
    # PyGRT's speeds hold at its highest frequency, and the case's at 1 Hz.
    top, vp, vs, density, qp, qs = case.columns.values()
    p_factor, s_factor = (1 + np.log(highest_hz) / (np.pi * q) for q in (qp, qs))
    layers = np.c_[np.diff(top, append=top[-1]), vp * p_factor, vs * s_factor, density, qp * p_factor, qs * s_factor]
    np.savetxt(scratch / "peer", layers)
    shutil.rmtree(scratch / "greens", ignore_errors=True)
    cost = measure([
        peer_program(), "greenfn", f"-M{scratch / 'peer'}", f"-Ds{listed(case.about['source_depths_km'])}", "-Dr0",
        f"-R{listed(case.distance_km)}", f"-N{n_samples}/{dt_s}+w{PEER_DECAY / np.pi}+a+f", f"-O{scratch / 'greens'}",
        f"-H-1/{highest_hz + 0.25 / (n_samples * dt_s)}", f"-L{period_km / case.distance_km.max()}", PEER_LIMIT,
        "-Ges", "-P1", "-s",
    ])  # fmt: skip
    impulses = [
        [peer_traces(scratch / "greens" / f"peer_{depth:g}_0_{km:g}", case.tensor, azimuth)
         for km, azimuth in zip(case.stored_km, case.about["azimuths_deg"], strict=True)]
        for depth in case.about["source_depths_km"]
    ]  # fmt: skip
    return cost, np.fft.rfft(impulses)


def peer_misfit(case: Case, spectra: np.ndarray) -> float:
    """The first sample is subtracted, as for the reference, to remove the static offset that wraps around."""
    n_samples, dt_s = case.about["n_samples"], case.about["dt_s"]
    damping = PEER_DECAY / (n_samples * dt_s)
    s = damping + 2j * np.pi * np.fft.rfftfreq(n_samples, dt_s)
    step = np.exp(0.5 * (s * case.sigma_s) ** 2 - s * case.centre_s) / s
    traces = np.fft.irfft(spectra * step) * np.exp(damping * dt_s * np.arange(n_samples))
    return case.misfit(traces - traces[..., :1])


def spliced(case: Case, low: np.ndarray, whole: np.ndarray, top_hz: float) -> np.ndarray:
    hz = np.fft.rfftfreq(case.about["n_samples"], case.about["dt_s"])
    return whole + (low - whole) * np.sin(np.pi / 2 * np.interp(hz, [top_hz / 2, 0.98 * top_hz], [1, 0])) ** 2


def peer_traces(folder: Path, tensor: list[float], azimuth_deg: float) -> np.ndarray:
    """Z, R and T in metres, from PyGRT's elementary sources in 1e-20 cm for a dyne cm."""
    nn, ee, dd, ne, nd, ed = tensor
    first = (nd + 1j * ed) * np.exp(-1j * np.radians(azimuth_deg))
    second = ((nn - ee) / 2 + 1j * ne) * np.exp(-2j * np.radians(azimuth_deg))
    in_plane = {"EX": (nn + ee + dd) / 3, "DD": (2 * dd - nn - ee) / 6, "DS": -first.real, "SS": second.real}
    weights = {"Z": in_plane, "R": in_plane, "T": {"DS": -first.imag, "SS": second.imag}}
    return 1e-15 * np.array(
        [
            sum(weight * np.fromfile(folder / f"{name}{component}.sac", "<f4", offset=632).astype(float)
                for name, weight in sources.items())
            for component, sources in weights.items()
        ]
    )  # fmt: skip


def compare(name: str, scratch: Path) -> None:
    if is_absent(SYNTHETICS / name):
        return
    case, times_s = Case(SYNTHETICS / name), []
    for _ in range(5):
        started = time.process_time()
        result = case.compute()
        times_s.append(time.process_time() - started)
    cpu_s, work = min(times_s), result.settings
    whole = measure([*case.command(scratch), "-o", scratch / "out.h5"], repeats=3)
    written = synth.Seismograms.load(scratch / "out.h5").data
    per_layer_ns = 1e9 * cpu_s / (work["n_points"] * len(case.columns["top_km"]))
    print(
        f"  {kernel('reflectivity').__name__.rpartition('.')[2]}, "
        f"up to {work['highest_frequency_hz']:.2f} Hz, {work['n_points'] / 1e6:.2f} million points\n"
        f"  fastloc  {cpu_s:7.3f} CPU s, {per_layer_ns:.0f} ns a frequency, wavenumber and layer, "
        f"misfit {case.misfit(result.data[:, case.stored]):.1e}\n"
        f"  command  {whole.cpu_s:7.3f} CPU s, {whole.wall_s:.3f} s wall, {whole.peak_mb:.0f} MB, "
        f"misfit {case.misfit(written[:, case.stored]):.1e}"
    )
    if peer_program() is None:
        print("  PyGRT    skipped: install the bench extra")
        return
    short_km, long_km, top_hz = PEER_SETTINGS[case.name]
    first, rough = run_peer(case, work["highest_frequency_hz"], scratch, short_km)
    second, low = run_peer(case, top_hz, scratch, long_km)
    for label, peer_s, spectra in [
        ("both runs", first.cpu_s + second.cpu_s, spliced(case, low, rough, top_hz)),
        ("first run", first.cpu_s, rough),
    ]:
        print(
            f"  PyGRT    {peer_s:7.3f} CPU s, {label}, {first.peak_mb:.0f} MB, "
            f"misfit {peer_misfit(case, spectra):.1e}: "
            f"ratio {peer_s / cpu_s:.0f}, or {peer_s / whole.cpu_s:.0f} to the whole command"
        )


def ranks(scratch: Path) -> None:
    if is_absent(SYNTHETICS / "slab"):
        return
    case = Case(SYNTHETICS / "slab")
    mpirun = shutil.which("mpirun", path=f"{BIN}{os.pathsep}{os.environ['PATH']}")
    if mpirun is None:
        print("  skipped: mpirun not found")
        return
    command = case.command(scratch, finer=5)
    one = measure([*command, "-o", scratch / "1.h5"])
    two = measure([mpirun, "-n", 2, *command, "-o", scratch / "2.h5"])
    alone, shared = (synth.Seismograms.load(scratch / name).data for name in ("1.h5", "2.h5"))
    print(
        f"  {case.name} at five times the bandwidth\n"
        f"  one rank {one.wall_s:.2f} s wall, {one.cpu_s:.2f} CPU s, {one.peak_mb:.0f} MB; "
        f"two ranks {two.wall_s:.2f} s wall, {two.cpu_s:.2f} CPU s\n"
        f"  ratio {one.wall_s / two.wall_s:.2f}, difference {np.abs(alone - shared).max() / np.abs(alone).max():.1e}"
    )


def crust(scratch: Path) -> None:
    compare("crust", scratch)


def slab(scratch: Path) -> None:
    compare("slab", scratch)


def library(scratch: Path) -> None:
    compare("library", scratch)


if __name__ == "__main__":
    run_cases(__doc__, [crust, slab, library, ranks])
