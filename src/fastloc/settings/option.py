"""Declaring an option once, for Python, the command line, `--config` and the record in a result."""

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from fastloc.errors import InputError


@dataclass(frozen=True)
class Option:
    help: str
    metavar: str | None
    flag: str | None  # where it is not the field's own name
    commands: tuple[str, ...]


def option(default: Any, metavar: str | None, help: str, *, flag: str | None = None, only: str | None = None) -> Any:
    """A field of the settings, for both `locate` and `relocate` unless `only` names one.

    Its annotation must be one that the command line reads, or a union of None with Path or str, which it gives.
    """
    return field(
        default=default, metadata={"option": Option(help, metavar, flag, (only,) if only else ("locate", "relocate"))}
    )


@dataclass(frozen=True, kw_only=True)
class OptionGroup:
    """Groups check their own fields in `__post_init__`, and then call this one's."""

    def __post_init__(self) -> None:
        pass


def check_choice(name: str, value: object, allowed: tuple[str, ...]) -> None:
    if value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}; got {value!r}")


def check_range(name: str, value: float | None, low: float, high: float = math.inf) -> None:
    """None passes, and NaN does not."""
    if value is not None and not (isinstance(value, Real) and low <= float(value) <= high):
        allowed = f"at least {low:g}" if high == math.inf else f"in {low:g}…{high:g}"
        raise InputError(f"{name} must be a number {allowed}; got {value!r}")
