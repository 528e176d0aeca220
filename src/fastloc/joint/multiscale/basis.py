"""The trilinear functions of a field at the present positions of the events, spread over the ranks."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.joint.multiscale.clusters import Clustering
from fastloc.joint.multiscale.grids import cells_of, level_of, node_positions_km
from fastloc.parallel.exact import exact_sum, power_of_two_above
from fastloc.parallel.sharing import Sharing
from fastloc.ragged import starts_of

Floats = NDArray[np.float64]


class Sweep(IntEnum):
    """What the kernel computes in a pass over the clusters; 0 to 3 are the sums for the preconditioner."""

    DELAYS = -3
    NORMAL = -2
    GRADIENT = -1


class Coefficients(NamedTuple):
    """Nodes in order of key, each with entries in order of channel."""

    keys: NDArray[np.int64]
    first_entry: NDArray[np.int64]
    channel: NDArray[np.int32]
    value_s: NDArray[np.float32]


class Basis:
    """A node exists where the squared weights of its events add up to its level's `least_support`.

    It belongs to the rank whose events are around it; `nodes` and `sharing` lend it and its entries to the others.
    `channel` is each pick's column among the terms, or -1.
    """

    def __init__(
        self,
        clustering: Clustering,
        spacing_km: Floats,
        positions_km: Floats,
        least_support: Floats,
        channel: NDArray[np.int32],
        n_channels: int,
    ) -> None:
        self.hypocentres, self.team, self.spacing_km = clustering.hypocentres, clustering.hypocentres.team, spacing_km
        self.first_event, self._positions_km = clustering.first_event, positions_km
        cells, corner_keys = zip(
            *self.team.map(lambda level: cells_of(positions_km, level, spacing_km[level]), range(len(spacing_km))),
            strict=True,
        )
        first_cell = starts_of(np.array([len(keys) for keys in corner_keys]))
        self._cell = np.stack(cells) + first_cell[:-1, None].astype(np.int32)
        keys, corner = np.unique(np.concatenate(corner_keys), return_inverse=True)
        owner = clustering.owner(node_positions_km(keys, spacing_km))

        place = self._share_nodes(keys, owner, corner, np.ones(len(keys), bool))
        support = self.sum_to_nodes(np.ones((len(positions_km), 1)))
        self.nodes.lend(support)
        self._share_nodes(keys, owner, corner, support[place, 0] >= least_support[level_of(keys)])
        self._lay_out_clusters(channel, n_channels)

    def _share_nodes(
        self, keys: NDArray[np.int64], owner: NDArray[np.int64], corner: NDArray[np.intp], is_kept: NDArray[np.bool_]
    ) -> NDArray[np.int32]:
        place = np.full(len(keys), -1, np.int32)
        self.nodes, self.keys, place[is_kept] = Sharing.of_keys(self.team, keys[is_kept], owner[is_kept])
        self._corners = place[corner].reshape(-1, 8)
        return place

    def sum_to_nodes(self, values: Floats) -> Floats:
        """Over all ranks' events, each row of `values` times its squared weight on each owned node."""
        bounds = power_of_two_above([exact_sum(self.team, np.abs(column)) * 1.01 for column in values.T])
        totals, add = np.zeros((len(self.nodes), values.shape[1])), kernel("field_layout").add_to_nodes
        self.team.map(
            lambda level: add(
                self._positions_km, self.spacing_km[level], self._cell[level], self._corners, values, bounds, totals
            ),
            range(len(self._cell)),
        )
        self.nodes.collect(totals)
        return totals

    def _lay_out_clusters(self, channel: NDArray[np.int32], n_channels: int) -> None:
        layout, first_pick = kernel("field_layout"), self.hypocentres.observations.first_pick
        self.first_link = starts_of((self._corners >= 0).sum(axis=1, dtype=np.uint8)[self._cell].sum(axis=0))
        self.link_row, self.link_weight = (
            np.empty(self.first_link[-1], np.uint16),
            np.empty(self.first_link[-1], np.float32),
        )
        self.pick_column = np.empty(len(channel), np.int32)
        bits = np.zeros((len(self.nodes), -(-n_channels // 64)), np.uint64)

        def lay_out(first: int, stop: int) -> list[Any]:
            cluster = layout.Cluster(
                self._positions_km,
                self.spacing_km,
                self._cell,
                self._corners,
                first_pick,
                channel,
                len(self.nodes),
                n_channels,
            )
            outputs = self.first_link, self.link_row, self.link_weight, self.pick_column, bits
            return [cluster.lay_out(*self.first_event[number : number + 2], *outputs) for number in range(first, stop)]

        clusters = [each for part in self.team.map_ranges(lay_out, len(self.first_event) - 1) for each in part]
        self.nodes.collect(bits, np.bitwise_or)
        self.nodes.lend(bits)
        self.first_entry = starts_of(np.bitwise_count(bits).sum(axis=1))
        self.sharing = self.nodes.of_rows(self.first_entry)
        self.channel = np.empty(self.sharing.n_owned, np.int32)
        layout.list_channels(bits[: self.nodes.n_owned], self.channel)

        self.n_rows, self.width = np.array([needed.shape for *_, needed in clusters], np.int32).reshape(-1, 2).T.copy()
        self.largest_copy, self.widest = int((self.n_rows * self.width).max(initial=0)), int(self.width.max(initial=0))
        self.first_place = starts_of(np.array([np.count_nonzero(needed) for *_, needed in clusters], np.int64))
        self.places, self.entries = np.empty((2, self.first_place[-1]), np.int32)

        def find_entries(number: int) -> None:
            span = slice(*self.first_place[number : number + 2])
            layout.find_entries(*clusters[number], bits, self.first_entry, self.places[span], self.entries[span])

        self.team.map(find_entries, range(len(clusters)))

    def adopt(self, old: Coefficients) -> NDArray[np.float32]:
        """An array of all entries, with the values of the owned coefficients `old` where they still exist."""
        values = np.zeros(len(self.sharing), np.float32)
        if len(old.keys):
            found = np.minimum(np.searchsorted(old.keys, self.keys), len(old.keys) - 1)
            old_node = np.where(old.keys[found] == self.keys, found, -1)
            kernel("field_layout").carry_over(old_node, *old[1:], self.first_entry, self.channel, values)
        return values

    def owned(self, values: NDArray[np.float32]) -> Coefficients:
        return Coefficients(
            self.keys, self.first_entry[: len(self.keys) + 1], self.channel, values[: len(self.channel)]
        )

    def set_delays(self, values: NDArray[np.float32]) -> None:
        self.sharing.lend(values)
        self.sweep(Sweep.DELAYS, values, 0.0, None, None)

    def sweep(
        self,
        what: int,
        values: NDArray[np.float32] | None,
        scale: float,
        totals: NDArray[np.int64] | None,
        covariances: Floats | None,
    ) -> Floats:
        """Add `scale` times the outcome to `totals`. Returns each cluster's sum of squares."""
        squares, is_shared = np.zeros(len(self.n_rows)), self.team.threads > 1

        def sweep(first: int, stop: int) -> None:
            clusters = kernel("field").Clusters(self, self.hypocentres, covariances)
            clusters.sweep(first, stop, what, values, scale, is_shared, totals, squares)

        self.team.map_ranges(sweep, len(squares), per_thread=4)
        if totals is not None:
            self.sharing.collect(totals)
        return squares
