"""Layer velocities beside VELEST, slab contrasts over many simulations, and locations in NonLinLoc's own grids.

python bench/structure.py [speed] [scaling] [recovery] [alborz] [island] [grids]
"""

import logging
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import BIN, LOCAL, Cost, inputs_in, is_absent, measure, run_cases, simulated
from peers import DataSet, missing, run_velest

import fastloc
from fastloc import slab
from fastloc.earth.geodesy import distance_km, normals_at


def _relocate(data: Path, folder: Path, *options: object, repeats: int = 1) -> tuple[Cost, fastloc.Result]:
    command = [BIN / "fastloc", "relocate", *inputs_in(data), "--threads", 1, "-o", folder / "run.h5", *options]
    return measure(command, repeats=repeats), fastloc.load(folder / "run.h5")


def _simulate(folder: Path, n_events: int) -> Path:
    return simulated(folder, n_events, "--roughness-percent", 0)


def _separation_errors_km(events: pd.DataFrame, pairs: pd.DataFrame) -> str:
    """The data set's own measure: each event's rms error of its distances from its neighbours, averaged."""
    first, second = (events.set_index("event_id").reindex(pairs.iloc[:, end].astype(str)) for end in (0, 1))
    across_km = distance_km(*(normals_at(end.latitude, end.longitude) for end in (first, second)))
    found_km = np.column_stack([across_km, np.abs(first.depth_km.to_numpy() - second.depth_km.to_numpy())])
    squares = pd.DataFrame(np.tile((found_km - pairs.iloc[:, 2:4].to_numpy()) ** 2, (2, 1)))
    return "{:.3f} / {:.3f} km".format(*np.sqrt(squares.groupby([*first.index, *second.index]).mean()).mean())


def speed(folder: Path) -> None:
    if is_absent(data := LOCAL / "ridgecrest_synthetic"):
        return
    pairs, costs = pd.read_csv(data / "true_pair_separations.csv"), {}
    for name, options in (("default method", ()), ("jhd", ("--method", "jhd"))):
        costs[name], result = _relocate(data, folder, "--invert-model", *options, repeats=3)
        print(f"  {name:15}{costs[name]}  separations {_separation_errors_km(result.events, pairs)}")
    if not missing("velest"):
        theirs, events = run_velest(DataSet.read(data), folder, invert_model=True)
        print(f"  {'VELEST':15}{theirs}  separations {_separation_errors_km(events, pairs)}")
        for name, ours in costs.items():
            print(f"  {name}: {theirs.wall_s / ours.wall_s:.0f} times faster, {theirs.cpu_s / ours.cpu_s:.0f} in CPU")


def scaling(folder: Path) -> None:
    for n_events in (4000, 16_000, 64_000):
        cost, _ = _relocate(_simulate(folder, n_events), folder, "--invert-model")
        print(f"  {n_events:7,} events{cost}  {1000 * cost.cpu_s / n_events:.3f} ms an event")


def recovery(folder: Path) -> None:
    data = _simulate(folder, 1000)
    model = pd.read_csv(data / "model.csv")
    for factor in (0.9, 1.1):
        model.assign(vp_km_s=model.vp_km_s * factor, vs_km_s=model.vs_km_s * factor).to_csv(
            data / "model.csv", index=False
        )
        found = _relocate(data, folder, "--invert-model")[1].table("velocities")
        miss_pct = 100 * np.abs(found.speed_km_s / np.append(model.vp_km_s, model.vs_km_s) - 1)[found.resolution > 0.9]
        print(f"  from {factor} of the truth: {len(miss_pct)} resolved layers, the worst out by {miss_pct.max():.2f} %")


def alborz(folder: Path) -> None:
    """A tenth of the picks get weight 0, so that no stage of any run has seen them."""
    if is_absent(given := LOCAL / "alborz"):
        return
    for name in ("stations.csv", "model.csv", "events.csv"):
        shutil.copy(given / name, folder)
    picks = pd.read_csv(given / "picks.csv.gz")
    is_usable = (picks.weight > 0) & picks.station.isin(pd.read_csv(given / "stations.csv").station)
    is_out = is_usable & (np.random.default_rng(0).random(len(picks)) < 0.1)
    is_out &= (is_usable & ~is_out).groupby(picks.event_id).transform("sum") >= 6
    picks.assign(weight=picks.weight.mask(is_out, 0)).to_csv(folder / "picks.csv", index=False)
    for method in ("jhd", "multiscale"):
        sizes_s = []
        for inverting in ((), ("--invert-model",)):
            found = _relocate(folder, folder, "--method", method, *inverting)[1].picks
            sizes_s.append(found.set_index("input_row").residual_s.reindex(picks.index)[is_out].abs().clip(upper=1))
        change_s = sizes_s[1] - sizes_s[0]
        print(
            f"  {method:11}{change_s.count():,} withheld picks: given {sizes_s[0].mean():.4f} s, "
            f"inverted {sizes_s[1].mean():.4f} s, change {change_s.mean():+.4f} ± {change_s.sem():.4f} s"
        )


def island(folder: Path, n_seeds: int = 30) -> None:
    example, found = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "examples" / "north_island.py")), []
    for seed in range(n_seeds):
        tables = example["simulate"](seed)
        inputs, options = (tables["picks"], tables["stations"], example["MODEL"]), {"method": "slab", "threads": 1}
        solved = fastloc.relocate(
            *inputs, groups=tables["groups"], paths=tables["paths"], solve_time_scales=True, **options
        )
        given = fastloc.relocate(*inputs, groups=tables["groups"], paths=tables["smith_paths"], **options)
        found += [
            solved.table("time_scales").assign(way="solved"),
            slab.pool_terms(given).classes.assign(way="pooled from the result"),
            slab.pool_terms(given.terms).classes.assign(way="pooled from its table"),
        ]
    for (way, phase), rows in pd.concat(found).groupby(["way", "phase"]):
        scale = rows.time_scale_percent
        miss = (scale - example["SLAB_PERCENT"][phase]) / rows.error_percent
        print(
            f"  {way:23} {phase} mean {scale.mean():.2f} %, scatter {scale.std():.2f}, "
            f"stated error {rows.error_percent.mean():.2f}, {(miss.abs() < 2).sum()} of {n_seeds} within two errors"
        )


def grids(folder: Path) -> None:
    if missing("Vel2Grid", "Grid2Time"):
        return
    data = _simulate(folder, 10_000)
    model, stations = pd.read_csv(data / "model.csv"), pd.read_csv(data / "stations.csv")
    # Vel2Grid gives a cell the speed at its centre, so interfaces must lie on nodes.
    common = ["CONTROL 0 1", "TRANS LAMBERT WGS-84 -41 175 -40 -42 20", "VGTYPE P", "VGTYPE S", "GT_PLFD 1e-3 0"]
    tops_km = [-2, *model.top_km[1:]]
    common += [
        f"LAYER {top} {row.vp_km_s} 0 {row.vs_km_s} 0 2.7 0"
        for top, row in zip(tops_km, model.itertuples(), strict=True)
    ]
    common += [
        f"GTSRCE {row.station} LATLON {row.latitude} {row.longitude} 0 {row.elevation_m / 1000}"
        for row in stations.itertuples()
    ]

    def locate(source: Path) -> tuple[Cost, pd.DataFrame]:
        command = [
            BIN / "fastloc",
            "locate",
            *inputs_in(data)[:3],
            "--model",
            source,
            "--threads",
            1,
            "-o",
            folder / "e.csv",
        ]
        return measure(command, repeats=2), pd.read_csv(folder / "e.csv")

    cost, expected = locate(data / "model.csv")
    print(f"  {'layers':12}{cost}")
    for mode, step_km, shape in (("2D", 0.1, "2 1301 271 0 0"), ("3D", 1, "121 121 28 -60 -60")):
        for wave in "PS":
            own = [f"VGOUT m{mode}", f"VGGRID {shape} -2 {step_km} {step_km} {step_km} SLOW_LEN"]
            own += [f"GTFILES m{mode} t{mode} {wave}", f"GTMODE GRID{mode} ANGLES_NO"]
            (folder / "control.in").write_text("\n".join(common + own) + "\n")
            for program in ("Vel2Grid", "Grid2Time"):
                measure([program, "control.in"], folder)
        cost, found = locate(folder / f"t{mode}")
        across_km = distance_km(*(normals_at(each.latitude, each.longitude) for each in (found, expected)))
        misses_km = np.percentile([across_km, np.abs(found.depth_km - expected.depth_km)], [50, 95], axis=1).ravel()
        print(f"  {mode} at {step_km:3} km{cost}", "moved {:.3f} / {:.3f} km; 95 %: {:.3f} / {:.3f}".format(*misses_km))


if __name__ == "__main__":
    logging.getLogger("fastloc").setLevel(logging.ERROR)
    run_cases(__doc__, [speed, scaling, recovery, alborz, island, grids])
