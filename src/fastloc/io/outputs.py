"""Writing a table, whose rows may be spread over the ranks, in the format that the file's suffix names."""

from collections.abc import Iterable, Iterator
from os.path import realpath
from pathlib import Path

import numpy as np

from fastloc.atomic import check_writable, replacing
from fastloc.catalog.table import Columns
from fastloc.errors import file_error
from fastloc.parallel.routing import stream_to_root
from fastloc.parallel.team import Team
from fastloc.ragged import chunks
from fastloc.suffixes import HDF5_SUFFIXES

TABLE_SUFFIXES = (".csv", ".csv.gz", ".parquet")


def _with_gzip(*suffixes: str) -> tuple[str, ...]:
    return (*suffixes, *(suffix + ".gz" for suffix in suffixes))


MAP_SUFFIXES = _with_gzip(".geojson")
EVENT_SUFFIXES = _with_gzip(".xml", ".qml", ".quakeml", ".pha", ".reloc", ".cnv")
STATION_SUFFIXES = _with_gzip(".sta", ".dat")
OUTPUT_SUFFIXES = HDF5_SUFFIXES + TABLE_SUFFIXES + MAP_SUFFIXES + EVENT_SUFFIXES + STATION_SUFFIXES


def output_suffix(path: Path, allowed: tuple[str, ...]) -> str:
    suffix = next((suffix for suffix in allowed if path.name.lower().endswith(suffix)), None)
    if suffix is None:
        names = ", ".join(suffix for suffix in allowed if not suffix.endswith(".gz"))
        compressed = "; text may be compressed, with .gz after that" * any(each.endswith(".gz") for each in allowed)
        raise file_error(path, None, f"the name of the output must end in one of {names}{compressed}")
    return suffix


def check_holds(path: Path, suffix: str, table: str) -> None:
    """Refuse a table that a format has no place for. Events, the default, stand for whatever it does hold."""
    if suffix in EVENT_SUFFIXES and table not in ("events", "picks"):
        raise file_error(path, None, f"this format holds events and picks, not {table}")
    if suffix in STATION_SUFFIXES and table not in ("events", "stations", "terms"):
        raise file_error(path, None, f"this format holds stations, not {table}")


def check_output(path: Path, allowed: tuple[str, ...], inputs: Iterable[object], team: Team) -> None:
    """Refuse, before any work, an output that has no known format, cannot be written or would replace an input."""
    output_suffix(path, allowed)
    if any(given is not None and realpath(str(given)) == realpath(path) for given in inputs):
        raise file_error(path, None, "is an input of this run; choose another name for the output")
    if team.is_root:
        check_writable(path)


def in_parts(columns: Columns) -> Iterator[Columns]:
    """A table in parts of bounded size; one part even if it has no rows."""
    n_rows = len(next(iter(columns.values())))
    return ({name: column[rows] for name, column in columns.items()} for rows in chunks(max(n_rows, 1)))


def write_table(parts: Iterable[Columns], path: Path, team: Team) -> None:
    """Write every rank's parts, in rank order. The root must have at least one."""
    suffix = output_suffix(path, TABLE_SUFFIXES)
    encoded = _parquet_batches(parts) if suffix == ".parquet" else _csv_texts(parts, team, suffix == ".csv.gz")
    stream = stream_to_root(team, (np.frombuffer(part, np.uint8) for part in encoded))
    if not team.is_root:
        list(stream)
        return
    with replacing(path) as partial, partial.open("wb") as file:
        if suffix == ".parquet":
            from fastloc.io.parquet import write_batches

            write_batches(stream, file)
        else:
            file.writelines(part.data for part in stream)


def _csv_texts(parts: Iterable[Columns], team: Team, compress: bool) -> Iterator[bytes]:
    from fastloc.io.csv_tables import csv_bytes

    texts = (csv_bytes(part, with_header=team.is_root and number == 0) for number, part in enumerate(parts))
    if not compress:
        return texts
    from isal import igzip

    return (igzip.compress(text, mtime=0) for text in texts)


def _parquet_batches(parts: Iterable[Columns]) -> Iterator[bytes]:
    from fastloc.io.parquet import batch_bytes

    return map(batch_bytes, parts)
