"""Locations relative to a master event: jointly, or with its residuals as the terms (Smith 1977, chapter III)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.channels import PickStatus
from fastloc.earth.geodesy import normals_at
from fastloc.errors import InputError
from fastloc.joint.blocked import carried_covariance
from fastloc.joint.jhd import StationTerms
from fastloc.joint.job import Job, Outcome
from fastloc.joint.shifting import offsets, shift_together
from fastloc.location.hypocentres import DEPTH, NORMAL, TIME, Effort, Held
from fastloc.location.noise import Noise, estimate_noise, sample_events
from fastloc.location.packing import EventStatus, drop_picks, set_aside
from fastloc.location.single import FINE, ROUGH
from fastloc.progress import log
from fastloc.ragged import rows_of, tally
from fastloc.settings.bulletins import listed
from fastloc.start import start

_TOLERANCE = 0.005
_RESIDUAL_ROUNDS = 3


def run(job: Job) -> Outcome:
    noise = start(job, ROUGH)
    job.started_at = job.hypocentres.sources.copy()
    parts = set(listed(job.settings.master_fixed) or ["position"])
    parts = (parts - {"position"}) | ({"epicentre", "depth"} if "position" in parts else set())
    outcome = (_by_residuals if job.settings.master_residuals else _jointly)(job, noise, parts)
    outcome.summary |= {"master_fixed": sorted(parts), "errors_are_relative": True}
    return outcome


def _jointly(job: Job, noise: Noise, parts: set[str]) -> Outcome:
    at, seen = job.hypocentres, job.hypocentres.observations
    # A free term would take up the whole of a lone pick.
    _keep_shared(job, lambda: job.team.reduce(tally(seen.channel, len(job.packed.channels), seen.weight > 0)) > 1)
    master = _master(job)
    known = _known_source(job, master, parts)
    terms_s = shift_together(at, job.team.reduce(offsets(at.sources[master], known).sum(axis=0)))
    _hold(job, master, known, parts)
    terms = StationTerms(at, replace(job.settings, constraint="sum", term_prior_s=None))
    terms_s[terms.column_of_channel[:-1] < 0] = 0
    if at.setting.ties is not None:
        terms_s[...] = 0
    elif "time" not in parts:
        # The terms start, as they must end, with a sum of zero.
        mean_s = terms_s[terms.channels].mean()
        terms_s[terms.channels] -= mean_s
        at.sources[:, TIME] += mean_s
    terms.set_delays(terms_s)
    at.locate(Effort.NONE, 0.1)
    fit = terms.fit(noise, _TOLERANCE, terms_s)
    if not fit.converged:
        log.warning("the station terms were still changing after %d steps", len(fit.history))
    at.locate(Effort.NONE, FINE)
    at.linearise()
    factor = terms.covariance_factor(fit)
    carried = carried_covariance(terms.system(False), factor, job.team)
    summary: dict[str, Any] = {"converged": fit.converged}
    return Outcome(fit.noise, fit.spare, fit.terms_s, terms.column_of_channel, factor, carried, carried, summary)


def _by_residuals(job: Job, noise: Noise, parts: set[str]) -> Outcome:
    at, seen, team = job.hypocentres, job.hypocentres.observations, job.team
    master = _master(job)
    known = _known_source(job, master, parts)
    at.move(np.tile(team.reduce(offsets(at.sources[master], known).sum(axis=0) * [1, 1, 1, 0]), (len(at.sources), 1)))
    _hold(job, master, known, parts)
    at.locate(Effort.NONE, FINE, master)
    at.linearise(master)
    picks = rows_of(seen.first_pick, master)
    picks = picks[seen.weight[picks] > 0]
    terms_s, has_term = (
        team.reduce(np.bincount(seen.channel[picks], of, len(job.packed.channels)).astype(np.float64))
        for of in (at.residual_s[picks], np.ones(len(picks)))
    )
    _keep_shared(job, lambda: has_term > 0)
    at.delay_s[...] = np.append(terms_s, 0)[seen.channel]
    sample = np.setdiff1d(sample_events(at), master)
    for _ in range(_RESIDUAL_ROUNDS):
        at.locate(Effort.OTHER_DEPTHS, FINE)
        at.linearise(sample)
        noise = estimate_noise(at, sample)
        noise.weigh(at)
    at.locate(Effort.NONE, FINE)
    at.linearise()
    column_of_channel = np.append(np.where(has_term > 0, np.cumsum(has_term > 0) - 1, -1), -1).astype(np.int32)
    # The master's reading errors are in every residual, and so already in the errors of the picks.
    return Outcome(noise, 1.0, terms_s, column_of_channel, np.zeros((np.count_nonzero(has_term), 1)))


def _keep_shared(job: Job, shared_channels: Callable[[], NDArray[np.bool_]]) -> None:
    at = job.hypocentres
    while True:
        is_dropped = ~np.append(shared_channels(), True)[at.observations.channel]
        is_short = drop_picks(job.packed, at, is_dropped, PickStatus.NOT_SHARED, job.settings)
        if not set_aside(job.packed, at, is_short, EventStatus.TOO_FEW_SHARED_PICKS):
            return


def _master(job: Job) -> NDArray[np.int64]:
    """Its row, on the rank that has it."""
    name = str(job.settings.master)
    master = np.flatnonzero(job.packed.catalog.events["event_id"] == name.encode())
    status = int(job.team.reduce(job.packed.event_status[master].astype(np.int64).max(initial=-1), "max"))
    if status < 0:
        raise InputError(f"the master event {name!r} is not in the input")
    if status != EventStatus.LOCATED:
        raise InputError(f"the master event {name!r} cannot be used: {EventStatus(status).text}")
    return master


def _known_source(job: Job, master: NDArray[np.int64], parts: set[str]) -> NDArray[np.float64]:
    """The trial values of what is fixed and, where there are none, the single-event location."""
    given, known = job.packed.catalog.events, job.hypocentres.sources[master]
    depth_km = given["depth_km"][master] if job.settings.fix_depth_km is None else known[:, DEPTH]
    trials: dict[str, Any] = {
        "epicentre": (NORMAL, normals_at(given["latitude"][master], given["longitude"][master])),
        "depth": (DEPTH, depth_km),
        "time": (TIME, (given["time"][master] - job.packed.reference_time[master]) / np.timedelta64(1, "s")),
    }
    for part in sorted(parts):
        column, trial = trials[part]
        if job.team.reduce(int(np.isnan(trial).any())):
            log.warning("the master has no trial %s (--events), so the one from its own picks is held", part)
        else:
            known[:, column] = trial
    return known


def _hold(job: Job, master: NDArray[np.int64], known: NDArray[np.float64], parts: set[str]) -> None:
    at = job.hypocentres
    at.sources[master] = known
    at.held[master] = Held.EPICENTRE * ("epicentre" in parts) + Held.TIME * ("time" in parts)
    at.observations.depth_is_fixed[master] |= "depth" in parts
    at.rival_km[master] = 0
