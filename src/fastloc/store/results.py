"""The result file. docs/hdf5.md describes its layout."""

import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from fastloc.errors import InputError
from fastloc.parallel.team import Team
from fastloc.progress import report_progress
from fastloc.store.columns import StoredColumns, write_columns
from fastloc.store.files import create_file, open_file
from fastloc.store.record import Record

KIND, FORMAT_VERSION = "result", 1
_BY_EVENT, _BY_PICK = ("events", "event_factors"), ("picks", "pick_factors")


def write_record(record: Record, path: Path, team: Team) -> None:
    """Every rank takes part."""
    with create_file(path, KIND, FORMAT_VERSION) if team.is_root else nullcontext() as file:
        if file is not None:
            file.attrs.update(settings=json.dumps(record.settings), summary=json.dumps(record.summary))
        for done, (name, columns) in enumerate(record.groups.items()):
            report_progress("writing", done, len(record.groups))
            group = None if file is None else file.create_group(name, track_order=True)
            if name not in record.replicated:
                write_columns(group, columns, team)
            elif team.is_root:
                write_columns(group, columns, Team(threads=1))


def read_record(path: Path, events: slice = slice(None)) -> Record:
    """The file stays open for as long as the record is in use."""
    with open_file(path, {KIND: FORMAT_VERSION}, keep_open=True) as file:
        if not isinstance(events, slice) or events.step not in (None, 1):
            raise InputError(f"events must be a slice of consecutive rows, such as slice(0, 1000); got {events!r}")
        first, stop, _ = events.indices(len(file["events/n_readings"]))
        n_readings = file["events/n_readings"][: max(first, stop)]
        picks = slice(int(n_readings[:first].sum(dtype=np.int64)), int(n_readings.sum(dtype=np.int64)))
        rows = dict.fromkeys(_BY_EVENT, slice(first, max(first, stop))) | dict.fromkeys(_BY_PICK, picks)
        groups = {name: StoredColumns(group, rows.get(name, slice(None))) for name, group in file.items()}
        return Record(groups, json.loads(file.attrs["settings"]), json.loads(file.attrs["summary"]))
