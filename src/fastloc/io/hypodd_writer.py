"""Writing hypoDD's phase, station and relocation files."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fastloc.catalog.table import Columns, plain
from fastloc.earth.geodesy import normals_at
from fastloc.errors import InputError
from fastloc.io.bulletin import (
    Bulletin,
    Part,
    clock_fields,
    is_placed,
    longitudes,
    numbers,
    rounded,
    station_names,
    texts,
)
from fastloc.io.station_lines import station_lines
from fastloc.parallel.exact import exact_sums
from fastloc.ragged import count_in_groups, spread

NAME_WIDTH = 7
UNPLACED = "events with no position, which the format cannot hold, and their picks"
_EARTH_RADIUS_M = 6371e3


def _word(event_id: bytes) -> str:
    if re.search(rb"[\s,]", event_id):
        raise InputError(f"the event id {event_id.decode()!r} has a blank or a comma, which a hypoDD file cannot hold")
    return event_id.decode()


def _seconds(nanoseconds: np.ndarray) -> list[str]:
    """To the millisecond, or with as many more digits as it takes."""
    digits = next(digits for digits in (3, 6, 9) if not (nanoseconds % 10 ** (9 - digits)).any())
    return [f"{seconds:{digits + 5}.{digits}f}" for seconds in (nanoseconds / 1e9).tolist()]


def phase_lines(bulletin: Bulletin) -> Iterator[bytes]:
    short = bulletin.short_names(NAME_WIDTH)
    for part in bulletin.parts():
        events, picks, is_written = part.events, part.picks, is_placed(part.events)
        origin_time = rounded(plain(events["time"]), 1000)
        values = (
            numbers(events, "latitude"),
            longitudes(events),
            *(
                numbers(events, name, 0)
                for name in ("depth_km", "magnitude", "ellipse_major_km", "depth_error_km", "rms_s")
            ),
        )
        header = (
            "# {:4d} {:2d} {:2d} {:2d} {:2d} {:9.6f} {:10.6f} {:11.6f} {:8.4f} {:5.2f} {:6.3f} {:6.3f} {:6.3f} {:>10}\n"
        )
        rows = zip(
            clock_fields(origin_time), np.column_stack(values).tolist(), texts(events, "event_id", _word), strict=True
        )
        headers = [header.format(*clock, *row, id_) for clock, row, id_ in rows]
        names, which = station_names(picks)
        stations = [short[name].ljust(NAME_WIDTH) for name in names]
        phases = texts(picks, "phase", lambda phase: "" if re.search(rb"[\s,]", phase) else phase.decode())
        in_written = spread(is_written, part.starts)
        travel_ns = np.where(in_written, (plain(picks["time"]) - spread(origin_time, part.starts)).view(np.int64), 0)
        fields = zip(which.tolist(), _seconds(travel_ns), numbers(picks, "weight", 1).tolist(), phases, strict=True)
        lines = [phase and f"{stations[name]} {time} {weight:#7.6g} {phase}\n" for name, time, weight, phase in fields]
        bulletin.left_out[UNPLACED] += int((~is_written).sum())
        bulletin.left_out["picks with no phase name"] += int((in_written & (np.array(phases, object) == "")).sum())
        spans = zip(is_written.tolist(), headers, pairwise(part.starts.tolist()), strict=True)
        yield "".join(header + "".join(lines[first:stop]) for is_in, header, (first, stop) in spans if is_in).encode()


def station_file(bulletin: Bulletin) -> Iterator[bytes]:
    for name, latitude, longitude, height_m, _, _ in station_lines(bulletin, NAME_WIDTH):
        yield f"{name:<7} {latitude:10.6f} {longitude:11.6f} {height_m:7.1f}\n".encode()


def _positions(events: Columns) -> np.ndarray:
    normals = normals_at(numbers(events, "latitude"), numbers(events, "longitude"))
    return np.column_stack([normals, numbers(events, "depth_km", 0), np.ones(len(normals))])[is_placed(events)]


def _centroid(bulletin: Bulletin) -> tuple[np.ndarray, float]:
    """The unit vectors east and north at the mean epicentre, and the mean depth."""
    positions = np.concatenate([_positions(part.events) for part in bulletin.parts()])
    x, y, z, depth_km, count = exact_sums(bulletin.team, positions.ravel(), np.tile(np.arange(5), len(positions)), 5)
    longitude, latitude = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    north = [-np.sin(latitude) * np.cos(longitude), -np.sin(latitude) * np.sin(longitude), np.cos(latitude)]
    return np.array([[-np.sin(longitude), np.cos(longitude), 0], north]), depth_km / max(count, 1)


def _used_counts(part: Part) -> list[np.ndarray]:
    is_used = (numbers(part.picks, "final_weight", 1) > 0) & (numbers(part.picks, "weight", 1) != 0)
    if "status" in part.picks:
        is_used &= plain(part.picks["status"]) == b"used"
    wave = np.strings.upper(plain(part.picks["phase"]).astype("S1"))
    return [count_in_groups(is_used & (wave == letter), part.starts) for letter in (b"P", b"S")]


def relocation_lines(bulletin: Bulletin) -> Iterator[bytes]:
    """Offsets from the centroid, and the half-widths of the relative error region, are in metres east, north, down."""
    axes, mean_depth_km = _centroid(bulletin)
    line = (
        "{:>9} {:10.6f} {:11.6f} {:9.3f} {:10.1f} {:10.1f} {:10.1f} {:8.1f} {:8.1f} {:8.1f} "
        "{:4d} {:2d} {:2d} {:2d} {:2d} {:6.3f} {:5.2f}     0     0 {:5.0f} {:5.0f} -9.000 {:6.3f}   1\n"
    )
    for part in bulletin.parts():
        events, is_written = part.events, is_placed(part.events)
        bulletin.left_out["events with no position, which the format cannot hold"] += int((~is_written).sum())
        major, minor, azimuth, depth_error = (
            numbers(events, f"relative_{name}", 0)
            for name in ("ellipse_major_km", "ellipse_minor_km", "ellipse_azimuth_deg", "depth_error_km")
        )
        sine, cosine, depth_km = (
            np.sin(np.radians(azimuth)),
            np.cos(np.radians(azimuth)),
            numbers(events, "depth_km", 0),
        )
        latitude, longitude = numbers(events, "latitude"), longitudes(events)
        before = [latitude, longitude, depth_km, *(_EARTH_RADIUS_M * axes @ normals_at(latitude, longitude).T)]
        before += [1000 * (depth_km - mean_depth_km), 1000 * np.hypot(major * sine, minor * cosine)]
        before += [1000 * np.hypot(major * cosine, minor * sine), 1000 * depth_error]
        after = [numbers(events, "magnitude", 0), *_used_counts(part), numbers(events, "rms_s", -9)]
        clocks = clock_fields(rounded(plain(events["time"]), 10**6))
        columns = (
            texts(events, "event_id", _word),
            np.column_stack(before).tolist(),
            clocks,
            np.column_stack(after).tolist(),
        )
        rows = zip(is_written.tolist(), *columns, strict=True)
        yield "".join(
            line.format(id_, *place, *clock, *rest) for is_in, id_, place, clock, rest in rows if is_in
        ).encode()
