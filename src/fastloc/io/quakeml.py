"""Reading QuakeML 1.2."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fastloc.catalog.columns import EVENTS, PICKS
from fastloc.catalog.table import Piece, plain
from fastloc.io.markup import children, element_blocks, namespace_of
from fastloc.io.policy import Policy
from fastloc.io.records import table_from_records
from fastloc.io.sources import Source

# An id that is no QuakeML resource name is written under this prefix, with ~ and two hex digits for a byte that
# such a name cannot hold.
ID_PREFIX = "smi:local/fastloc/event/"
OWN_NAMESPACE = "urn:fastloc:quakeml:1"
EVENT_COLUMNS = ("event_id", "time", "latitude", "longitude", "depth_km", "magnitude")
PICK_COLUMNS = ("event_id", "station", "phase", "time", "network", "location", "uncertainty_s", "weight")
_GIVEN_WEIGHT, _WHOLE_NAME = f"{{{OWN_NAMESPACE}}}weight", f"{{{OWN_NAMESPACE}}}stream"
# Catalogues write 99 or -9.9 where they have no magnitude.
_MAGNITUDES = (-9, 11)


def read_quakeml(source: Source, share: tuple[int, int]) -> Iterator[Piece]:
    for index, n_lines, elements in element_blocks(source, "event", share):
        events: list[tuple[Any, ...]] = []
        picks: list[tuple[Any, ...]] = []
        for element in elements:
            if element.getparent() is not None and element.getparent().tag.endswith("eventParameters"):
                _gather(element, n_lines, events, picks)
        yield piece_of((index,), events, picks, source.policy, source, "line")


def event_id_of(public_id: str) -> str:
    if not public_id.startswith(ID_PREFIX):
        return public_id
    unescaped = re.sub(rb"~([0-9A-F]{2})", lambda found: bytes.fromhex(found[1].decode()), public_id.encode())
    return unescaped[len(ID_PREFIX) :].decode(errors="replace")


def piece_of(
    place: tuple[int, ...],
    events: Sequence[tuple[Any, ...]],
    picks: Sequence[tuple[Any, ...]],
    policy: Policy,
    source: object,
    unit: str,
) -> Piece:
    """From records of EVENT_COLUMNS and PICK_COLUMNS."""
    event_table = table_from_records(events, EVENT_COLUMNS, EVENTS, policy, source, unit)
    magnitude = plain(event_table.columns["magnitude"])
    magnitude[(magnitude <= _MAGNITUDES[0]) | (magnitude > _MAGNITUDES[1])] = np.nan
    return Piece(place, table_from_records(picks, PICK_COLUMNS, PICKS, policy, source, unit), event_table)


def in_km(metres: str | None) -> str | None:
    try:
        return metres and repr(float(metres) / 1000)
    except ValueError:
        return metres


def mean_of(lower: str | None, upper: str | None) -> str | None:
    try:
        return repr((float(lower) + float(upper)) / 2) if lower and upper else lower or upper
    except ValueError:
        return f"{lower} and {upper}"


def _gather(event: Any, n_lines: int, events: list[tuple[Any, ...]], picks: list[tuple[Any, ...]]) -> None:
    """Picks take phase and weight from the arrivals of the preferred origin. If it has some, the rest get no weight."""
    space = namespace_of(event)
    event_id, origin = event_id_of(event.get("publicID", "")), _preferred(event, space, "origin")
    origin_parts = {} if origin is None else children(origin)
    magnitude = _preferred(event, space, "magnitude")
    time, latitude, longitude, depth_m = (
        _value(origin_parts.get(space + name), space) for name in ("time", "latitude", "longitude", "depth")
    )
    mag = None if magnitude is None else _value(children(magnitude).get(space + "mag"), space)
    events.append((n_lines + (event.sourceline or 1), event_id, time, latitude, longitude, in_km(depth_m), mag))

    pick_id_tag, phase_tag, weight_tag, time_tag, value_tag, error_tag, stream_tag, hint_tag, status_tag = (
        space + name
        for name in "pickID phase timeWeight time value uncertainty waveformID phaseHint evaluationStatus".split()  # noqa: SIM905
    )
    arrivals = {}
    for arrival in () if origin is None else origin.iterchildren(space + "arrival"):
        parts = {child.tag: child.text for child in arrival}
        arrivals[(parts.get(pick_id_tag) or "").strip()] = parts.get(phase_tag), parts.get(weight_tag)
    own_picks = list(event.iterchildren(space + "pick"))
    is_tied = any(pick.get("publicID", "").strip() in arrivals for pick in own_picks)
    unlisted = (None, "0" if is_tied else None)
    for pick in own_picks:
        phase, weight = arrivals.get(pick.get("publicID", "").strip(), unlisted)
        time = error = given_weight = station = network = location = None
        for child in pick:
            if (tag := child.tag) == time_tag:
                parts = {part.tag: part.text for part in child}
                time, error = parts.get(value_tag), parts.get(error_tag)
                if error is None and len(parts) > 1:
                    error = mean_of(parts.get(space + "lowerUncertainty"), parts.get(space + "upperUncertainty"))
            elif tag == stream_tag:
                station, network, location = (
                    child.get("stationCode"),
                    child.get("networkCode"),
                    child.get("locationCode"),
                )
            elif tag == hint_tag:
                phase = phase or child.text
            elif tag == status_tag and child.text == "rejected":
                weight = "0"
            elif tag == _GIVEN_WEIGHT:
                given_weight = child.text
            elif tag == _WHOLE_NAME:
                station, network, location = child.get("station"), child.get("network"), child.get("location")
        line = n_lines + (pick.sourceline or 1)
        picks.append((line, event_id, station, phase, time, network, location, error, given_weight or weight))


def _preferred(event: Any, space: str, kind: str) -> Any:
    """The origin or magnitude that the event prefers, or else its first."""
    found = list(event.iterchildren(space + kind))
    wanted = next(event.iterchildren(f"{space}preferred{kind.title()}ID"), None) if len(found) > 1 else None
    named = [] if wanted is None else [each for each in found if each.get("publicID") == (wanted.text or "").strip()]
    return next(iter(named or found), None)


def _value(quantity: Any, space: str) -> str | None:
    value = None if quantity is None else next(quantity.iterchildren(space + "value"), None)
    return None if value is None else value.text
