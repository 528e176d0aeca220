"""Putting channels of any sample rate, start time and continuity on one filtered time grid."""

import numpy as np
from numpy.typing import NDArray

from fastloc.earth.geodesy import Floats
from fastloc.io.array_waveforms import Segment

_POLES = 4
# Cubic interpolation errs by under 0.1 % with this many samples a cycle.
SAMPLES_A_CYCLE = 16


def sampled(traces: Floats, position: Floats) -> Floats:
    """Each row of `traces` at fractional indices, by the cubic through the four nearest samples."""
    position = np.clip(position, 0, traces.shape[-1] - 1)
    below = np.clip(np.floor(position).astype(np.int64), 1, traces.shape[-1] - 3)
    x = position - below
    before, at, after, beyond = (np.take_along_axis(traces, below + k, axis=-1) for k in (-1, 0, 1, 2))
    outer_pair = x * (x - 1) * ((x + 1) * beyond - (x - 2) * before) / 6
    return outer_pair + (x + 1) * (x - 2) * ((x - 1) * at - x * after) / 2


def detrended(samples: Floats) -> Floats:
    ramp = np.linspace(-1, 1, len(samples))
    return samples - samples.mean() - ramp * (ramp @ samples) / (ramp @ ramp)


def on_grid(segments: list[Segment], grid_s: Floats, low_hz: float, high_hz: float) -> tuple[Floats, NDArray[np.bool_]]:
    """A channel at the times of the grid, and where it has data.

    The filter is a zero-phase Butterworth band-pass applied to the spectrum, so that it is the same at every sample
    rate. A corner of 0 or infinity is left out.
    """
    values, has_data = np.zeros(len(grid_s)), np.zeros(len(grid_s), bool)
    for segment in segments:
        inside = (grid_s >= segment.first_s - 1e-9) & (grid_s <= segment.last_s + 1e-9)
        if not inside.any():
            continue
        # A mirror image makes the piece periodic with no step, and so with no taper to eat into it.
        samples = detrended(segment.samples) if low_hz > 0 else segment.samples - np.median(segment.samples)
        cycle = np.concatenate([samples, samples[-2:0:-1]])
        spectrum, frequency = np.fft.rfft(cycle), np.fft.rfftfreq(len(cycle), segment.dt_s)
        spectrum /= 1 + (frequency / high_hz) ** (2 * _POLES)
        if low_hz > 0:
            spectrum *= 1 - 1 / (1 + (frequency / low_hz) ** (2 * _POLES))
        factor = int(np.ceil(SAMPLES_A_CYCLE * min(2 * high_hz * segment.dt_s, 0.5)))
        spectrum[-1] /= 1 + (factor > 1)
        fine = np.fft.irfft(spectrum, factor * len(cycle)) * factor
        values[inside] = sampled(fine, (grid_s[inside] - segment.first_s) * factor / segment.dt_s)
        has_data |= inside
    return values, has_data


def peak_offset(before: Floats, at: Floats, after: Floats) -> Floats:
    """Where the parabola through three samples peaks, in samples from the middle one."""
    bend = before - 2 * at + after
    return np.clip((before - after) / (2 * np.where(bend < 0, bend, -np.inf)), -0.5, 0.5)
