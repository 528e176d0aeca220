"""All events together, with one term for each station and phase."""

from fastloc.job import Job, Outcome
from fastloc.joint.stages import ConstantTerms, State, run_stages
from fastloc.location.single import ROUGH
from fastloc.start import start


def run(job: Job) -> Outcome:
    constant = ConstantTerms(job, start(job, ROUGH))
    state = run_stages(job, State(*constant.first_state()), [constant.fit_without_withheld, constant.fit_with_all])
    return constant.outcome(state)
