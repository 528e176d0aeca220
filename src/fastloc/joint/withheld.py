"""Picks kept out of a fit. Their misfit shows whether more terms predict better; the rms falls regardless."""

import numpy as np
from numpy.typing import NDArray

from fastloc.location.hypocentres import Hypocentres
from fastloc.location.noise import scattered
from fastloc.parallel.exact import exact_sum
from fastloc.ragged import count_in_groups, rows_of

_SHARE = 0.1
# Enough to measure a misfit to a few parts in a thousand.
_MOST_PICKS = 200_000
_FEWEST_KEPT = 6
# Blunders would swamp a mean, so a residual counts as at most this.
LARGEST_S = 1.0


class Withheld:
    """The same picks for every method and any number of ranks. Their weights are 0 until `restore`."""

    def __init__(self, hypocentres: Hypocentres) -> None:
        self._hypocentres = hypocentres
        seen, team = hypocentres.observations, hypocentres.team
        n_used = count_in_groups(seen.weight > 0, seen.first_pick)
        # Thinning by event keeps the cost of choosing small in a large catalogue.
        event_share = _MOST_PICKS / (_SHARE * int(team.reduce(n_used.sum())))
        self.events = np.flatnonzero((n_used > _FEWEST_KEPT) & (scattered(~seen.index) < event_share))
        picks, counts = rows_of(seen.first_pick, self.events), np.diff(seen.first_pick)[self.events]
        event = np.repeat(self.events, counts)
        is_chosen = (seen.weight[picks] > 0) & (scattered((seen.index[event] << 24) + seen.channel[picks]) < _SHARE)
        n_kept = n_used - np.bincount(event[is_chosen], minlength=len(n_used))
        is_chosen &= n_kept[event] >= _FEWEST_KEPT
        self.picks, self.event = picks[is_chosen], event[is_chosen]
        self.count = int(team.reduce(len(self.picks)))
        self.weight = seen.weight[self.picks]
        seen.weight[self.picks] = hypocentres.precision[self.picks] = 0

    def restore(self) -> None:
        self._hypocentres.observations.weight[self.picks] = self.weight

    def residuals_s(self) -> NDArray[np.float32]:
        self._hypocentres.linearise(self.events)
        return self._hypocentres.residual_s[self.picks]

    def misfit_s(self) -> float | None:
        """The mean absolute residual."""
        total_s = exact_sum(self._hypocentres.team, np.minimum(np.abs(self.residuals_s()), LARGEST_S))
        return total_s / self.count if self.count else None
