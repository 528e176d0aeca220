"""The time of `fastloc array curve` against the number of onsets, beside the same regression in SciPy.

python bench/array_scaling.py [--onsets N,N,...]
"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from array_support import corbishley_stations, every_onset, lever_deg, site_delays
from support import run_fastloc

from fastloc import array

EDGES = np.arange(30.0, 97, 2)


def made_up(n_onsets: int, harmonic_s: tuple[float, float]) -> pd.DataFrame:
    rng, count = np.random.default_rng(0), int(n_onsets / 17.5)
    recordings = {
        "event_id": np.arange(count).astype(str),
        "network": rng.choice(["EKA", "YKA", "WRA", "GBA"], count),
        "distance_deg": rng.uniform(30, 95, count).round(3),
        "back_azimuth_deg": rng.uniform(0, 360, count).round(3),
        "depth_km": 0.0,
    }
    onsets = every_onset(pd.DataFrame(recordings))
    time_s = (11 - 0.07 * onsets.distance_deg) * lever_deg(onsets, onsets.back_azimuth_deg)
    time_s += site_delays(onsets, rng, harmonic_s=harmonic_s) + rng.normal(0, 0.02, len(onsets))
    return onsets.assign(time_s=time_s.round(4))


def timed(*arguments: object, **options: object) -> str:
    wall, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    run_fastloc("array", *arguments, **options)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return f"{time.perf_counter() - wall:.2f} s ({cpu:.2f} CPU)"


def in_scipy(path: Path, stations: pd.DataFrame) -> np.ndarray:
    """What a user would write: pandas, and sparse LSMR. It gives no limits and screens nothing."""
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import lsmr

    onsets = pd.read_csv(path, engine="pyarrow").merge(stations.reset_index(names="site"), on=["network", "station"])
    n_bins, recording = len(EDGES) - 1, pd.factorize(onsets.event_id)[0]
    bins = np.searchsorted(EDGES, onsets.distance_deg, side="right") - 1
    columns = np.column_stack([bins, n_bins + onsets.site, n_bins + len(stations) + recording]).ravel()
    values = np.column_stack([lever_deg(onsets, onsets.back_azimuth_deg), np.ones((len(onsets), 2))]).ravel()
    scale = 1 / np.sqrt(np.bincount(columns, values**2))
    design = csr_array((values * scale[columns], columns, np.arange(0, len(columns) + 1, 3)))
    return (scale * lsmr(design, onsets.time_s.to_numpy(), atol=1e-10, btol=1e-10)[0])[:n_bins]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--onsets", default="250000,500000,1000000,2000000")
    sizes, stations = [int(size) for size in parser.parse_known_args()[0].onsets.split(",")], corbishley_stations()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        stations.to_csv(folder / "stations.csv", index=False)
        curve = ["curve", "onsets.csv", "--stations", "stations.csv", "--bins-deg", "30:96:2", "--threads", 1]
        for size in sizes:
            for label, harmonic_s in (("constant terms", (0, 0)), ("two harmonics", (0.015, 0.008))):
                onsets = made_up(size, harmonic_s).drop(columns=["site", "east_km", "north_km"])
                onsets.to_csv(folder / "onsets.csv", index=False)
                print(f"{len(onsets):>9,} onsets, {label}: {timed(*curve, cwd=folder)}", flush=True)
                if size == 1_000_000:
                    print(f"{'':>17} on 2 ranks: {timed(*curve, cwd=folder, ranks=2)}")
                if size == 1_000_000 and not harmonic_s[0]:
                    print(f"{'':>17} array slowness: {timed('slowness', *curve[1:4], cwd=folder)}")
                    compare(folder / "onsets.csv", stations)


def compare(path: Path, stations: pd.DataFrame) -> None:
    options = {"bins_deg": EDGES, "harmonics": 0, "screen": "never", "depth_correction": False, "threads": 1}
    solvers = {
        "fastloc": lambda: array.slowness_curve(path, stations, **options).curve.slowness_s_deg,
        "pandas and LSMR": lambda: in_scipy(path, stations),
    }
    answers = []
    for name, solver in solvers.items():
        solver()
        wall, cpu = time.perf_counter(), time.process_time()
        answers.append(solver())
        print(f"{'':>17} unscreened, {name}: {time.perf_counter() - wall:.2f} s ({time.process_time() - cpu:.2f} CPU)")
    print(f"{'':>17} they differ by {np.abs(answers[0] - answers[1]).max():.1g} s/deg")


if __name__ == "__main__":
    main()
