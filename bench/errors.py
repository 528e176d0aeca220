"""How often the stated regions hold the truth, with the right model and in crusts that bend the rays.

python bench/errors.py [right] [rough] [crusts]
"""

import sys
from pathlib import Path

import numpy as np
from crusts import write_catalogue
from measuring import BIN, LOCAL, inputs_in, is_absent, measure, run_cases, simulated

import fastloc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from scenes import coverage, errors_km, neighbour_coverage

# Seed and rms anomaly of each crust.
CRUSTS = [(21, 0.01), (22, 0.02), (23, 0.04), (24, 0.04), (25, 0.07)]


def show(name: str, data: Path, folder: Path, methods: tuple[str, ...] = ("locate", "multiscale")) -> None:
    for method in methods:
        command = ["locate"] if method == "locate" else ["relocate", "--method", method]
        measure([BIN / "fastloc", *command, *inputs_in(data), "-o", folder / "run.h5"])
        events = fastloc.load(folder / "run.h5").events.query("status == 'located'").reset_index(drop=True)
        truth = fastloc.read_events(data / "truth.csv").set_index("event_id").loc[events.event_id].reset_index()
        errors = errors_km(events, truth)
        across_km, down_km = np.median(np.hypot(*errors[:, :2].T)), np.median(np.abs(errors[:, 2]))
        print(
            f"  {name:12}{method:11} median error {across_km:.2f} / {down_km:.2f} km;",
            "held {:.3f} / {:.3f};".format(*coverage(events, truth)),
            f"region over error {events.ellipse_major_km.median() / across_km:.1f}",
            f"/ {events.depth_error_km.median() / down_km:.1f};",
            "neighbours held {:.2f} / {:.2f}".format(*neighbour_coverage(events, truth)),
        )


def right(folder: Path) -> None:
    exact = ("--roughness-percent", 0, "--station-delay-s", 0, "--blunder-percent", 0)
    show("right model", simulated(folder, 2000, *exact), folder, ("locate", "jhd", "hdc", "multiscale"))


def rough(folder: Path) -> None:
    if not is_absent(LOCAL / "rough_crust"):
        show("rough_crust", LOCAL / "rough_crust", folder, ("locate", "jhd", "multiscale"))


def crusts(folder: Path) -> None:
    for seed, rms in CRUSTS:
        write_catalogue(folder / "crust", seed, rms)
        show(f"{100 * rms:.0f} % crust", folder / "crust", folder)


if __name__ == "__main__":
    run_cases(__doc__, [right, rough, crusts])
