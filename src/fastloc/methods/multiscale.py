"""All events together, with station terms that vary with the position of the source."""

from fastloc.job import Job, Outcome
from fastloc.joint.multiscale.fit import FieldState, VaryingTerms
from fastloc.joint.stages import ConstantTerms, run_stages
from fastloc.methods import jhd
from fastloc.progress import log


def run(job: Job) -> Outcome:
    if job.settings.constraint != "prior" or job.settings.ties is not None:
        log.info("constrained or tied terms cannot vary with the source, so each is a constant, as in the method jhd")
        return jhd.run(job)
    constant = ConstantTerms(job)
    varying = VaryingTerms(constant)
    return varying.outcome(run_stages(job, FieldState(*constant.first_state()), varying.stages()))
