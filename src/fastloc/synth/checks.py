"""Checking the numbers of a request, and its size."""

import os
import platform
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastloc.errors import InputError
from fastloc.parallel.team import Team

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

_CGROUP_LIMITS = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"]


def finite(name: str, given: ArrayLike, *counts: int) -> Floats:
    """`given` as a list of finite numbers, whose length is one of `counts` if any are stated."""
    try:
        values = np.array(given, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers; got {given!r}") from error
    if values.ndim != 1 or not len(values) or (counts and len(values) not in counts):
        wanted = " or ".join(map(str, counts)) or "one or more"
        raise InputError(f"{name} must be a flat list of {wanted} numbers; got {values.size}")
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite; got {values[~np.isfinite(values)][0]}")
    return values


def positive(name: str, given: float) -> float:
    if (value := float(finite(name, given, 1)[0])) <= 0:
        raise InputError(f"{name} must be positive; got {value:g}")
    return value


def one_of(name: str, given: Any, allowed: Collection[str]) -> None:
    if given not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}; got {given!r}")


def distinct(*values: ArrayLike) -> Floats:
    """In ascending order. Unless asked for counts, np.unique spends 5 ms on importing masked arrays."""
    return np.unique(np.concatenate(values), return_counts=True)[0]


def paired(**lists: NDArray[Any]) -> list[NDArray[Any]]:
    """Lists with a value for each receiver. A single value serves them all."""
    if len({len(values) for values in lists.values()} - {1}) > 1:
        lengths = ", ".join(f"{len(values)} of {name}" for name, values in lists.items())
        raise InputError(f"receivers take one value from each list, or share a single value; got {lengths}")
    return [values.copy() for values in np.broadcast_arrays(*lists.values())]


def memory_per_rank(team: Team) -> float:
    """The bytes that each rank may use, the same figure on all of them. FASTLOC_MEMORY_GB sets it outright."""
    if given := os.environ.get("FASTLOC_MEMORY_GB"):
        return 1e9 * positive("FASTLOC_MEMORY_GB", given)  # type: ignore[arg-type]
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    neighbours = team.share(platform.node()).count(platform.node())
    return min(team.share(0.8 * min(limits) / neighbours))


def check_memory(what: str, needed: float, available: float, remedy: str) -> None:
    if needed > available:
        raise InputError(
            f"{what} would take {needed / 1e9:.3g} GB, and a process has {available / 1e9:.3g} GB to use: {remedy}"
        )


def places_among(name: str, wanted: ArrayLike | None, held: Floats) -> NDArray[np.intp]:
    """Where each wanted value is among those held, to a millimetre. None asks for them all."""
    if wanted is None:
        return np.arange(len(held))
    values = finite(name, wanted)
    places = np.array([np.abs(held - value).argmin() for value in values])
    if (is_absent := np.abs(held[places] - values) > 1e-6).any():
        raise InputError(
            f"{name} {values[is_absent][0]:g} was not computed; the nearest is {held[places][is_absent][0]:g}"
        )
    return places
