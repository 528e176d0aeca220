"""Global travel times beside obspy.taup, and the teleseismic data sets through the installed command."""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import fastloc
from fastloc.earth.geodesy import KM_PER_DEGREE
from fastloc.earth.phases import NUMBER_OF_PHASE

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import bulletin_checks as checks
import dense_hdc
from support import SHARED
from taup_reference import Reference

MLOC_WELLS_S = 62.6  # as recorded with the data set; mloc is not run here
_TABLES = ("P_shallow", "P_deep", "S_shallow", "S_deep", "PcP", "ScP", "ScS", "PKIKP")


def timed(work: Callable[[], Any]) -> tuple[Any, float, float]:
    """The outcome, and the seconds of wall and CPU time, children included."""

    def clocks() -> np.ndarray:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return np.array([time.perf_counter(), time.process_time() + children.ru_utime + children.ru_stime])

    before, outcome = clocks(), work()
    return outcome, *(clocks() - before)


def accuracy(n_depths: int = 12, n_distances: int = 10) -> None:
    model, taup, rng = fastloc.read_model("ak135"), Reference("ak135"), np.random.default_rng(1)
    depths_km, errors_s = np.append(rng.uniform(0, 700, n_depths), rng.uniform(0, 20, 2)), {}
    for phase in NUMBER_OF_PHASE:
        rows = taup.sample(phase, depths_km[depths_km < taup.deepest_km(phase)], n_distances, rng)
        found = fastloc.travel_times(model, rows[:, 0] * KM_PER_DEGREE, rows[:, 1], phase=phase)
        errors_s[phase] = np.abs(np.nan_to_num(found.time_s - rows[:, 2], nan=99))
    every_s = np.concatenate(list(errors_s.values()))
    tails_s = {phase: np.percentile(errors, 99) for phase, errors in errors_s.items()}
    worst = max(tails_s, key=tails_s.__getitem__)
    print(f"against taup, {len(every_s)} rays: median, 99 % and largest {np.percentile(every_s, [50, 99, 100])} s")
    print(f"  worst phase {worst}: 99th percentile {tails_s[worst]:.4f} s")
    largest = max(max(dense_hdc.differences(dense_hdc.random_rows(seed), 4).values()) for seed in range(5))
    print(f"HDC against the dense formulas: {largest:.1e}")


def rate() -> None:
    from obspy.taup import TauPyModel

    model, taup, rng = fastloc.read_model("ak135"), TauPyModel("ak135"), np.random.default_rng(2)
    degrees, depths_km = rng.uniform(30, 90, (2000, 500)), rng.uniform(0, 700, (2000, 1))
    fastloc.travel_times(model, 1, 1)
    _, _, ours_s = timed(lambda: fastloc.travel_times(model, degrees * KM_PER_DEGREE, depths_km))
    _, _, theirs_s = timed(lambda: [taup.get_travel_times(depths_km[0, 0], each, ["P"]) for each in degrees[0, :200]])
    ours_s, theirs_s = ours_s / degrees.size, theirs_s / 200
    print(f"a P ray: {ours_s * 1e9:.0f} ns; taup at one depth {theirs_s * 1e3:.2f} ms; ratio {theirs_s / ours_s:,.0f}")


def data_sets(folder: Path) -> None:
    def run(command: str, name: str, *options: object) -> Any:
        result, wall_s, cpu_s = timed(lambda: checks.run_set(command, name, folder / f"{name}.h5", *options))
        print(f"{name}: {result.summary['events']['located']} events located; {wall_s:.2f} s, {cpu_s:.2f} s of CPU")
        return result

    hdc = "--method", "hdc"
    largest_s = max(np.abs(checks.table_differences_s(name)).max() for name in _TABLES)
    print(f"against the published ak135 tables: {largest_s:.3f} s")
    absolute_km, relative_km = checks.mangyshlak_km(run("relocate", "mangyshlak_pne", *hdc, "--fix-depth", 0.3))
    print(f"  from the visited sites {absolute_km.round(1)} km; without the mean shift {relative_km.round(2)} km")
    chosen = "--fix-depth", 10, "--select-ids", checks.PAPER_EVENTS
    in_ellipse, miss_km = checks.region_a(run("relocate", "jordan_sverdrup_region_a", *hdc, *chosen))
    print(
        f"  cluster vectors at {in_ellipse.round(2)} of mloc's ellipses; epicentroid {miss_km:.1f} km from the paper's"
    )
    run("relocate", "wells_2008", *hdc)
    across_km, down_km = checks.wells_km(run("relocate", "wells_2008", *hdc))
    print(f"  median from mloc's: {np.median(across_km):.2f} km across, {np.median(down_km):.2f} km down")
    print(f"  mloc took {MLOC_WELLS_S} s on record; it is not run here")
    summary = run("relocate", "gulf_of_alaska_2018_large", *hdc).summary
    print(f"  converged: {summary['converged']}, in {summary['n_steps']} steps")
    run("locate", "tunisia_isc")
    print(f"Spitak 1967: {checks.spitak_km(folder / 'spitak.h5'):.1f} km from the GT5 origin")


def main() -> None:
    accuracy()
    rate()
    if not (SHARED / "data/teleseismic").is_dir():
        print("the data sets are skipped: set FASTLOC_SHARED to the folder of reference data")
        return
    with tempfile.TemporaryDirectory() as folder:
        data_sets(Path(folder))


if __name__ == "__main__":
    main()
