"""Particle motion, window spectra and multiple filtering of single stations (Galea 1994, chapter 2)."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from fastloc.array import arguments
from fastloc.array.arguments import listed, within
from fastloc.array.layout import azimuth_of, toward, turn_deg
from fastloc.array.result import ArrayResult
from fastloc.array.traces import detrended, on_grid
from fastloc.catalog.table import Columns, Text
from fastloc.earth.geodesy import Floats
from fastloc.errors import InputError
from fastloc.io.array_waveforms import ChannelName, Segment, Waveforms
from fastloc.progress import log

_TOP_DB = 99.0
_MAX_MAP_VALUES = 2e7


def particle_motion(
    waveforms: Any,
    start: Any,
    window_s: float = 1.0,
    *,
    station: str | None = None,
    channel: str = "*",
    back_azimuth_deg: float | None = None,
    band_hz: Sequence[float] | None = None,
) -> ArrayResult:
    """The motion of one station's Z, N and E channels, and its main axis, which is signed as a P wave's would be.

    R points away from `back_azimuth_deg`, by default the motion's own, and T clockwise from it. Table: `motion`.
    """
    within("window_s", window_s, 1e-6, 1e6)
    within("back_azimuth_deg", back_azimuth_deg, -360, 360)
    low_hz, high_hz = arguments.band(band_hz) or (0.0, np.inf)
    source = Waveforms(waveforms, start)
    source.refuse_if_outside(window_s)
    names = _matching(source, station, channel)
    if len(sensors := {(*name[:3], name.channel[:-1]) for name in names}) > 1:
        raise InputError(f"choose one sensor with station and channel, among {listed(sorted(map('.'.join, sensors)))}")
    by_component = {name.channel[-1:]: name for name in names}
    if not by_component.keys() >= set("ZNE"):
        raise InputError(
            f"particle motion needs Z, N and E channels, so rotate others first; there are {listed(names)}"
        )
    pieces = [_unbroken(source, by_component[part], window_s, 6 / low_hz if low_hz else 0) for part in "ZNE"]
    dt_s = min(piece.dt_s for piece in pieces)
    if low_hz >= 0.5 / dt_s:
        raise InputError(f"band_hz starts at {low_hz:g} Hz, but the waveforms end at {0.5 / dt_s:g} Hz")
    time_s = dt_s * np.arange(int(window_s / dt_s + 1e-9) + 1, dtype=np.float64)
    time_s = time_s[(time_s >= max(each.first_s for each in pieces)) & (time_s <= min(each.last_s for each in pieces))]
    motion = np.array([on_grid([piece], time_s, low_hz, high_hz)[0] for piece in pieces])
    motion -= motion.mean(axis=1, keepdims=True)
    powers, axes = np.linalg.eigh(motion @ motion.T)
    if not powers[2] > 0:
        raise InputError(f"{listed(names)} do not move in the window")
    if dead := [by_component[part] for part, piece in zip("ZNE", pieces, strict=True) if np.ptp(piece.samples) == 0]:
        log.warning("no motion at all on %s, which may be dead", listed(dead))
    # A P wave moves the ground up and away from its source, or down and towards it.
    up, north, east = axes[:, 2] * (1 if axes[0, 2] >= 0 else -1)
    found = float(azimuth_of(-np.array([east, north]))) if np.hypot(east, north) > 1e-9 else np.nan
    summary = {
        "station": ".".join(filter(None, names[0][:3])),
        "back_azimuth_deg": found,
        "incidence_deg": np.degrees(np.arctan2(np.hypot(east, north), up)),
        "rectilinearity": 1 - (powers[0] + powers[1]) / (2 * powers[2]),
        "planarity": 1 - 2 * powers[0] / (powers[1] + powers[2]),
        "rotated_to_deg": np.nan_to_num(found) if back_azimuth_deg is None else back_azimuth_deg % 360,
    }
    if back_azimuth_deg is not None:
        summary["azimuth_anomaly_deg"] = turn_deg(np.array(found - back_azimuth_deg))
    sine, cosine = toward(summary["rotated_to_deg"])
    z, n, e = motion
    columns = {"time_s": time_s, "z": z, "n": n, "e": e, "r": -n * cosine - e * sine, "t": n * sine - e * cosine}
    return ArrayResult("motion", summary, {"motion": columns})


def window_spectra(
    waveforms: Any,
    start: Any,
    edges_s: Sequence[float] = (0.0, 4.0, 9.0),
    *,
    station: str | None = None,
    channel: str | None = None,
) -> ArrayResult:
    """Amplitude spectra of the windows between `edges_s`, in seconds after `start`, for each matching channel.

    Amplitude is that of the Fourier transform, in the waveform's unit times seconds. Tables: `spectra`, `windows`.
    """
    edges, source = arguments.increasing("edges_s", edges_s), Waveforms(waveforms, start)
    names = _matching(source, station, channel)
    windows: list[dict[str, Any]] = []
    spectra, frequencies = [], []
    for name in names:
        try:
            piece = _unbroken(source, name, edges[-1], 0, edges[0])
        except InputError as error:
            if len(names) == 1:
                raise
            log.warning("%s", error)
            continue
        cuts = np.clip(np.rint((edges - piece.first_s) / piece.dt_s).astype(int), 0, len(piece.samples))
        if np.diff(cuts).min() < 4:
            raise InputError(f"a window holds fewer than four samples of {name}")
        for first_s, last_s, samples in zip(edges[:-1], edges[1:], np.split(piece.samples, cuts)[1:-1], strict=True):
            size = 2 << len(samples).bit_length()
            amplitude = piece.dt_s * np.abs(np.fft.rfft(_tapered(samples), size))
            frequency, power = np.fft.rfftfreq(size, piece.dt_s), amplitude**2
            peak_hz = frequency[amplitude.argmax()] if power.any() else np.nan
            windows.append(
                {"channel": str(name).encode(), "from_s": first_s, "to_s": last_s, "peak_hz": peak_hz}
                | {"mean_hz": power @ frequency / (power.sum() or np.nan), "peak_amplitude": amplitude.max()}
            )
            spectra.append(amplitude)
            frequencies.append(frequency)
    if not windows:
        raise InputError("no channel has unbroken data in the windows")
    described = {key: np.array([window[key] for window in windows]) for key in windows[0]}
    window = np.repeat(np.arange(len(windows)), [len(each) for each in spectra])
    tables: dict[str, Columns] = {
        "spectra": {"channel": Text(window, described["channel"])}
        | {key: described[key][window] for key in ("from_s", "to_s")}
        | {"frequency_hz": np.concatenate(frequencies), "amplitude": np.concatenate(spectra)},
        "windows": described,
    }
    return ArrayResult("spectra", {"start": source.start, "n_channels": len(windows) // (len(edges) - 1)}, tables)


def multiple_filter(
    waveforms: Any,
    start: Any,
    window_s: float,
    *,
    station: str | None = None,
    channel: str | None = None,
    frequencies_hz: Sequence[float] | None = None,
    sharpness: float = 50.0,
) -> ArrayResult:
    """Envelopes of one channel through the Gaussian filters exp(−sharpness·((f − fc)/fc)²).

    The centres fc default to 60, evenly spaced in logarithm. Tables: `map`, with the level in dB below a top of 99, and
    `peaks`. `envelopes` has the axes (`frequencies_hz`, `times_s`).
    """
    within("window_s", window_s, 1e-6, 1e7)
    within("sharpness", sharpness, 0.1, 1e5)
    source = Waveforms(waveforms, start)
    source.refuse_if_outside(window_s)
    name, *others = _matching(source, station, channel)
    if others:
        raise InputError(f"choose one channel with station and channel, among {listed([name, *others])}")
    piece = _unbroken(source, name, window_s, window_s / 4)
    nyquist_hz = 0.5 / piece.dt_s
    centres = np.geomspace(min(5 / window_s, 0.1 * nyquist_hz), 0.7 * nyquist_hz, 60)
    if frequencies_hz is not None:
        centres = arguments.increasing("frequencies_hz", frequencies_hz, 1)
        if centres[0] <= 0 or centres[-1] >= nyquist_hz:
            raise InputError(f"frequencies_hz must lie above 0 and below {nyquist_hz:g}, half the sample rate")
    if len(centres) * len(piece.samples) > _MAX_MAP_VALUES:
        raise InputError(f"{len(centres)} filters of {len(piece.samples):,} samples are too many; shorten window_s")
    time_s = piece.first_s + piece.dt_s * np.arange(len(piece.samples))
    inside = np.flatnonzero((time_s > -1e-9) & (time_s < window_s + 1e-9))
    size = 2 << len(time_s).bit_length()
    spectrum, frequency = np.fft.rfft(_tapered(piece.samples), size), np.fft.rfftfreq(size, piece.dt_s)
    # With no negative frequencies the inverse transform is the analytic signal.
    envelopes = np.array(
        [
            np.abs(np.fft.ifft(2 * spectrum * np.exp(-sharpness * (frequency / fc - 1) ** 2), size)[inside])
            for fc in centres
        ]
    )
    if not envelopes.max() > 0:
        raise InputError(f"{name} does not move in the window")
    time_s, level_db = time_s[inside], _TOP_DB + 20 * np.log10(np.maximum(envelopes / envelopes.max(), 1e-15))
    tables: dict[str, Columns] = {
        "map": {
            "frequency_hz": centres.repeat(len(time_s)),
            "time_s": np.tile(time_s, len(centres)),
            "envelope": envelopes.ravel(),
            "level_db": level_db.ravel(),
        },
        "peaks": {
            "frequency_hz": centres,
            "time_s": time_s[envelopes.argmax(axis=1)],
            "envelope": envelopes.max(axis=1),
            "level_db": level_db.max(axis=1),
        },
    }
    row, column = np.unravel_index(envelopes.argmax(), envelopes.shape)
    summary = {"channel": str(name), "start": source.start, "peak_hz": centres[row], "peak_time_s": time_s[column]}
    arrays = {"envelopes": envelopes, "frequencies_hz": centres, "times_s": time_s, "trace": piece.samples[inside]}
    return ArrayResult("filters", summary, tables, arrays)


def _matching(source: Waveforms, station: str | None, channel: str | None) -> list[ChannelName]:
    """`station` is a pattern for STA, NET.STA or NET.STA.LOC. With no `channel`, the verticals if there are any."""
    names = [
        name
        for name in source.names
        if any(fnmatchcase(".".join(parts), station or "*") for parts in (name[1:2], name[:2], name[:3]))
        and fnmatchcase(name.channel, channel or "*")
    ]
    if not names:
        raise InputError(
            f"no channel matches station {station or '*'}, channel {channel or '*'}: {listed(source.names)}"
        )
    return names if channel else [name for name in names if name.channel.endswith("Z")] or names


def _unbroken(source: Waveforms, name: ChannelName, last_s: float, margin_s: float, first_s: float = 0) -> Segment:
    """The piece that holds the window, with as much of the margin as it can."""
    for piece in source.segments(name, first_s - margin_s, last_s + margin_s):
        if piece.first_s <= first_s + 1.001 * piece.dt_s and piece.last_s >= last_s - 1.001 * piece.dt_s:
            return piece
    raise InputError(f"{name} has a gap, or too few samples, between {first_s:g} and {last_s:g} s after the start")


def _tapered(samples: Floats) -> Floats:
    """Detrended, with a cosine over 5 % at each end."""
    position = np.linspace(0, 1, len(samples))
    return detrended(samples) * np.sin(np.pi / 2 * np.minimum(np.minimum(position, 1 - position) / 0.05, 1)) ** 2
