"""The HDF5 file of an array result: single values as attributes, a group for each table, and plain arrays."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.table import Columns
from fastloc.parallel.team import Team
from fastloc.store.columns import StoredColumns, write_columns
from fastloc.store.files import create_file, open_file

KIND, FORMAT_VERSION = "array", 1


def write_array_result(
    path: Path, analysis: str, summary: dict[str, Any], tables: dict[str, Columns], arrays: dict[str, NDArray[Any]]
) -> None:
    with create_file(path, KIND, FORMAT_VERSION) as file:
        file.attrs["analysis"] = analysis
        values = {name: np.nan if value is None else value for name, value in summary.items()}
        file.create_group("summary", track_order=True).attrs.update(values)
        groups = file.create_group("tables", track_order=True)
        for name, columns in tables.items():
            group = groups.create_group(name, track_order=True)
            write_columns(group, columns, Team(threads=1))
            for column in group:
                if column.endswith("_s_deg"):
                    group[column].attrs["units"] = "s/degree"
        write_columns(file.create_group("arrays"), arrays, Team(threads=1))


def read_array_result(path: Path) -> tuple[str, dict[str, Any], dict[str, Columns], dict[str, Any]]:
    with open_file(path, {KIND: FORMAT_VERSION}) as file:
        tables: dict[str, Columns] = {name: dict(StoredColumns(group)) for name, group in file["tables"].items()}
        return file.attrs["analysis"], dict(file["summary"].attrs), tables, dict(StoredColumns(file["arrays"]))
