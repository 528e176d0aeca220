"""How fast picks are read: beside ObsPy, and as files grow. Run as `python bench/reading.py`."""

import argparse
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import obspy

import fastloc
from fastloc.io.conversion import convert
from fastloc.io.inputs import pick_pieces
from fastloc.io.policy import Policy

PICKS_PER_EVENT = 30
# ObsPy's name for each format that it reads, and the least ratio of its time to ours that is wanted.
PEERS = {".xml": ("QUAKEML", 20), ".pha": ("HYPODDPHA", 100)}
SUFFIXES = (".csv", ".csv.gz", ".parquet", ".pha", ".cnv", ".xml")


def made_files(folder: Path, n_events: int, suffixes: tuple[str, ...]) -> dict[str, Path]:
    """One small simulated catalogue, repeated an hour apart under new ids."""
    made = fastloc.simulate(100, picks_per_event=PICKS_PER_EVENT)
    for name, table in (("picks", made.picks), ("events", made.truth)):
        copy = np.repeat(np.arange(n_events // 100), len(table))
        table = table.iloc[np.resize(np.arange(len(table)), len(copy))]
        ids, times = table.event_id.astype(int) + 100 * copy, table.time + copy.astype("m8[h]")
        table.assign(event_id=ids, time=times).to_parquet(folder / name, index=False)
    paths = {suffix: folder / f"{n_events}{suffix}" for suffix in suffixes}
    for path in paths.values():
        convert([folder / "picks"], path, "picks", folder / "events", Policy())
    return paths


def timed(work: Callable[[], int], repeats: int) -> tuple[float, float, int]:
    """The least wall and CPU seconds, and the number of picks that `work` read."""
    times = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        n_picks = work()
        times.append((time.perf_counter() - wall, time.process_time() - cpu))
    return *np.min(times, axis=0).tolist(), n_picks


def by_fastloc(path: Path) -> int:
    return len(fastloc.read_picks(path))


def by_obspy(path: Path, format_: str) -> int:
    with warnings.catch_warnings(action="ignore"):
        return sum(len(event.picks) for event in obspy.read_events(str(path), format_))


def in_pieces(path: Path) -> int:
    """As a run reads them, with events and without pandas."""
    return sum(len(piece.picks) for piece in pick_pieces(path))


def beside_obspy(folder: Path, n_events: int) -> bool:
    print("format      picks   fastloc s (CPU)     ObsPy s (CPU)   ratio  wanted")
    is_met = True
    for suffix, path in made_files(folder, n_events, tuple(PEERS)).items():
        format_, wanted = PEERS[suffix]
        wall, cpu, n_picks = timed(partial(by_fastloc, path), 5)
        peer_wall, peer_cpu, n_peer_picks = timed(partial(by_obspy, path, format_), 1)
        is_met &= n_picks == n_peer_picks and peer_wall / wall >= wanted
        print(
            f"{suffix:8} {n_picks:8,} {wall:8.4f} ({cpu:.4f}) "
            f"{peer_wall:9.2f} ({peer_cpu:5.2f}) {peer_wall / wall:7.0f} {wanted:7}"
        )
    return is_met


def as_files_grow(folder: Path, n_events: int) -> None:
    print("\nformat       picks       MB   wall s    CPU s  ns a pick  peak MB in Python")
    for size in (n_events, 4 * n_events, 16 * n_events):
        for suffix, path in made_files(folder, size, SUFFIXES).items():
            wall, cpu, n_picks = timed(partial(in_pieces, path), 1 if suffix == ".xml" else 3)
            peak = "-"
            if suffix != ".xml":
                tracemalloc.start()
                in_pieces(path)
                peak = f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}"
                tracemalloc.stop()
            megabytes = path.stat().st_size / 1e6
            print(
                f"{suffix:8} {n_picks:9,} {megabytes:8.1f} {wall:8.3f} {cpu:8.3f} {1e9 * cpu / n_picks:10.0f} {peak:>8}"
            )
            path.unlink()


def main(arguments: list[str] | None = None) -> int:
    """Returns 1 if a ratio falls short."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=500, help="in the smallest files; a multiple of 100")
    n_events = parser.parse_args(arguments or []).events
    with tempfile.TemporaryDirectory() as folder:
        is_met = beside_obspy(Path(folder), n_events)
        as_files_grow(Path(folder), 2 * n_events)
    return 0 if is_met else 1


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
