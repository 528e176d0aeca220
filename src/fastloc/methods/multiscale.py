"""All events together, with station terms that vary with the position of the source."""

from dataclasses import replace

import numpy as np

from fastloc.earth.geodesy import MEAN_RADIUS_KM
from fastloc.joint.job import Job, Outcome
from fastloc.joint.multiscale.fit import FieldState, VaryingTerms
from fastloc.joint.stages import ConstantTerms, run_stages
from fastloc.location.hypocentres import NORMAL
from fastloc.location.noise import sample_events
from fastloc.location.single import ROUGH
from fastloc.methods import jhd
from fastloc.progress import log
from fastloc.ragged import rows_of
from fastloc.start import start

# A cluster's stations are this many times as far as its events are from its centre.
_AFAR = 10.0
_NEAREST_AFAR_KM = 200.0


def run(job: Job) -> Outcome:
    if job.settings.constraint != "prior" or job.settings.ties is not None:
        log.info("constrained or tied terms cannot vary with the source, so each is a constant, as in the method jhd")
        return jhd.run(job)
    noise = start(job, ROUGH)
    if _is_bulletin_of_one_cluster(job):
        from fastloc.methods.hdc import decompose

        log.info("this is one small cluster seen from afar, which the method hdc places best")
        job.settings = replace(job.settings, method="hdc")
        return decompose(job, noise)
    constant = ConstantTerms(job, noise)
    varying = VaryingTerms(constant)
    return varying.outcome(run_stages(job, FieldState(*constant.first_state()), varying.stages()))


def _is_bulletin_of_one_cluster(job: Job) -> bool:
    """Free terms cannot place such a cluster: its many far readings outvote the few near ones that know where it is."""
    at, seen, team = job.hypocentres, job.hypocentres.observations, job.team
    if at.setting.family is None or job.settings.term_prior_s is not None or job.settings.differential is not None:
        return False
    from fastloc.methods.hdc import shared_picks

    *_, is_short = shared_picks(job)
    # The decomposition would have to leave out an event that shares too few picks.
    if team.reduce(np.count_nonzero(is_short[at.located])):
        return False
    sample = sample_events(at)
    picks = rows_of(seen.first_pick, sample)
    normals = team.gather_everywhere(at.sources[sample, NORMAL])
    radius_km = MEAN_RADIUS_KM * np.percentile(np.linalg.norm(normals - np.median(normals, axis=0), axis=1), 90)
    distance_km = np.median(team.gather_everywhere(at.distance_km[picks[seen.weight[picks] > 0]]))
    return bool(distance_km > max(_AFAR * radius_km, _NEAREST_AFAR_KM))
