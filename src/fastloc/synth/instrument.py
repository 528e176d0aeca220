"""Instrument responses."""

from dataclasses import dataclass
from os import PathLike

import numpy as np

from fastloc.errors import InputError, blaming
from fastloc.synth.checks import Complexes, finite


@dataclass(frozen=True, kw_only=True)
class Response:
    """gain · Π(s − zero) / Π(s − pole), with s = iω in rad/s: the output, in `unit`, for a metre of displacement."""

    zeros: tuple[complex, ...] = ()
    poles: tuple[complex, ...] = ()
    gain: float = 1.0
    unit: str = "counts"

    def __post_init__(self) -> None:
        for name in "zeros", "poles":
            roots = np.array(getattr(self, name), dtype=np.complex128).ravel()
            if not np.isfinite(roots).all():
                raise InputError(f"the {name} of a response must be finite")
            # Files round the two of a pair separately.
            tolerance = 1e-3 * np.abs(roots)
            if any(np.abs(roots - root.conjugate()).min() > near for root, near in zip(roots, tolerance, strict=True)):
                raise InputError(f"the complex {name} of a response must come in conjugate pairs")
            object.__setattr__(self, name, tuple(roots.tolist()))
        if unstable := [pole for pole in self.poles if pole.real > 0]:
            raise InputError(f"the pole {unstable[0]:g} has a positive real part, so the response would never die away")
        object.__setattr__(self, "gain", finite("the gain of a response", self.gain, 1).item())
        if self.gain == 0:
            raise InputError("the gain of a response must not be zero")

    @classmethod
    def read(cls, path: str | PathLike[str], channel: str | None = None, time: str | None = None) -> "Response":
        """Read a SAC pole-zero file, or StationXML.

        Where StationXML holds several responses, `channel` (NET.STA.LOC.CHA, or its last parts, with wildcards) and
        `time` pick one.
        """
        from fastloc.io.responses import read_response

        fields = read_response(path, channel, time)
        with blaming(path):
            return cls(**fields)

    def _transfer(self, s: Complexes) -> Complexes:
        transfer = np.full_like(s, self.gain)
        for zero in self.zeros:
            transfer *= s - zero
        for pole in self.poles:
            transfer /= s - pole
        return transfer
