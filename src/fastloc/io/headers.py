"""Which column of a table is which, under the names that people and other programs give them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fastloc.catalog.columns import EVENTS, PICKS, STATIONS, Schema
from fastloc.catalog.table import Table, Text
from fastloc.errors import InputError
from fastloc.io.policy import Policy

# Spelt as `_key` leaves them. An earlier alias is preferred, and a column's own name to any.
_ALIASES = {
    "event_id": "evid event_index event_idx event evt_id ev_id eq_id event_no event_number event_name source_id",
    "station": "sta station_code station_name sta_code stn station_id trace_id seed_id",
    "phase": "phase_type phase_hint phase_name pha",
    "time": "time_utc utc_time datetime date_time timestamp",
    "travel_time_s": "travel_time tt tt_s",
    "network": "net network_code",
    "location": "loc location_code",
    "uncertainty_s": "uncertainty time_uncertainty time_uncertainty_s pick_uncertainty pick_error sigma_s",
    "weight": "wt pick_weight time_weight",
    "quality": "qual weight_code",
    "latitude": "lat latitude_deg lat_deg",
    "longitude": "lon long lng longitude_deg lon_deg",
    "elevation_m": "elevation elev elev_m elv elv_m altitude altitude_m height_m",
    "burial_m": "burial sensor_depth sensor_depth_m local_depth_m",
    "start": "start_time start_date ondate",
    "end": "end_time end_date offdate",
    "depth_km": "depth dep dep_km",
    "magnitude": "mag ml mw",
    "top_km": "top depth_km depth depth_top_km top_depth_km z_km",
    "vp_km_s": "vp vp_kms",
    "vs_km_s": "vs vs_kms",
    "density_g_cm3": "density rho",
    "time_scale_percent": "time_scale_pct",
}
_ALIASES_IN = {
    PICKS.name: {"time": "phase_time pick_time arrival_time peak_time", "station": "id", "phase": "type"},
    STATIONS.name: {"station": "id code name", "burial_m": "depth depth_m"},
    EVENTS.name: {"time": "origin_time ot", "event_id": "id idx"},
}
# Columns in another unit: what each stands for, and the factor.
_RESCALED = {
    "depthm": ("depth_km", 1e-3),
    "elevationkm": ("elevation_m", 1e3),
    "elevkm": ("elevation_m", 1e3),
    "uncertaintyms": ("uncertainty_s", 1e-3),
}
_CLOCK_PARTS = ("year yr", "month mo mon", "day dy", "hour hr", "minute min mi", "second sec seconds sc")
# GaMMA and PyOcto give a pick that belongs to no event the index -1.
_ASSOCIATOR_IDS = ("eventindex", "eventidx", "event")


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())


@dataclass
class Header:
    """The columns that serve a schema, by their places in the table."""

    places: dict[str, int] = field(default_factory=dict)
    factors: dict[str, float] = field(default_factory=dict)
    time_parts: tuple[int, ...] = ()  # date and time of day, or year to second, in place of one column of times
    has_unassociated: bool = False

    @property
    def used(self) -> list[int]:
        return sorted({*self.places.values(), *self.time_parts})

    @property
    def found(self) -> list[str]:
        return [*self.places, *["time"] * bool(self.time_parts)]


def matched(names: Sequence[str], schema: Schema) -> Header:
    keys, header = [_key(name) for name in names], Header()
    own = {_key(name) for name in schema.fields}

    def place_of(spellings: list[str]) -> int | None:
        return next((keys.index(key) for key in map(_key, spellings) if key in keys), None)

    for name in schema.fields:
        aliases = f"{_ALIASES.get(name, '')} {_ALIASES_IN.get(schema.name, {}).get(name, '')}".split()
        place = place_of([name, *(alias for alias in aliases if _key(alias) not in own)])
        if place is not None and place not in header.places.values():
            header.places[name] = place
    for key, (name, factor) in _RESCALED.items():
        if key in keys and name in schema.fields and name not in header.places:
            header.places[name], header.factors[name] = keys.index(key), factor
    parts = [place for spellings in _CLOCK_PARTS if (place := place_of(spellings.split())) is not None]
    if "time" in schema.fields and "time" not in header.places and len(parts) == len(_CLOCK_PARTS):
        header.time_parts = tuple(parts)
    elif "time" in header.places and "date" in keys and "date" not in own:
        header.time_parts = (keys.index("date"), header.places.pop("time"))
    header.has_unassociated = schema is PICKS and any(
        header.places.get("event_id") == keys.index(key) for key in _ASSOCIATOR_IDS if key in keys
    )
    return header


def checked_header(names: Sequence[str], schema: Schema, source: str) -> Header:
    header, keys = matched(names, schema), [_key(name) for name in names]
    if repeated := [names[place] for place in header.used if keys.count(keys[place]) > 1]:
        raise InputError(f"{source}: the column {repeated[0]} appears twice")
    is_ungrouped = "event_id" not in header.places and {"station", "phase", "time"} <= set(header.found)
    if schema is PICKS and (is_ungrouped or {"pidx", "sidx"} <= set(keys)):
        raise InputError(
            f"{source}: these picks are not grouped into events, as there is no column event_id; "
            "associate them first, for example with PyOcto or GaMMA"
        )
    schema.check_names(header.found, source, list(names))
    return header


def finished(table: Table, header: Header, schema: Schema, policy: Policy) -> Table:
    """The sound rows of a table just read, in the schema's units."""
    table.columns.update({name: table.array(name) * factor for name, factor in header.factors.items()})
    if not header.has_unassociated:
        return schema.check(table).sound()
    ids = table.text("event_id")
    table.columns["event_id"] = ids = Text(ids.codes, np.where(np.isin(ids.values, (b"", b"-1.0")), b"-1", ids.values))
    table = schema.check(table).sound()
    is_loose = (ids.values == b"-1")[table.text("event_id").codes]
    policy.passed_over["picks that the associator put in no event"] += int(is_loose.sum())
    return table.only(~is_loose)
