"""The columns of each kind of input table, and the values that they may hold. Every reader checks against these."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.table import Table
from fastloc.errors import InputError

LONGEST_NAME_BYTES = 255
# Nanoseconds in an int64 span 292 years either side of 1970, so longer offsets could overflow.
LONGEST_TRAVEL_TIME_S = 1e8
# What a formula that failed leaves in its cell, such as #DIV/0!, #NAME? or #WERT!.
SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z][A-Z/0]+[!?]|N/[AD]\b|NV\b)")


class WrongTable(InputError):
    """A source holds something else than what it was read for."""


@dataclass(frozen=True)
class Field:
    kind: Literal["text", "number", "time"]
    required: bool = False
    low: float = -np.inf
    high: float = np.inf
    hint: str = ""  # the likely cause of a value out of range
    nan_is_missing: bool = False  # else a written NaN is a fault, which readers pass on as infinity


@dataclass(frozen=True)
class Schema:
    name: str
    fields: dict[str, Field]

    def lacking(self, names: list[str]) -> str | None:
        """The first column that a table must have and does not."""
        lacking = [name for name, field in self.fields.items() if field.required and name not in names]
        if self is PICKS and "time" not in names and "travel_time_s" not in names:
            lacking.append("time (or travel_time_s)")
        return next(iter(lacking), None)

    def check_names(self, names: list[str], source: str, as_written: list[str] | None = None) -> None:
        """Refuse a header that lacks a column."""
        if lacking := self.lacking(names):
            found = ", ".join(repr(name[:40])[1:-1] for name in (as_written or names)[:20]) or "none"
            raise WrongTable(f"{source}: a table of {self.name} needs the column {lacking}; its columns are {found}")

    def check(self, table: Table) -> Table:
        self.check_names(list(table.columns), table.source)
        for name in table.columns:
            _check_column(table, name, self.fields[name])
        if self is PICKS:
            # Where both are given the time serves, so only that must be whole.
            name = "time" if "time" in table.columns else "travel_time_s"
            table.refuse(np.isnan(table.array(name)), f"{name} is missing")
        if self is EVENTS:
            half_given = np.isnan(table.array("latitude")) != np.isnan(table.array("longitude"))
            table.refuse(half_given, "latitude and longitude must both be given, or neither")
        return table


def _check_column(table: Table, name: str, field: Field) -> None:
    if field.kind == "text":
        text = table.text(name)
        lengths = np.strings.str_len(text.values)
        if (lengths > LONGEST_NAME_BYTES).any():
            table.refuse(
                (lengths > LONGEST_NAME_BYTES)[text.codes], f"{name} is longer than {LONGEST_NAME_BYTES} bytes"
            )
        if (is_garbled := _is_garbled(text.values)).any():
            cause = (
                f"{name} {{{name}}} is not UTF-8 text; save the file as UTF-8, or name its code page if "
                "the command takes one, as in --encoding cp1252"
            )
            table.refuse(is_garbled[text.codes], cause)
        if (is_error := _is_spreadsheet_error(text.values)).any():
            table.refuse(is_error[text.codes], f"{name} is {{{name}}}, which a spreadsheet writes for a failed formula")
        if field.required and name != "phase" and not lengths.all():
            table.refuse((lengths == 0)[text.codes], f"{name} is missing")
        return
    values = table.array(name)
    if field.required:
        table.refuse(np.isnan(values), f"{name} is missing")
    if field.kind == "number":
        if name not in ("qp", "qs"):
            table.refuse(np.isinf(values), f"{name} must be a finite number, not NaN or infinity")
        table.refuse(
            (values < field.low) | (values > field.high),
            f"{name} must lie in {field.low:g}…{field.high:g}; got {{{name}}}{field.hint and ': '}{field.hint}",
        )


def _is_garbled(values: NDArray[np.bytes_]) -> NDArray[np.bool_]:
    if values.tobytes().isascii():
        return np.zeros(len(values), bool)
    return np.array([value.decode(errors="ignore").encode() != value for value in values.tolist()])


def _is_spreadsheet_error(values: NDArray[np.bytes_]) -> NDArray[np.bool_]:
    is_error = np.strings.startswith(values, b"#")
    is_error[is_error] = [bool(SPREADSHEET_ERROR.fullmatch(value.decode("latin-1"))) for value in values[is_error]]
    return is_error


def _latitude(required: bool) -> Field:
    return Field("number", required, -90, 90, "are latitude and longitude swapped?")


def _longitude(required: bool) -> Field:
    return Field("number", required, -180, 360)


PICKS = Schema(
    "picks",
    {
        "event_id": Field("text", required=True),
        "station": Field("text", required=True),
        "phase": Field("text", required=True),
        "time": Field("time"),
        "travel_time_s": Field("number", low=-LONGEST_TRAVEL_TIME_S, high=LONGEST_TRAVEL_TIME_S),
        "network": Field("text"),
        "location": Field("text"),
        "uncertainty_s": Field("number", high=1e6, nan_is_missing=True),
        "weight": Field("number", low=-1e6, high=1e6, nan_is_missing=True),
        "quality": Field("number", low=0, high=9, nan_is_missing=True),
    },
)
STATIONS = Schema(
    "stations",
    {
        "station": Field("text", required=True),
        "latitude": _latitude(required=True),
        "longitude": _longitude(required=True),
        "elevation_m": Field("number", low=-13000, high=9000, hint="is it in metres?"),
        "burial_m": Field("number", low=-1000, high=13000, hint="is it in metres?"),
        "network": Field("text"),
        "location": Field("text"),
        "start": Field("time"),
        "end": Field("time"),
        "precedence": Field("number", low=0, nan_is_missing=True),
    },
)
EVENTS = Schema(
    "events",
    {
        "event_id": Field("text", required=True),
        "time": Field("time"),
        "latitude": _latitude(required=False),
        "longitude": _longitude(required=False),
        "depth_km": Field("number", low=-10, high=800, hint="is it in metres, not km?"),
        "magnitude": Field("number", nan_is_missing=True),
    },
)
# The model makes its own checks, which name the likely cause. These bounds only keep its arithmetic finite.
MODEL = Schema(
    "layers",
    {name: Field("number", True, -1e9, 1e9) for name in ("top_km", "vp_km_s", "vs_km_s")}
    | {name: Field("number", False, -1e9, 1e9) for name in ("vp_gradient_per_s", "vs_gradient_per_s", "density_g_cm3")}
    | {name: Field("number") for name in ("qp", "qs")},
)
