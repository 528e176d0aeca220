"""The single-event locations from which every method starts."""

from fastloc.job import Job
from fastloc.location.noise import Noise
from fastloc.location.single import locate_singly


def start(job: Job, tolerance: float) -> Noise:
    """Returns the errors of the picks. Read `job.hypocentres` only afterwards."""
    return locate_singly(job.hypocentres, tolerance)
