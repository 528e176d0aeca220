"""Choices and copies of some events, as the searches for structure need them."""

from dataclasses import fields, replace

import numpy as np
from numpy.typing import NDArray

from fastloc.location.hypocentres import Hypocentres, Observations
from fastloc.location.noise import scattered
from fastloc.parallel.team import Team
from fastloc.ragged import count_in_groups, starts_of

# Three for each unknown of a hypocentre.
_ENOUGH_FOR_AN_EVENT = 12
_ENOUGH_IN_ALL = 10_000


def well_recorded(hypocentres: Hypocentres, n_sampled: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The events that should shape a model, and a sample of them with about `n_sampled` picks.

    An event with few picks favours sharp contrasts, whose many branches give its hypocentre more ways to fit noise.
    Such events come in, the better first, only if the others have too few picks among them.
    """
    seen, located = hypocentres.observations, hypocentres.located
    n_picks = count_in_groups(seen.weight > 0, seen.first_pick)[located]
    of_count = np.bincount(np.minimum(n_picks, _ENOUGH_FOR_AN_EVENT), n_picks, _ENOUGH_FOR_AN_EVENT + 1)
    with_at_least = np.cumsum(hypocentres.team.reduce(of_count.astype(np.int64))[::-1])[::-1]
    fewest = np.flatnonzero(with_at_least >= _ENOUGH_IN_ALL).max(initial=0)
    chosen = located[n_picks >= fewest]
    return chosen, chosen[scattered(seen.index[chosen]) < n_sampled / max(with_at_least[fewest], 1)]


def gathered(hypocentres: Hypocentres, events: NDArray[np.int64]) -> Hypocentres:
    """Every rank's `events` on each rank, which then works on them alone."""
    team, part = hypocentres.team, hypocentres.subset(events)
    columns = {field.name: getattr(part.observations, field.name) for field in fields(Observations)}
    columns["first_pick"] = np.diff(columns["first_pick"])
    columns = {name: None if column is None else team.gather_everywhere(column) for name, column in columns.items()}
    columns["first_pick"] = starts_of(columns["first_pick"])
    sources = team.gather_everywhere(part.sources)
    setting = replace(hypocentres.setting, team=Team(threads=team.threads))
    return Hypocentres(setting, Observations(**columns), sources, np.arange(len(sources)))
