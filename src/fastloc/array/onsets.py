"""Relative onsets from waveforms, by correlation, first peak or zero crossing, to a fraction of a sample."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.array.arguments import listed
from fastloc.array.beam import Alignment, Beam, unit_rows
from fastloc.array.layout import Layout
from fastloc.array.readings import Status, coded, locate_sites, report_unused
from fastloc.array.traces import SAMPLES_A_CYCLE, on_grid, peak_offset
from fastloc.catalog.sites import Sites
from fastloc.catalog.table import Table, encoded
from fastloc.earth.geodesy import Floats
from fastloc.errors import InputError
from fastloc.io.array_waveforms import ChannelName, Segment, Waveforms
from fastloc.progress import log

METHODS = ("correlation", "peak", "zero-crossing")
MIN_CORRELATION = 0.5
# From Sn and Lg on a large array to sound in air on a small one.
_SEARCHED_S_KM = (0.4, 4.0)
_USABLE_NYQUIST = 0.8
_DEAD_AMPLITUDE = 0.02
_MAX_GRID_VALUES = 2e8


@dataclass(frozen=True)
class Measurement:
    table: Table  # a row for each channel
    status: NDArray[np.uint8]
    period_s: float
    arrays: dict[str, NDArray[Any]]  # the aligned traces, for a figure


def measure(
    waveforms: Waveforms,
    sites: Sites,
    window_s: float,
    band_hz: tuple[float, float] | None,
    method: str,
    channel: str | None,
    max_slowness_s_km: float | None,
) -> Measurement:
    waveforms.refuse_if_outside(window_s)
    names = _one_channel_a_site(waveforms.names, channel)
    columns: dict[str, Any] = {part: encoded(name[k] for name in names) for k, part in enumerate(ChannelName._fields)}
    columns["time"] = np.full(len(names), waveforms.start)
    table = Table(columns, "the waveforms", lambda row: f"the channel {names[row]}")
    site, status, _ = locate_sites(table, sites)
    _need_three(table, status)
    layout = Layout(sites, site[status == Status.USED])
    if len(layout.array_names) > 1:
        raise InputError(f"the waveforms come from several arrays ({listed(layout.array_names)}); give one at a time")
    if layout.aperture_km[0] < 1e-6:
        raise InputError(f"{sites.table.source}: the stations all stand at one place")
    place_km = np.zeros((len(names), 2))
    place_km[status == Status.USED] = layout.east_north_km
    most_s_km = max_slowness_s_km or float(np.clip(window_s / layout.aperture_km[0], *_SEARCHED_S_KM))
    travel_s = most_s_km * np.linalg.norm(place_km, axis=1).max()
    reach_s = travel_s + (2 / band_hz[0] if band_hz else window_s)
    # More is read than is searched, so that the filter has settled.
    margin_s = reach_s + (4 / band_hz[0] if band_hz else 0)
    segments = [waveforms.segments(name, -margin_s, window_s + margin_s) for name in names]
    low_hz, high_hz, dt_s = _common_band(segments, status, band_hz, (-travel_s, window_s + travel_s))
    _need_three(table, status)
    first, length = int(reach_s / dt_s) + 2, int(window_s / dt_s) + 1
    if length < SAMPLES_A_CYCLE / 2 or (length + 2 * first) * len(names) > _MAX_GRID_VALUES:
        verdict = "short" if length < SAMPLES_A_CYCLE else "long"
        raise InputError(f"a window of {window_s:g} s is too {verdict} for waves of up to {1 / dt_s / 16:.3g} Hz")
    grid_s = dt_s * np.arange(-first, length + first, dtype=np.float64)
    rows = np.flatnonzero(status == Status.USED)
    gridded = [on_grid(segments[row], grid_s, low_hz, high_hz) for row in rows]
    traces, has_data = np.array([each[0] for each in gridded]), np.array([each[1] for each in gridded])

    beam = Beam(traces, place_km[rows], first, length)
    plane, period = beam.plane_wave(most_s_km / dt_s)
    status[rows] = _faults(beam, plane, traces, has_data)
    _need_three(table, status)
    found = beam.freed(plane, period, status[rows] == Status.USED)
    status[rows[(status[rows] == Status.USED) & (found.correlation < MIN_CORRELATION)]] = Status.INCOHERENT
    _need_three(table, status)
    found = beam.freed(plane._replace(polarity=found.polarity), period, status[rows] == Status.USED)
    onset = _onsets(beam, found, status[rows] == Status.USED, period, method)
    status[rows[(status[rows] == Status.USED) & np.isnan(onset)]] = Status.ONSET_NOT_FOUND

    is_used = status[rows] == Status.USED
    columns["time"] = np.full(len(names), np.datetime64("NaT", "ns"))
    columns["time"][rows[is_used]] = waveforms.start + np.rint(onset[is_used] * dt_s * 1e9).astype("m8[ns]")
    columns["correlation"], columns["reversed"] = np.full(len(names), np.nan), np.zeros(len(names), bool)
    columns["correlation"][rows], columns["reversed"][rows] = found.correlation, is_used & (found.polarity < 0)
    _warn_of_quality([names[row] for row in rows[is_used]], found.polarity[is_used], found.correlation[is_used])
    shown = np.zeros((len(names), length + 2 * (length // 4)), np.float32)
    shown[rows] = beam.windows(np.where(is_used, found.shift, plane.shift), length // 4)
    shown[columns["reversed"]] *= -1
    aligned_s = np.full(len(names), np.nan)
    aligned_s[rows] = (onset - found.shift) * dt_s
    arrays = {"traces": shown, "trace_times_s": dt_s * (np.arange(shown.shape[1]) - length // 4), "marks_s": aligned_s}
    return Measurement(table, status, period * dt_s, arrays)


def _one_channel_a_site(names: list[ChannelName], pattern: str | None) -> list[ChannelName]:
    """The vertical, or what matches the pattern; of several, the code that most sites have."""
    wanted = [name for name in names if fnmatchcase(name.channel, pattern or "*Z")]
    if not wanted and pattern is None and len({name.channel for name in names}) == 1:
        wanted = names
    if not wanted:
        codes = listed(sorted({name.channel for name in names}))
        raise InputError(f"no channel matches {pattern or '*Z'}; choose among {codes} with the option channel")
    popularity, by_site = Counter(name.channel for name in wanted), defaultdict(list)
    for name in wanted:
        by_site[name[:3]].append(name)
    if lacking := sorted({".".join(name[:3]) for name in names if name[:3] not in by_site}):
        log.warning("no channel matches %s at %s", pattern or "*Z", listed(lacking))
    chosen = [max(each, key=lambda name: popularity[name.channel]) for each in by_site.values()]
    if len(chosen) < len(names):
        log.info("using %d of %d channels: %s", len(chosen), len(names), listed({name.channel for name in chosen}))
    return chosen


def _need_three(table: Table, status: NDArray[np.uint8]) -> None:
    if (count := int((status == Status.USED).sum())) < 3:
        report_unused(status, coded(table, "event_id"), coded(table, "station"))
        raise InputError(f"a slowness needs three usable channels; {count} of the {len(status)} given can be used")


def _common_band(
    segments: list[list[Segment]],
    status: NDArray[np.uint8],
    band_hz: tuple[float, float] | None,
    span_s: tuple[float, float],
) -> tuple[float, float, float]:
    """Corners that every channel can supply, and the step of the grid. Marks channels that have nothing to give."""
    low_hz, high_hz = band_hz or (0.0, np.inf)
    nyquist_hz = np.full(len(segments), np.nan)
    for row in np.flatnonzero(status == Status.USED):
        near = [each for each in segments[row] if each.last_s > span_s[0] and each.first_s < span_s[1]]
        if not near:
            status[row] = Status.NO_DATA
        elif all(np.ptp(_between(each, *span_s)) == 0 for each in near):
            status[row] = Status.DEAD
        else:
            nyquist_hz[row] = 0.5 / max(each.dt_s for each in near)
    if np.isnan(nyquist_hz).all():
        return low_hz, high_hz, np.nan
    typical_hz = np.nanmedian(nyquist_hz)
    if low_hz >= _USABLE_NYQUIST * typical_hz:
        raise InputError(f"band_hz starts at {low_hz:g} Hz, but the waveforms end at {typical_hz:g} Hz")
    # One slow channel must not take most of the band from the rest.
    is_slow = nyquist_hz < max(low_hz / _USABLE_NYQUIST * (1 + 1e-9), min(high_hz / 2, typical_hz / 5))
    status[is_slow], nyquist_hz[is_slow] = Status.SAMPLED_TOO_SLOWLY, np.nan
    lowest_hz, rates = float(np.nanmin(nyquist_hz)), np.unique((2 * nyquist_hz[nyquist_hz > 0]).round(4))
    if len(rates) > 1:
        log.warning("sample rates differ (%s Hz); all were put on one grid", listed(f"{rate:g}" for rate in rates))
    if high_hz > _USABLE_NYQUIST * lowest_hz and (band_hz or len(rates) > 1):
        high_hz = _USABLE_NYQUIST * lowest_hz
        log.warning("the band ends at %g Hz, which is all that sampling at %g Hz can give", high_hz, 2 * lowest_hz)
    return low_hz, high_hz, 1 / (SAMPLES_A_CYCLE * min(high_hz, lowest_hz))


def _between(segment: Segment, first_s: float, last_s: float) -> Floats:
    first, last = ((time_s - segment.first_s) / segment.dt_s for time_s in (first_s, last_s))
    return segment.samples[max(int(first), 0) : int(last) + 2]


def _faults(beam: Beam, plane: Alignment, traces: Floats, has_data: NDArray[np.bool_]) -> NDArray[np.uint8]:
    """What is wrong with each channel in the window that the wave gives it."""
    index = np.clip(np.rint(beam.first + plane.shift[:, None] + np.arange(beam.length)), 0, traces.shape[1] - 1)
    covered, samples = (np.take_along_axis(each, index.astype(np.int64), axis=1) for each in (has_data, traces))
    amplitude = samples.std(axis=1)
    # Gains may differ widely, so a faint channel is dead only if it is also unlike the rest.
    is_dead = (amplitude < _DEAD_AMPLITUDE * np.median(amplitude)) & (plane.correlation < 0.7)
    causes = [~covered.any(axis=1), ~covered.all(axis=1), is_dead]
    return np.select(causes, [Status.NO_DATA, Status.GAP, Status.DEAD], Status.USED).astype(np.uint8)


def _onsets(beam: Beam, found: Alignment, is_used: NDArray[np.bool_], period: float, method: str) -> Floats:
    """In samples after the start of the window. The beam chooses the cycle that every channel reads."""
    margin = int(period) + 3
    windows = unit_rows(beam.windows(found.shift, margin)) * found.polarity[:, None]
    stack = windows[is_used].sum(axis=0)
    size = np.abs(stack[margin:-margin])
    is_peak = (size >= np.abs(stack[margin - 1 : -margin - 1])) & (size >= np.abs(stack[margin + 1 : -margin + 1]))
    is_strong = is_peak & (size >= size[is_peak].max(initial=0) / 2)
    peak = margin + int(np.argmax(is_strong) if is_strong.any() else np.argmax(size))
    windows, stack = windows * np.sign(stack[peak]), stack * np.sign(stack[peak])
    rows, reach = np.arange(len(windows)), int(period / 4) + 1
    if method == "correlation":
        place = peak + peak_offset(*stack[peak - 1 : peak + 2])
    elif method == "peak":
        at = peak - reach + windows[:, peak - reach : peak + reach + 1].argmax(axis=1)
        place = at + peak_offset(*(windows[rows, at + k] for k in (-1, 0, 1)))
        place[np.abs(at - peak) == reach] = np.nan
    else:
        crossing = peak + np.argmax(stack[peak + 1 :] <= 0)
        away = np.abs(np.arange(len(stack) - 1) - crossing)
        away = np.where((windows[:, :-1] > 0) & (windows[:, 1:] <= 0), away, np.inf)
        at = away.argmin(axis=1)
        fall = np.where(away[rows, at] <= reach, windows[rows, at] - windows[rows, at + 1], np.nan)
        place = at + windows[rows, at] / fall
    return found.shift + place - margin


def _warn_of_quality(names: list[ChannelName], polarity: Floats, correlation: Floats) -> None:
    if (polarity < 0).any():
        turned = listed(name for name, sign in zip(names, polarity, strict=True) if sign < 0)
        log.warning("polarity is reversed, and was turned back, on %s", turned)
    if len(kinds := sorted({name.channel[:2] for name in names})) > 1:
        log.warning("instrument types differ (%s), which biases onsets unless responses are removed", listed(kinds))
    if len(correlation) and np.median(correlation) < 0.7:
        log.warning("channels correlate at only %.2f: does the window hold a wave?", np.median(correlation))
