"""The cost of a report and of the geometry as a catalogue grows. Run as `python bench/report.py`."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from measuring import BIN, measure

import fastloc

_BASE_EVENTS = 5000


def tiled(result: fastloc.Result, times: int) -> fastloc.Result:
    """The result repeated under new ids, each copy of an event some 100 m from the first."""
    record, rng = result._record, np.random.default_rng(0)
    groups = dict(record.groups)
    for name in ("events", "event_factors", "picks", "pick_factors"):
        rows = np.tile(np.arange(len(next(iter(groups[name].values()))), dtype=np.int32), times)
        groups[name] = {column: values[rows] for column, values in groups[name].items()}
    events = groups["events"]
    count = len(events["latitude"])
    events["event_id"] = np.arange(count).astype("S8")
    for prefix in ("", "start_"):
        for name, spread in (("latitude", 0.001), ("longitude", 0.001), ("depth_km", 0.1)):
            events[prefix + name] += rng.normal(0, spread, count)
    counts = {name: {status: times * n for status, n in record.summary[name].items()} for name in ("events", "picks")}
    return fastloc.Result(replace(record, groups=groups, summary=record.summary | counts))


def main(sizes: tuple[int, ...] = (_BASE_EVENTS, 1_000_000), keep: Path | None = None) -> None:
    base = fastloc.relocate(*fastloc.simulate(_BASE_EVENTS)[:3])
    with tempfile.TemporaryDirectory() as scratch:
        for size in sizes:
            run = (keep or Path(scratch)) / f"run{size}.h5"
            tiled(base, max(size // _BASE_EVENTS, 1)).save(run)
            page = run.with_suffix(".html")
            cost = measure([BIN / "fastloc", "report", run, page])
            print(f"report   {size:>10,} events {cost}  page {page.stat().st_size / 1e6:.1f} MB", flush=True)
            print(f"geometry {size:>10,} events {measure([BIN / 'fastloc', 'geometry', run])}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, nargs="+", default=[_BASE_EVENTS, 1_000_000])
    parser.add_argument("--keep", type=Path, help="A folder in which to leave the results and their pages.")
    arguments = parser.parse_args()
    main(tuple(arguments.events), arguments.keep)
