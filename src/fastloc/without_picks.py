"""A run with no picks at all, as GrowClust's are: differential times, and the trial hypocentres of a catalogue."""

import warnings
from typing import Any

import numpy as np

from fastloc.catalog.assemble import Catalog, Label
from fastloc.catalog.channels import Channels, refuse_swapped_coordinates
from fastloc.catalog.columns import EVENTS
from fastloc.catalog.sites import Sites
from fastloc.earth.model import VelocityModel
from fastloc.errors import InputError
from fastloc.io.differential_events import event_list
from fastloc.io.inputs import station_table
from fastloc.io.policy import Policy
from fastloc.joint.differential.links import read_links
from fastloc.joint.differential.stage import add_links
from fastloc.joint.job import Job, Outcome
from fastloc.location.hypocentres import Hypocentres, Observations, Setting
from fastloc.location.noise import Noise
from fastloc.location.packing import EventStatus, Packed
from fastloc.parallel.team import Team
from fastloc.progress import log
from fastloc.results.tables import build_record
from fastloc.selection import chosen_beforehand, needs_locations
from fastloc.settings import Settings
from fastloc.store.record import Record
from fastloc.traveltime.tables import TravelTimeTable

_NEED_PICKS = ("invert_model", "calibration", "master", "terms", "ties")


def run_without_picks(events: Any, stations: Any, model: VelocityModel, settings: Settings, team: Team) -> Record:
    """Each linked cluster keeps the mean of its trial positions."""
    given = [name for name in _NEED_PICKS if getattr(settings, name) is not getattr(Settings, name)]
    if given or needs_locations(settings):
        raise InputError(f"{given[0] if given else 'selecting events by their locations'} needs picks; there are none")
    policy = Policy(settings)
    job = _job(_catalog(events, policy, team), Sites(station_table(stations, policy)), model, settings, team)
    outcome, skipped = Outcome(Noise.first_guess(0)), policy.account(team)
    if len(skipped["line"]):
        outcome.whole_groups["skipped"] = skipped
    with team.single_threaded_blas():
        links = read_links(job)
        refuse_swapped_coordinates(
            job.packed.catalog, Channels(job.packed.channels.sites, links.channels.site, links.channels.phase), team
        )
        add_links(job, outcome, links)
    outcome.summary |= {"median_rms_s": outcome.summary["differential"]["median_rms_s"], "pick_error_s": [np.nan] * 2}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of statistics of no picks
        return build_record(job, outcome)


def _catalog(events: Any, policy: Policy, team: Team) -> Catalog:
    table = event_list(events, policy)
    log.info("read %s events and no picks", f"{len(table):,}")
    first, stop = (len(table) * rank // team.size for rank in (team.rank, team.rank + 1))
    missing = {"text": b"", "time": np.datetime64("NaT", "ns"), "number": np.nan}
    columns = {name: table.array(name, missing[field.kind])[first:stop] for name, field in EVENTS.fields.items()}
    picks = {"label": np.zeros(0, np.int32), "time": np.zeros(0, "M8[ns]"), "input_row": np.zeros(0, np.int32)}
    return Catalog(first, columns, np.zeros(stop - first + 1, np.int64), picks, [Label(b"", b"", b"", b"")])


def _job(catalog: Catalog, sites: Sites, model: VelocityModel, settings: Settings, team: Team) -> Job:
    n_events, none = len(catalog.first_pick) - 1, np.zeros(0, np.int64)
    is_chosen = chosen_beforehand(catalog.events, settings, team)
    status = np.where(is_chosen, EventStatus.NO_PICKS, EventStatus.NOT_SELECTED).astype(np.uint8)
    packed = Packed(catalog, Channels(sites, none, none), np.zeros(0, np.uint8), status, np.zeros(n_events, "M8[ns]"))
    observations = Observations(
        index=catalog.first_event + np.arange(n_events),
        depth_is_fixed=np.full(n_events, settings.fix_depth_km is not None, np.uint8),
        first_pick=catalog.first_pick,
        channel=np.zeros(0, np.int32),
        time_s=np.zeros(0),
        weight=np.zeros(0, np.float32),
        uncertainty_s=None,
    )
    ceiling_km = settings.min_depth_km
    if ceiling_km is None:
        ceiling_km = -float(sites.elevation_m.max(initial=0)) / 1000 + 0.0
    table = TravelTimeTable(model, sites.normals[:1], sites.depth_km[:1], np.zeros(1, np.int64))
    hypocentres = Hypocentres(
        Setting(table, none, ceiling_km, team), observations, np.full((n_events, 5), np.nan), none
    )
    return Job(packed, hypocentres, model, settings, team)
