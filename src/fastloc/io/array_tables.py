"""The tables that the array functions read."""

from collections.abc import Iterator
from contextlib import contextmanager

from fastloc.catalog.columns import LONGEST_TRAVEL_TIME_S, Field, Schema
from fastloc.catalog.sites import Sites
from fastloc.catalog.table import Table, concatenated
from fastloc.errors import InputError
from fastloc.io.inputs import PickSource, TableSource, event_pieces, name_of, station_table, whole_table
from fastloc.io.policy import Policy
from fastloc.parallel.team import Team
from fastloc.settings.reading import Reading

_TEXT, _NUMBER = Field("text"), Field("number", nan_is_missing=True)
_NAME = {"station": Field("text", required=True), "network": _TEXT, "location": _TEXT, "array": _TEXT}
_SECONDS = Field("number", low=-LONGEST_TRAVEL_TIME_S, high=LONGEST_TRAVEL_TIME_S)
_DISTANCE = Field("number", low=0, high=180, hint="is it in km, not degrees?")
_AZIMUTH = Field("number", low=-360, high=360)
_DEPTH = Field("number", low=-10, high=800, hint="is it in metres, not km?")
_DELAY = Field("number", low=-100, high=100, hint="is it in seconds?", nan_is_missing=True)

ONSETS = Schema(
    "onsets",
    _NAME
    | {
        "event_id": _TEXT,
        "phase": _TEXT,
        "cluster": _TEXT,
        "time": Field("time"),
        "time_s": _SECONDS,
        "travel_time_s": _SECONDS,
        "uncertainty_s": Field("number", high=1e6, nan_is_missing=True),
        "weight": Field("number", low=0, high=1e6, nan_is_missing=True),
        "distance_deg": _DISTANCE,
        "back_azimuth_deg": _AZIMUTH,
        "depth_km": _DEPTH,
    },
)
TERMS = Schema(
    "terms",
    _NAME
    | {
        "delay_s": Field("number", True, -100, 100, "is it in seconds?"),
        "height_delay_s": _DELAY,
        "amplitude_1_s": _DELAY,
        "phase_1_deg": _NUMBER,
        "amplitude_2_s": _DELAY,
        "phase_2_deg": _NUMBER,
        "from_deg": _DISTANCE,
        "to_deg": _DISTANCE,
        "latitude": Field("number", low=-90, high=90, hint="are latitude and longitude swapped?"),
        "longitude": Field("number", low=-180, high=360),
        "elevation_m": Field("number", low=-26000, high=10000, hint="is it in metres?", nan_is_missing=True),
        "east_km": Field("number", low=-5000, high=5000, hint="is it in metres, not km?"),
        "north_km": Field("number", low=-5000, high=5000, hint="is it in metres, not km?"),
    },
)
CURVE = Schema(
    "curve",
    {
        "distance_deg": Field("number", True, 0, 180, _DISTANCE.hint),
        "slowness_s_deg": Field("number", True, -1000, 1000),
        "slowness_sd_s_deg": Field("number", low=0, nan_is_missing=True),
        "from_deg": _DISTANCE,
        "to_deg": _DISTANCE,
    },
)
PATHS = Schema(
    "paths",
    {
        "azimuth_deg": Field("number", True, -360, 360),
        "speed_km_s": Field("number", low=0.1, high=20, hint="is it in m/s, not km/s?"),
        "distance_km": Field("number", low=0, high=20100),
        "travel_time_s": Field("number", low=1e-3, high=1e4),
        "crust_km": Field("number", low=0, high=100, hint="is it in metres, not km?"),
        "depth_km": _DEPTH,
    },
)


@contextmanager
def _policy(options: Reading) -> Iterator[Policy]:
    """Tells afterwards of whatever the file held that was not read."""
    policy = Policy(options)
    yield policy
    policy.account(Team(threads=1))


def read_sites(source: PickSource, options: Reading) -> Sites:
    with _policy(options) as policy:
        return Sites(station_table(source, policy))


def onset_table(source: PickSource, options: Reading) -> Table:
    with _policy(options) as policy:
        table = whole_table(source[0] if isinstance(source, list) and len(source) == 1 else source, ONSETS, policy)
    if not {"time", "time_s", "travel_time_s"} & table.columns.keys():
        raise InputError(f"{table.source}: a table of onsets needs the column time (or time_s)")
    return table


def event_table(source: TableSource, options: Reading) -> Table:
    with _policy(options) as policy:
        tables = [piece.events for piece in event_pieces(source, policy=policy) if piece.events is not None]
    if not any(map(len, tables)):
        raise InputError(f"{name_of(source)}: has no events")
    return concatenated(tables)
