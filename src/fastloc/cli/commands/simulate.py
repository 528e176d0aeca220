from pathlib import Path
from typing import Annotated

from fastloc.cli.declaring import Option
from fastloc.cli.options import Config, Quiet, launched_team
from fastloc.progress import log


def simulate(
    output: Annotated[Path, Option("--output", "-o", metavar="FOLDER", help="Where to write the files.")],
    n_events: Annotated[int, Option(metavar="N", help="Number of events.")] = 1000,
    n_stations: Annotated[int, Option(metavar="N", help="Number of stations, some 14 km apart.")] = 30,
    picks_per_event: Annotated[int, Option(metavar="N", help="P and S together.")] = 30,
    model: Annotated[str | None, Option(metavar="FILE", help="Velocity model. Default: a six-layer crust.")] = None,
    noise_s: Annotated[float, Option(metavar="S", help="Reading error of P; 1.8 times this for S.")] = 0.02,
    station_delay_s: Annotated[float, Option(metavar="S", help="Spread of the fixed P delays.")] = 0.1,
    roughness_percent: Annotated[float, Option(metavar="%", help="Rms of the 3-D slowness anomaly.")] = 4.0,
    blunder_percent: Annotated[float, Option(metavar="%", help="Picks that are 0.3-2 s wrong.")] = 2.0,
    links_per_event: Annotated[
        int, Option(metavar="N", help="Write differential times to each event's N nearest neighbours.")
    ] = 0,
    correlation_noise_s: Annotated[float, Option(metavar="S", help="Error of a differential time.")] = 0.003,
    cycle_skip_percent: Annotated[float, Option(metavar="%", help="Those that are 0.08-0.2 s wrong.")] = 2.0,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same catalogue.")] = 0,
    pick_format: Annotated[str, Option("--format", metavar="csv|csv.gz|parquet|h5", help="Of the picks.")] = "csv",
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """Make a catalogue with known hypocentres.

    Writes picks, stations.csv, model.csv and truth.csv; with --links-per-event, also dt.cc and events.csv, the
    rough catalogue whose origin times it counts from.
    """
    from fastloc.io.models import read_model
    from fastloc.simulation.files import write_scenario
    from fastloc.simulation.scenario import DEFAULT_MODEL, Recipe, Scenario

    recipe = Recipe(
        n_events=n_events,
        n_stations=n_stations,
        picks_per_event=picks_per_event,
        noise_s=noise_s,
        station_delay_s=station_delay_s,
        roughness_percent=roughness_percent,
        blunder_percent=blunder_percent,
        links_per_event=links_per_event,
        correlation_noise_s=correlation_noise_s,
        cycle_skip_percent=cycle_skip_percent,
        seed=seed,
    )
    if launched_team(1).is_root:
        write_scenario(Scenario(recipe, DEFAULT_MODEL if model is None else read_model(model)), output, pick_format)
        log.info("wrote %s picks of %s events to %s", f"{n_events * picks_per_event:,}", f"{n_events:,}", output)
