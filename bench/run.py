"""Every comparison in one run, or the main commands at two commits.

python bench/run.py                    all the scripts below but scaling; a peer that is not installed is skipped
python bench/run.py locating synth     some of them
python bench/run.py --commits A B      time, memory and accuracy at each; . is the working tree
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from measuring import BIN, inputs_in, measure, simulated

import fastloc
from fastloc.simulation.scoring import location_errors_km

HERE = Path(__file__).parent
SCRIPTS = [
    *("locating", "errors", "significance", "differential", "bulletins", "structure", "synth"),
    *("reading", "report", "array_accuracy", "array_scaling", "scaling"),
]


def built(commit: str, folder: Path) -> Path:
    """The folder from which that commit's package imports."""
    if commit == ".":
        return HERE.parent / "src"
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=HERE.parent, stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "x"], cwd=folder, input=archive, check=True)
    print(f"building {commit}", file=sys.stderr)
    measure([sys.executable, "-m", "pip", "install", "--no-deps", "--target", folder / "site", folder])
    return folder / "site"


def compare(commits: list[str], folder: Path) -> None:
    homes = [built(commit, folder / f"commit_{number}") for number, commit in enumerate(commits)]
    small, large = simulated(folder, 2000, "--links-per-event", 10), simulated(folder, 30_000)
    seismogram = ["--model", small / "model.csv", "--depth-km", 8, "--distance-km", "10:200:10", "--azimuth-deg", 30]
    seismogram += ["--moment-tensor", "0,0,0,1e15,0,0", "--dt", 0.1, "--samples", 1024]
    cases = {
        "locate, 30,000": (["locate", *inputs_in(large)], large),
        "jhd, 2,000": (["relocate", *inputs_in(small), "--method", "jhd"], small),
        "multiscale, 2,000": (["relocate", *inputs_in(small)], small),
        "multiscale, 30,000": (["relocate", *inputs_in(large)], large),
        "hdc, 2,000": (["relocate", *inputs_in(small), "--method", "hdc"], small),
        "differential, 2,000": (["relocate", *inputs_in(small), "--differential", small / "dt.cc"], small),
        "synth": (["synth", *seismogram, "--source-time", "gaussian:0.3:1.5"], None),
    }
    for name, (words, data) in cases.items():
        output, costs = folder / ("events.csv" if data else "seismograms.h5"), []
        for commit, home in zip(commits, homes, strict=True):
            command = ["env", f"PYTHONPATH={home}", BIN / "fastloc", *words, "--threads", 1, "-o", output]
            costs.append(measure(command, repeats=3))
            errors = ""
            if data:
                found = location_errors_km(fastloc.read_events(output), fastloc.read_events(data / "truth.csv"))
                errors = ", ".join(f"{kind} {across:.3f} / {down:.3f}" for kind, (across, down) in found.items())
            print(f"{name:20}{commit[:10]:11}{costs[-1]}  {costs[0].wall_s / costs[-1].wall_s:5.2f} ×  {errors}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scripts", nargs="*", help=", ".join(SCRIPTS))
    parser.add_argument("--commits", nargs=2, metavar=("A", "B"))
    options = parser.parse_args()
    if unknown := set(options.scripts) - set(SCRIPTS):
        parser.error(f"the scripts are {', '.join(SCRIPTS)}; got {min(unknown)}")
    if options.commits:
        with TemporaryDirectory() as folder:
            compare(options.commits, Path(folder))
        return
    failed = []
    for name in options.scripts or SCRIPTS[:-1]:
        print(f"== {name}", flush=True)
        if subprocess.run(
            [sys.executable, HERE / f"{name}.py"], env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        ).returncode:
            failed.append(name)
    sys.exit(f"failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
