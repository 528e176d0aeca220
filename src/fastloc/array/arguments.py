"""Checking the arguments of the array functions, and turning standard errors into limits."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastloc.earth.geodesy import Floats
from fastloc.errors import InputError
from fastloc.location.regions import interval_factor
from fastloc.settings.uncertainty import Uncertainty

_NAMES_SHOWN = 12


def within(name: str, value: float | None, low: float, high: float) -> None:
    """Refuse a value, unless it is None, outside low…high."""
    if value is not None and not low <= value <= high:
        raise InputError(f"{name} must lie in {low:g}…{high:g}; got {value:g}")


def one_of(name: str, value: object, allowed: tuple[object, ...]) -> None:
    if value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(str, allowed))}; got {value!r}")


def increasing(name: str, given: ArrayLike, at_least: int = 2) -> Floats:
    values = np.array(given, np.float64, ndmin=1)
    if values.ndim > 1 or len(values) < at_least or not np.isfinite(values).all() or (np.diff(values) <= 0).any():
        raise InputError(f"{name} must be {at_least} or more increasing numbers; got {values.tolist()!s:.80}")
    return values


def band(given: ArrayLike | None) -> tuple[float, float] | None:
    if given is None:
        return None
    edges = np.array(given, np.float64, ndmin=1)
    if edges.shape != (2,) or not 0 < edges[0] < edges[1] < np.inf:
        raise InputError(f"band_hz must be two frequencies, low then high, such as 0.5,2; got {edges.tolist()!s:.80}")
    return float(edges[0]), float(edges[1])


def probability(confidence: float) -> float:
    return Uncertainty(confidence=confidence).confidence


def student(confidence: float, dof: Any) -> Any:
    """Standard errors to a limit; NaN where there are no degrees of freedom."""
    dof = np.asarray(dof, np.float64)
    return interval_factor(confidence, np.where(dof > 0, dof, np.nan))


def listed(names: Iterable[object]) -> str:
    """Names for a message, cut short if they are many."""
    texts = [name.decode(errors="replace") if isinstance(name, bytes) else str(name) for name in names]
    return ", ".join(texts[:_NAMES_SHOWN]) + f" and {len(texts) - _NAMES_SHOWN} more" * (len(texts) > _NAMES_SHOWN)
