"""Fast earthquake location and joint relocation. The names in `__all__` are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fastloc.earth.model import VelocityModel
    from fastloc.errors import FastlocError, InputError
    from fastloc.io.models import read_model

__version__ = "0.1.0"

__all__ = [
    "FastlocError",
    "InputError",
    "VelocityModel",
    "read_model",
]

# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "FastlocError": "errors",
    "InputError": "errors",
    "VelocityModel": "earth.model",
    "read_model": "io.models",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fastloc' has no attribute {name!r}")
    return getattr(import_module(f"fastloc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
