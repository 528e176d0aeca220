"""Options for bulletin data: phases, weights, selection, and the methods of relative location."""
# `option` makes a field, not a shared default.
# ruff: noqa: RUF009

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from fastloc.errors import InputError
from fastloc.settings.option import OptionGroup, check_choice, check_range, option
from fastloc.settings.weights import Weighting

MASTER_PARTS = ("position", "epicentre", "depth", "time")
_METHODS_OF_OPTION = {
    "master": ("master",),
    "master_fixed": ("master",),
    "master_residuals": ("master",),
    "ties": ("jhd", "master"),
    "hypocentroid_phases": ("hdc",),
    "hypocentroid_distance_deg": ("hdc",),
    "path_error_s": ("hdc",),
    "channels": ("homogeneous",),
    "group_radius_km": ("homogeneous",),
}


def _joint(default: Any, metavar: str | None, help: str) -> Any:
    return option(default, metavar, help, only="relocate")


@dataclass(frozen=True, kw_only=True)
class Bulletins(OptionGroup):
    """A LIST is text with commas or, from Python, any sequence."""

    below: str | None = option(None, "NAME", "Whole-Earth model to put under a local one, such as ak135.")
    phases: str | None = option(None, "LIST", "Use only these phases. P and S are the first arrivals.")
    distance_deg: str | None = option(None, "MIN,MAX", "Use only the picks at these distances.")
    weights: str = option(
        "default",
        "A*B*...",
        "Product of: default, equal, given, learnt, student, classes, quality:W0,W1,W2,W3, boxcar:S,S, gaussian:S, "
        "jeffreys:MU,S, azimuth:N,DEG.",
    )
    terms: Path | None = option(None, "FILE", "Known station terms: a table, or an earlier result with its field.")
    calibration: Path | None = option(None, "FILE", "Events of known location, which pin the cluster.")

    select_ids: str | None = option(None, "LIST|FILE", "Locate only these events.")
    select_region: str | None = option(None, "S,N,W,E", "Keep the events within these latitudes and longitudes.")
    select_depth_km: str | None = option(None, "MIN,MAX", "Keep the events at these depths.")
    select_time: str | None = option(None, "START,END", "Keep the events in this time; either end may be empty.")
    min_picks: int | None = option(None, "N", "Keep the events with at least N usable picks.")
    min_magnitude: float | None = option(None, "M", "Keep the events at least this large.")
    max_gap_deg: float | None = option(None, "DEG", "Keep the events with no wider gap in azimuth.")
    max_rms_s: float | None = option(None, "S", "Keep the events that fit this well by themselves.")

    ties: Path | None = _joint(None, "FILE", "Stations and phases that share a term, and by what factor.")
    master: str | None = _joint(None, "ID", "The master event, held at its trial hypocentre.")
    master_fixed: str | None = _joint(None, "LIST", f"What is held: {', '.join(MASTER_PARTS)}. Default: position.")
    master_residuals: bool = _joint(False, None, "Take the master's residuals as the terms, with no joint fit.")
    hypocentroid_phases: str | None = _joint(None, "LIST", "Phases that place the hypocentroid.")
    hypocentroid_distance_deg: str | None = _joint(None, "MIN,MAX", "Distances that place the hypocentroid.")
    path_error_s: float | None = _joint(
        None, "S", "Model error of a path, for the hypocentroid. Default: from the data."
    )
    channels: str | None = _joint(None, "STA:PHASE,...", "Picks that an event must have. Default: from the data.")
    group_radius_km: float | None = _joint(None, "KM", "Size of the groups that give relative errors. Default: 40.")

    def __post_init__(self) -> None:
        Weighting.parse(self.weights)
        for name in ("distance_deg", "hypocentroid_distance_deg"):
            interval(name, getattr(self, name), 0, 180)
        interval("select_depth_km", self.select_depth_km, -10, 800)
        region(self.select_region)
        time_span(self.select_time)
        check_range("min_picks", self.min_picks, 0)
        check_range("min_magnitude", self.min_magnitude, -10, 10)
        check_range("max_gap_deg", self.max_gap_deg, 0, 360)
        for name in ("max_rms_s", "path_error_s", "group_radius_km"):
            check_range(name, getattr(self, name), 0)
        for part in listed(self.master_fixed):
            check_choice("master_fixed", part, MASTER_PARTS)
        method = getattr(self, "method", None)
        for name, methods in _METHODS_OF_OPTION.items():
            value = getattr(self, name)
            if value is not None and value is not False and method not in methods:
                raise InputError(f"{name} needs the method {' or '.join(methods)}, and the method is {method}")
        if method == "master" and self.master is None:
            raise InputError("the method master needs the id of the master event (--master)")
        if self.master_residuals and self.ties is not None:
            raise InputError("master_residuals fits no terms, so there are none to tie")
        super().__post_init__()


def listed(value: Any) -> list[str]:
    if value is None:
        return []
    parts = value.split(",") if isinstance(value, str) else value if hasattr(value, "__iter__") else [value]
    return ["" if part is None else str(part).strip() for part in parts]


def interval(name: str, value: Any, low: float, high: float) -> tuple[float, float] | None:
    if value is None:
        return None
    first, last = _numbers(name, value, "MIN,MAX")
    if not low <= first <= last <= high:
        raise InputError(f"{name} must be MIN,MAX in that order and within {low:g}…{high:g}; got {first:g},{last:g}")
    return first, last


def region(value: Any) -> list[float] | None:
    """South, north, west and east. The region runs east from its west side, so it may cross 180°."""
    if value is None:
        return None
    numbers = _numbers("select_region", value, "SOUTH,NORTH,WEST,EAST")
    interval("the latitudes of select_region", numbers[:2], -90, 90)
    for longitude in numbers[2:]:
        check_range("a longitude of select_region", longitude, -180, 360)
    return numbers


def time_span(value: Any) -> list[datetime | None] | None:
    """In UTC, with no zone."""
    if value is None:
        return None
    try:
        start, end = (datetime.fromisoformat(part) if part else None for part in listed(value))
    except ValueError:
        raise InputError(f"select_time must be START,END, such as 2008-02-21,2008-03-01T12:00; got {value!r}") from None
    return [each.astimezone(UTC).replace(tzinfo=None) if each and each.tzinfo else each for each in (start, end)]


def _numbers(name: str, value: Any, form: str) -> list[float]:
    try:
        numbers = [float(part) for part in listed(value)]
    except ValueError:
        numbers = []
    if len(numbers) != form.count(",") + 1 or not all(map(math.isfinite, numbers)):
        raise InputError(f"{name} must be the numbers {form}; got {value!r}")
    return numbers
