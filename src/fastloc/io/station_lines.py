"""Stations for the formats that have one line a name, with no epochs or burial."""

import math
from typing import NamedTuple

import numpy as np

from fastloc.catalog.sites import SAME_PLACE_KM
from fastloc.catalog.table import plain
from fastloc.earth.geodesy import distance_km, normals_at
from fastloc.errors import InputError
from fastloc.io.bulletin import Bulletin, longitudes, numbers, station_names


class StationLine(NamedTuple):
    name: str
    latitude: float
    longitude: float
    height_m: float  # of the sensor
    p_term_s: float
    s_term_s: float


def station_lines(bulletin: Bulletin, width: int) -> list[StationLine]:
    """On the root only. Of a name's several places, that which has terms is written, or else the first."""
    if bulletin.stations is None:
        raise InputError("this format holds stations, and there are none to write")
    short, stations = bulletin.short_names(width), bulletin.stations
    if not bulletin.team.is_root:
        return []
    names, which = station_names(stations)
    latitude, longitude = numbers(stations, "latitude"), longitudes(stations)
    height_m, normals = (
        numbers(stations, "elevation_m", 0) - numbers(stations, "burial_m", 0),
        normals_at(latitude, longitude),
    )
    terms_s = np.full((len(which), 2), np.nan)
    if bulletin.terms is not None and len(phase := plain(bulletin.terms["phase"])):
        for column, wave in enumerate((b"P", b"S")):
            terms_s[plain(bulletin.terms["station_row"])[phase == wave], column] = numbers(bulletin.terms, "term_s")[
                phase == wave
            ]
        bulletin.left_out["terms of phases other than P and S"] += int((~np.isin(phase, (b"P", b"S"))).sum())
    has_terms, rows = ~np.isnan(terms_s).all(axis=1), dict[str, int]()
    for row in np.argsort(~has_terms, kind="stable").tolist():
        name = short[names[which[row]]]
        if (first := rows.setdefault(name, row)) == row:
            continue
        if (
            math.hypot(distance_km(normals[first], normals[row]), (height_m[first] - height_m[row]) / 1000)
            <= SAME_PLACE_KM
        ):
            terms_s[first] = np.where(np.isnan(terms_s[first]), terms_s[row], terms_s[first])
        elif has_terms[row]:
            raise InputError(f"the station {name} has terms at two places, but the format has one line a name")
        else:
            bulletin.left_out["further places of a station, since the format has one line a name"] += 1
    values = np.column_stack([latitude, longitude, height_m, np.nan_to_num(terms_s)])
    return [StationLine(name, *values[row].tolist()) for name, row in sorted(rows.items(), key=lambda each: each[1])]
