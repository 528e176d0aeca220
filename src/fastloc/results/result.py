"""The object that a run returns."""

from copy import deepcopy
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastloc.catalog.table import plain
from fastloc.earth.model import VelocityModel
from fastloc.errors import InputError
from fastloc.io.bulletin import as_table
from fastloc.parallel.team import Team
from fastloc.results.covariance import Covariance
from fastloc.results.saving import StoredResult, as_bulletin, save_record
from fastloc.store.record import NO_LAYERS, Record

if TYPE_CHECKING:
    import obspy
    import pandas as pd


class Result:
    """Located events, with their picks, station terms and covariance. Made by `locate`, `relocate` and `load`."""

    def __init__(self, record: Record, is_writer: bool = True, stored: StoredResult | None = None) -> None:
        self._record, self._is_writer, self._stored = record, is_writer, stored

    @cached_property
    def events(self) -> "pd.DataFrame":
        """A row for every event of the input, located or not, in input order."""
        return self.table("events")

    @cached_property
    def picks(self) -> "pd.DataFrame":
        """A row for every pick of the input, used or not, grouped by event."""
        return self.table("picks")

    @cached_property
    def terms(self) -> "pd.DataFrame":
        """A row for each station and phase that has a term."""
        return self.table("terms")

    @cached_property
    def stations(self) -> "pd.DataFrame":
        """The stations as they were given."""
        return self.table("stations")

    @cached_property
    def model(self) -> VelocityModel:
        """The layers in which the events were located. For time grids see `table("model")`."""
        if "time_grid" in self._record.groups["model"]:
            raise InputError(f"this result {NO_LAYERS}")
        return VelocityModel(**{name: plain(column) for name, column in self._record.groups["model"].items()})

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance(self._record)

    @property
    def settings(self) -> dict[str, Any]:
        """The options of the run."""
        return deepcopy(self._record.settings)

    @property
    def summary(self) -> dict[str, Any]:
        """Counts of events and picks by status, misfits, and what the run estimated from the data."""
        return deepcopy(self._record.summary)

    def save(self, path: str | PathLike[str], *, table: str = "events") -> None:
        """Write the format that the suffix names. Under MPI only rank 0 writes.

        .h5 holds everything; .csv, .parquet and .geojson one table; .xml (QuakeML), .pha, .reloc and .cnv the events
        with their picks; .sta and .dat the stations.
        """
        if not self._is_writer:
            return
        if self._stored is not None and self._stored.is_unchanged():
            self._stored.save(self._record, Path(path), table)
        else:
            save_record(self._record, Path(path), table, Team())

    def to_catalog(self) -> "obspy.Catalog":
        """The events as an ObsPy Catalog, with their picks, arrivals and uncertainties."""
        from fastloc.io import quakeml_writer
        from fastloc.io.obspy_objects import catalog_from_quakeml

        events = quakeml_writer.events_xml(as_bulletin(self._record, Team()))
        return catalog_from_quakeml([quakeml_writer.OPENING, *events, quakeml_writer.CLOSING])

    def to_inventory(self) -> "obspy.Inventory":
        """The stations as an ObsPy Inventory."""
        from fastloc.io.obspy_objects import inventory_from_table

        return inventory_from_table(as_table(self._record.groups["stations"]))

    def __repr__(self) -> str:
        counts = self._record.summary["events"]
        return (
            f"<fastloc.Result, {self.settings['method']}: {counts['located']} of {sum(counts.values())} events located>"
        )

    def table(self, name: str) -> "pd.DataFrame":
        """Any table of the result by name, including those that only some runs have."""
        from fastloc.io.frames import frame_from_columns

        return frame_from_columns(self._record.table(name))


def load(path: str | PathLike[str], *, events: slice = slice(None)) -> Result:
    """Open a result file. Columns are read when first used, and only for the rows of `events` and their picks."""
    from fastloc.store.results import read_record

    return Result(read_record(Path(path), events), stored=StoredResult(Path(path), events))
