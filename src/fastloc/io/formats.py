"""The text formats that are told from their content, in the order in which they are tried."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from fastloc.catalog.table import Piece, Table
from fastloc.io import hypodd, isf, mnf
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
    Format("MNF", mnf.is_bulletin, mnf.read_bulletin, mnf.EVENT_START),
    Format("IMS1.0/ISF", isf.is_bulletin, isf.read_bulletin, isf.EVENT_START),
)
STATION_FORMATS = (
    Format("mloc", mnf.is_station_list, mnf.read_stations, is_registry=True),
    Format("ISC", isf.is_station_list, isf.read_stations, prepare=isf.without_commas, is_registry=True),
    Format("hypoDD", hypodd.is_station_file, hypodd.read_stations),
)
MODEL_FORMATS: tuple[Format[Table], ...] = ()
