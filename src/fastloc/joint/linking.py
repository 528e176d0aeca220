"""How station terms hang together: through the events that share them, and by ties."""

import numpy as np
from numpy.typing import NDArray

from fastloc.location.hypocentres import Ties
from fastloc.parallel.team import Team
from fastloc.ragged import reduce_groups, spread


def connected_groups(
    first_pick: NDArray[np.int64], term: NDArray[np.int32], n_terms: int, team: Team
) -> NDArray[np.int32]:
    """For each term, the lowest that a chain of events leads to. A pick with no term has -1 or `n_terms`."""
    group, before = np.arange(n_terms + 1, dtype=np.int32), None
    while before is None or (group != before).any():
        before = group.copy()
        lowest = reduce_groups(np.minimum, group[term], first_pick, np.int32(n_terms))
        np.minimum.at(group, term, spread(lowest, first_pick))
        group[-1] = n_terms
        group = team.reduce(group[group], "min")
    return group[:-1]


def tie_rows(ties: Ties, channels: NDArray[np.int64]) -> NDArray[np.float64]:
    """Independent rows R, with R s = 0 exactly when the terms s of `channels` keep their ties."""
    leader, factor = np.searchsorted(channels, ties.leader[channels]), ties.factor[channels]
    followers = np.flatnonzero((leader != np.arange(len(channels))) | (factor == 0))
    rows = np.zeros((len(followers), len(channels)))
    rows[np.arange(len(followers)), leader[followers]] = (
        -factor[followers] / np.where(factor, factor, 1)[leader[followers]]
    )
    rows[np.arange(len(followers)), followers] = 1
    return rows
