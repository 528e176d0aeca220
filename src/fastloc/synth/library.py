"""A library of Green's functions over source depth and distance."""

from dataclasses import asdict, dataclass, field
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastloc.earth.model import VelocityModel
from fastloc.errors import InputError
from fastloc.synth.checks import Complexes, Floats, finite, paired, places_among
from fastloc.synth.instrument import Response
from fastloc.synth.pulse import Pulse, Sampling, make_pulse
from fastloc.synth.result import Seismograms, assemble
from fastloc.synth.source import Source
from fastloc.synth.source_time import SourceTime, described
from fastloc.synth.terms import TERMS, check_source_in_fluid, combine, radiation

# An instrument may lift the top of the band by this factor before the library is too narrow for it.
_SLACK = 30


@dataclass(frozen=True, eq=False, kw_only=True)
class GreensLibrary:
    """The response at each of `distance_km` to any point source at each of `depth_km`. Made by `greens_library`."""

    model: VelocityModel = field(repr=False)
    depth_km: Floats
    distance_km: Floats
    receiver_depth_km: float
    start_s: Floats = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    # Axes (frequency, depth, distance, term).
    _spectra: Complexes = field(repr=False)
    _sampling: Sampling = field(repr=False)
    _fluid_depths_km: Floats = field(repr=False)

    def seismograms(
        self,
        source: Source,
        *,
        azimuth_deg: ArrayLike,
        depth_km: ArrayLike | None = None,
        distance_km: ArrayLike | None = None,
        source_time: SourceTime | None = None,
        quantity: str = "displacement",
        response: Response | None = None,
    ) -> Seismograms:
        """The seismograms of `source`, at some of the library's depths and distances or at all of them.

        The arguments are those of `fastloc.synth.seismograms`. `source_time` is the library's own unless given.
        """
        depths = places_among("depth_km", depth_km, self.depth_km)
        places, azimuths = paired(
            distance_km=places_among("distance_km", distance_km, self.distance_km),
            azimuth_deg=finite("azimuth_deg", azimuth_deg),
        )
        check_source_in_fluid(source, np.intersect1d(self.depth_km[depths], self._fluid_depths_km))
        sampling, band_hz = self._sampling, self.settings["band_hz"]
        pulse = make_pulse(
            source_time or described(self.settings["source_time"]), quantity, response,
            band_hz and np.array(band_hz), sampling.dt_s, sampling.n_samples, self.settings["accuracy"],
        )  # fmt: skip
        self._check_serves(pulse)
        weights = radiation(source, azimuths)
        spectra = np.concatenate([combine(weights, self._spectra[:, [[depth]], places]) for depth in depths], axis=1)
        return assemble(
            spectra, sampling, pulse, source, self.model, self.settings, self.depth_km[depths],
            self.distance_km[places], azimuths, np.full(len(places), self.receiver_depth_km), self.start_s[places],
        )  # fmt: skip

    def save(self, path: str | PathLike[str]) -> None:
        """Write the library as HDF5."""
        from fastloc.store.greens import write_library

        write_library(path, vars(self) | {"_sampling": asdict(self._sampling)}, TERMS)

    @classmethod
    def load(
        cls, path: str | PathLike[str], *, depth_km: ArrayLike | None = None, distance_km: ArrayLike | None = None
    ) -> "GreensLibrary":
        """Read a library, or only some of its depths and distances."""
        from fastloc.store.greens import read_library

        wanted = {"depth_km": depth_km, "distance_km": distance_km}
        fields = read_library(path, lambda axis, held: places_among(axis, wanted[axis], held))
        return cls(_sampling=Sampling(**fields.pop("_sampling")), **fields)

    def _check_serves(self, pulse: Pulse) -> None:
        sampling = self._sampling
        if pulse.frequencies_above(min(_SLACK * sampling.floor, 0.01), sampling) > sampling.n_frequencies:
            raise InputError(
                f"this source function and recording reach past the library's {sampling.frequency_hz[-1]:.3g} Hz: "
                "use a smoother source function, or make the library with this one"
            )
        if pulse.lead_s > sampling.lead_s * (1 + 1e-9):
            raise InputError(
                f"this source function begins {pulse.lead_s:.3g} s before time zero, and the library allows "
                f"{sampling.lead_s:.3g} s: centre it later, or make the library with this one"
            )
