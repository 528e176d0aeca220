"""Timing whole processes, and finding the reference data."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

BIN = Path(sys.executable).parent
SHARED = Path(os.environ.get("FASTLOC_SHARED", Path(__file__).parents[2] / "shared"))
LOCAL = SHARED / "data" / "local"


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_mb: float  # of the largest process

    def __add__(self, later: "Cost") -> "Cost":
        return Cost(self.wall_s + later.wall_s, self.cpu_s + later.cpu_s, max(self.peak_mb, later.peak_mb))

    def __str__(self) -> str:
        return f"{self.wall_s:8.2f} s wall {self.cpu_s:8.2f} s CPU {self.peak_mb:6.0f} MB"


# Linux counts a parent's memory in its child's peak, so the command is started from a small process.
_LAUNCHER = """
import os, resource, sys, time
started = time.perf_counter()
status = os.spawnvp(os.P_WAIT, sys.argv[2], sys.argv[2:])
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
with open(sys.argv[1], "w") as file:
    print(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, file=file)
sys.exit(status)
"""


def measure(command: Sequence[object], folder: Path | None = None, typed: str = "", repeats: int = 1) -> Cost:
    """The quickest of some runs of a command."""
    costs = []
    for _ in range(repeats):
        with tempfile.NamedTemporaryFile("r") as usage, tempfile.TemporaryFile() as printed:
            done = subprocess.run(
                [sys.executable, "-S", "-c", _LAUNCHER, usage.name, *map(str, command)],
                cwd=folder,
                input=typed.encode(),
                stdout=printed,
                stderr=subprocess.STDOUT,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            )
            if done.returncode:
                printed.seek(0)
                raise RuntimeError(f"{command[0]} failed:\n{printed.read().decode(errors='replace')[-2000:]}")
            costs.append(Cost(*map(float, usage.read().split())))
    return min(costs, key=lambda cost: cost.wall_s)


def in_turns(*programs: Callable[[], Cost], rounds: int = 5) -> list[Cost]:
    """The median run of each. Taking turns, they meet the same drift in the machine's speed."""
    turns = [[program() for program in programs] for _ in range(rounds)]
    return [sorted(costs, key=lambda cost: cost.wall_s)[rounds // 2] for costs in zip(*turns, strict=True)]


def inputs_in(folder: Path) -> list[object]:
    """The arguments that name the tables of a data set."""
    events = ["--events", folder / "events.csv"] * (folder / "events.csv").exists()
    return [
        min(folder.glob("picks.*")),
        "--stations",
        folder / "stations.csv",
        "--model",
        folder / "model.csv",
        *events,
    ]


def scores(events: Path, truth: Path) -> dict[str, float]:
    """Errors in km by the reference material's own scorer."""
    scorer = SHARED / "tools" / "score_locations.py"
    return json.loads(subprocess.check_output([sys.executable, scorer, events, truth]))


def simulated(folder: Path, n_events: int, *options: object) -> Path:
    """The folder of a new catalogue."""
    data = folder / f"simulated_{n_events}"
    measure([BIN / "fastloc", "simulate", "--n-events", n_events, *options, "-o", data])
    return data


def is_absent(data: Path) -> bool:
    if not data.exists():
        print(f"  skipped {data.name}: set FASTLOC_SHARED to the reference data")
    return not data.exists()


def run_cases(usage: str, cases: Sequence[Callable[[Path], None]]) -> None:
    """Those named on the command line, or all, each in a folder of its own."""
    by_name = {case.__name__: case for case in cases}
    if set(sys.argv[1:]) - by_name.keys():
        sys.exit(usage)
    for name in sys.argv[1:] or by_name:
        print(name, flush=True)
        with tempfile.TemporaryDirectory() as folder:
            by_name[name](Path(folder))
