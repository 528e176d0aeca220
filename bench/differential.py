"""Differential times: precision and speed beside hypoDD and GrowClust, ground truth, and scaling.

usage: differential.py [calaveras] [faults] [finland] [scaling] [--events N] [--figures FOLDER]

hypoDD, ph2dt and growclust are looked for on PATH, and PyPI's hypodd in the Python that HYPODD_PYTHON names.
"""

import argparse
import gzip
import os
import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import BIN, LOCAL, SHARED, Cost, in_turns, inputs_in, measure, scores
from peers import missing

import fastloc
from fastloc.earth.geodesy import LocalFrame, normals_at
from fastloc.traveltime.tables import TravelTimeTable

# The iterations of hypoDD's own Calaveras example: count, then weights and cut-offs for correlation and catalogue.
EXAMPLE_SETS = [
    "5 0.01 0.01 -9 -9 1.0 0.5 -9 -9 80",
    "5 0.01 0.01 -9 -9 1.0 0.5 6 4 80",
    "5 1.0 0.5 -9 2 0.01 0.005 6 4 90",
    "5 1.0 0.5 6 2 0.01 0.005 6 4 90",
    "5 1.0 0.5 6 0.3 0.01 0.005 6 4 90",
]
# Simulated events lie further apart, so the last set keeps its links; and cycle skips are cut from the start.
FAULT_SETS = [*EXAMPLE_SETS[:2], *["5 1.0 0.5 6 2 0.01 0.005 6 4 90"] * 3]


def relocate(folder: Path, times: Path | None, output: Path, *options: str, ranks: int = 1) -> Cost:
    launcher = [BIN / "mpirun", "-n", ranks] * (ranks > 1)
    links = ["--differential", times] * (times is not None)
    command = [*launcher, BIN / "fastloc", "relocate", *inputs_in(folder), *links, "--threads", 1, "-q", "-o", output]
    return measure([*command, *options])


def places_km(events: pd.DataFrame, frame: LocalFrame) -> np.ndarray:
    return np.column_stack([frame.to_km(normals_at(events.latitude, events.longitude)), events.depth_km])


def write_hypodd_control(work: Path, model: fastloc.VelocityModel, sets: list[str], links: int, cluster: int) -> None:
    control = [
        *("hypoDD_2", "dt.cc", "dt.ct", "event.sel", "station.sel", "hypoDD.loc", "hypoDD.reloc", "", "", ""),
        *("3 3 150", f"0 {links} -999 -999 -999", f"2 2 0 {len(sets)}", *sets, "0"),
        f"{len(model.top_km)} {np.median(model.vp_km_s / model.vs_km_s):.3f}",
        *(" ".join(map(str, column)) for column in (model.top_km, model.vp_km_s)),
        str(cluster),
    ]
    (work / "hypoDD.inp").write_text("\n".join(control) + "\n")


def hypodd_events(work: Path) -> pd.DataFrame:
    names = ["event_id", "latitude", "longitude", "depth_km"]
    return pd.read_csv(work / "hypoDD.reloc", sep=r"\s+", usecols=range(4), names=names)


def correlation_residuals_ms(events: pd.DataFrame, folder: Path, flat: bool) -> np.ndarray:
    """From hypocentres alone: each pair's median stands for its origin times. `flat` puts stations at sea level."""
    rows = []
    with gzip.open(folder / "original" / "dt.cc.gz", "rt") as file:
        for words in map(str.split, file):
            if words[0] == "#":
                pair = int(words[1]), int(words[2])
            else:
                rows.append((*pair, words[0], words[3] == "S", float(words[1])))
    times = pd.DataFrame(rows, columns=["one", "other", "station", "wave", "dt_s"])
    times = times.merge(pd.read_csv(folder / "stations.csv", keep_default_na=False))
    sensor_km = 0 * times.latitude if flat else -pd.to_numeric(times.elevation_m).fillna(0) / 1000
    model, normals = fastloc.read_model(folder / "model.csv"), normals_at(times.latitude, times.longitude)
    table = TravelTimeTable(model, normals, sensor_km.to_numpy(), times.wave.to_numpy(int))
    residual_s, rays = times.dt_s, np.arange(len(times) + 1)
    for ids, sign in ((times.one, -1), (times.other, 1)):
        at = events.set_index("event_id").loc[ids]
        sources = np.column_stack([normals_at(at.latitude, at.longitude), at.depth_km, np.zeros(len(at))])
        residual_s = residual_s + sign * table.rays(sources, rays, rays[:-1].astype(np.int32))[:, 0]
    return 1000 * (residual_s - residual_s.groupby([times.one, times.other]).transform("median")).to_numpy()


def calaveras(work: Path, options: argparse.Namespace) -> None:
    folder, reference = LOCAL / "calaveras", LOCAL / "calaveras" / "reference" / "hypodd.csv"
    run_ours = partial(relocate, folder, folder / "original" / "dt.cc.gz", work / "ours.csv")
    print(f"  {'fastloc':14}{run_ours()}")
    for name in ("Calaveras.pha", "station.dat", "dt.cc"):
        (work / name).write_bytes(gzip.decompress((folder / "original" / f"{name}.gz").read_bytes()))
    if not missing("ph2dt", "hypoDD"):
        (work / "ph2dt.inp").write_text("station.dat\nCalaveras.pha\n0 500 15 15 8 8 50\n")
        write_hypodd_control(work, fastloc.read_model(folder / "model.csv"), EXAMPLE_SETS, 12, 1)
        measure(["ph2dt", "ph2dt.inp"], work)
        peers = {"hypoDD": ["hypoDD", "hypoDD.inp"]}
        if python := os.environ.get("HYPODD_PYTHON"):
            peers["PyPI hypodd"] = [python, "-c", "from hypodd.hypoDD import run_hypoDD; run_hypoDD('hypoDD.inp')"]
        else:
            print("  skipped PyPI's hypodd: HYPODD_PYTHON is not set")
        for name, command in peers.items():
            ours, cost = in_turns(run_ours, partial(measure, command, work))
            hypodd_events(work).to_csv(work / "peer.csv", index=False)
            apart_km = scores(work / "peer.csv", reference)["shape_h"]
            print(f"  {name:14}{cost}  {cost.wall_s / ours.wall_s:.1f} times our {ours.wall_s:.2f} s")
            print(f"  {'':14}{apart_km} km from its reference")
    found = {"fastloc": pd.read_csv(work / "ours.csv"), "hypoDD": pd.read_csv(reference)}
    for name, events in found.items():
        size = np.abs(correlation_residuals_ms(events, folder, flat=name == "hypoDD"))
        print(
            f"  {name:14}residuals in ms: median {np.median(size):.2f}, mean {size.mean():.2f}, "
            f"rms under 30 ms {np.sqrt(np.mean(size[size < 30] ** 2)):.2f}, rms {np.sqrt(np.mean(size**2)):.2f}"
        )
    print("  km from hypoDD:", {k: v for k, v in scores(work / "ours.csv", reference).items() if k[-2] == "_"})
    if options.figures:
        plot_streaks({"catalogue": pd.read_csv(folder / "events.csv"), **found}, options.figures)


def plot_streaks(tables: dict[str, pd.DataFrame], folder: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((8, 6.6), dpi=90, layout="constrained")
    strike = np.exp(1j * np.radians(90 - 146))
    for (top, bottom), (name, events) in zip(
        figure.subplots(2, 3, sharex="row", sharey="row", height_ratios=(2, 3)).T, tables.items(), strict=True
    ):
        east, north, depth = places_km(events, LocalFrame.around(normals_at(events.latitude, events.longitude))).T
        top.plot(east, north, "k.", ms=2)
        bottom.plot(((east + 1j * north) / strike).real, depth - np.median(depth), "k.", ms=2)
        top.set(title=name, aspect=1, xlim=(-0.9, 0.9), ylim=(-0.9, 0.9), xlabel="East (km)", ylabel="North (km)")
        bottom.set(aspect=1, xlim=(-1.3, 1.3), ylim=(2.1, -1.7), xlabel="Along strike (km)", ylabel="Below median (km)")
    figure.savefig(folder / "differential_calaveras.png")


def simulate(folder: Path, n_events: int, n_links: int, *more: object) -> None:
    sizes = ["--n-events", n_events, "--links-per-event", n_links]
    measure([BIN / "fastloc", "simulate", "-o", folder, *sizes, "--noise-s", 0.05, *more])


def faults(work: Path, options: argparse.Namespace) -> None:
    for seed in options.seeds:
        folder = work / str(seed)
        simulate(folder, 1500, 15, "--n-stations", 20, "--picks-per-event", 24, "--seed", seed)
        costs = {
            "picks alone": relocate(folder, None, folder / "picks alone.csv"),
            "fastloc": relocate(folder, folder / "dt.cc", folder / "fastloc.csv"),
            "--method jhd": relocate(folder, folder / "dt.cc", folder / "--method jhd.csv", "--method", "jhd"),
        }
        headers = write_peer_inputs(folder)
        for name, programs, run in (
            ("hypoDD", ["ph2dt", "hypoDD"], run_hypodd),
            ("GrowClust", ["growclust"], run_growclust),
        ):
            if not missing(*programs):
                costs[name], events = run(folder, headers)
                events.to_csv(folder / f"{name}.csv", index=False)
        print(f"  seed {seed}: events kept; neighbour, shape and absolute errors in m, horizontal / depth")
        for name, cost in costs.items():
            score = scores(folder / f"{name}.csv", folder / "truth.csv")
            line = "".join(
                f"{1000 * score[f'{key}_h']:6.0f} /{1000 * score[f'{key}_z']:4.0f}"
                for key in ("neighbour", "shape", "absolute")
            )
            if name in ("hypoDD", "GrowClust"):
                ours = pd.read_csv(folder / "fastloc.csv")
                ours[ours.event_id.isin(pd.read_csv(folder / f"{name}.csv").event_id)].to_csv(folder / "same.csv")
                same = scores(folder / "same.csv", folder / "truth.csv")
                line += f"  (fastloc on these: {1000 * same['neighbour_h']:.0f} / {1000 * same['neighbour_z']:.0f})"
            print(f"  {name:14}{cost} {100 * score['located']:6.1f} %{line}")


def write_peer_inputs(folder: Path) -> list[str]:
    """Writes station.dat and phase.dat, and returns the event lines."""
    stations, events = pd.read_csv(folder / "stations.csv"), fastloc.read_events(folder / "events.csv")
    stations.to_csv(folder / "station.dat", sep=" ", header=False, index=False)
    stations.iloc[:, :3].to_csv(folder / "stlist.txt", sep=" ", header=False, index=False)
    picks = fastloc.read_picks(folder / "picks.csv")
    travel_s = (picks.time - picks.event_id.map(events.set_index("event_id").time)).dt.total_seconds()
    lines = (picks.station + travel_s.map(" {:.3f} 1 ".format) + picks.phase + "\n").astype(object)
    bodies = lines.groupby(picks.event_id).agg("".join)
    headers = [
        f"{row.time:%Y %m %d %H %M %S.%f} {row.latitude} {row.longitude} {row.depth_km} 1 0 0 0 {row.event_id}\n"
        for row in events.itertuples()
    ]
    (folder / "phase.dat").write_text("".join(f"# {head}{bodies[head.split()[-1]]}" for head in headers))
    return headers


def run_hypodd(folder: Path, _: list[str]) -> tuple[Cost, pd.DataFrame]:
    (folder / "ph2dt.inp").write_text("station.dat\nphase.dat\n0 200 10 10 8 8 50\n")
    write_hypodd_control(folder, fastloc.read_model(folder / "model.csv"), FAULT_SETS, 8, 0)
    return measure(["ph2dt", "ph2dt.inp"], folder) + measure(["hypoDD", "hypoDD.inp"], folder), hypodd_events(folder)


def run_growclust(folder: Path, headers: list[str]) -> tuple[Cost, pd.DataFrame]:
    """With the settings of its example, from hypocentres that fastloc finds from the picks. Gives those it moves."""
    starts = pd.read_csv(folder / "picks alone.csv")
    lines = [
        f"{' '.join(head.split()[:6])} {row.latitude} {row.longitude} {max(row.depth_km, 0.1)} 1 0 0 0 {row.event_id}\n"
        for head, row in zip(headers, starts.itertuples(), strict=True)
    ]
    (folder / "evlist.txt").write_text("".join(lines))
    model = fastloc.read_model(folder / "model.csv")
    layers = zip(model.top_km, [*model.top_km[1:], 100], model.vp_km_s, model.vs_km_s, strict=True)
    (folder / "vz.txt").write_text("".join(f"{top} {vp} {vs}\n{bottom} {vp} {vs}\n" for top, bottom, vp, vs in layers))
    control = [
        *("1", "evlist.txt", "1", "stlist.txt", "1 12", "dt.cc", "vz.txt", "vzfine.txt", "tt.pg", "tt.sg", "1.732 0.0"),
        *("0. 30. 0.5", "0. 200. 1.", "0.6 80 0.2", "0 0 0 0", "0 1", "out.cat", "out.clust", "out.log", "NONE"),
    ]
    (folder / "growclust.inp").write_text("\n".join(control) + "\n")
    cost = measure(["growclust", "growclust.inp"], folder)
    rows = pd.read_csv(folder / "out.cat", sep=r"\s+", header=None)
    return cost, rows.loc[rows[13] > 1, [6, 7, 8, 9]].set_axis(
        ["event_id", "latitude", "longitude", "depth_km"], axis=1
    )


def finland(work: Path, options: argparse.Namespace) -> None:
    """These data have no picks, so the cluster is placed by its trial position."""
    folder = SHARED / "data" / "teleseismic" / "finland_explosions_gt"

    def read(name: str, *columns: str) -> pd.DataFrame:
        return pd.read_csv(folder / name, sep=r"\s+", names=columns, usecols=range(len(columns)))

    truth = read("Finland_events_GT.txt", "time", "latitude", "longitude", "event_id").assign(depth_km=0.0)
    stations = read("Finland_phaselist.txt", "station", "phase", "latitude", "longitude").drop(columns="phase")
    times = read(
        "Finland_CC_times.txt.gz", "event_id_1", "event_id_2", "time_1", "time_2", "station", "phase", "weight"
    )
    frame = LocalFrame.around(normals_at(truth.latitude, truth.longitude))
    true_km = places_km(truth, frame)[:, :2]
    # Every event starts from the middle of the site, so nothing of the true pattern is given away.
    trials = truth[["event_id", "time"]].assign(latitude=frame.latitude, longitude=frame.longitude)
    print(f"  the events lie a mean {1000 * np.linalg.norm(true_km, axis=1).mean():.0f} m from their centre")
    crust = pd.DataFrame({"top_km": [0, 40], "vp_km_s": [6.2, 8.1], "vs_km_s": [3.6, 4.6]})
    for name, table in {"events": trials, "stations": stations.drop_duplicates(), "dt": times, "crust": crust}.items():
        table.to_csv(work / f"{name}.csv", index=False)
    given = ["events.csv", "--stations", "stations.csv", "--differential", "dt.csv", "--fix-depth", 0]
    for name, model in (("ak135", "ak135"), ("shield crust", "crust.csv")):
        measure([BIN / "fastloc", "relocate", *given, "--model", model, "-o", "found.csv"], work)
        found_km = places_km(pd.read_csv(work / "found.csv"), frame)[:, :2]
        found_km -= found_km.mean(axis=0)
        strain = np.linalg.lstsq(true_km, found_km, rcond=None)[0]
        errors_m = [
            1000 * np.linalg.norm(each - true_km, axis=1).mean()
            for each in (found_km, found_km @ np.linalg.inv(strain))
        ]
        print(
            f"  {name:14}mean error {errors_m[0]:.1f} m; stretched {strain[0, 0]:.2f} east and {strain[1, 1]:.2f} "
            f"north, without which {errors_m[1]:.1f} m"
        )
    # S less P needs no origin times, so with the true positions it measures the slownesses by itself.
    print("  slowness of S less that of P at the site in s/km, observed / ak135:")
    times["dt_s"] = (pd.to_datetime(times.time_1) - pd.to_datetime(times.time_2)).dt.total_seconds()
    lags = times.pivot_table("dt_s", ["station", "event_id_1", "event_id_2"], "phase").dropna().reset_index()
    expected = read("Finland_ak135_slovecs_expected.txt", "station", "phase", *"abcd", "east", "north")
    at = pd.DataFrame(true_km, index=truth.event_id)
    for station, rows in lags.groupby("station"):
        offset_km, lag_s = at.loc[rows.event_id_2].to_numpy() - at.loc[rows.event_id_1].to_numpy(), rows.S1 - rows.P1
        weight = np.ones(len(rows))
        for _ in range(10):
            slowness = np.linalg.lstsq(offset_km * weight[:, None], lag_s * weight, rcond=None)[0]
            weight = (1 + ((lag_s - offset_km @ slowness).to_numpy() / 0.01) ** 2) ** -0.5
        model = np.diff(expected[expected.station == station][["east", "north"]], axis=0)[0]
        print(f"    {station:5} {slowness @ model / np.hypot(*model):.3f} / {np.hypot(*model):.3f}")


def scaling(work: Path, options: argparse.Namespace) -> None:
    """A tenth of the size, and then the whole."""
    for n_events in (options.events // 10, options.events):
        folder = work / str(n_events)
        simulate(folder, n_events, options.links, "--format", "parquet")
        alone, cost = (relocate(folder, times, folder / "one.h5") for times in (None, folder / "dt.cc"))
        result = fastloc.load(folder / "one.h5")
        summary, events = result.summary["differential"], result.events
        n_times = summary["n_times"]
        print(
            f"  {n_events:,} events, {n_times:,} times, {summary['n_steps']} steps, {summary['n_iterations']} products"
        )
        print(f"  {'picks alone':14}{alone}")
        print(
            f"  {'with times':14}{cost}  {cost.peak_mb * 2**20 / n_times:.1f} bytes a time in all; "
            f"{1e9 * (cost.cpu_s - alone.cpu_s) / n_times:.0f} ns a time beyond the picks"
        )
        cost = relocate(folder, folder / "dt.cc", folder / "three.h5", ranks=3)
        frame = LocalFrame.around(normals_at(events.latitude, events.longitude))
        apart_km = places_km(fastloc.load(folder / "three.h5").events, frame) - places_km(events, frame)
        print(
            f"  {'three ranks':14}{cost}  at most {1000 * np.linalg.norm(apart_km, axis=1).max():.3f} m from one rank"
        )
        shutil.rmtree(folder)


CASES = {case.__name__: case for case in (calaveras, faults, finland, scaling)}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", help="default: all")
    parser.add_argument("--events", type=int, default=20_000, help="of the larger run of 'scaling'")
    parser.add_argument("--links", type=int, default=44, help="for each event of 'scaling'; 44 give 500 times")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], help="of 'faults'")
    parser.add_argument("--figures", type=Path, help="folder for the figure of 'calaveras'")
    options = parser.parse_args(arguments or [])
    if unknown := set(options.cases) - CASES.keys():
        parser.error(f"the cases are {', '.join(CASES)}; got {min(unknown)}")
    for name in options.cases or CASES:
        print(f"differential times: {name}")
        if name in ("calaveras", "finland") and not SHARED.exists():
            print("  skipped: set FASTLOC_SHARED to the reference data")
            continue
        with tempfile.TemporaryDirectory() as work:
            CASES[name](Path(work), options)


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
