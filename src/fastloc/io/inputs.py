"""Picks, stations and events from whatever the user has: files of formats told from their content, or objects."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from fastloc.catalog.columns import EVENTS, MODEL, PICKS, STATIONS, Schema, WrongTable
from fastloc.catalog.table import Namer, Piece, Table, concatenated
from fastloc.errors import InputError, file_error
from fastloc.io import hypodd
from fastloc.io.formats import MODEL_FORMATS, PICK_FORMATS, STATION_FORMATS, Format, is_fdsn_text, kind_of
from fastloc.io.policy import Policy
from fastloc.io.sources import Source, files_of
from fastloc.io.spans import lines_of
from fastloc.io.text_blocks import BINARY_MAGIC, Block, first_bytes, text_blocks
from fastloc.parallel.team import Team
from fastloc.settings.reading import Reading

if TYPE_CHECKING:
    import obspy
    import pandas as pd

FilePath: TypeAlias = str | PathLike[str]
TableSource: TypeAlias = "FilePath | pd.DataFrame | obspy.Catalog | obspy.Inventory"
PickSource: TypeAlias = "TableSource | Sequence[FilePath]"
# Which of how many readers this is. Each takes its own pieces of the input.
Share: TypeAlias = tuple[int, int]
WHOLE = (0, 1)

# Files below this size are dealt to the readers whole, in batches of about this size, and parsed a batch at a time.
BATCH_BYTES = 2 << 20
# The published lists of the world's stations have a few garbled lines, which are skipped with a warning.
REGISTRY_LINES = 10_000
_HDF5_MAGIC = b"\x89HDF"
_PARQUET_MAGIC = b"PAR1"


def pick_pieces(source: PickSource, share: Share = WHOLE, policy: Policy | None = None) -> Iterator[Piece]:
    """With several readers, the caller must give the unnamed events their ids."""
    return _pieces(source, PICKS, share, policy or Policy())


def event_pieces(source: PickSource, share: Share = WHOLE, policy: Policy | None = None) -> Iterator[Piece]:
    return (replace(piece, picks=None) for piece in _pieces(source, EVENTS, share, policy or Policy()))


def station_table(source: PickSource, policy: Policy | None = None) -> Table:
    """Of several sources, the earlier takes precedence."""
    tables = [whole_table(each, STATIONS, policy) for each in _listed(source)]
    if not tables:
        raise InputError("no stations are given")
    if len(tables) == 1:
        return tables[0]
    first = 0
    for table in tables:
        table.columns["precedence"] = precedence = first + np.nan_to_num(table.array("precedence"))
        first = precedence.max() + 1
    return concatenated(tables)


def whole_table(source: TableSource, schema: Schema, policy: Policy | Reading | None = None) -> Table:
    """Whoever gives a policy must give its account. Otherwise what is left out is reported here."""
    own = policy if isinstance(policy, Policy) else Policy(policy or Reading())
    tables = [table for each in _expanded(source, own) for table in _whole(each, schema, own) if len(table)]
    if own is not policy:
        own.account(Team(), f"{name_of(source)}: ")
    if not tables:
        raise InputError(f"{name_of(source)}: has no {schema.name}")
    return concatenated(tables)


def name_of(source: Any) -> str:
    return str(source) if isinstance(source, str | PathLike) else f"the {type(source).__name__}"


def _is_obspy(source: Any) -> bool:
    return any(kind.__module__.startswith("obspy.") for kind in type(source).__mro__)


def _xml_root(head: bytes) -> str | None:
    if not head.lstrip().startswith(b"<"):
        return None
    from fastloc.io.markup import root_name

    return root_name(head)


def _listed(source: Any) -> Sequence[Any]:
    return source if isinstance(source, list | tuple) else [source]


def _expanded(source: Any, policy: Policy) -> Iterator[Any]:
    """Each file that the source stands for, or the object that it is."""
    for each in _listed(source):
        yield from files_of(Path(each), policy) if isinstance(each, str | PathLike) else [each]


def _whole(source: Any, schema: Schema, policy: Policy) -> Iterable[Table]:
    if isinstance(source, Source):
        formats = STATION_FORMATS if schema is STATIONS else MODEL_FORMATS if schema is MODEL else ()
        head = first_bytes(source)
        if schema is STATIONS and (_xml_root(head) == "FDSNStationXML" or is_fdsn_text(head)):
            from fastloc.io import fdsn

            return [fdsn.read_text(source) if is_fdsn_text(head) else fdsn.read_xml(source)]
        if not head.startswith(BINARY_MAGIC) and (format_ := next((each for each in formats if each.fits(head)), None)):
            text = b"".join(text for _, text in text_blocks(source))
            if format_.is_registry and text.count(b"\n") > REGISTRY_LINES:
                source = replace(source, policy=replace(policy, options=Reading(skip_bad=True)))
            return [format_.read(lines_of([(Block(source, 0, 0, len(text), 0), format_.prepare(text))]))]
    elif schema is STATIONS and _is_obspy(source):
        from fastloc.io.obspy_objects import inventory_table

        return [inventory_table(source, policy)]
    return (table for _, table in _tables(source, schema, WHOLE, policy))


def _pieces(source: PickSource, schema: Schema, share: Share, policy: Policy) -> Iterator[Piece]:
    namer = Namer()
    for number, (batch, is_small) in enumerate(_batches(_expanded(source, policy))):
        turn = ((share[0] - number) % share[1], share[1])
        if is_small and turn[0] != 0:
            continue
        for part, (format_, run) in enumerate(groupby(batch, _pick_format)):
            for piece in _run_pieces(format_, list(run), schema, WHOLE if is_small else turn, policy):
                piece = replace(piece, place=(number, part, *piece.place))
                yield namer.named(piece) if share == WHOLE else piece


def _batches(sources: Iterable[Any]) -> Iterator[tuple[list[Any], bool]]:
    """Runs of small files, and each other source by itself; with which of the two it is."""
    batch: list[Any] = []
    n_bytes = 0
    for source in sources:
        size = source.size if isinstance(source, Source) else BATCH_BYTES
        if batch and n_bytes + size >= BATCH_BYTES:
            yield batch, len(batch) > 1
            batch, n_bytes = [], 0
        batch.append(source)
        n_bytes += size
    if batch:
        yield batch, len(batch) > 1


def _pick_format(source: Any) -> Format[Piece] | None:
    if not isinstance(source, Source):
        return None
    head = first_bytes(source)
    if head.startswith(BINARY_MAGIC) or hypodd.is_phase_file(head) or _xml_root(head) == "quakeml":
        return None
    return next((each for each in PICK_FORMATS if each.fits(head)), None)


def _run_pieces(
    format_: Format[Piece] | None, run: list[Any], schema: Schema, share: Share, policy: Policy
) -> Iterator[Piece]:
    """The pieces of sources that have one format, or none of the formats of lines."""
    if format_ is None:
        for number, source in enumerate(run):
            for piece in _other_pieces(source, schema, share, policy):
                yield replace(piece, place=(number, *piece.place))
        return
    page: list[tuple[Block, bytes]] = []
    for number, source in enumerate(run):
        for block, text in text_blocks(source, share, format_.edge, format_.closes):
            page.append((block, format_.prepare(text)))
            place = (number, block.index)
            if len(run) == 1 or len(text) >= BATCH_BYTES // 2 or len(page) >= 4096:
                yield replace(format_.read(lines_of(page)), place=place)
                page = []
    if page:
        yield replace(format_.read(lines_of(page)), place=place)


def _other_pieces(source: Any, schema: Schema, share: Share, policy: Policy) -> Iterator[Piece]:
    head = first_bytes(source) if isinstance(source, Source) else b""
    if hypodd.is_phase_file(head):
        for block, text in text_blocks(source, share, opening=b"#"):
            yield replace(hypodd.read_phases(block, text), place=(block.index,))
    elif _xml_root(head) == "quakeml":
        from fastloc.io.quakeml import read_quakeml

        yield from read_quakeml(source, share)
    elif _is_obspy(source):
        from fastloc.io.obspy_objects import catalog_piece

        yield catalog_piece(source, share, policy)
    else:
        for place, table in _tables(source, schema, share, policy):
            yield Piece((place,), picks=table) if schema is PICKS else Piece((place,), events=table)


def _tables(source: Any, schema: Schema, share: Share, policy: Policy) -> Iterator[tuple[int, Table]]:
    if not isinstance(source, Source):
        from fastloc.io.frames import table_from_frame

        n_rows = len(source) if hasattr(source, "iloc") else 0
        rows = slice(n_rows * share[0] // share[1], n_rows * (share[0] + 1) // share[1])
        yield share[0], table_from_frame(source, schema, rows, policy)
        return
    try:
        yield from _file_tables(source, schema, share)
    except WrongTable as error:
        head = first_bytes(source)
        kind = None if head.startswith((_HDF5_MAGIC, _PARQUET_MAGIC)) else kind_of(head)
        if root := _xml_root(head):
            kind = f"XML with the root <{root}>"
        cause = (
            f"is {kind}, from which {schema.name} cannot be read" if kind else str(error).removeprefix(f"{source}: ")
        )
        if not (source.is_member and policy.options.skip_bad):
            raise WrongTable(f"{source}: {cause}") from None
        policy.reject(source.name, cause)


def _file_tables(source: Source, schema: Schema, share: Share) -> Iterable[tuple[int, Table]]:
    head = first_bytes(source)
    if head.startswith(_HDF5_MAGIC):
        from fastloc.store.catalogs import read_stored

        if source.data is not None:
            raise file_error(source.name, None, "HDF5 cannot be read from an archive or a pipe")
        return read_stored(Path(source.name), schema, share)
    if head.startswith(_PARQUET_MAGIC):
        from fastloc.io.parquet import read_parquet

        return read_parquet(source, schema, share)
    if head.lstrip().startswith(b"{"):
        from fastloc.io.geojson import read_features

        return [(0, read_features(source, schema))] if share[0] == 0 else []
    if _xml_root(head):
        raise WrongTable(f"{source}: is XML")
    from fastloc.io.csv_tables import read_csv

    return read_csv(source, schema, share)
