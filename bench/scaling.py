"""`relocate` from file to HDF5 as the catalogue and the number of ranks grow.

python bench/scaling.py [size] [ranks]

`size` takes some ten minutes and 7 GB. `ranks` counts each rank's work, so it needs no more cores than one.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from measuring import BIN, Cost, inputs_in, measure, run_cases, simulated

PICKS_PER_EVENT, NETWORK = 30, ("--n-stations", 200)
WAITING = ("reduce", "share", "exchange", "exchange_counts", "broadcast", "send", "receive")


def relocate(data: Path, folder: Path, ranks: int) -> Cost:
    launcher = [BIN / "mpirun", "-n", ranks] * (ranks > 1)
    return measure([*launcher, BIN / "fastloc", "relocate", *inputs_in(data), "--threads", 1, "-o", folder / "run.h5"])


def size(folder: Path) -> None:
    for n_events in (100_000, 1_000_000):
        data, n_picks = simulated(folder, n_events, *NETWORK), n_events * PICKS_PER_EVENT
        costs = {ranks: relocate(data, folder, ranks) for ranks in (1, 2)}
        for ranks, cost in costs.items():
            memory = f"at most {ranks * cost.peak_mb * 2**20 / n_picks:.0f} bytes"
            print(
                f"  {n_events:9,} events, {ranks} ranks{cost}; a pick: {1e6 * cost.wall_s / n_picks:.2f} µs, {memory}"
            )
        print(f"  two ranks are {costs[1].wall_s / costs[2].wall_s:.2f} times as fast as one")


def ranks(folder: Path, n_events: int = 100_000) -> None:
    data, busiest_s, counts = simulated(folder, n_events, *NETWORK), [], (1, 2, 4, 8)
    for count in counts:
        measure([BIN / "mpirun", "-n", count, sys.executable, __file__, "--one-rank", data, folder])
        work_s, sent, calls = np.array(json.loads((folder / "ranks.json").read_text())).T
        busiest_s.append(work_s.max())
        print(
            f"  {count} ranks: work {work_s.max():.1f} s on the busiest and {work_s.min():.1f} s on the idlest;",
            f"{sent.max() / 1e6:.0f} MB sent by one, {sent.sum() / 1e6:.0f} MB by all; {calls.max():.0f} calls",
        )
    shared_s, serial_s = np.polyfit(1 / np.array(counts), busiest_s, 1)
    print(f"  fit: {serial_s:.1f} s + {1e6 * shared_s / (n_events * PICKS_PER_EVENT):.1f} µs a pick / ranks")


def one_rank(data: Path, folder: Path) -> None:
    """Processor time outside the calls that may wait for other ranks."""
    from fastloc.parallel.launch import world
    from fastloc.parallel.team import Team
    from fastloc.pipeline import run
    from fastloc.results.saving import save_record
    from fastloc.settings import Settings

    tally = {"waited_s": 0.0, "calls": 0, "depth": 0}

    def timed(method):
        def call(*arguments, **options):
            started, tally["depth"] = time.process_time(), tally["depth"] + 1
            outcome = method(*arguments, **options)
            tally["depth"] -= 1
            tally["calls"] += 1
            tally["waited_s"] += (tally["depth"] == 0) * (time.process_time() - started)
            return outcome

        return call

    team, started = Team(world(), 1), time.process_time()
    for name in WAITING:
        setattr(Team, name, timed(getattr(Team, name)))
    record = run([data / "picks.csv"], data / "stations.csv", data / "model.csv", None, Settings(), team)
    save_record(record, folder / "run.h5", "events", team)
    everyone = team.share([time.process_time() - started - tally["waited_s"], team.bytes_sent, tally["calls"]])
    if team.is_root:
        (folder / "ranks.json").write_text(json.dumps(everyone, default=float))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one-rank"]:
        one_rank(*map(Path, sys.argv[2:]))
    else:
        run_cases(__doc__, [size, ranks])
