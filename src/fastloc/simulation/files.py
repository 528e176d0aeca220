"""Writing a simulated catalogue."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fastloc.atomic import replacing
from fastloc.catalog.table import Column, Columns, Text, plain
from fastloc.errors import file_error
from fastloc.io.outputs import write_table
from fastloc.parallel.team import Team
from fastloc.progress import report_progress
from fastloc.settings.option import check_choice
from fastloc.simulation.correlations import Correlations
from fastloc.simulation.scenario import Scenario

PICK_FORMATS = ("csv", "csv.gz", "parquet", "h5")


def write_scenario(scenario: Scenario, folder: Path, pick_format: str = "csv") -> None:
    """Write picks, stations.csv, model.csv and truth.csv; with links, events.csv and dt.cc too."""
    check_choice("format", pick_format, PICK_FORMATS)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise file_error(folder, None, f"cannot be made a folder: {error.strerror}") from error
    team, truth = Team(threads=1), []

    def picks() -> Iterator[Columns]:
        for events, batch in scenario.batches():
            truth.append(events)
            report_progress("simulating", sum(len(each["time"]) for each in truth), scenario.recipe.n_events)
            yield batch

    write_table([scenario.stations], folder / "stations.csv", team)
    write_table([scenario.model.columns()], folder / "model.csv", team)
    if pick_format == "h5":
        from fastloc.store.catalogs import write_catalog

        batches = list(picks())
        ids = joined(truth, "event_id")
        events = {"event_id": ids, "n_readings": np.full(len(ids), scenario.recipe.picks_per_event, np.int32)}
        write_catalog(
            events, {name: joined(batches, name) for name in ("station", "phase", "time")}, folder / "picks.h5"
        )
    else:
        write_table(picks(), folder / f"picks.{pick_format}", team)
    write_table(truth, folder / "truth.csv", team)
    if scenario.recipe.links_per_event:
        correlations = Correlations(scenario)
        write_table([correlations.events], folder / "events.csv", team)
        with replacing(folder / "dt.cc") as partial, partial.open("wb") as file:
            file.writelines(map(correlations.text, correlations.batches()))


def joined(batches: "list[Columns] | list[dict[str, Column]]", name: str) -> Column:
    columns = [batch[name] for batch in batches]
    texts = [column for column in columns if isinstance(column, Text)]
    if texts and name != "event_id":
        return Text(np.concatenate([text.codes for text in texts]), texts[0].values)
    return np.concatenate([plain(column) for column in columns])
