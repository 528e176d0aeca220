"""Writing a result in the format that the file's suffix names."""

import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from fastloc.atomic import replacing
from fastloc.catalog.table import Columns, plain
from fastloc.io.bulletin import Bulletin, Part, event_runs
from fastloc.io.outputs import (
    MAP_SUFFIXES,
    OUTPUT_SUFFIXES,
    TABLE_SUFFIXES,
    check_holds,
    in_parts,
    output_suffix,
    write_table,
)
from fastloc.parallel.team import Team
from fastloc.progress import report_progress
from fastloc.ragged import starts_of
from fastloc.store.record import Record
from fastloc.suffixes import HDF5_SUFFIXES

RESULT_SUFFIXES = OUTPUT_SUFFIXES
# Text is made in Python, some hundreds of bytes a pick, so its parts are smaller than those of tables.
PICKS_PER_TEXT = 1 << 15
PICKS_PER_SECTION = 1 << 20

Sections = Callable[[], Iterable[Record]]


def save_record(record: Record, path: Path, table: str, team: Team, sections: Sections | None = None) -> None:
    """Every rank takes part. `sections` gives the record a run of events at a time, if it is too large to hold."""
    suffix = output_suffix(path, RESULT_SUFFIXES)
    if suffix in HDF5_SUFFIXES:
        from fastloc.store.results import write_record

        write_record(record, path, team)
        return
    check_holds(path, suffix, table)
    if suffix in TABLE_SUFFIXES:
        write_table(_rows(record, table, team, sections), path, team)
        return
    from fastloc.io.exporting import write_bulletin, write_geojson

    if suffix in MAP_SUFFIXES:
        write_geojson(_rows(record, table, team, sections), path, team)
    else:
        write_bulletin(as_bulletin(record, team, sections), path, suffix)


def _rows(record: Record, table: str, team: Team, sections: Sections | None) -> Iterator[Columns]:
    if team.is_root or table not in record.replicated:
        for section in sections() if sections and table in ("events", "picks") else [record]:
            yield from in_parts(section.table(table))


def as_bulletin(record: Record, team: Team, sections: Sections | None = None) -> Bulletin:
    def parts() -> Iterator[Part]:
        n_done = 0
        for section in sections() if sections else [record]:
            for part in Part(section.groups["events"], section.groups["picks"]).slices(PICKS_PER_TEXT):
                yield part
                n_done += len(part.events["n_readings"])
                report_progress("going through events", n_done * team.size)

    return Bulletin(
        parts, team, record.groups["stations"], record.groups.get("terms"), record.settings.get("confidence")
    )


class StoredResult:
    """The file that a result was loaded from, from which it can be exported a section at a time."""

    def __init__(self, path: Path, events: slice) -> None:
        self._path, self._events = path.resolve(), events
        self._identity = self._identity_now()

    def _identity_now(self) -> tuple[int, int] | None:
        return ((status := self._path.stat()).st_ino, status.st_mtime_ns) if self._path.exists() else None

    def is_unchanged(self) -> bool:
        return self._identity_now() == self._identity

    def save(self, record: Record, path: Path, table: str) -> None:
        from fastloc.store.results import read_record

        if self._events == slice(None) and output_suffix(path, RESULT_SUFFIXES) in HDF5_SUFFIXES:
            with replacing(path) as partial:
                shutil.copyfile(self._path, partial)
            return
        first, _, _ = self._events.indices(len(read_record(self._path).groups["events"]["n_readings"]))
        runs = event_runs(starts_of(plain(record.groups["events"]["n_readings"])), PICKS_PER_SECTION)

        def sections() -> Iterator[Record]:
            return (read_record(self._path, slice(first + run.start, first + run.stop)) for run in runs)

        save_record(record, path, table, Team(), sections)
