"""Items that one rank owns and its neighbours also use."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels.grouping import group_order
from fastloc.parallel.team import Team
from fastloc.ragged import rows_of, starts_of


@dataclass(frozen=True)
class Sharing:
    """An array of the items holds those that this rank owns, and then copies of those it borrows, in rank order."""

    team: Team
    n_owned: int
    lent: NDArray[np.int64]  # owned items, by the rank that borrows them
    lent_counts: NDArray[np.int64]
    borrowed_counts: NDArray[np.int64]

    @classmethod
    def of_keys(
        cls, team: Team, keys: NDArray[np.int64], owner: NDArray[np.integer]
    ) -> tuple["Sharing", NDArray[np.int64], NDArray[np.int64]]:
        """For the distinct keys that this rank uses: the sharing, the sorted keys it owns, and each one's place."""
        is_own = owner == team.rank
        order, starts = group_order(owner[~is_own].astype(np.int32), team.size)
        borrowed, borrowed_counts = np.flatnonzero(~is_own)[order], np.diff(starts)
        lent_counts = team.exchange_counts(borrowed_counts)
        asked = team.exchange(keys[borrowed], borrowed_counts, lent_counts)
        # Sorting is several times as fast as the hashing of `np.union1d`.
        owned = np.sort(np.concatenate([keys[is_own], asked]))
        owned = owned[np.diff(owned, prepend=-1) > 0]
        place = np.searchsorted(owned, keys)
        place[borrowed] = len(owned) + np.arange(len(borrowed))
        return cls(team, len(owned), np.searchsorted(owned, asked), lent_counts, borrowed_counts), owned, place

    def __len__(self) -> int:
        return self.n_owned + int(self.borrowed_counts.sum())

    def of_rows(self, starts: NDArray[np.int64]) -> "Sharing":
        """The sharing of rows that are grouped by item."""
        sizes = starts_of(np.diff(starts)[self.lent])
        return Sharing(
            self.team,
            int(starts[self.n_owned]),
            rows_of(starts, self.lent),
            np.diff(sizes[starts_of(self.lent_counts)]),
            np.diff(starts[self.n_owned + starts_of(self.borrowed_counts)]),
        )

    def lend(self, values: NDArray[Any]) -> None:
        """Renew the borrowed copies."""
        values[self.n_owned :] = self.team.exchange(values[self.lent], self.lent_counts, self.borrowed_counts)

    def collect(self, values: NDArray[Any], how: np.ufunc = np.add) -> None:
        """Combine the borrowed copies into the owned items, and clear them."""
        returned = self.team.exchange(values[self.n_owned :], self.borrowed_counts, self.lent_counts)
        how.at(values, self.lent, returned)
        values[self.n_owned :] = 0
