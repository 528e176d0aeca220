"""Green's function libraries in HDF5."""

from collections.abc import Callable, Iterable
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.store.files import create_file, open_file
from fastloc.store.seismograms import read_provenance, write_provenance

_KIND, _FORMAT_VERSION = "greens library", 1


def write_library(path: str | PathLike[str], fields: dict[str, Any], terms: Iterable[str]) -> None:
    """`fields` are those of a `GreensLibrary`, with a dict for its sampling."""
    with create_file(path, _KIND, _FORMAT_VERSION) as file:
        # The spectra of one depth and distance lie together, so that a few can be read from a large library.
        by_place = np.moveaxis(fields["_spectra"], 0, 2)
        spectra = file.create_dataset("spectra", by_place.shape, by_place.dtype)
        for depth, of_depth in enumerate(by_place):
            spectra[depth] = of_depth
        spectra.attrs["terms"] = list(terms)
        for axis, label in zip(spectra.dims, ["depth", "distance", "frequency", "term"], strict=True):
            axis.label = label
        file.create_group("sampling").attrs.update(fields["_sampling"])
        for name in "depth_km", "distance_km", "receiver_depth_km", "start_s":
            file[name] = fields[name]
        file["fluid_depths_km"] = fields["_fluid_depths_km"]
        write_provenance(file, fields["model"], fields["settings"])


def read_library(path: str | PathLike[str], choose: Callable[[str, NDArray[Any]], NDArray[Any]]) -> dict[str, Any]:
    """The same fields. `choose` takes the name and the values of an axis, and gives the places to be read."""
    with open_file(path, {_KIND: _FORMAT_VERSION}) as file:
        depths, distances = (np.unique(choose(name, file[name][()])) for name in ("depth_km", "distance_km"))
        stored = file["spectra"]
        spectra = np.empty((len(depths), len(distances), *stored.shape[2:]), stored.dtype)
        for place, depth in enumerate(depths):
            spectra[place] = stored[depth] if len(distances) == stored.shape[1] else stored[depth, distances]
        return {
            "depth_km": file["depth_km"][()][depths],
            "distance_km": file["distance_km"][()][distances],
            "receiver_depth_km": float(file["receiver_depth_km"][()]),
            "start_s": file["start_s"][()][distances],
            "_spectra": np.moveaxis(spectra, 2, 0),
            "_sampling": {name: value.item() for name, value in file["sampling"].attrs.items()},
            "_fluid_depths_km": file["fluid_depths_km"][()],
            **read_provenance(file),
        }
