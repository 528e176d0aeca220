"""The wavenumbers of the integral: one grid for all frequencies, of which each takes its own range."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, log, pi, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.synth.checks import Complexes, Floats
from fastloc.synth.medium import Layers
from fastloc.synth.pulse import smooth_step

# The kernel takes wavenumbers in groups of this many.
GROUP = 16
# The number of nodes over which the step changes, near zero and again past the last pole.
_GRADING = 16
# No surface or interface wave is slower than this fraction of the slowest body wave.
_SLOWEST_WAVE = 0.7


@dataclass(frozen=True)
class Grid:
    wavenumbers: Floats
    # The quadrature weight of each.
    steps: Floats
    # For each frequency, its first wavenumber and the one after its last.
    ranges: NDArray[np.int64]
    # The weights of (frequencies, wavenumbers) where the integrand is tapered, or None where it is not.
    taper: Callable[[NDArray[np.intp], Floats], NDArray[Any] | None]


def pole_slowness_s_km(layers: Layers) -> float:
    return float(1 / (_SLOWEST_WAVE * layers.slowest_km_s.min()))


def make_grid(
    layers: Layers,
    source_depth_km: Floats,
    receiver_depth_km: float,
    distance_km: Floats,
    s: Complexes,
    period_km: float,
    negligible_decay: float,
    slowness_s_km: Floats | None,
    check_count: Callable[[float], None],
) -> Grid:
    """Wavenumbers fine enough to put the source's images `period_km` away, up to where the integrand stops mattering.

    It stops mattering once it has decayed by exp(−negligible_decay) between source and receiver. If they are at nearly
    one depth that comes late or never. But past the poles the integrand is smooth, so a gentle taper there only blurs
    the field over a small part of the nearest distance.
    """
    modulus = np.abs(s)
    last_pole = modulus * pole_slowness_s_km(layers)
    decayed = _decayed_at(layers, source_depth_km, receiver_depth_km, modulus, negligible_decay)
    half_taper = sqrt(negligible_decay)
    width = 2 * half_taper / distance_km.min() if distance_km.min() > 0 else np.inf
    taper_end = last_pole + 2 * half_taper * width
    is_tapered = taper_end < decayed
    lowest, highest = np.zeros(len(s)), np.minimum(decayed, taper_end)
    if slowness_s_km is not None:
        highest = np.minimum(highest, modulus * slowness_s_km[3])
        lowest = np.minimum(highest, modulus * slowness_s_km[0])

    fine = 2 * pi / period_km
    coarse = max(fine, pi / (distance_km.max() + np.abs(source_depth_km - receiver_depth_km).max()))
    widening = max(last_pole[-1] / fine, 4 * _GRADING) + _GRADING * (6 + log(coarse / fine))
    count = min(highest.max() / fine, widening + highest.max() / coarse) + 2 * _GRADING
    check_count(count)
    wavenumbers, steps = _nodes(GROUP * ceil(count / GROUP), fine, coarse, widening)
    first, stop = np.searchsorted(wavenumbers, [lowest, highest])
    ranges = GROUP * np.c_[first // GROUP, -(-stop // GROUP)]

    def taper(frequencies: NDArray[np.intp], k: Floats) -> NDArray[Any] | None:
        weights: Any = None if slowness_s_km is None else _slowness_window(k, s[frequencies, None], slowness_s_km)
        if is_tapered[frequencies].any():
            past = np.where(is_tapered[frequencies, None], (k - last_pole[frequencies, None]) / width, -np.inf)
            weights = smooth_step(past - half_taper) * (1 if weights is None else weights)
        return weights

    return Grid(wavenumbers[: ranges.max()], steps[: ranges.max()], ranges.astype(np.int64), taper)


def _nodes(count: int, fine: float, coarse: float, widening: float) -> tuple[Floats, Floats]:
    """The trapezoid rule in a smooth, odd function of the node number.

    Its step grows from nothing to `fine`, which removes the error of the end point at zero, and around node `widening`
    to `coarse`.
    """
    x = np.arange(1, count + 1) / _GRADING
    rising, mirrored = x - widening / _GRADING, -x - widening / _GRADING
    ramp = np.logaddexp(0, rising) - np.logaddexp(0, mirrored)
    slope = 1 + (np.tanh(rising / 2) + np.tanh(mirrored / 2)) / 2
    return _GRADING * (fine * (x - np.tanh(x)) + (coarse - fine) * ramp), fine * np.tanh(x) ** 2 + (
        coarse - fine
    ) * slope


def _slowness_window(k: Floats, s: Complexes, corners: Floats) -> Complexes:
    """Cosine tapers in slowness. Damping makes slowness complex, which the tapers follow to first order."""
    slowness = k / np.abs(s)
    imaginary = slowness * s.real * s.imag / np.abs(s) ** 2
    weights = np.ones(slowness.shape, complex)
    for closed, opened in corners[:2], corners[:1:-1]:
        if closed != opened:
            phase = pi * (slowness - closed) / (opened - closed)
            weights[phase <= 0] = 0
            inside = (phase > 0) & (phase < pi)
            phase = phase[inside]
            weights[inside] = (1 - np.cos(phase) + 1j * pi * imaginary[inside] / (opened - closed) * np.sin(phase)) / 2
    return weights


def _decayed_at(layers: Layers, source_km: Floats, receiver_km: float, modulus: Floats, decay: float) -> Floats:
    """The wavenumber at which the slowest wave fades by exp(−decay) on the way from the nearest sources."""
    if receiver_km in source_km:
        return np.full(len(modulus), np.inf)
    # The answer is nearly linear in frequency, so a few frequencies will do.
    sampled = np.linspace(modulus[0], modulus[-1], 33)
    # Attenuation slows the longest periods.
    slowed = 1 + layers.materials[:, 3:].max(axis=1) * min(0, log(modulus[0] / (2 * pi))) / pi
    slowness = 1 / (layers.slowest_km_s * np.maximum(slowed, 0.2))
    found = np.zeros(len(sampled))
    above, below = source_km[source_km < receiver_km], source_km[source_km > receiver_km]
    for nearest_km in [*np.sort(above)[-1:], *np.sort(below)[:1]]:
        upper_km, lower_km = sorted([nearest_km, receiver_km])
        path_km = np.diff(np.clip(np.append(layers.top_km, np.inf), upper_km, lower_km))
        turning = np.outer(sampled, slowness[path_km > 0])
        low, high = np.zeros(len(sampled)), turning.max(axis=1) + decay / path_km.sum()
        for _ in range(12):
            middle = (low + high) / 2
            is_enough = np.sqrt(np.maximum(middle[:, None] ** 2 - turning**2, 0)) @ path_km[path_km > 0] >= decay
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        found = np.maximum(found, high)
    return np.interp(modulus, sampled, found)
