"""Locating every event by itself, with pick errors taken from the residuals."""

from fastloc.location.hypocentres import Effort, Hypocentres
from fastloc.location.noise import Noise, estimate_noise, sample_events

# Steps shorter than these, in standard errors, end an event's descent.
ROUGH, FINE = 0.3, 0.01
_MOST_ROUNDS = 8


def locate_singly(hypocentres: Hypocentres, tolerance: float = FINE) -> Noise:
    """Locate from the picks alone; `sources` may hold trial positions, or NaN. Returns the errors of the picks."""
    noise = Noise.first_guess(len(hypocentres.setting.wave), hypocentres.setting.family is not None)
    noise.weigh(hypocentres)
    hypocentres.locate(Effort.FROM_PICKS, ROUGH, stage="finding epicentres")
    return relocate_singly(hypocentres, noise, tolerance)


def relocate_singly(hypocentres: Hypocentres, noise: Noise, tolerance: float) -> Noise:
    """Go on from positions that are about right, at which the picks have been weighed by `noise`."""
    sample = sample_events(hypocentres)
    for _ in range(_MOST_ROUNDS):
        hypocentres.linearise(sample)
        noise, previous = estimate_noise(hypocentres, sample), noise
        if not noise.differs_from(previous, 1.1):
            break
        noise.weigh(hypocentres, sample)
        hypocentres.locate(Effort.NONE, 0.1, sample)
    noise.weigh(hypocentres)
    # A rough location is only a start for more work.
    last = Effort.SETTLE if tolerance < ROUGH else Effort.NONE
    hypocentres.locate(Effort.OTHER_EPICENTRES | Effort.OTHER_DEPTHS | last, tolerance, stage="locating")
    return noise
