"""All events together, with one term for each station and phase."""

from fastloc.joint.job import Job, Outcome
from fastloc.joint.stages import ConstantTerms, run_stages
from fastloc.joint.state import State
from fastloc.location.single import ROUGH
from fastloc.start import start


def run(job: Job) -> Outcome:
    constant = ConstantTerms(job, start(job, ROUGH))
    state = run_stages(job, State(*constant.first_state()), [constant.fit_without_withheld, constant.fit_with_all])
    return constant.outcome(state)
