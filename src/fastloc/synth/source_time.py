"""How a source's moment (or force) grows from nothing to its full value. Each class gives the rate, of unit area."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fastloc.errors import InputError, blaming
from fastloc.io.source_times import read_source_time
from fastloc.synth.checks import Complexes, finite, positive


@dataclass(frozen=True)
class SourceTime(ABC):
    @abstractmethod
    def _rate(self, s: Complexes) -> Complexes:
        """The Laplace transform of the rate."""

    @property
    def _onset_s(self) -> float:
        """The time before which the rate is negligible."""
        return 0.0


@dataclass(frozen=True)
class Step(SourceTime):
    """The whole moment at time zero: far-field displacement is a spike, with a flat spectrum."""

    def _rate(self, s: Complexes) -> Complexes:
        return np.ones_like(s)


@dataclass(frozen=True)
class Impulse(SourceTime):
    """The moment itself is a spike at time zero, of area 1 s: the time derivative of the response to a step."""

    def _rate(self, s: Complexes) -> Complexes:
        return s


@dataclass(frozen=True)
class Gaussian(SourceTime):
    """A Gaussian rate with standard deviation `sigma_s`, centred at `centre_s`."""

    sigma_s: float
    centre_s: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "sigma_s", positive("the Gaussian's sigma_s", self.sigma_s))
        object.__setattr__(self, "centre_s", finite("the Gaussian's centre_s", self.centre_s, 1).item())

    def _rate(self, s: Complexes) -> Complexes:
        return np.exp(0.5 * (s * self.sigma_s) ** 2 - s * self.centre_s)

    @property
    def _onset_s(self) -> float:
        return self.centre_s - 7 * self.sigma_s


@dataclass(frozen=True)
class Triangle(SourceTime):
    """A rate that rises from time zero, peaks at half of `duration_s` and ends at `duration_s`."""

    duration_s: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "duration_s", positive("the triangle's duration_s", self.duration_s))

    def _rate(self, s: Complexes) -> Complexes:
        half = 0.5 * s * self.duration_s
        return (np.expm1(-half) / half) ** 2


@dataclass(frozen=True)
class Sampled(SourceTime):
    """Samples of a band-limited rate, `dt_s` apart from `start_s` on. They are scaled to unit area."""

    rate: tuple[float, ...]
    dt_s: float
    start_s: float = 0.0

    def __post_init__(self) -> None:
        rate = finite("the sampled rate", self.rate)
        if rate.sum() <= 1e-6 * np.abs(rate).sum():
            raise InputError("the sampled rate must have a positive area, since it is scaled to the source's moment")
        object.__setattr__(self, "rate", tuple(rate.tolist()))
        object.__setattr__(self, "dt_s", positive("the sampled rate's dt_s", self.dt_s))
        object.__setattr__(self, "start_s", finite("the sampled rate's start_s", self.start_s, 1).item())

    def _rate(self, s: Complexes) -> Complexes:
        return np.polyval(self.rate[::-1], np.exp(-s * self.dt_s)) * np.exp(-s * self.start_s) / sum(self.rate)

    @property
    def _onset_s(self) -> float:
        return self.start_s


KINDS: dict[str, type[SourceTime]] = {
    kind.__name__.lower(): kind for kind in (Gaussian, Triangle, Step, Impulse, Sampled)
}


def describe(source_time: SourceTime) -> dict[str, Any]:
    return {"kind": type(source_time).__name__.lower(), **asdict(source_time)}


def described(description: dict[str, Any]) -> SourceTime:
    return KINDS[description["kind"]](**{name: value for name, value in description.items() if name != "kind"})


def read_sampled(path: str) -> Sampled:
    fields = read_source_time(path)
    with blaming(path):
        return Sampled(*fields)
