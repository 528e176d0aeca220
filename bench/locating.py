"""`locate` and `relocate` as whole processes on one core, beside HYPOINVERSE, VELEST, hypoDD and SciPy.

python bench/locating.py [single] [jhd] [multiscale] [scipy] [real]
"""

import logging
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import BIN, LOCAL, Cost, in_turns, inputs_in, is_absent, measure, run_cases, scores, simulated
from peers import DataSet, missing, run_hypodd, run_hypoinverse, run_velest

import fastloc
from fastloc.earth.geodesy import LocalFrame, normals_at
from fastloc.joint.blocked import BlockedSystem, SharedPrior, solve
from fastloc.parallel.team import Team
from fastloc.ragged import starts_of
from fastloc.traveltime.tables import TravelTimeTable

HYPOINVERSE_EVENTS = 20_000


def run(command: str, data: Path, output: Path, *options: object, repeats: int = 3) -> Cost:
    words = [BIN / "fastloc", command, *inputs_in(data), "--threads", 1, "-q", "-o", output, *options]
    return measure(words, repeats=repeats)


def accuracy(events: Path | pd.DataFrame, truth: Path, folder: Path) -> str:
    if isinstance(events, pd.DataFrame):
        events.to_csv(folder / "peer.csv", index=False)
    found = scores(events if isinstance(events, Path) else folder / "peer.csv", truth)
    kinds = [kind for kind in ("absolute", "shape", "neighbour", "separation") if f"{kind}_h" in found]
    errors = ", ".join(f"{kind} {found[f'{kind}_h']:.3f} / {found[f'{kind}_z']:.3f}" for kind in kinds)
    return f"{100 * found['located']:.1f} % located; {errors} km"


def single(folder: Path) -> None:
    data = simulated(folder, 100_000, "--n-stations", 40, "--picks-per-event", 35)
    # The scorer lists every pair of neighbours, and HYPOINVERSE's rate does not depend on the number of events.
    pd.read_csv(data / "truth.csv", dtype=str, nrows=HYPOINVERSE_EVENTS).to_csv(folder / "part.csv", index=False)
    found: list[pd.DataFrame] = []

    def hypoinverse() -> Cost:
        cost, events = run_hypoinverse(part, folder)
        found.append(events)
        return cost

    part, peers = DataSet.read(data, folder / "part.csv"), [] if missing("hyp1.40") else [hypoinverse]
    ours, *others = in_turns(lambda: run("locate", data, folder / "events.csv", repeats=1), *peers)
    print(f"  fastloc    {ours} {100_000 / ours.wall_s:7,.0f} a second")
    print(f"             {accuracy(folder / 'events.csv', folder / 'part.csv', folder)}")
    for theirs in others:
        rate = HYPOINVERSE_EVENTS / theirs.wall_s
        print(f"  HYPOINVERSE{theirs} {rate:7,.0f} a second, on the first {HYPOINVERSE_EVENTS:,}")
        print(f"             {accuracy(found[-1], folder / 'part.csv', folder)}")
        print(f"  ratio {100_000 / ours.wall_s / rate:.1f}")


def jhd(folder: Path) -> None:
    if is_absent(data := LOCAL / "ridgecrest_synthetic"):
        return
    truth, ours = data / "true_pair_separations.csv", run("relocate", data, folder / "events.csv", "--method", "jhd")
    print(f"  fastloc{ours}  {accuracy(folder / 'events.csv', truth, folder)}")
    if not missing("velest"):
        theirs, events = run_velest(DataSet.read(data), folder)
        print(f"  VELEST {theirs}  {accuracy(events, truth, folder)}\n  ratio {theirs.wall_s / ours.wall_s:.0f}")


def multiscale(folder: Path) -> None:
    if is_absent(data := LOCAL / "rough_crust"):
        return
    ours = run("relocate", data, folder / "events.csv")
    print(f"  fastloc{ours}  {accuracy(folder / 'events.csv', data / 'truth.csv', folder)}")
    if not missing("ph2dt", "hypoDD"):
        run("locate", data, folder / "starts.csv", repeats=1)
        theirs, events = run_hypodd(DataSet.read(data, folder / "starts.csv"), folder)
        print(f"  hypoDD {theirs}  {accuracy(events, data / 'truth.csv', folder)}")
        print(f"  ratio {theirs.wall_s / ours.wall_s:.0f}")


def real(folder: Path) -> None:
    for name in ("calaveras", "ridgecrest_2019", "alborz"):
        if is_absent(LOCAL / name):
            continue
        for method in ("locate", "jhd", "multiscale"):
            command, options = ("locate", ()) if method == "locate" else ("relocate", ("--method", method))
            cost = run(command, LOCAL / name, folder / "run.h5", *options, repeats=1)
            summary = fastloc.load(folder / "run.h5").summary
            fit = f"rms {summary['median_rms_s']:.3f} s, withheld {summary.get('withheld_misfit_s', np.nan):.4f} s"
            print(f"  {name:16}{method:11}{cost}  {summary['events']['located']:6,} located, {fit}")


def scipy(folder: Path) -> None:
    """Baselines that need nothing but PyPI."""
    simulation = fastloc.simulate(3000, picks_per_event=35, blunder_percent=0, roughness_percent=0, station_delay_s=0)
    _single_events(simulation)
    _linear_system(fastloc.relocate(*simulation[:3], method="jhd"))


def _single_events(simulation: fastloc.Simulation, n_events: int = 100) -> None:
    """`least_squares` is given fastloc's own times and derivatives."""
    from scipy.optimize import least_squares

    picks, stations, model, truth = simulation
    fastloc.locate(picks[:700], stations, model)  # so that imports are not timed
    started = time.perf_counter()
    ours = fastloc.locate(picks, stations, model, threads=1).events
    our_s = (time.perf_counter() - started) / len(truth)
    normals = normals_at(stations.latitude, stations.longitude)
    frame, depth_km = LocalFrame.around(normals), -stations.elevation_m.to_numpy() / 1000
    table = TravelTimeTable(model, normals.repeat(2, axis=0), depth_km.repeat(2), np.tile([0, 1], len(stations)))
    channels = 2 * pd.Index(stations.station).get_indexer(picks.station) + (picks.phase == "S").to_numpy()
    channels = channels.astype(np.int32).reshape(len(truth), -1)
    times_s = (picks.time - picks.time[0]).dt.total_seconds().to_numpy().reshape(channels.shape)

    def rays(x: np.ndarray, channel: np.ndarray) -> np.ndarray:
        source = np.append(frame.to_normals(x[None, 1:3]), [max(x[3], -1.5), 0])[None]
        return table.rays(source, np.array([0, len(channel)]), channel)

    def depth_of(channel: np.ndarray, time_s: np.ndarray) -> float:
        weight, first = 1 / (1 + 0.8 * (channel % 2)), time_s.argmin()
        start = np.array([-1, *frame.to_km(normals[None, channel[first] // 2])[0] + 0.5, 8])
        return least_squares(
            lambda x: weight * (x[0] + rays(x, channel)[:, 0] - time_s + time_s[first]),
            start,
            lambda x: weight[:, None] * np.c_[np.ones(len(channel)), rays(x, channel)[:, 1:4]],
            method="lm",
        ).x[3]

    started = time.perf_counter()
    depths_km = np.array([depth_of(*each) for each in zip(channels[:n_events], times_s, strict=False)])
    their_s = (time.perf_counter() - started) / n_events
    misses_km = [np.median(np.abs(each - truth.depth_km[:n_events])) for each in (ours.depth_km[:n_events], depths_km)]
    print(
        f"  an event: fastloc {1e6 * our_s:.0f} µs, least_squares {1e6 * their_s:.0f} µs, ratio {their_s / our_s:.0f}"
    )
    print("  median depth errors {:.3f} and {:.3f} km".format(*misses_km))


def _linear_system(result: fastloc.Result) -> None:
    from scipy import sparse
    from scipy.sparse.linalg import lsqr

    factors, n_terms = result._record.groups["pick_factors"], len(result.terms)
    first_row, weight = starts_of(result.events.n_readings.to_numpy()), factors["row_weight_per_s"].astype(float)
    own, term = np.insert(factors["slowness_s_km"], 0, 1, axis=1).astype(float), factors["term"]
    rhs, n_events = (result.picks.residual_s + result.picks.term_s).to_numpy(float), len(first_row) - 1
    system = BlockedSystem(first_row, own, term[:, None], None, weight, rhs, np.full((n_events, 4), 1e-3), n_terms)
    started = time.perf_counter()
    ours = solve(system, SharedPrior(np.full(n_terms, 10.0), np.zeros(n_terms)), Team(threads=1), accuracy=1e-5)
    our_s = time.perf_counter() - started

    event, rows = np.repeat(np.arange(n_events), np.diff(first_row)), np.arange(len(rhs)).repeat(5)
    columns = np.c_[4 * event[:, None] + np.arange(4), 4 * n_events + term].ravel()
    values = (weight[:, None] * np.c_[own, np.ones(len(rhs))]).ravel()
    damping = sparse.diags(np.r_[np.full(4 * n_events, 1e-3), np.full(n_terms, 10.0)])
    matrix = sparse.vstack([sparse.csr_array((values, (rows, columns))), damping]).tocsr()
    scale = 1 / sparse.linalg.norm(matrix, axis=0)
    matrix, target = matrix @ sparse.diags(scale), np.r_[weight * rhs, np.zeros(len(scale))]
    started = time.perf_counter()
    found, _, n_iterations, *_ = lsqr(matrix, target, atol=1e-8, btol=1e-8)
    their_s = time.perf_counter() - started
    apart_km = np.abs((found * scale)[: 4 * n_events].reshape(-1, 4) - ours.own)[:, 1:].max()
    print(f"  a joint step: fastloc {1e3 * our_s:.0f} ms, LSQR {1e3 * their_s:.0f} ms in {n_iterations} iterations")
    print(f"  ratio {their_s / our_s:.0f}; the solutions differ by {1000 * apart_km:.2g} m at most")


if __name__ == "__main__":
    logging.getLogger("fastloc").setLevel(logging.ERROR)
    run_cases(__doc__, [single, jhd, multiscale, scipy, real])
