"""A field of terms as the groups of a result, and reading it back at any position."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.catalog.channels import Channels
from fastloc.catalog.table import Column, Columns, plain, rows_of_column
from fastloc.earth.geodesy import LocalFrame
from fastloc.joint.multiscale.basis import Basis
from fastloc.joint.multiscale.grids import ORIGIN_KM, cells_of, keys_of, level_of, positions_km, steps_of
from fastloc.joint.multiscale.scales import Scales
from fastloc.joint.multiscale.solver import FieldSolver
from fastloc.joint.paths import PathGrid
from fastloc.location.hypocentres import Hypocentres
from fastloc.ragged import starts_of

Floats = NDArray[np.float64]
Groups = dict[str, dict[str, Column]]


def field_groups(basis: Basis, values: NDArray[np.float32], solver: FieldSolver) -> Groups:
    """This rank's nodes and their entries. Level 0 is left to the table of terms."""
    owned = basis.owned(values)
    n_constant = np.count_nonzero(level_of(owned.keys) == 0)
    keys, entries = owned.keys[n_constant:], slice(owned.first_entry[n_constant], None)
    east, north, down = steps_of(keys).T.astype(np.int32)
    return {
        "field_nodes": {
            "level": level_of(keys).astype(np.uint8),
            "east_step": east,
            "north_step": north,
            "depth_step": down,
            "n_entries": np.diff(owned.first_entry)[n_constant:].astype(np.int32),
        },
        "field_entries": {"term": owned.channel[entries], "value_s": owned.value_s[entries]},
        "field_factors": {"diagonal_s": np.sqrt(solver.variance[entries]), "factor_s": solver.factor[entries]},
    }


def grid_groups(scales: Scales, paths: PathGrid, anomaly: Floats) -> Groups:
    prior_s = np.sqrt(scales.variances_s2[1:])
    levels = np.arange(1, len(scales.spacing_km), dtype=np.uint8)
    return {
        "field_levels": {
            "level": levels,
            "spacing_km": scales.spacing_km[1:],
            "p_prior_s": prior_s[:, 0],
            "s_prior_s": prior_s[:, 1],
        },
        "field_frame": {
            "latitude": paths.centre_deg[:1],
            "longitude": paths.centre_deg[1:],
            "path_curvature_per_km": np.array([paths.curvature_per_km]),
        },
        "field_axes": {
            "origin_km": ORIGIN_KM,
            "path_corner_km": paths.corner_km,
            "path_spacing_km": paths.spacing_km,
            "path_nodes": paths.shape,
        },
        "path_anomaly": {"p_anomaly": anomaly[0], "s_anomaly": anomaly[1]},
    }


class StoredField:
    """What varies with the source: the delay of a pick less the mean term of its channel."""

    def __init__(self, groups: Mapping[str, Columns]) -> None:
        self._groups = groups
        centre_deg = np.concatenate([self._array("field_frame", name) for name in ("latitude", "longitude")])
        self._frame = LocalFrame(*centre_deg)
        corner_km, spacing_km, shape = (
            self._array("field_axes", f"path_{name}") for name in ("corner_km", "spacing_km", "nodes")
        )
        self._paths = PathGrid(
            centre_deg, corner_km, spacing_km, shape, self._array("field_frame", "path_curvature_per_km")[0]
        )
        steps = np.column_stack([self._array("field_nodes", f"{axis}_step") for axis in ("east", "north", "depth")])
        keys = keys_of(self._array("field_nodes", "level"), steps)
        self._order = np.argsort(keys)
        self._sorted_keys = np.append(keys[self._order], -1)
        self.first_entry = starts_of(self._array("field_nodes", "n_entries"))

    def delays_s(self, at: Hypocentres, channels: Channels, term_of_channel: NDArray[np.int32]) -> NDArray[np.float32]:
        """At the present hypocentres. `term_of_channel` is a row of the stored terms, or -1."""
        seen = at.observations
        anomaly = np.stack([self._array("path_anomaly", f"{wave}_anomaly") for wave in "ps"])
        delay_s = self._paths.delays_s(anomaly, at, at.sources, channels)
        term = np.append(term_of_channel, np.int32(-1))[seen.channel]
        delay_s += np.append(self._array("field_offsets", "offset_s"), 0).astype(np.float32)[term]
        delay_s[term < 0] = 0
        entries = self.first_entry, self._array("field_entries", "term"), self._array("field_entries", "value_s")
        where_km = positions_km(self._frame, np.nan_to_num(at.sources))
        for spacing_km, cell, corners in self._levels(where_km):
            at.team.map_ranges(
                lambda first, stop, spacing_km=spacing_km, cell=cell, corners=corners: kernel("field_layout").add_level(  # type: ignore[misc]
                    where_km[first:stop],
                    spacing_km,
                    cell[first:stop],
                    corners,
                    seen.first_pick[first:],
                    term,
                    *entries,
                    delay_s,
                ),
                len(cell),
            )
        return delay_s

    def weights_at(self, source: Floats) -> dict[int, float]:
        """The nodes around one source, and its weight on each."""
        where_km = positions_km(self._frame, source[None])
        weights: dict[int, float] = {}
        for spacing_km, _, corners in self._levels(where_km):
            east, north, down = (np.array([1 - share, share]) for share in where_km[0] / spacing_km % 1)
            weights |= dict(
                zip(corners[0].tolist(), np.einsum("i,j,k", east, north, down).ravel().tolist(), strict=True)
            )
        return {node: weight for node, weight in weights.items() if node >= 0}

    def factor(self, node: int, terms: NDArray[np.int32]) -> Floats:
        """The rows for some terms of K, where K Kᵀ is one node's covariance. Only that node is read."""
        entries = slice(*self.first_entry[node : node + 2])
        own = rows_of_column(self._groups["field_entries"], "term", entries)
        diagonal_s, factor_s = (
            rows_of_column(self._groups["field_factors"], name, entries) for name in ("diagonal_s", "factor_s")
        )
        is_entry = (terms[:, None] == own).astype(np.float64)
        return np.hstack([is_entry * diagonal_s, is_entry @ factor_s])

    def _levels(self, where_km: Floats) -> list[tuple[float, NDArray[np.int32], NDArray[np.int32]]]:
        """For each level: its spacing, each position's cell, and each cell's nodes, or -1."""
        levels = []
        for level, spacing_km in enumerate(self._array("field_levels", "spacing_km"), start=1):
            cell, keys = cells_of(where_km, level, spacing_km)
            place = np.searchsorted(self._sorted_keys[:-1], keys)
            levels.append(
                (
                    spacing_km,
                    cell,
                    np.where(self._sorted_keys[place] == keys, np.append(self._order, -1)[place], -1).astype(np.int32),
                )
            )
        return levels

    def _array(self, group: str, name: str) -> NDArray[Any]:
        return plain(self._groups[group][name])
