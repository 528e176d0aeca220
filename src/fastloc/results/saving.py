"""Writing a result in the format that the file's suffix names."""

from pathlib import Path

from fastloc.io.outputs import HDF5_SUFFIXES, TABLE_SUFFIXES, in_parts, output_suffix, write_table
from fastloc.parallel.team import Team
from fastloc.results.record import Record

RESULT_SUFFIXES = HDF5_SUFFIXES + TABLE_SUFFIXES


def save_record(record: Record, path: Path, table: str, team: Team) -> None:
    """Every rank takes part."""
    if output_suffix(path, RESULT_SUFFIXES) in HDF5_SUFFIXES:
        from fastloc.store.results import write_record

        write_record(record, path, team)
    else:
        has_rows = team.is_root or table not in record.replicated
        write_table(in_parts(record.table(table)) if has_rows else (), path, team)
