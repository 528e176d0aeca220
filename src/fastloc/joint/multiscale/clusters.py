"""Cutting a catalogue into small clusters of equal cost, and dealing runs of neighbouring clusters to the ranks."""

from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.assemble import EVENT_COST_IN_PICKS
from fastloc.joint.multiscale.grids import space_filling_order
from fastloc.location.hypocentres import Hypocentres, Observations
from fastloc.parallel.routing import Route, totals_before, unsorted
from fastloc.ragged import rows_of, spread, starts_of

# A cluster's coefficients then fit the processor's second cache.
CLUSTER_COST_IN_PICKS = 6000


class Clustering:
    """The located events of `home`, laid out anew as `hypocentres`.

    The clusters depend on the positions alone, never on the number of ranks. They are only units of work: the field
    is continuous across them.
    """

    def __init__(self, home: Hypocentres, positions_km: NDArray[np.float64]) -> None:
        self._home, team = home, home.team
        self._n_picks = np.diff(home.observations.first_pick)[home.located]
        keys, cost = space_filling_order(positions_km), self._n_picks + EVENT_COST_IN_PICKS
        place, cost_before = totals_before(team, keys, np.column_stack([np.ones_like(cost), cost])).T
        cluster, n_clusters = cost_before // CLUSTER_COST_IN_PICKS, team.reduce(cost.sum()) // CLUSTER_COST_IN_PICKS + 1
        self._rank = cluster * team.size // n_clusters
        self._route = Route(team, self._rank)
        self._order = np.argsort(self._route.forward(place))
        self.place = self.from_home(place)  # of each event in the order of all ranks
        self.first_event = np.flatnonzero(np.diff(self.from_home(cluster), prepend=-1, append=n_clusters + 1))
        self.first_event = self.first_event[: 1 + len(self.place)]
        first_keys = team.share(self.from_home(keys)[:1].tolist())
        self._ranks_in_use = np.array([rank for rank, first in enumerate(first_keys) if first])
        self._first_keys = np.array([first[0] for first in first_keys if first])

        first_pick, move_picks = starts_of(self.from_home(self._n_picks)), self._pick_mover()
        moved: dict[str, Any] = {"first_pick": first_pick}
        for field in fields(Observations):
            if (values := getattr(home.observations, field.name)) is None or field.name == "first_pick":
                moved.setdefault(field.name, None)
            elif all(team.share(len(values) == len(home.sources))):
                moved[field.name] = self.from_home(values[home.located])
            else:
                moved[field.name] = move_picks(values)
        sources = self.from_home(home.sources[home.located])
        self.hypocentres = Hypocentres(home.setting, Observations(**moved), sources, np.arange(len(sources)))
        self.hypocentres.held = self.from_home(home.held[home.located])

    def from_home(self, of_located: NDArray[Any]) -> NDArray[Any]:
        return self._route.forward(of_located)[self._order]

    def to_home(self, of_events: NDArray[Any]) -> NDArray[Any]:
        """Values for the located events of `home`."""
        return self._route.back(unsorted(of_events, self._order))

    def picks_to_home(self, of_picks: NDArray[Any], out: NDArray[Any]) -> None:
        picks, route, arrived = self._pick_routes()
        out[picks] = route.back(unsorted(of_picks, arrived))

    def owner(self, positions_km: NDArray[np.float64]) -> NDArray[np.int64]:
        """The rank whose events are around each position."""
        return self._ranks_in_use[
            np.searchsorted(self._first_keys[1:], space_filling_order(positions_km), side="right")
        ]

    def _pick_routes(self) -> tuple[NDArray[np.int64], Route, NDArray[np.int64]]:
        """Made when needed, since they take more memory than the picks."""
        picks = rows_of(self._home.observations.first_pick, self._home.located)
        route = Route(self._home.team, spread(self._rank.astype(np.int32), starts_of(self._n_picks)))
        return picks, route, rows_of(starts_of(self._route.forward(self._n_picks)), self._order)

    def _pick_mover(self) -> Any:
        picks, route, arrived = self._pick_routes()
        return lambda values: route.forward(values[picks])[arrived]
