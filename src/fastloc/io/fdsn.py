"""FDSN station metadata: StationXML, and the text form of the station web service."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastloc.catalog.columns import STATIONS, WrongTable
from fastloc.catalog.table import Table, plain
from fastloc.io.policy import Policy
from fastloc.io.records import table_from_records
from fastloc.io.sources import Source
from fastloc.io.text_blocks import text_blocks

_COLUMNS = ("network", "station", "location", "latitude", "longitude", "elevation_m", "burial_m", "start", "end")
# The second letter of the code of a channel that records ground motion, or a hydrophone's.
_SEISMIC = re.compile(r".[HLNPG].|.DH|.{0,2}$")


class Sensor(NamedTuple):
    """A channel, or a station that lists none, with its values as text."""

    place: int
    network: str | None
    station: str | None
    location: str | None
    latitude: str | None
    longitude: str | None
    elevation_m: str | None
    burial_m: str | None
    start: str | None
    end: str | None
    channel: str = ""
    ground_m: str | None = None  # the elevation of the station, where that is known


def read_text(source: Source) -> Table:
    lines = enumerate(b"".join(text for _, text in text_blocks(source)).decode(errors="replace").split("\n"), start=1)
    # Answers of the service that were joined end to end have the next header on the last line of each.
    records = ((number, re.split(r"(?i)(?<=\S)#\s?Network", line)[0]) for number, line in lines if line.strip())
    rows = [(number, [cell.strip() for cell in line.split("|")]) for number, line in records]
    names = [name.lstrip("# ").lower() for name in rows[0][1]]
    sensors = []
    for number, cells in rows[1:]:
        if cells[0].startswith("#"):
            continue
        if len(cells) != len(names):
            source.policy.reject(
                f"{source}, line {number}", f"has {len(cells)} fields, but the header has {len(names)}"
            )
            continue
        row = dict(zip(names, cells, strict=True))
        wanted = (
            "network",
            "station",
            "location",
            "latitude",
            "longitude",
            "elevation",
            "depth",
            "starttime",
            "endtime",
        )
        sensors.append(Sensor._make([number, *map(row.get, wanted), row.get("channel", ""), None]))
    return sensor_table(sensors, source.policy, source, "line")


def read_xml(source: Source) -> Table:
    return sensor_table(list(_xml_sensors(source)), source.policy, source, "line")


def _xml_sensors(source: Source) -> Iterator[Sensor]:
    from fastloc.io.markup import elements, namespace_of

    # Responses are most of a file, and are let go as they pass.
    for station in elements(source, "Station", "Response"):
        space, network = namespace_of(station), station.getparent()
        if station.tag != space + "Station" or network is None:
            continue
        for part in list(station.iterchildren(space + "Channel")) or [station]:
            yield Sensor._make(
                [
                    part.sourceline or 1,
                    network.get("code"),
                    station.get("code"),
                    part.get("locationCode"),
                    *(
                        part.findtext(space + name) or station.findtext(space + name)
                        for name in ("Latitude", "Longitude")
                    ),
                    *(part.findtext(space + name) for name in ("Elevation", "Depth")),
                    *(part.get(name) or station.get(name) for name in ("startDate", "endDate")),
                    "" if part is station else part.get("code", ""),
                    station.findtext(space + "Elevation"),
                ]
            )


def sensor_table(sensors: Sequence[Sensor], policy: Policy, source: object, unit: str) -> Table:
    """A row for each place and epoch at which a station has seismic channels.

    The standard gives a channel the elevation of its sensor, but many files give that of the ground. They show it
    by a buried channel that has the same elevation as its station, or as one of its channels at the surface.
    """
    has_seismic = {(each.network, each.station) for each in sensors if _SEISMIC.match(each.channel)}
    sensors = [
        each for each in sensors if _SEISMIC.match(each.channel) or (each.network, each.station) not in has_seismic
    ]
    if not sensors:
        raise WrongTable(f"{source}: has no stations")
    grounds = {
        (each.network, each.station, _number(elevation))
        for each in sensors
        for elevation in (each.ground_m, each.elevation_m if _number(each.burial_m) == 0 else None)
    }
    records = [each[:10] for each in _distinct(_at_ground(each, grounds) for each in sensors)]
    table = table_from_records(records, _COLUMNS, STATIONS, policy, source, unit)
    if np.isnan(plain(table.columns["burial_m"])).all():
        del table.columns["burial_m"]
    return table


def _at_ground(sensor: Sensor, grounds: set[tuple[Any, ...]]) -> Sensor:
    elevation_m, burial_m = _number(sensor.elevation_m), _number(sensor.burial_m)
    if elevation_m is None or not burial_m or (sensor.network, sensor.station, elevation_m) in grounds:
        return sensor
    return sensor._replace(elevation_m=repr(round(elevation_m + burial_m, 6)))


def _distinct(sensors: Iterable[Sensor]) -> Iterable[Sensor]:
    first: dict[tuple[Any, ...], Sensor] = {}
    for sensor in sensors:
        first.setdefault(sensor[1:10], sensor)
    return first.values()


def _number(text: str | None) -> float | None:
    try:
        return float(text or "")
    except ValueError:
        return None
