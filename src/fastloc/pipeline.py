"""A run from start to end: inputs, packed arrays, method, record."""

from functools import partial
from importlib import import_module
from pathlib import Path

from fastloc.finish import finish
from fastloc.io.differential_events import lists_events_only
from fastloc.io.inputs import PickSource, TableSource
from fastloc.io.models import ModelSource, model_of_run
from fastloc.io.policy import Policy
from fastloc.io.reading import read_inputs
from fastloc.joint.absolute import add_model_error
from fastloc.joint.calibration import read_calibration
from fastloc.joint.job import Job
from fastloc.location.packing import pack, report_unlocated
from fastloc.parallel.memory import announce
from fastloc.parallel.team import Team
from fastloc.progress import log
from fastloc.results.tables import build_record
from fastloc.settings import Settings
from fastloc.store.record import Record
from fastloc.structure.velocities import invert_model


def run(
    picks: PickSource,
    stations: TableSource,
    model: ModelSource,
    events: "TableSource | None",
    settings: Settings,
    team: Team,
) -> Record:
    """Every rank calls this alike, and gets the rows of its own events."""
    if settings.has_checkpoint():
        from fastloc.store.checkpoints import refuse_other_file

        refuse_other_file(Path(str(settings.checkpoint)))
    layers = model_of_run(model, settings)
    if settings.differential is not None and lists_events_only(picks, Policy(settings)):
        from fastloc.without_picks import run_without_picks

        return run_without_picks(picks if events is None else events, stations, layers, settings, team)
    inputs = read_inputs(picks, stations, events, settings, team)
    n_events, n_picks = team.reduce([len(inputs.catalog.first_pick) - 1, inputs.catalog.first_pick[-1]])
    log.info("read %s picks of %s events", f"{n_picks:,}", f"{n_events:,}")
    announce(settings.method, len(inputs.catalog.first_pick) - 1, int(inputs.catalog.first_pick[-1]), team)
    with team.single_threaded_blas():
        job = Job(*pack(inputs.catalog, inputs.sites, layers, settings, team), layers, settings, team)
        links = None
        if settings.differential is not None:
            # Imported late, and read early so that bad input fails before the long work.
            from fastloc.joint.differential.links import read_links
            from fastloc.joint.differential.stage import add_links, constants_suffice

            links = read_links(job)
            job.constants_suffice = partial(constants_suffice, job, links)
        tables, summary = invert_model(job) if settings.invert_model else ({}, {})
        calibration = read_calibration(job)
        outcome = import_module(f"fastloc.methods.{settings.method}").run(job)
        finish(job, outcome, calibration)
        outcome.whole_groups |= inputs.groups | tables
        outcome.summary |= summary
        if links is not None:
            add_links(job, outcome, links)
            report_unlocated(job.packed.event_status, team)
        add_model_error(job, outcome)
        return build_record(job, outcome)
