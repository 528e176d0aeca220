"""The text formats that are told from their content, in the order in which they are tried."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from fastloc.catalog.table import Piece, Table
from fastloc.io import hypodd, hypoinverse, isf, mnf, nonlinloc, nordic, velest
from fastloc.io.hypoinverse import ARCHIVE, HYPO71, OLD_ARCHIVE, TERMINATOR
from fastloc.io.spans import Spans

Content = TypeVar("Content", Piece, Table)


@dataclass(frozen=True)
class Format(Generic[Content]):
    name: str
    fits: Callable[[bytes], bool]  # given the start of a file
    read: Callable[[Spans], Content]
    edge: bytes | re.Pattern[bytes] = b""  # the line that opens an event or, with `closes`, ends one
    closes: bool = False
    prepare: Callable[[bytes], bytes] = bytes  # a change to the text that keeps its lines
    is_registry: bool = False  # the world's stations are published in it


PICK_FORMATS = (
    Format("an MNF bulletin", mnf.is_bulletin, mnf.read_bulletin, mnf.EVENT_START),
    Format("an IMS1.0 or ISF bulletin", isf.is_bulletin, isf.read_bulletin, isf.EVENT_START),
    Format("a Nordic file", nordic.is_bulletin, nordic.read_bulletin, nordic.BLANK_LINE, True, nordic.one_byte_letters),
    Format("a NonLinLoc hypocentre file", nonlinloc.is_solutions, nonlinloc.read_solutions, nonlinloc.SOLUTION_START),
    Format("a NonLinLoc phase file", nonlinloc.is_observations, nonlinloc.read_observations, nonlinloc.EVENT_END, True),
    Format("a VELEST event file", velest.is_events, velest.read_events, velest.EVENT_START),
    Format("a hypoDD relocation file", hypodd.is_relocations, hypodd.read_relocations),
    Format("a HYPOINVERSE archive", ARCHIVE.fits, ARCHIVE.read, TERMINATOR, True),
    Format("an old HYPOINVERSE archive", OLD_ARCHIVE.fits, OLD_ARCHIVE.read, TERMINATOR, True),
    Format("a HYPO71 phase file", HYPO71.fits, HYPO71.read, TERMINATOR, True),
)
STATION_FORMATS = (
    Format("an mloc station list", mnf.is_station_list, mnf.read_stations, is_registry=True),
    Format("an ISC station list", isf.is_station_list, isf.read_stations, prepare=isf.without_commas, is_registry=True),
    Format("a NonLinLoc station list", nonlinloc.has_stations, nonlinloc.read_stations),
    Format("a VELEST station file", velest.is_station_file, velest.read_stations),
    Format("a HYPOINVERSE station file", hypoinverse.is_station_file, hypoinverse.read_stations),
    Format("a SEISAN station file", nordic.is_station_file, nordic.read_stations),
    Format("a hypoDD station file", hypodd.is_station_file, hypodd.read_stations),
)
MODEL_FORMATS = (
    Format("a NonLinLoc model", nonlinloc.has_layers, nonlinloc.read_model),
    Format("a SEISAN station file", nordic.is_station_file, nordic.read_model),
    Format("a VELEST model", velest.is_model, velest.read_model),
    Format("an mloc crust", mnf.is_crust, mnf.read_crust, prepare=mnf.without_labels),
    Format("a HYPOINVERSE model", hypoinverse.is_model, hypoinverse.read_model),
)
# Known by sight, so that a message can say what a file is.
_OTHER_KINDS: dict[str, Callable[[bytes], object]] = {
    "a hypoDD phase file": hypodd.is_phase_file,
    "a file of differential times": hypodd.is_differential_times,
    "a HYPO71 summary of origins, with no picks or event ids": hypoinverse.is_summary,
    "a zip archive or a workbook (unpack it, or save the sheet as CSV)": re.compile(rb"PK\x03\x04|\xd0\xcf\x11").match,
    "binary data": lambda head: b"\0" in head,
}


def is_fdsn_text(head: bytes) -> bool:
    return re.match(rb"(?i)\s*+#? *network *\| *station *\|.*\| *starttime", head) is not None


def kind_of(head: bytes) -> str | None:
    known = {each.name: each.fits for each in (*PICK_FORMATS, *STATION_FORMATS, *MODEL_FORMATS)}
    return next((name for name, fits in (known | _OTHER_KINDS).items() if fits(head)), None)
