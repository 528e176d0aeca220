"""Computed seismograms."""

from dataclasses import asdict, dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fastloc.earth.model import VelocityModel
from fastloc.errors import FastlocError, file_error
from fastloc.suffixes import FIGURE_SUFFIXES, HDF5_SUFFIXES
from fastloc.synth.checks import Complexes, Floats
from fastloc.synth.pulse import Pulse, Sampling, to_time
from fastloc.synth.source import Source
from fastloc.synth.source_time import describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from obspy import Stream

COMPONENTS = "ZRT"
DEFAULT_ORIGIN_TIME = "1970-01-01T00:00:00"
_FORMATS = {
    **dict.fromkeys(HDF5_SUFFIXES, "hdf5"),
    **{".mseed": "mseed", ".miniseed": "mseed", ".sac": "sac"},
    **dict.fromkeys(FIGURE_SUFFIXES, "figure"),
}
_SAMPLES_AT_ONCE = 1 << 16


@dataclass(frozen=True, eq=False, kw_only=True)
class Seismograms:
    """`data` has axes (source depth, receiver, ZRT, time): Z up, R away from the source, T clockwise from above.

    `distance_km`, `azimuth_deg`, `receiver_depth_km` and `start_s` (the first sample's time after the origin) have a
    value for each receiver. `settings` records the request and the sampling that was chosen.
    """

    data: Floats = field(repr=False)
    quantity: str
    unit: str
    dt_s: float
    depth_km: Floats
    distance_km: Floats
    azimuth_deg: Floats
    receiver_depth_km: Floats
    start_s: Floats
    source: Source
    model: VelocityModel = field(repr=False)
    settings: dict[str, Any] = field(repr=False)

    @property
    def time_s(self) -> Floats:
        """The time of each sample after the origin, with axes (receiver, time)."""
        return self.start_s[:, None] + self.dt_s * np.arange(self.data.shape[-1])

    def to_stream(self, origin_time: Any = DEFAULT_ORIGIN_TIME) -> "Stream":
        """An ObsPy trace, with SAC headers, for each depth (the location code), receiver (station) and component."""
        from fastloc.synth.streams import to_stream

        return to_stream(self, origin_time)

    def plot(
        self,
        component: str = "Z",
        *,
        depth_km: float | None = None,
        reduction_km_s: float | None = None,
        common_scale: bool = False,
        axes: "Axes | None" = None,
        arrivals: str = "",
        multiples: int = 0,
    ) -> "Axes":
        """Draw a record section of one source depth (the first, unless given), on new pyplot axes unless given some.

        x is the time after the origin less distance / `reduction_km_s` (that of the traces, unless given), and y is
        the distance in km. Each trace is scaled to its own peak, unless `common_scale` is set. `arrivals`, such as
        "P,S", draws the named arrivals of those waves over the traces, with up to `multiples` surface reflections.
        """
        from fastloc.synth.figures.record_section import draw_section

        return draw_section(self, component, depth_km, reduction_km_s, common_scale, axes, arrivals, multiples)

    def save(self, path: str | PathLike[str], origin_time: Any = DEFAULT_ORIGIN_TIME) -> None:
        """Write HDF5 (.h5), miniSEED (.mseed), SAC (.sac, a file for each trace) or a figure (.png, .pdf, .svg).

        `origin_time` dates the miniSEED and SAC traces.
        """
        kind = output_format(path)
        if kind == "hdf5":
            from fastloc.store.seismograms import write_seismograms

            write_seismograms(path, vars(self) | asdict(self.source), COMPONENTS)
        elif kind == "figure":
            from fastloc.synth.figures.record_section import save_sections

            save_sections(path, self)
        else:
            from fastloc.io.waveforms import write_miniseed, write_sac

            (write_sac if kind == "sac" else write_miniseed)(path, self.to_stream(origin_time))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Seismograms":
        """Read what `save` wrote as HDF5."""
        from fastloc.store.seismograms import read_seismograms

        fields, source = read_seismograms(path)
        return cls(source=Source(**source), **fields)


def output_format(path: str | PathLike[str]) -> str:
    if (kind := _FORMATS.get(Path(path).suffix.lower())) is None:
        raise file_error(path, None, f"the suffix picks the format, and must be one of {', '.join(_FORMATS)}")
    return kind


def assemble(
    spectra: Complexes,
    sampling: Sampling,
    pulse: Pulse,
    source: Source,
    model: VelocityModel,
    settings: dict[str, Any],
    depth_km: Floats,
    distance_km: Floats,
    azimuth_deg: Floats,
    receiver_depth_km: Floats,
    start_s: Floats,
) -> Seismograms:
    """Seismograms from impulse responses with axes (frequency, depth, receiver, ZRT)."""
    data = np.empty((*spectra.shape[1:], sampling.n_samples))
    shape = pulse.spectrum(sampling)
    at_once = max(1, _SAMPLES_AT_ONCE // sampling.n_fft)
    for depth in range(len(depth_km)):
        for first in range(0, len(distance_km), at_once):
            some = slice(first, first + at_once)
            data[depth, some] = to_time(np.moveaxis(spectra[:, depth, some], 0, -1), shape, sampling, start_s[some])
    if not np.isfinite(data).all():
        raise FastlocError("the seismograms overflowed: check the sizes of the source, the gain and the model's values")
    response = pulse.response and asdict(pulse.response) | {
        name: [[root.real, root.imag] for root in getattr(pulse.response, name)] for name in ("zeros", "poles")
    }
    quantity, unit = pulse.recorded
    return Seismograms(
        data=data,
        quantity=quantity,
        unit=unit,
        dt_s=sampling.dt_s,
        depth_km=depth_km,
        distance_km=distance_km,
        azimuth_deg=azimuth_deg,
        receiver_depth_km=receiver_depth_km,
        start_s=start_s,
        source=source,
        model=model,
        settings=settings | {"source_time": describe(pulse.source_time), "response": response},
    )
