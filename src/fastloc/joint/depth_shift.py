"""Moving a whole cluster out of a wrong depth.

Station terms can absorb nearly all of a shift common to a compact cluster. What they cannot absorb has minima between
the interfaces, and single-event locations, biased by the very delays that the terms remove, may start in a poor one.
"""

import numpy as np
from numpy.typing import NDArray

from fastloc.location.hypocentres import DEPTH, TAIL_DOF, Effort, Hypocentres
from fastloc.location.noise import sample_events
from fastloc.parallel.exact import exact_means, exact_sum

Floats = NDArray[np.float64]

_SAMPLE_PICKS = 8000
_FIRST_STRIDE_KM, _STRIDE_GROWTH = 1.2, 1.2
_SWEEPS = 3
# Events spread more widely in depth than this, between quartiles, hold each other in place.
_COMPACT_KM = 4.0
# Of the cost, for each pick: the loss that a proper fit may well make up, and one that ends the walk.
_PROMISING, _HOPELESS = 0.05, 2.0


def find_depth_shift(hypocentres: Hypocentres, terms_s: Floats, prior_s: Floats) -> float | None:
    """The common shift most worth a proper fit, if a sample of the events shows any.

    `prior_s` is the standard deviation of each channel's term.
    """
    team, sample = hypocentres.team, sample_events(hypocentres, _SAMPLE_PICKS)
    trial = hypocentres.subset(sample)
    n_picks = int(team.reduce(np.count_nonzero(trial.precision)))
    if n_picks == 0 or team.reduce(trial.observations.depth_is_fixed.max(initial=0), "max"):
        return None
    # The prior weighs on the sample in proportion to its share of the picks.
    damping = np.sqrt(n_picks / team.reduce(np.count_nonzero(hypocentres.precision))) / prior_s
    upper_km, middle_km, lower_km = np.percentile(team.gather_everywhere(trial.sources[:, DEPTH]), [25, 50, 75])
    if lower_km - upper_km > _COMPACT_KM:
        return None
    room_km = middle_km - hypocentres.setting.ceiling_km
    staying_cost = _cost_of_shift(trial, 0.0, terms_s, damping)
    best, best_cost = None, staying_cost + _PROMISING * n_picks
    for direction in (-1, 1):
        stride_km = distance_km = _FIRST_STRIDE_KM
        while distance_km < room_km:
            shift_km = direction * distance_km
            cost = _cost_of_shift(hypocentres.subset(sample), shift_km, terms_s, damping)
            if cost < best_cost:
                best, best_cost = shift_km, cost
            if cost > staying_cost + _HOPELESS * n_picks:
                break
            stride_km *= _STRIDE_GROWTH
            distance_km += stride_km
    return best


def _cost_of_shift(trial: Hypocentres, shift_km: float, terms_s: Floats, damping: Floats) -> float:
    terms_s = shift_cluster(trial, shift_km, terms_s)
    # A common delay is free, since origin times take it up.
    offset_s = np.sum(damping**2 * terms_s) / np.sum(damping**2)
    return exact_sum(trial.team, trial.costs) + 0.5 * float(np.sum((damping * (terms_s - offset_s)) ** 2))


def shift_cluster(trial: Hypocentres, shift_km: float, terms_s: Floats) -> Floats:
    """Shift the events, and return terms to suit. Terms and events take turns, which keeps the cluster in place."""
    team, is_used = trial.team, trial.precision > 0
    channel, precision = trial.observations.channel[is_used], trial.precision[is_used].astype(np.float64)

    def channel_means(values: Floats, weight: Floats) -> Floats:
        return exact_means(team, values, weight, channel, len(terms_s))

    trial.linearise()
    before_s = trial.residual_s[is_used].astype(np.float64)
    trial.sources[:, DEPTH] = np.maximum(trial.sources[:, DEPTH] + shift_km, trial.setting.ceiling_km)
    trial.linearise()
    terms_s = terms_s + channel_means(trial.residual_s[is_used] - before_s, precision**2)
    for _ in range(_SWEEPS):
        trial.delay_s[is_used] = terms_s[channel]
        trial.locate(Effort.NONE, 0.3)
        trial.linearise()
        residual_s = trial.residual_s[is_used].astype(np.float64)
        terms_s = terms_s + channel_means(residual_s, precision**2 / (TAIL_DOF + (precision * residual_s) ** 2))
    return terms_s
