"""Green's function libraries in HDF5."""

from dataclasses import asdict
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from fastloc.store.files import create_file, open_file
from fastloc.store.seismograms import read_provenance, write_provenance
from fastloc.synth.checks import places_among
from fastloc.synth.library import GreensLibrary
from fastloc.synth.pulse import Sampling
from fastloc.synth.terms import TERMS

_KIND, _FORMAT_VERSION = "greens library", 1


def write_library(path: str | PathLike[str], library: GreensLibrary) -> None:
    with create_file(path, _KIND, _FORMAT_VERSION) as file:
        # The spectra of one depth and distance lie together, so that a few can be read from a large library.
        by_place = np.moveaxis(library._spectra, 0, 2)
        spectra = file.create_dataset("spectra", by_place.shape, by_place.dtype)
        for depth, of_depth in enumerate(by_place):
            spectra[depth] = of_depth
        spectra.attrs["terms"] = list(TERMS)
        for axis, label in zip(spectra.dims, ["depth", "distance", "frequency", "term"], strict=True):
            axis.label = label
        file.create_group("sampling").attrs.update(asdict(library._sampling))
        for name in "depth_km", "distance_km", "receiver_depth_km", "start_s":
            file[name] = getattr(library, name)
        file["fluid_depths_km"] = library._fluid_depths_km
        write_provenance(file, library.model, library.settings)


def read_library(path: str | PathLike[str], depth_km: ArrayLike | None, distance_km: ArrayLike | None) -> GreensLibrary:
    with open_file(path, {_KIND: _FORMAT_VERSION}) as file:
        depths = np.unique(places_among("depth_km", depth_km, file["depth_km"][()]))
        distances = np.unique(places_among("distance_km", distance_km, file["distance_km"][()]))
        stored = file["spectra"]
        spectra = np.empty((len(depths), len(distances), *stored.shape[2:]), stored.dtype)
        for place, depth in enumerate(depths):
            spectra[place] = stored[depth] if len(distances) == stored.shape[1] else stored[depth, distances]
        return GreensLibrary(
            depth_km=file["depth_km"][()][depths],
            distance_km=file["distance_km"][()][distances],
            receiver_depth_km=float(file["receiver_depth_km"][()]),
            start_s=file["start_s"][()][distances],
            _spectra=np.moveaxis(spectra, 2, 0),
            _sampling=Sampling(**{name: value.item() for name, value in file["sampling"].attrs.items()}),
            _fluid_depths_km=file["fluid_depths_km"][()],
            **read_provenance(file),
        )
