"""The object that a run returns."""

from copy import deepcopy
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fastloc.catalog.table import plain
from fastloc.earth.model import VelocityModel
from fastloc.parallel.team import Team
from fastloc.results.covariance import Covariance
from fastloc.results.record import Record
from fastloc.results.saving import save_record

if TYPE_CHECKING:
    import pandas as pd


class Result:
    """Located events, with their picks, station terms and covariance. Made by `locate`, `relocate` and `load`."""

    def __init__(self, record: Record, is_writer: bool = True) -> None:
        self._record, self._is_writer = record, is_writer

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
        """Write everything to an .h5 file, or one table to a file of another format. Under MPI only rank 0 writes."""
        if self._is_writer:
            save_record(self._record, Path(path), table, Team())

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

    return Result(read_record(Path(path), events))
