"""Frequencies: the spectrum that multiplies the Earth's response, how it is sampled, and the way back to time.

Spectra are Laplace transforms, at s = damping + iω. Undoing the damping magnifies whatever is not exactly the transform
of a signal, so every filter here is a finite pulse in time, transformed with the same damping.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, exp, log, pi

import numpy as np

from fastloc._kernels import kernel
from fastloc.errors import InputError
from fastloc.progress import log as progress_log
from fastloc.synth.checks import Complexes, Floats, one_of
from fastloc.synth.instrument import Response
from fastloc.synth.source_time import Gaussian, Sampled, SourceTime

UNITS = {"displacement": "m", "velocity": "m/s", "acceleration": "m/s^2"}

# The anti-alias filter is half down at this fraction of the Nyquist frequency, and falls as erfc over this width.
_ANTI_ALIAS_CORNER, _ANTI_ALIAS_WIDTH = 0.8, 0.05
_ANTI_ALIAS_SAMPLES = 55


@dataclass(frozen=True)
class Sampling:
    """`n_samples` of a transform `n_fft` long, whose lowest `n_frequencies` are computed."""

    dt_s: float
    n_samples: int
    n_fft: int
    n_frequencies: int
    damping_per_s: float
    # How far ahead of time zero a pulse may begin.
    lead_s: float
    # The part of a pulse's peak spectrum that may be left out.
    floor: float

    @property
    def frequency_hz(self) -> Floats:
        return np.arange(self.n_frequencies) / (self.n_fft * self.dt_s)

    @property
    def s(self) -> Complexes:
        return self.damping_per_s + 2j * pi * self.frequency_hz


@dataclass(frozen=True)
class Filter:
    """A zero-phase filter, whose impulse response ends `lead_s` either side of zero."""

    lead_s: float
    response: Callable[[Floats], Floats]

    def spectrum(self, sampling: Sampling) -> Complexes:
        # Half steps leave room for the skirts that reach past the Nyquist frequency.
        step_s = sampling.dt_s / 2
        steps = np.arange(-ceil(self.lead_s / step_s), ceil(self.lead_s / step_s) + 1)
        time_s = step_s * steps.astype(np.float64)
        damped = step_s * self.response(time_s) * np.exp(-sampling.damping_per_s * time_s)
        wrapped = np.bincount(steps % (2 * sampling.n_fft), damped, 2 * sampling.n_fft)
        return np.fft.rfft(wrapped)[: sampling.n_frequencies]


@dataclass(frozen=True)
class Pulse:
    """The source's history, the filters, and what is recorded."""

    source_time: SourceTime
    filters: tuple[Filter, ...]
    quantity: str
    response: Response | None

    @property
    def lead_s(self) -> float:
        return max(0, sum(one.lead_s for one in self.filters) - self.source_time._onset_s)

    @property
    def recorded(self) -> tuple[str, str]:
        """The quantity and its unit."""
        return ("instrument output", self.response.unit) if self.response else (self.quantity, UNITS[self.quantity])

    def spectrum(self, sampling: Sampling) -> Complexes:
        s = sampling.s
        spectrum = self.source_time._rate(s) * s ** (list(UNITS).index(self.quantity) - 1)
        for one in self.filters:
            spectrum *= one.spectrum(sampling)
        return spectrum * self.response._transfer(s) if self.response else spectrum

    def frequencies_above(self, level: float, sampling: Sampling) -> int:
        """How many frequencies it takes to reach the last at which the far field is above `level` of its peak."""
        everything = replace(sampling, n_frequencies=sampling.n_fft)
        far_field = np.abs(self.spectrum(everything) * everything.s)
        return int(np.flatnonzero(far_field >= level * far_field.max())[-1]) + 1


def make_pulse(
    source_time: SourceTime,
    quantity: str,
    response: Response | None,
    band_hz: Floats | None,
    dt_s: float,
    n_samples: int,
    accuracy: float,
) -> Pulse:
    one_of("the quantity", quantity, UNITS)
    if not isinstance(source_time, SourceTime):
        raise InputError(f"source_time must be a Gaussian, Triangle, Step, Impulse or Sampled; got {source_time!r}")
    if response and quantity != "displacement":
        raise InputError(
            f"an instrument's response settles what is recorded, so {quantity} cannot be asked for as well"
        )
    filters = [] if band_hz is None else [_band_pass(band_hz, n_samples * dt_s, accuracy)]
    if isinstance(source_time, Sampled) and source_time.dt_s > dt_s:
        filters.append(_anti_alias(source_time.dt_s))
    elif band_hz is None and not isinstance(source_time, Gaussian):
        filters.append(_anti_alias(dt_s))
    elif not filters and isinstance(source_time, Gaussian) and (sigma_s := source_time.sigma_s) < 0.999 * dt_s:
        # A Gaussian of one sample's deviation keeps 0.7 % of its spectrum at the Nyquist frequency.
        raise InputError(
            f"a Gaussian of sigma {sigma_s:g} s would alias at a sample interval of {dt_s:g} s: sample every "
            f"{sigma_s / 2:g} s, widen it to {2 * dt_s:g} s, or give a frequency band"
        )
    return Pulse(source_time, tuple(filters), quantity, response)


def _anti_alias(dt_s: float) -> Filter:
    def response(time_s: Floats) -> Floats:
        samples = time_s / dt_s
        envelope = np.exp(-((0.5 * pi * _ANTI_ALIAS_WIDTH * samples) ** 2))
        return _ANTI_ALIAS_CORNER / dt_s * np.sinc(_ANTI_ALIAS_CORNER * samples) * envelope

    return Filter(_ANTI_ALIAS_SAMPLES * dt_s, response)


def _band_pass(band_hz: Floats, duration_s: float, accuracy: float) -> Filter:
    """Cosine tapers. Their ringing has no end, so it is faded out once the rest no longer matters."""
    narrowest_hz = min(width for width in np.diff(band_hz)[::2] if width > 0)
    # The ringing beyond time t holds about 0.02 (t × width)^−2.5 of the norm.
    lead_s = 1.5 * (0.02 / accuracy) ** 0.4 / narrowest_hz
    longest_s = max(duration_s, 2 / narrowest_hz)
    if lead_s > longest_s:
        lead_s = longest_s
        if narrowest_hz * duration_s < 4:
            progress_log.warning(
                "a taper %g Hz wide rings for longer than the %g s record, so its corners are rounded",
                narrowest_hz,
                duration_s,
            )
    return Filter(lead_s, partial(_cosine_band, band_hz, lead_s))


def _cosine_band(band_hz: Floats, lead_s: float, time_s: Floats) -> Floats:
    def low_pass(flat_to_hz: float, zero_from_hz: float) -> Floats:
        both, cycles = flat_to_hz + zero_from_hz, (zero_from_hz - flat_to_hz) * time_s
        return both * np.sinc(both * time_s) * pi / 4 * (np.sinc(cycles + 0.5) + np.sinc(cycles - 0.5))

    fade = smooth_step((np.abs(time_s) / lead_s - 0.7) / 0.075)
    return (low_pass(*band_hz[2:]) - low_pass(*band_hz[:2])) * fade


def smooth_step(x: Floats) -> Floats:
    """erfc(x)/2, without the start-up time of scipy.special."""
    values = np.array(x, order="C")
    kernel("reflectivity").smooth_step(values.reshape(-1))
    return values


def choose_sampling(
    pulse: Pulse, dt_s: float, n_samples: int, end_s: float, period_s: float, lead_s: float, wrap: float
) -> Sampling:
    """Sampling for traces that end by `end_s`. Whatever comes a period late is damped to `wrap` of its size."""
    n_fft = _fast_length(max(n_samples, ceil(period_s / dt_s)))
    damping_per_s = log(1 / wrap) / (n_fft * dt_s)
    # A cut in the spectrum rings at one frequency out of many, which takes a tenth off its magnified size.
    floor = 10 * wrap * exp(-damping_per_s * max(end_s, 0))
    sampling = Sampling(dt_s, n_samples, n_fft, 0, damping_per_s, lead_s, floor)
    return replace(sampling, n_frequencies=max(2, pulse.frequencies_above(floor, sampling)))


def _fast_length(least: int) -> int:
    """The first length from `least` on that has no prime factor above 5."""
    odd_parts = (3**threes * 5**fives for threes in range(6) for fives in range(4))
    return min(odd << ((least - 1) // odd).bit_length() for odd in odd_parts)


def to_time(spectra: Complexes, shape: Complexes, sampling: Sampling, start_s: Floats) -> Floats:
    """Traces from `spectra` (receiver, component, frequency) times `shape`, each from its receiver's start."""
    # Frequencies past the Nyquist frequency are kept, so that the samples are those of the true motion.
    oversampling = 1 if 2 * sampling.n_frequencies <= sampling.n_fft else 2
    starts, which = np.unique(start_s, return_inverse=True)
    shifted = (shape * np.exp(np.outer(starts, sampling.s)))[which, None]
    damped = np.fft.irfft(spectra * shifted, oversampling * sampling.n_fft)[..., ::oversampling]
    growth = np.exp(sampling.damping_per_s * sampling.dt_s * np.arange(sampling.n_samples))
    return damped[..., : sampling.n_samples] * (growth * oversampling / sampling.dt_s)
