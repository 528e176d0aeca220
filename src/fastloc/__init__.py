"""Fast earthquake location and joint relocation. The names in `__all__` are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fastloc import array, assess, geometry, report, slab, synth
    from fastloc.api import locate, relocate
    from fastloc.earth.model import VelocityModel
    from fastloc.errors import FastlocError, InputError
    from fastloc.io.models import read_model
    from fastloc.io.readers import read_events, read_picks, read_stations
    from fastloc.results.covariance import Covariance
    from fastloc.results.result import Result, load
    from fastloc.simulation.frames import Simulation, simulate
    from fastloc.traveltime.times import TravelTimes, travel_times

__version__ = "0.1.0"

__all__ = [
    "Covariance",
    "FastlocError",
    "InputError",
    "Result",
    "Simulation",
    "TravelTimes",
    "VelocityModel",
    "array",
    "assess",
    "geometry",
    "load",
    "locate",
    "read_events",
    "read_model",
    "read_picks",
    "read_stations",
    "relocate",
    "report",
    "simulate",
    "slab",
    "synth",
    "travel_times",
]

# Imported on first use, so that the command line starts quickly. The other public names are subpackages.
_HOMES = {
    "Covariance": "results.covariance",
    "FastlocError": "errors",
    "InputError": "errors",
    "Result": "results.result",
    "Simulation": "simulation.frames",
    "TravelTimes": "traveltime.times",
    "VelocityModel": "earth.model",
    "load": "results.result",
    "locate": "api",
    "read_events": "io.readers",
    "read_model": "io.models",
    "read_picks": "io.readers",
    "read_stations": "io.readers",
    "relocate": "api",
    "simulate": "simulation.frames",
    "travel_times": "traveltime.times",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'fastloc' has no attribute {name!r}")
    if name not in _HOMES:
        return import_module(f"fastloc.{name}")
    return getattr(import_module(f"fastloc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
