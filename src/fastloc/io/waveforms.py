"""Writing ObsPy streams as miniSEED and SAC."""

from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

from obspy import Stream, UTCDateTime

from fastloc.atomic import replacing
from fastloc.errors import InputError

_MINISEED_WIDTHS = {"station": 5, "location": 2}


def parse_time(given: Any) -> UTCDateTime:
    try:
        return UTCDateTime(given)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{given!r} is not a time; write it as 2024-05-17T08:30:00") from error


def check_fits_miniseed(n_depths: int, n_receivers: int) -> None:
    if n_depths > 10 ** _MINISEED_WIDTHS["location"] or n_receivers > 10 ** _MINISEED_WIDTHS["station"]:
        raise InputError("miniSEED's codes can name 100 depths and 100,000 receivers at most: write HDF5 or SAC")


def write_miniseed(path: str | PathLike[str], stream: Stream) -> None:
    check_fits_miniseed(int(stream[-1].stats.location) + 1, int(stream[-1].stats.station) + 1)
    with replacing(path) as partial:
        stream.write(str(partial), format="MSEED", encoding="FLOAT64")


def write_sac(path: str | PathLike[str], stream: Stream) -> None:
    """`out.sac` becomes `out.SY.00000.00.BXZ.sac` and so on. No older file is replaced until all are written."""
    path = Path(path)
    with ExitStack() as files:
        for trace in stream:
            partial = files.enter_context(replacing(path.with_name(f"{path.stem}.{trace.id}{path.suffix}")))
            with partial.open("wb") as file:
                trace.write(file, format="SAC")
