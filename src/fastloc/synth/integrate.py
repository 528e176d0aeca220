"""The integral over wavenumber, shared among ranks and threads."""

from collections.abc import Callable
from dataclasses import dataclass
from math import pi
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.parallel.team import Team
from fastloc.progress import report_progress
from fastloc.synth.checks import Complexes, Floats
from fastloc.synth.medium import Layers
from fastloc.synth.partial import PartialResponse, kernel_switches
from fastloc.synth.terms import BESSEL_ORDERS, TERMS
from fastloc.synth.wavenumbers import GROUP, Grid

# Integrands are summed while they are still in the cache.
_BUFFER_BYTES = 1 << 21
# Enough rows, from sources and frequencies together, for the matrix products to run at speed.
_ROWS = 32
_MOST_FREQUENCIES_AT_ONCE = 8


@dataclass(frozen=True)
class Stack:
    """Layers as the kernel takes them, with the sources and the receiver on their tops."""

    table: Floats
    sources: NDArray[np.intc]
    receiver: int
    switches: dict[str, int]


@dataclass(frozen=True)
class Integral:
    stack: Stack
    s: Complexes
    # A speed v becomes v (1 + dispersion/Q) at each frequency.
    dispersion: Complexes
    grid: Grid
    distance_km: Floats
    # Layers from which waves return weaker than exp(−negligible_decay) are not swept.
    negligible_decay: float
    # See `fold_axial`.
    hh_in_dd: float = 0.0


def make_stack(
    layers: Layers, source_km: Floats, receiver_km: float, partial: PartialResponse, separation_km: float | None
) -> Stack:
    """`source_km` ascends, without repeats."""
    layers = layers.split(np.r_[source_km, receiver_km, [] if separation_km is None else separation_km])
    first_deep = 0 if separation_km is None else int(layers.index(separation_km))
    return Stack(
        np.ascontiguousarray(np.c_[layers.thickness_km, layers.materials]),
        layers.index(source_km).astype(np.intc),
        int(layers.index(receiver_km)),
        kernel_switches(partial, first_deep),
    )


def dispersion_at(s: Complexes, is_causal: bool) -> Complexes:
    """Constant Q, with the model's speeds holding at 1 Hz, or at every frequency."""
    return np.asarray(np.log(s / (2 * pi)) / pi if is_causal else 0.5j * np.sign(s.imag), np.complex128)


def integrate(
    integral: Integral, wanted: NDArray[np.bool_], project: Callable[[Complexes], Complexes], team: Team
) -> tuple[Complexes, int]:
    """The Hankel transforms of the `wanted` terms, on the root; and how many layers were swept in all.

    `project` is a linear map of transforms with axes (frequency, source, distance, wanted term), applied as they come.
    It may overwrite them.
    """
    terms = np.flatnonzero(wanted)
    by_order = np.argsort(BESSEL_ORDERS[terms], kind="stable")
    rows = np.full(len(TERMS), -1, np.intc)
    rows[terms[by_order]] = np.arange(len(terms))
    table = _bessel_table(integral, team)
    frequencies, ranges = _share_of(team.rank, team.size, integral.grid.ranges)
    n_sources = len(integral.stack.sources)
    shape = project(np.zeros((0, n_sources, len(integral.distance_km), len(terms)), complex)).shape[1:]
    spectra = np.empty((len(frequencies), *shape), complex)
    at_once = max(1, min(_ROWS // n_sources, _MOST_FREQUENCIES_AT_ONCE, len(frequencies) // (8 * team.threads)))
    work = np.diff(ranges)[:, 0]
    finished: list[int] = []

    def run(first: int) -> int:
        batch = slice(first, first + at_once)
        transforms, swept = _transforms(integral, table, rows, frequencies[batch], ranges[batch])
        spectra[batch] = project(np.moveaxis(transforms, 0, -1))
        finished.append(int(work[batch].sum()))
        report_progress("wavenumber integrals", sum(finished), work.sum())
        return swept

    # The dearest go first, so that threads finish together.
    with team.single_threaded_blas():
        swept = sum(team.map(run, reversed(range(0, len(frequencies), at_once))))
    if team.size > 1:
        frequencies, pieces = team.gather(frequencies), team.gather(spectra)
        spectra = np.zeros((len(integral.s) * team.is_root, *shape), complex)
        for frequency, piece in zip(frequencies, pieces, strict=True):
            spectra[frequency] += piece
    return spectra, int(team.reduce(swept))


def _share_of(rank: int, size: int, ranges: NDArray[np.int64]) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
    """A rank's frequencies, and its wavenumbers at each.

    Cost grows with frequency, so frequencies are dealt in turn. With more ranks than frequencies, the wavenumbers of
    all of them are laid end to end and cut into equal lengths.
    """
    if size <= len(ranges):
        frequencies = np.arange(rank, len(ranges), size)
        return frequencies, ranges[frequencies]
    lengths = np.diff(ranges)
    before = np.cumsum(lengths)[:, None] - lengths
    cuts = GROUP * (lengths.sum() // GROUP * np.array([rank, rank + 1]) // size)
    pieces = ranges[:, :1] + np.clip(cuts - before, 0, lengths)
    frequencies = np.flatnonzero(np.diff(pieces))
    return frequencies, pieces[frequencies]


def _bessel_table(integral: Integral, team: Team) -> Floats:
    """J_m(kr) k dk / 4π, with axes (m, distance, wavenumber). The kernel's integrands are twice the true ones."""
    grid, distance_km = integral.grid, integral.distance_km
    weights = grid.wavenumbers * grid.steps / (4 * pi)
    table = np.empty((4, len(distance_km), len(weights)))
    fill = kernel("reflectivity").bessel_table

    def run(first: int, stop: int) -> None:
        for i in range(first, stop):
            fill(grid.wavenumbers, weights, distance_km[i], table[:, i])

    team.map_ranges(run, len(distance_km), per_thread=4)
    return table


def _transforms(
    integral: Integral, table: Floats, rows: NDArray[np.intc], frequencies: NDArray[np.intp], ranges: NDArray[np.int64]
) -> tuple[Complexes, int]:
    """Transforms with axes (term, frequency, source, distance). `rows` puts the terms in order of Bessel function."""
    stack, grid = integral.stack, integral.grid
    row_ends = np.cumsum(np.bincount(BESSEL_ORDERS[rows >= 0]))
    shape = (int(row_ends[-1]), len(frequencies), len(stack.sources), 2)
    per_row = 2 * len(frequencies) * len(stack.sources)
    at_once = GROUP * max(8, _BUFFER_BYTES // (8 * GROUP * shape[0] * per_row))
    sums = np.zeros((shape[0] * per_row, table.shape[1]))
    swept = 0
    for first in range(ranges.min(), ranges.max(), at_once):
        stop = min(first + at_once, ranges.max())
        wavenumbers = grid.wavenumbers[first:stop]
        integrands = np.empty((*shape, stop - first))
        swept += kernel("reflectivity").integrands(
            stack.table, stack.sources, stack.receiver, stack.switches, rows,
            integral.s[frequencies], integral.dispersion[frequencies], wavenumbers,
            np.clip(ranges, first, stop) - first, integral.negligible_decay, integrands, integral.hh_in_dd,
        )  # fmt: skip
        if (taper := grid.taper(frequencies, wavenumbers)) is not None:
            _multiply(integrands, taper[:, None])
        flat = integrands.reshape(-1, stop - first)
        for order, (begin, end) in enumerate(zip([0, *row_ends], row_ends, strict=False)):
            block = slice(begin * per_row, end * per_row)
            sums[block] += flat[block] @ table[order, :, first:stop].T
    parts = sums.reshape(*shape, -1)
    transforms = np.empty((*shape[:3], table.shape[1]), complex)
    for term, row in zip(transforms, rows[rows >= 0], strict=True):
        term.real, term.imag = parts[row, ..., 0, :], parts[row, ..., 1, :]
    return transforms, swept


def _multiply(integrands: Floats, weights: NDArray[Any]) -> None:
    """In place, where the last axis but one of `integrands` holds real and imaginary parts."""
    if not np.iscomplexobj(weights):
        integrands *= weights[..., None, :]
        return
    # Most of a window is flat.
    for begin, end in np.flatnonzero(np.diff(np.r_[False, (weights != 1).any(axis=(0, 1)), False])).reshape(-1, 2):
        real, imaginary = np.moveaxis(integrands[..., begin:end], -2, 0)
        product = (real + 1j * imaginary) * weights[..., begin:end]
        real[...], imaginary[...] = product.real, product.imag
