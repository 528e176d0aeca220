"""Writing a catalogue in another program's format, which the file's suffix names."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from fastloc.atomic import replacing
from fastloc.catalog.table import Columns, encoded
from fastloc.errors import InputError
from fastloc.io import geojson, hypodd_writer, quakeml_writer, velest_writer
from fastloc.io.bulletin import Bulletin
from fastloc.io.outputs import write_table
from fastloc.parallel.routing import stream_to_root
from fastloc.parallel.team import Team
from fastloc.progress import log

_WRITERS = {
    ".xml": quakeml_writer.events_xml,
    ".qml": quakeml_writer.events_xml,
    ".quakeml": quakeml_writer.events_xml,
    ".pha": hypodd_writer.phase_lines,
    ".reloc": hypodd_writer.relocation_lines,
    ".dat": hypodd_writer.station_file,
    ".cnv": velest_writer.event_lines,
    ".sta": velest_writer.station_file,
}


def write_bulletin(bulletin: Bulletin, path: Path, suffix: str) -> None:
    """Every rank takes part."""
    writer, team = _WRITERS[suffix.removesuffix(".gz")], bulletin.team
    texts = writer(bulletin)
    # A writer's first step is collective, and must come before the root waits for the others.
    texts = _on_root(chain([next(texts, b"")], texts), team)
    if writer is quakeml_writer.events_xml:
        texts = chain([quakeml_writer.OPENING], texts, [quakeml_writer.CLOSING])
    _write(texts, path, team)
    for kind, count in sorted(sum(team.share(bulletin.left_out), Counter[str]()).items()):
        log.warning("not written: %s %s", f"{count:,}", kind)
    if bulletin.aliases and team.is_root:
        key = path.with_name(path.name + ".aliases.csv")
        columns = {"alias": encoded(bulletin.aliases.values()), "station": encoded(bulletin.aliases)}
        write_table([columns], key, Team(threads=1))
        log.warning(
            "%s station names do not fit the format; their aliases are listed in %s", len(bulletin.aliases), key
        )


def write_geojson(parts: Iterable[Columns], path: Path, team: Team) -> None:
    def texts() -> Iterator[bytes]:
        for part in parts:
            if "latitude" not in part or "longitude" not in part:
                raise InputError("GeoJSON needs a table with latitude and longitude, such as events, terms or stations")
            yield geojson.SEPARATOR.join(geojson.features(part))

    filled = filter(None, _on_root(texts(), team))
    joined = (geojson.SEPARATOR * (number > 0) + text for number, text in enumerate(filled))
    _write(chain([geojson.OPENING], joined, [geojson.CLOSING]), path, team)


def _on_root(texts: Iterable[bytes], team: Team) -> Iterator[bytes]:
    return (text.tobytes() for text in stream_to_root(team, (np.frombuffer(text, np.uint8) for text in texts)))


def _write(texts: Iterator[bytes], path: Path, team: Team) -> None:
    from isal import igzip

    if not team.is_root:
        list(texts)
        return
    with replacing(path) as partial, partial.open("wb") as file:
        for text in filter(None, texts):
            file.write(igzip.compress(text, mtime=0) if path.name.lower().endswith(".gz") else text)
        if file.tell() == 0:
            raise InputError(f"{path}: no event has the origin time and position that this format needs")
