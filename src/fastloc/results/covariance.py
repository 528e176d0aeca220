"""Blocks of the covariance of a result, formed on demand from its factors."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.table import plain
from fastloc.errors import InputError
from fastloc.joint.blocked import BlockedCovariance, BlockedSystem
from fastloc.location.hypocentres import own_damping
from fastloc.ragged import rows_of, starts_of
from fastloc.results.record import Record

Floats = NDArray[np.float64]


class Covariance:
    """The formal covariance of a result, which takes the velocity model to be right.

    An event's parameters are origin time (s), east, north and depth (km), in that order. Terms (s) are in the order
    of `Result.terms`. Events are named by their ids.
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
        return (rows[0] == rows[1]) * self._alone(rows[0]) + carried[0] @ carried[1].T

    def difference(self, first_id: str, second_id: str) -> Floats:
        """The 4 × 4 covariance of the first event's parameters less the second's."""
        first, second = self._rows(first_id, second_id)
        carried = self._carried(first) - self._carried(second)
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
        """G K: what the errors of the terms do to the event."""
        if self._factor.size == 0:
            return np.zeros((4, 0))
        picks = rows_of(self._first_pick, np.array([row]))
        weight = self._array("pick_factors", "row_weight_per_s")[picks]
        system = BlockedSystem(
            first_row=np.array([0, len(picks)]),
            own=np.insert(self._array("pick_factors", "slowness_s_km")[picks], 0, 1, axis=1),
            columns=self._array("pick_factors", "term")[picks, None],
            values=None,
            weight=weight,
            rhs=np.zeros_like(weight),
            damping=own_damping(self._array("event_factors", "depth_is_fixed")[row : row + 1]),
            n_shared=len(self._factor),
        )
        return BlockedCovariance(system, self._factor).factors(0)[1]

    def _array(self, group: str, name: str) -> NDArray[Any]:
        return plain(self._groups[group][name])

    @cached_property
    def _factor(self) -> Floats:
        if "term_factors" not in self._groups:
            return np.zeros((0, 0))
        return np.sqrt(self._variance) * self._array("term_factors", "factor_s")

    @cached_property
    def _row_of_id(self) -> dict[bytes, int]:
        return {event_id: row for row, event_id in enumerate(self._array("events", "event_id").tolist())}

    @cached_property
    def _first_pick(self) -> NDArray[np.int64]:
        return starts_of(self._array("events", "n_readings"))
