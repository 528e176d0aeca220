"""Instants from the fields of a calendar and a clock."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.columns import LONGEST_TRAVEL_TIME_S

Refuse: TypeAlias = Callable[[NDArray[np.bool_], str], None]
Times: TypeAlias = NDArray[np.datetime64]

FIRST_YEAR, LAST_YEAR = 1682, 2257  # nanoseconds in an int64, with room for a travel time
# Two-digit years below this are taken to be after 2000.
CENTURY_PIVOT = 60
DAY = np.timedelta64(86_400_000_000_000, "ns")
NOT_A_TIME = np.datetime64("NaT", "ns")


def _whole(refuse: Refuse, name: str, values: Any, low: int, high: int) -> NDArray[np.int64]:
    is_valid = (values >= low) & (values <= high) & (values == np.floor(values))
    refuse(~is_valid, f"the {name} must be a whole number in {low}…{high}")
    return np.where(is_valid, values, low).astype(np.int64)


def dates(refuse: Refuse, year: Any, month: Any, day: Any) -> Times:
    year = np.where((year >= 0) & (year < 100), year + np.where(year < CENTURY_PIVOT, 2000, 1900), year)
    years = _whole(refuse, "year", year, FIRST_YEAR, LAST_YEAR) - 1970
    months = (12 * years + _whole(refuse, "month", month, 1, 12) - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (_whole(refuse, "day", day, 1, 31) - 1)
    refuse(days.astype("M8[M]") != months, "that month has no such day")
    return days.astype("M8[ns]")


def ordinal_dates(refuse: Refuse, year: Any, day: Any) -> Times:
    years = (_whole(refuse, "year", year, FIRST_YEAR, LAST_YEAR) - 1970).astype("M8[Y]")
    return (years.astype("M8[D]") + (_whole(refuse, "day of the year", day, 1, 366) - 1)).astype("M8[ns]")


def time_of_day(refuse: Refuse, hour: Any, minute: Any, second: Any, last_hour: int = 24) -> NDArray[np.timedelta64]:
    """Hour 24, minute 60 and seconds from 60 carry over, as the programs that write them intend."""
    minutes = 60 * _whole(refuse, "hour", hour, 0, last_hour) + _whole(refuse, "minute", minute, 0, 60)
    return minutes.astype("m8[m]") + duration(refuse, "seconds", second, 3600)


def duration(refuse: Refuse, name: str, seconds: Any, limit: float = LONGEST_TRAVEL_TIME_S) -> NDArray[np.timedelta64]:
    is_valid = np.abs(seconds) < limit
    refuse(~is_valid, f"the {name} must be a finite number below {limit:g}")
    return np.rint(np.where(is_valid, seconds, 0) * 1e9).astype(np.int64).view("m8[ns]")


def instants(refuse: Refuse, year: Any, month: Any, day: Any, hour: Any, minute: Any, second: Any) -> Times:
    return dates(refuse, year, month, day) + time_of_day(refuse, hour, minute, second)


def nearest_day(time: Times, origin: Times) -> Times:
    """Move arrivals that carry no date of their own by whole days, to within half a day of their origin."""
    return time - (time - origin + DAY // 2) // DAY * DAY
