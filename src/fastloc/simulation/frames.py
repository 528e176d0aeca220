"""A simulated catalogue as pandas tables."""

from typing import NamedTuple

import pandas as pd

from fastloc.earth.model import VelocityModel
from fastloc.io.frames import frame_from_columns
from fastloc.simulation.correlations import Correlations
from fastloc.simulation.scenario import DEFAULT_MODEL, Recipe, Scenario


class _Tables(NamedTuple):
    picks: pd.DataFrame
    stations: pd.DataFrame
    model: VelocityModel
    truth: pd.DataFrame


class Simulation(_Tables):
    """The inputs of a run, and the true events. It unpacks as picks, stations, model and truth.

    With links it also has `differential`, and `events`: a rough catalogue whose origin times those count from.
    """

    events: pd.DataFrame | None = None
    differential: pd.DataFrame | None = None


def simulate(
    n_events: int = Recipe.n_events,
    *,
    n_stations: int = Recipe.n_stations,
    picks_per_event: int = Recipe.picks_per_event,
    model: VelocityModel = DEFAULT_MODEL,
    noise_s: float = Recipe.noise_s,
    station_delay_s: float = Recipe.station_delay_s,
    roughness_percent: float = Recipe.roughness_percent,
    blunder_percent: float = Recipe.blunder_percent,
    links_per_event: int = Recipe.links_per_event,
    correlation_noise_s: float = Recipe.correlation_noise_s,
    cycle_skip_percent: float = Recipe.cycle_skip_percent,
    seed: int = Recipe.seed,
) -> Simulation:
    """Earthquakes on faults under a network, picked in a crust that departs from `model`.

    `noise_s` and `station_delay_s` are standard deviations for P, and are 1.8 times as large for S.
    `roughness_percent` is the rms of the 3-D slowness anomaly. Blunders are 0.3 to 2 s either way.
    Each event is correlated with its `links_per_event` nearest neighbours within 3 km. Cycle skips are 0.08 to 0.2 s.
    """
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
    scenario = Scenario(recipe, model)
    truth, picks = (
        pd.concat(map(frame_from_columns, batches), ignore_index=True)
        for batches in zip(*scenario.batches(), strict=True)
    )
    simulation = Simulation(picks, frame_from_columns(scenario.stations), model, truth)
    if links_per_event:
        correlations = Correlations(scenario)
        frames = [frame_from_columns(correlations.columns(batch)) for batch in correlations.batches()]
        simulation.events = frame_from_columns(correlations.events)
        simulation.differential = pd.concat(frames, ignore_index=True) if frames else None
    return simulation
