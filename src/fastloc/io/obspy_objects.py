"""ObsPy's Catalog and Inventory, in and out."""

import io
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import obspy
from obspy.core.inventory import Channel, Network, Station

from fastloc.catalog.columns import WrongTable
from fastloc.catalog.sites import Name
from fastloc.catalog.table import Piece, Table
from fastloc.io import quakeml
from fastloc.io.fdsn import Sensor, sensor_table
from fastloc.io.policy import Policy


def _text(value: Any) -> str | None:
    if isinstance(value, obspy.UTCDateTime):
        return str(np.datetime64(value.ns, "ns") if value.ns % 1000 else np.datetime64(value.ns // 1000, "us"))
    return None if value is None else repr(float(value)) if isinstance(value, float) else str(value)


def _preferred(choices: list[Any], wanted: Any) -> Any:
    return next((each for each in choices if str(each.resource_id) == str(wanted)), choices[0] if choices else None)


def catalog_piece(catalog: Any, share: tuple[int, int], policy: Policy) -> Piece:
    """Read by the same rules as QuakeML. A lone Event serves too."""
    if not isinstance(catalog, obspy.Catalog | obspy.core.event.Event):
        raise WrongTable(f"picks and events cannot come from an ObsPy {type(catalog).__name__}; give a Catalog")
    given = catalog.events if isinstance(catalog, obspy.Catalog) else [catalog]
    events, picks = [], []
    for index in range(len(given) * share[0] // share[1], len(given) * (share[0] + 1) // share[1]):
        event = given[index]
        event_id = quakeml.event_id_of(str(event.resource_id))
        origin = _preferred(event.origins, event.preferred_origin_id)
        magnitude = _preferred(event.magnitudes, event.preferred_magnitude_id)
        *values, depth_m = (_text(getattr(origin, name, None)) for name in ("time", "latitude", "longitude", "depth"))
        events.append((index, event_id, *values, quakeml.in_km(depth_m), _text(getattr(magnitude, "mag", None))))
        picks += [(index, event_id, *values) for values in _picks(event.picks, getattr(origin, "arrivals", []))]
    return quakeml.piece_of((share[0],), events, picks, policy, "the Catalog", "index")


def _picks(picks: list[Any], arrivals: list[Any]) -> Iterator[Iterable[str | None]]:
    tied = {str(arrival.pick_id): (arrival.phase, arrival.time_weight) for arrival in arrivals}
    unlisted = (None, 0 if any(str(pick.resource_id) in tied for pick in picks) else None)
    for pick in picks:
        phase, weight = tied.get(str(pick.resource_id), unlisted)
        own = {
            name: each
            for name, each in getattr(pick, "extra", {}).items()
            if each.get("namespace") == quakeml.OWN_NAMESPACE
        }
        weight = 0 if pick.evaluation_status == "rejected" else weight
        weight = own["weight"]["value"] if "weight" in own else weight
        error, lower, upper = (
            _text(getattr(pick.time_errors, f"{side}uncertainty", None)) for side in ("", "lower_", "upper_")
        )
        network, station, location = (getattr(pick.waveform_id, f"{part}_code", None) for part in Name._fields)
        if "stream" in own:
            network, station, location = map(own["stream"]["attrib"].get, Name._fields)
        yield map(
            _text,
            (
                station,
                phase or pick.phase_hint,
                pick.time,
                network,
                location,
                error or quakeml.mean_of(lower, upper),
                weight,
            ),
        )


def inventory_table(inventory: Any, policy: Policy) -> Table:
    if not isinstance(inventory, obspy.Inventory):
        raise WrongTable(f"stations cannot come from an ObsPy {type(inventory).__name__}; give an Inventory")
    sensors = []
    stations = [(network, station) for network in inventory for station in network]
    for index, (network, station) in enumerate(stations):
        for part in station.channels or [station]:
            values = (
                *(network.code, station.code, getattr(part, "location_code", None)),
                *(part.latitude, part.longitude, part.elevation, getattr(part, "depth", None)),
                *(part.start_date or station.start_date, part.end_date or station.end_date),
                *("" if part is station else part.code, station.elevation),
            )
            sensors.append(Sensor._make([index, *map(_text, values)]))
    return sensor_table(sensors, policy, "the Inventory", "index")


def catalog_from_quakeml(parts: Iterable[bytes]) -> obspy.Catalog:
    return obspy.read_events(io.BytesIO(b"".join(parts)), format="QUAKEML")


def inventory_from_table(table: Table) -> obspy.Inventory:
    """A station for each row. A location code or a burial needs a channel to hold it, whose own code is left empty."""
    networks: dict[str, Network] = {}
    names = zip(*(table.array(part, b"").tolist() for part in Name._fields), strict=True)
    numbers = np.nan_to_num([table.array(name) for name in ("latitude", "longitude", "elevation_m", "burial_m")]).T
    epochs = zip(*(table.array(name, np.datetime64("NaT", "ns")).tolist() for name in ("start", "end")), strict=True)
    for name, (latitude, longitude, elevation_m, burial_m), epoch in zip(names, numbers.tolist(), epochs, strict=True):
        network, code, location = (part.decode() for part in Name.parse(*name))
        start, end = (None if ns is None else obspy.UTCDateTime(ns=ns) for ns in epoch)
        place = {
            "latitude": latitude,
            "longitude": longitude - 360 * (longitude > 180),
            "start_date": start,
            "end_date": end,
        }
        station = Station(code, elevation=elevation_m, **place)
        if location or burial_m:
            station.channels.append(Channel("", location, elevation=elevation_m - burial_m, depth=burial_m, **place))
        networks.setdefault(network, Network(network)).stations.append(station)
    return obspy.Inventory(list(networks.values()), source="fastloc")
