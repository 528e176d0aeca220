"""Locating events with the field of terms that an earlier run has saved."""

import numpy as np

from fastloc.catalog.station_terms import rows_of_channels
from fastloc.joint.job import Job
from fastloc.joint.multiscale.stored import StoredField
from fastloc.location.hypocentres import Effort
from fastloc.location.noise import Noise
from fastloc.location.single import ROUGH, relocate_singly
from fastloc.store.record import Record

# The field is read where the events are, and moves them; this many turns leave a few metres.
_TURNS = 3


def apply_field(job: Job, saved: Record, noise: Noise, tolerance: float) -> Noise:
    """Go on from locations made with the saved run's mean terms. The delays are taken from the picks' times."""
    at, packed, field = job.hypocentres, job.packed, StoredField(saved.groups)
    assert packed.known_terms is not None
    term_of_channel = rows_of_channels(packed.known_terms, packed.channels).astype(np.int32)
    time_s = at.observations.time_s
    for _ in range(_TURNS):
        packed.known_delays_s = field.delays_s(at, packed.channels, term_of_channel)
        at.observations.time_s = time_s - packed.known_delays_s
        at.locate(Effort.NONE, ROUGH, stage="applying the saved terms")
    return relocate_singly(at, noise, tolerance)
