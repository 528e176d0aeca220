"""Tables that users give for stations and phases: known terms, and ties between terms."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.channels import Channels
from fastloc.catalog.columns import Field, Schema
from fastloc.catalog.sites import Name
from fastloc.catalog.table import Table, encoded, shown
from fastloc.earth.geodesy import normals_at
from fastloc.earth.phases import PHASE_NAMES
from fastloc.errors import InputError
from fastloc.progress import log

ANY = b"*"
_NAMES_SHOWN = 8
_CHANNEL = {"station": Field("text", required=True), "phase": Field("text", required=True), "network": Field("text")}
TERMS = Schema(
    "terms",
    _CHANNEL
    | {
        "term_s": Field("number", required=True, low=-1e4, high=1e4),
        "reading_error_s": Field("number", low=0, high=1e4, nan_is_missing=True),
        "latitude": Field("number", low=-90, high=90),
        "longitude": Field("number", low=-180, high=360),
    },
)
TIES = Schema(
    "ties",
    _CHANNEL
    | {"term": Field("text"), "factor": Field("number", low=-100, high=100), "use": Field("number", low=0, high=1)},
)


def rows_of_channels(table: Table, channels: Channels) -> NDArray[np.int64]:
    """The row that speaks of each channel, or -1. A station or phase may be *, and the most specific row holds."""
    phases = table.array("phase")
    table.refuse(~np.isin(phases, [*PHASE_NAMES, ANY]), "phase must be * or a name such as P, S or PKPdf; got {phase}")
    names = [Name.parse(*name, b"") for name in zip(table.array("network", b""), table.array("station"), strict=True)]
    rows_of_key = defaultdict(list)
    for row, (name, phase) in enumerate(zip(names, phases.tolist(), strict=True)):
        rows_of_key[name.station, phase].append(row)
    normals = normals_at(table.array("latitude"), table.array("longitude"))
    found = np.full(len(channels), -1)
    for channel, (name, phase) in enumerate(zip(channels.names(), channels.phase.tolist(), strict=True)):
        for key in ((name.station, phase), (name.station, ANY), (ANY, phase), (ANY, ANY)):
            if rows := [
                row
                for row in rows_of_key.get(key, ())
                if name.network == b"" or names[row].network in (b"", name.network)
            ]:
                # A station that has moved has a row for each place.
                nearness = normals[rows] @ channels.sites.normals[channels.site[channel]]
                if len(rows) > 1 and np.isnan(nearness).any():
                    raise InputError(f"{table.where(rows[1])}: repeats the station and phase of {table.where(rows[0])}")
                found[channel] = rows[np.argmax(nearness)]
                break
    return found


def warn_of_unlisted_stations(table: Table, stations: Table) -> None:
    """The row of a mistyped station would have no effect."""
    given, listed = ({Name.parse(b"", code, b"").station for code in of.array("station")} for of in (table, stations))
    if unlisted := sorted(given - listed - {ANY}):
        names = ", ".join(map(shown, unlisted[:_NAMES_SHOWN]))
        log.warning("%s: %d of its stations are not in the list of stations: %s", table.source, len(unlisted), names)


def values_of_channels(table: Table, rows: NDArray[np.int64], name: str, otherwise: float) -> NDArray[np.float64]:
    return np.nan_to_num(np.append(table.array(name), np.nan)[rows], nan=otherwise)


def tied_leaders(
    table: Table, rows: NDArray[np.int64], channels: Channels
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """For each channel the first that shares its term, and its factor. The term * is one for each station."""
    factor = values_of_channels(table, rows, "factor", 1.0)
    term = np.append(table.array("term", b""), b"")[rows].tolist()
    keys = encoded(
        f"channel {channel}" if not name or not factor[channel] else f"site {site}" if name == ANY else b"=" + name
        for channel, (name, site) in enumerate(zip(term, channels.site.tolist(), strict=True))
    )
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return first[group], factor
