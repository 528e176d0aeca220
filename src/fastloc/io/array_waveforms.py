"""Waveforms from any file that ObsPy reads, as unbroken pieces timed from the start of an analysis."""

import glob
import warnings
from collections import defaultdict
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc.errors import InputError, file_error
from fastloc.progress import log


class ChannelName(NamedTuple):
    network: str
    station: str
    location: str
    channel: str

    def __str__(self) -> str:
        return ".".join(self)


class Segment(NamedTuple):
    """Samples with no gap among them."""

    first_s: float
    dt_s: float
    samples: NDArray[np.float64]

    @property
    def last_s(self) -> float:
        return self.first_s + self.dt_s * (len(self.samples) - 1)


class Waveforms:
    """The channels of an ObsPy Stream, or of one or more files. A Stream is left unchanged."""

    def __init__(self, source: Any, start: Any) -> None:
        self._start = _instant(start)
        self._traces: dict[ChannelName, list[Any]] = defaultdict(list)
        for trace in _traces_of(source):
            # Logs and state-of-health text have no sample rate.
            if trace.data.dtype.kind in "fiu" and trace.stats.sampling_rate > 0 and len(trace):
                self._traces[ChannelName(*(trace.stats[part] for part in ChannelName._fields))].append(trace)
        if not self._traces:
            raise InputError("the waveforms hold no samples")
        self.names = sorted(self._traces)

    @property
    def start(self) -> np.datetime64:
        return np.datetime64(self._start.ns, "ns")

    def refuse_if_outside(self, length_s: float) -> None:
        stats = [trace.stats for traces in self._traces.values() for trace in traces]
        if not any(each.starttime < self._start + length_s and self._start < each.endtime for each in stats):
            first, last = min(each.starttime for each in stats), max(each.endtime for each in stats)
            raise InputError(f"there are no samples in the window at {self._start}; the data span {first} to {last}")

    def segments(self, name: ChannelName, first_s: float, last_s: float) -> list[Segment]:
        """Traces that abut are joined. Masked samples, NaN and overlaps that disagree count as gaps."""
        from obspy import Stream

        by_rate: dict[float, Any] = defaultdict(Stream)
        for trace in self._traces[name]:
            if len(piece := trace.slice(self._start + first_s, self._start + last_s)):
                piece.data = piece.data.astype(np.float64) * piece.stats.calib
                piece.stats.calib = 1.0
                by_rate[piece.stats.sampling_rate].append(piece)
        found = []
        for stream in by_rate.values():
            for trace in stream.split().merge(-1):
                samples = np.ma.masked_invalid(trace.data)
                offset_s, dt_s = (trace.stats.starttime.ns - self._start.ns) / 1e9, trace.stats.delta
                found += [
                    Segment(offset_s + dt_s * run.start, dt_s, samples.data[run])
                    for run in np.ma.clump_unmasked(samples)
                ]
        return _without_overlaps(sorted(found, key=lambda segment: segment.first_s))


def _without_overlaps(segments: list[Segment]) -> list[Segment]:
    kept = []
    for segment in segments:
        times = segment.first_s + segment.dt_s * np.arange(len(segment.samples))
        is_shared = np.zeros(len(times), bool)
        for other in segments:
            if other is not segment:
                is_shared |= (times >= other.first_s - 1e-9) & (times <= other.last_s + 1e-9)
        runs = np.ma.clump_unmasked(np.ma.array(times, mask=is_shared))
        kept += [Segment(times[run.start], segment.dt_s, segment.samples[run]) for run in runs]
    return [segment for segment in kept if len(segment.samples) >= 4]


def _instant(given: Any) -> Any:
    from obspy import UTCDateTime

    try:
        # ObsPy would take a bare number for seconds since 1970.
        if not isinstance(given, int | float):
            return UTCDateTime(given if isinstance(given, UTCDateTime) else str(given).strip().replace(" ", "T", 1))
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"start must be a UTC time such as 2012-08-14T03:07:53; got {given!r}")


def are_waveforms(source: Any) -> bool:
    try:
        return bool(_traces_of(source))
    except InputError:
        return False


def _traces_of(source: Any) -> list[Any]:
    from obspy import Stream, Trace

    if isinstance(source, Trace):
        return [source]
    if isinstance(source, str | PathLike):
        return list(_read(Path(source)))
    if isinstance(source, Stream | Sequence) and not isinstance(source, bytes):
        return [trace for each in source for trace in _traces_of(each)]
    raise InputError(f"waveforms must be an ObsPy Stream or paths; got {type(source).__name__}")


def _read(path: Path) -> Any:
    import obspy

    if not path.is_file():
        raise file_error(path, None, "is a folder; name the files in it" if path.is_dir() else "no such file")
    try:
        with warnings.catch_warnings(record=True) as complaints:
            warnings.simplefilter("always", UserWarning)
            stream = obspy.read(glob.escape(str(path)))
    except TypeError as error:
        cause = "is in no waveform format that ObsPy reads (a table of onsets takes no start time)"
        raise file_error(path, None, cause) from error
    except Exception as error:
        # Each of ObsPy's formats fails in its own way.
        raise file_error(path, None, f"cannot be read as waveforms: {' '.join(str(error).split())}") from error
    for message in dict.fromkeys(str(each.message) for each in complaints if issubclass(each.category, UserWarning)):
        log.warning("%s: %s", path, " ".join(message.split()))
    return stream
