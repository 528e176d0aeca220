"""Located events from a result or from any table, with what it says of their errors."""

from contextlib import suppress
from dataclasses import dataclass, replace
from os import PathLike
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.columns import EVENTS, Field, Schema, WrongTable
from fastloc.catalog.table import Columns, Table, concatenated, plain
from fastloc.errors import InputError
from fastloc.io.inputs import event_pieces, whole_table
from fastloc.results.result import Result, load

Floats = NDArray[np.float64]

_REGION = ("ellipse_major_km", "ellipse_minor_km", "ellipse_azimuth_deg", "depth_error_km")
_MEASURES = ("n_picks", "rms_s", *_REGION, *(f"relative_{name}" for name in _REGION))
_POSITION = ("latitude", "longitude", "depth_km")
_FIELDS = EVENTS.fields | {name: Field("number", nan_is_missing=True) for name in _MEASURES}
# With ids an event may lack a hypocentre. Without them the position is what marks a table of events.
_WITH_IDS = Schema("events", _FIELDS | {name: replace(_FIELDS[name], nan_is_missing=True) for name in _POSITION})
_WITHOUT_IDS = Schema("events", {name: replace(field, required=name in _POSITION) for name, field in _FIELDS.items()})


@dataclass(frozen=True)
class Events:
    source: str
    columns: dict[str, NDArray[Any]]
    confidence: float | None = None  # of the regions, where the source states it

    def __len__(self) -> int:
        return len(self.columns["latitude"])

    def __getitem__(self, rows: Any) -> "Events":
        return replace(self, columns={name: values[rows] for name, values in self.columns.items()})

    @property
    def is_located(self) -> NDArray[np.bool_]:
        return np.isfinite(sum(self.columns[name] for name in _POSITION))


def events_of(source: Any) -> Events:
    """From a result, a DataFrame, or a file of either."""
    is_path = isinstance(source, str | PathLike)
    name = str(source) if is_path else "the table of events"
    if is_path and name.lower().endswith((".h5", ".hdf5")):
        source = load(source)
    if isinstance(source, Result):
        groups = source._record.groups
        columns = {each: plain(groups["events"][each]) for each in _FIELDS if each in groups["events"]}
        columns["inverse_triangle"] = plain(groups["event_factors"]["inverse_triangle"])
        return Events(name, columns, source.settings["confidence"])
    table = _table(source)
    if lacking := [each for each in _POSITION if each not in table.columns]:
        raise InputError(f"{name}: hypocentres need the columns {', '.join(_POSITION)}; {lacking[0]} is missing")
    return Events(name, {each: table.array(each) for each in table.columns})


def _table(source: Any) -> Table:
    """A plain table keeps its errors and misfits, and needs no ids. Any other format gives what `--events` takes."""
    try:
        with suppress(WrongTable):
            return whole_table(source, _WITH_IDS)
        return whole_table(source, _WITHOUT_IDS)
    except InputError as error:
        # The other reader would pass over a fault in a column that it does not know.
        if any(f"{name} must" in str(error) for name in _MEASURES):
            raise
        with suppress(InputError):
            pieces = [piece.events for piece in event_pieces(source)]
            if tables := [table for table in pieces if table is not None and len(table)]:
                return concatenated(tables)
        raise


def position_covariance(columns: Columns, confidence: float, prefix: str) -> Floats:
    """The (east, north, depth) covariance of the normal law that has each event's stated regions.

    Regions do not say how the errors of depth and epicentre go together. A result's factors do.
    """
    major, minor, azimuth, depth = (plain(columns[prefix + name]).astype(np.float64) for name in _REGION)
    major, minor = (axis**2 / (-2 * np.log1p(-confidence)) for axis in (major, minor))
    east, north = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    covariance = np.zeros((len(major), 3, 3))
    covariance[:, 0, 0] = major * east**2 + minor * north**2
    covariance[:, 1, 1] = major * north**2 + minor * east**2
    covariance[:, 0, 1] = covariance[:, 1, 0] = (major - minor) * east * north
    covariance[:, 2, 2] = (depth / NormalDist().inv_cdf((1 + confidence) / 2)) ** 2
    if "inverse_triangle" in columns:
        rows = plain(columns["inverse_triangle"])[:, 1:].astype(np.float64)
        rows *= np.sqrt(np.einsum("eii->ei", covariance) / np.maximum((rows**2).sum(axis=2), 1e-300))[:, :, None]
        covariance[:, 2, :2] = covariance[:, :2, 2] = np.einsum("eik,ek->ei", rows[:, :2], rows[:, 2])
    return covariance


def relative_covariance(events: Events, confidence: float) -> Floats | None:
    """From the relative regions, or else from the only ones that the table has."""
    for prefix in ("relative_", ""):
        if all(prefix + name in events.columns for name in _REGION):
            return position_covariance(events.columns, events.confidence or confidence, prefix)
    return None
