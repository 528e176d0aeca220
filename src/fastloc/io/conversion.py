"""Rewriting picks, events, stations or a model in another format."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fastloc.catalog.assemble import Catalog, Label
from fastloc.catalog.columns import MODEL, WrongTable
from fastloc.catalog.table import Column, Columns, Text, concatenated, encoded
from fastloc.errors import InputError, file_error
from fastloc.io.bulletin import Bulletin, Part
from fastloc.io.inputs import event_pieces, station_table, whole_table
from fastloc.io.outputs import (
    MAP_SUFFIXES,
    OUTPUT_SUFFIXES,
    STATION_SUFFIXES,
    TABLE_SUFFIXES,
    check_holds,
    in_parts,
    output_suffix,
    write_table,
)
from fastloc.io.policy import Policy
from fastloc.io.reading import read_catalog
from fastloc.parallel.team import Team
from fastloc.ragged import ROWS_PER_CHUNK
from fastloc.settings.option import check_choice
from fastloc.suffixes import HDF5_SUFFIXES

TABLES = ("picks", "stations", "model", "events")


def convert(sources: Sequence[Path], path: Path, table: str | None, events: Path | None, policy: Policy) -> str:
    """With no `table` named, the first kind that the sources hold and the format takes. Returns the kind written."""
    suffix = output_suffix(path, OUTPUT_SUFFIXES)
    if table is not None:
        check_choice("table", table, TABLES)
        check_holds(path, suffix, table)
        kinds: Sequence[str] = [table]
    elif suffix in STATION_SUFFIXES:
        kinds = ["stations"]
    elif suffix in MAP_SUFFIXES:
        kinds = ["stations", "events"]
    else:
        kinds = TABLES if suffix in TABLE_SUFFIXES else ["picks", "events"]
    errors = []
    for kind in kinds:
        try:
            _convert(sources, path, suffix, kind, events, policy)
        except WrongTable as error:
            errors.append(error)
            policy.skipped.clear()
            policy.passed_over.clear()
        else:
            return kind
    raise errors[0]


def _convert(sources: Sequence[Path], path: Path, suffix: str, kind: str, events: Path | None, policy: Policy) -> None:
    from fastloc.io.exporting import write_bulletin, write_geojson

    team, whole, columns = Team(), None, None
    if kind == "picks":
        whole = _as_part(read_catalog(sources, events, policy, team, keeps_signs=True))
    elif kind == "events":
        columns = _events(sources, policy)
        whole = _without_picks(columns)
    else:
        columns = (
            station_table(sources, policy) if kind == "stations" else whole_table(sources, MODEL, policy)
        ).columns

    def parts() -> Iterator[Part]:
        return iter(()) if whole is None else whole.slices(ROWS_PER_CHUNK)

    if suffix in TABLE_SUFFIXES + MAP_SUFFIXES:
        rows = (part.picks_with_ids() for part in parts()) if columns is None else in_parts(columns)
        (write_table if suffix in TABLE_SUFFIXES else write_geojson)(rows, path, team)
    elif suffix not in HDF5_SUFFIXES:
        write_bulletin(Bulletin(parts, team, columns if kind == "stations" else None), path, suffix)
    elif kind == "picks" and whole is not None:
        from fastloc.store.catalogs import write_catalog

        write_catalog(whole.events, whole.picks, path)
    else:
        raise file_error(path, None, f"an HDF5 catalogue is made from picks, not from {kind}")


def _as_part(catalog: Catalog) -> Part:
    picks: dict[str, Column] = {}
    for name, values in zip(Label._fields, zip(*catalog.labels, strict=True), strict=True):
        if name in ("station", "phase") or any(values):
            picks[name] = Text.coding(encoded(values))[catalog.picks["label"]]
    picks |= {name: catalog.picks[name] for name in ("time", "weight", "uncertainty_s") if name in catalog.picks}
    return Part({**catalog.events, "n_readings": np.diff(catalog.first_pick).astype(np.int32)}, picks)


def _events(sources: Sequence[Path], policy: Policy) -> Columns:
    tables = [
        piece.events for piece in event_pieces(sources, policy=policy) if piece.events is not None and len(piece.events)
    ]
    if not tables:
        raise InputError(f"{sources[0]}: has no events")
    return concatenated(tables).columns


def _without_picks(events: Columns) -> Part:
    n_events = len(events["event_id"])
    filled = {
        "time": np.full(n_events, np.datetime64("NaT", "ns")),
        **events,
        "n_readings": np.zeros(n_events, np.int32),
    }
    return Part(filled, {"station": encoded([]), "phase": encoded([]), "time": np.zeros(0, "M8[ns]")})
