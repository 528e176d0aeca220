import time
from pathlib import Path
from typing import Annotated

from fastloc.cli.declaring import Option
from fastloc.cli.options import Config, Quiet, Threads, launched_team
from fastloc.settings import Settings
from fastloc.settings.fitting import DEFAULT_METHOD


def demo(
    output: Annotated[Path | None, Option("--output", "-o", metavar="OUT", help="Keep the result.")] = None,
    n_events: Annotated[int, Option(metavar="N", help="Number of events.")] = 3000,
    threads: Threads = None,
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """Simulate a catalogue, relocate it, and print the errors before and after."""
    from fastloc.io.outputs import check_output
    from fastloc.pipeline import run
    from fastloc.results.saving import RESULT_SUFFIXES, save_record
    from fastloc.simulation.frames import simulate
    from fastloc.simulation.scoring import location_errors_km

    team = launched_team(threads)
    if output:
        check_output(output, RESULT_SUFFIXES, [], team)
    picks, stations, model, truth = simulate(n_events)
    ranks = f"{team.size} MPI ranks" if team.size > 1 else "one process"
    lines = [
        f"{n_events:,} events, {len(picks):,} picks and {len(stations)} stations in a rough crust, on {ranks}.",
        "Mean errors in km, horizontal / depth:",
        f"{'':32}{'absolute':>15}{'shape':>17}{'neighbour':>17}{'seconds':>10}",
    ]
    for title, method in (
        ("before: one event at a time", "single"),
        (f"after: relocated ({DEFAULT_METHOD})", DEFAULT_METHOD),
    ):
        started = time.perf_counter()
        record = run(picks, stations, model, None, Settings(method=method), team)
        seconds = time.perf_counter() - started
        errors = location_errors_km(record.whole(team).groups["events"], {str(name): truth[name] for name in truth})
        lines.append(f"{title:30}" + "".join(f"{h:9.3f} / {z:.3f}" for h, z in errors.values()) + f"{seconds:10.2f}")
    if output:
        save_record(record, output, "events", team)
    if team.is_root:
        print(*lines, sep="\n")
