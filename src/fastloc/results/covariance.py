"""Blocks of the covariance of a result, formed on demand from its factors."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.table import plain, rows_of_column
from fastloc.earth.geodesy import normals_at
from fastloc.errors import InputError
from fastloc.joint.blocked import BlockedSystem
from fastloc.joint.multiscale.stored import StoredField
from fastloc.location.hypocentres import FAINT
from fastloc.ragged import starts_of
from fastloc.store.record import Record

Floats = NDArray[np.float64]

_POSITION = ("latitude", "longitude", "depth_km")
_PICK_FACTORS = ("slowness_s_km", "row_weight_per_s", "term")


class Covariance:
    """The formal covariance of a result, which takes the velocity model to be right.

    An event's parameters are origin time (s), east, north and depth (km), in that order. Terms (s) are in the order
    of `Result.terms`. Events are named by their ids. Where the terms vary with the source, each node of their field
    adds its covariance given all other nodes, and `terms` are the constant parts.
    """

    def __init__(self, record: Record) -> None:
        self._groups = record.groups
        self._variance = record.summary["variance_factor"]

    def event(self, event_id: str) -> Floats:
        """The 4 × 4 covariance of one event."""
        return self.event_event(event_id, event_id)

    def event_event(self, first_id: str, second_id: str) -> Floats:
        """The 4 × 4 covariance of the first event's parameters (rows) with the second's."""
        rows = self._rows(first_id, second_id)
        carried = [self._carried(row) for row in rows]
        first, second = map(self._carried_by_nodes, rows)
        of_field = sum(first[node] @ second[node].T for node in first.keys() & second.keys())
        return (rows[0] == rows[1]) * self._alone(rows[0]) + carried[0] @ carried[1].T + of_field

    def difference(self, first_id: str, second_id: str) -> Floats:
        """The 4 × 4 covariance of the first event's parameters less the second's."""
        first, second = self._rows(first_id, second_id)
        carried = self._carried(first) - self._carried(second)
        one, other = self._carried_by_nodes(first), self._carried_by_nodes(second)
        carried = np.hstack([carried, *(one.get(node, 0) - other.get(node, 0) for node in one | other)])
        return (first != second) * (self._alone(first) + self._alone(second)) + carried @ carried.T

    def terms(self) -> Floats:
        """The covariance of the station terms."""
        return self._factor @ self._factor.T

    def event_terms(self, event_id: str) -> Floats:
        """The covariance of one event's parameters (rows) with the station terms."""
        return -self._carried(*self._rows(event_id)) @ self._factor.T

    def _rows(self, *event_ids: str) -> list[int]:
        rows = []
        for event_id in event_ids:
            row = self._row_of_id.get(str(event_id).encode())
            if row is None:
                raise InputError(f"the result has no event with id {str(event_id)!r}")
            if np.isnan(self._array("events", "latitude")[row]):
                raise InputError(f"event {str(event_id)!r} was not located, so it has no covariance")
            rows.append(row)
        return rows

    def _alone(self, row: int) -> Floats:
        """The covariance that the event would have if the terms were known."""
        inverse = self._array("event_factors", "inverse_triangle")[row].astype(np.float64)
        return self._array("event_factors", "variance_factor")[row] * (inverse @ inverse.T)

    def _carried(self, row: int) -> Floats:
        """G K: what the errors of the constant terms do to the event."""
        if self._factor.size == 0:
            return np.zeros((4, 0))
        terms, gain = self._gain(row)
        return gain @ self._factor[terms]

    def _carried_by_nodes(self, row: int) -> dict[int, Floats]:
        """The same for each node of a field that the event feels."""
        if self._field is None:
            return {}
        latitude, longitude, depth_km = (self._array("events", name)[row : row + 1] for name in _POSITION)
        terms, gain = self._gain(row)
        weights = self._field.weights_at(np.append(normals_at(latitude, longitude), depth_km))
        return {
            node: np.sqrt(self._variance) * weight * gain @ self._field.factor(node, terms)
            for node, weight in weights.items()
        }

    def _gain(self, row: int) -> tuple[NDArray[np.int32], Floats]:
        """The terms that the event has, and G in their columns."""
        picks = slice(*self._first_pick[row : row + 2])
        slowness, weight, term = (rows_of_column(self._groups["pick_factors"], name, picks) for name in _PICK_FACTORS)
        is_free = self._array("event_factors", "inverse_triangle")[row].any(axis=1)
        system = BlockedSystem(
            first_row=np.array([0, len(weight)]),
            own=np.insert(slowness, 0, 1, axis=1),
            columns=term[:, None].copy(),
            values=None,
            weight=weight.copy(),
            rhs=np.zeros_like(weight),
            damping=np.where(is_free, FAINT, np.inf)[None],
            n_shared=len(self._factor),
        )
        _, terms, gain = system.view().factors(0)
        return terms, gain

    def _array(self, group: str, name: str) -> NDArray[Any]:
        return plain(self._groups[group][name])

    @cached_property
    def _factor(self) -> Floats:
        if "term_factors" not in self._groups:
            return np.zeros((0, 0))
        return np.sqrt(self._variance) * self._array("term_factors", "factor_s")

    @cached_property
    def _field(self) -> StoredField | None:
        return StoredField(self._groups) if "field_levels" in self._groups else None

    @cached_property
    def _row_of_id(self) -> dict[bytes, int]:
        return {event_id: row for row, event_id in enumerate(self._array("events", "event_id").tolist())}

    @cached_property
    def _first_pick(self) -> NDArray[np.int64]:
        return starts_of(self._array("events", "n_readings"))
