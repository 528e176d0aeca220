"""Each event by itself."""

from fastloc.joint.job import Job, Outcome
from fastloc.location.single import FINE
from fastloc.start import start


def run(job: Job) -> Outcome:
    noise = start(job, FINE)
    job.hypocentres.linearise()
    return Outcome(noise)
