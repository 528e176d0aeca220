"""The single-event locations from which every method starts."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from fastloc import selection
from fastloc.catalog.channels import PickStatus
from fastloc.earth.geodesy import KM_PER_DEGREE, degrees_of
from fastloc.joint.job import Job
from fastloc.location.hypocentres import DEPTH, NORMAL, TIME, Effort
from fastloc.location.noise import Noise, estimate_noise, sample_events
from fastloc.location.packing import EventStatus, drop_picks, report, set_aside
from fastloc.location.single import FINE, ROUGH, locate_singly, relocate_singly
from fastloc.off_grid import drop_distant_picks
from fastloc.progress import log
from fastloc.ragged import spread
from fastloc.settings.bulletins import interval
from fastloc.settings.weights import Weighting
from fastloc.store.record import Record
from fastloc.suffixes import HDF5_SUFFIXES
from fastloc.traveltime.grids import GridTable

_NAMING_ROUNDS, _MOST_WEIGHING_ROUNDS = 2, 8
# A depth whose standard error exceeds both this and a quarter of itself is not worth solving for.
_UNRESOLVED_KM = 20.0
_USUAL_DEPTH_KM = 10.0
# With no station within this distance, nothing says that the ground is above sea level.
_NEARBY_KM = 150.0


def start(job: Job, tolerance: float) -> Noise:
    """Returns the errors of the picks. Read `job.hypocentres` and `job.packed` only afterwards."""
    if job.packed.packer is None:
        noise = locate_singly(job.hypocentres, tolerance)
    else:
        noise = _locate_and_identify(job, tolerance)
    if isinstance(table := job.hypocentres.setting.table, GridTable) and drop_distant_picks(job, table):
        noise = relocate_singly(job.hypocentres, noise, tolerance)
    if (saved := _run_with_field(job.settings.terms)) is not None:
        noise = _with_saved_field(job, saved, noise, tolerance)
    if distances_deg := interval("distance_deg", job.settings.distance_deg, 0, 180):
        distance_deg = job.hypocentres.distance_km / KM_PER_DEGREE
        is_outside = (distance_deg < distances_deg[0]) | (distance_deg > distances_deg[1])
        is_short = drop_picks(job.packed, job.hypocentres, is_outside, PickStatus.NOT_SELECTED, job.settings)
        set_aside(job.packed, job.hypocentres, is_short, EventStatus.TOO_FEW_PICKS)
        noise = relocate_singly(job.hypocentres, noise, tolerance)
    if job.hypocentres.setting.family is not None:
        _hold_unresolved_depths(job, noise, tolerance)
    if (weighting := Weighting.parse(job.settings.weights)) != Weighting():
        noise = reweigh(job, weighting, noise)
    if selection.needs_locations(job.settings):
        _select(job)
    return noise


def _run_with_field(terms: object) -> Record | None:
    if not (isinstance(terms, str | PathLike) and Path(terms).suffix.lower() in HDF5_SUFFIXES):
        return None
    from fastloc.store.results import read_record

    saved = read_record(Path(terms))
    return saved if "field_levels" in saved.groups else None


def _with_saved_field(job: Job, saved: Record, noise: Noise, tolerance: float) -> Noise:
    if job.settings.method != "single":
        log.info("of the saved field only the mean terms are used, since this run solves terms of its own")
        return noise
    from fastloc.joint.multiscale.applying import apply_field

    return apply_field(job, saved, noise, tolerance)


def reweigh(job: Job, weighting: Weighting, noise: Noise) -> Noise:
    """Change to other weights, from locations that robust ones have found."""
    hypocentres = job.hypocentres
    hypocentres.setting = replace(hypocentres.setting, weighting=weighting)
    sample = sample_events(hypocentres)
    for round_ in range(_MOST_WEIGHING_ROUNDS):
        hypocentres.linearise(sample)
        noise, previous = estimate_noise(hypocentres, sample), noise
        before = hypocentres.precision.copy()
        noise.weigh(hypocentres)
        hypocentres.locate(Effort.NONE, FINE)
        change = np.abs(hypocentres.precision - before).max(initial=0) * noise.typical_s[0]
        if round_ and not noise.differs_from(previous, 1.003) and job.team.reduce(float(change), "max") < 0.01:
            break
    hypocentres.linearise(sample)
    # The covariance must answer to the weights that were used last.
    last = estimate_noise(hypocentres, sample)
    return replace(noise, variance_factor=last.variance_factor, mean_chi_squared=last.mean_chi_squared)


def _locate_and_identify(job: Job, tolerance: float) -> Noise:
    """Locate by the names of the readings, name them by their times, and locate again."""
    packer, catalog = job.packed.packer, job.packed.catalog
    assert packer is not None and packer.identifier is not None
    noise = locate_singly(job.hypocentres, ROUGH)
    for round_ in range(_NAMING_ROUNDS, 0, -1):
        sources, reference_time = job.hypocentres.sources, job.packed.reference_time
        time_s = (catalog.picks["time"] - spread(reference_time, catalog.first_pick)) / np.timedelta64(1, "s")
        job.packed, job.hypocentres = packer.pack(packer.identifier.by_time(sources, time_s))
        if round_ == 1 or not job.team.reduce(len(job.hypocentres.located)):
            report(job.packed, job.settings, job.team)
        hypocentres, located = job.hypocentres, job.hypocentres.located
        sources[:, TIME] += (reference_time - job.packed.reference_time) / np.timedelta64(1, "s")
        # An event that the last round lost has gone back to its names, and must be found afresh.
        is_lost = np.isnan(sources[located, TIME])
        hypocentres.sources[located[~is_lost]] = sources[located[~is_lost]]
        noise = replace(noise, channel_factor=np.ones(len(job.packed.channels)))
        noise.weigh(hypocentres, located[is_lost])
        hypocentres.locate(Effort.FROM_PICKS, ROUGH, located[is_lost])
        hypocentres.linearise()
        _lower_ceiling(job)
        noise.weigh(hypocentres)
        hypocentres.locate(Effort.NONE, ROUGH)
        noise = relocate_singly(hypocentres, noise, tolerance if round_ == 1 else ROUGH)
    return noise


def _lower_ceiling(job: Job) -> None:
    """A mountain station on another continent says nothing of the ground above the events."""
    hypocentres, channels = job.hypocentres, job.packed.channels
    if job.settings.min_depth_km is None:
        channel = hypocentres.observations.channel
        near = channel[(channel >= 0) & (hypocentres.distance_km < _NEARBY_KM)]
        highest_m = job.team.reduce(channels.sites.elevation_m[channels.site[near]].max(initial=0), "max")
        hypocentres.setting = replace(hypocentres.setting, ceiling_km=-float(highest_m) / 1000 + 0.0)


def _hold_unresolved_depths(job: Job, noise: Noise, tolerance: float) -> None:
    """Distant readings with no depth phase trade depth for origin time almost freely."""
    hypocentres = job.hypocentres
    hypocentres.linearise()
    error_km = np.sqrt(noise.variance_factor) * np.abs(hypocentres.inverse_triangles[:, 3, 3])
    events = np.flatnonzero(error_km > np.maximum(_UNRESOLVED_KM, hypocentres.sources[:, DEPTH] / 4))
    trial_km = np.nan_to_num(job.packed.catalog.events["depth_km"][events], nan=_USUAL_DEPTH_KM)
    hypocentres.sources[events, DEPTH] = np.maximum(trial_km, hypocentres.setting.ceiling_km)
    hypocentres.observations.depth_is_fixed[events], hypocentres.rival_km[events] = 1, 0
    hypocentres.locate(Effort.FROM_PICKS | Effort.OTHER_EPICENTRES, tolerance, events)
    if n_held := int(job.team.reduce(len(events))):
        log.info("%s events have no depth control, and are held at their trial depth or 10 km", f"{n_held:,}")


def _select(job: Job) -> None:
    hypocentres = job.hypocentres
    _, found = hypocentres.describe()
    found["latitude"], found["longitude"] = degrees_of(hypocentres.sources[:, NORMAL])
    offset = np.rint(np.nan_to_num(hypocentres.sources[:, TIME]) * 1e9).astype("m8[ns]")
    found |= {"depth_km": hypocentres.sources[:, DEPTH], "time": job.packed.reference_time + offset}
    set_aside(job.packed, hypocentres, ~selection.chosen_when_located(found, job.settings), EventStatus.NOT_SELECTED)
