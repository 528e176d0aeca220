"""Seismograms in HDF5."""

import json
from os import PathLike
from typing import Any

import h5py

from fastloc.earth.model import VelocityModel
from fastloc.store.files import create_file, open_file
from fastloc.synth.result import COMPONENTS, Seismograms
from fastloc.synth.source import Source

_KIND, _FORMAT_VERSION = "seismograms", 1
_AXES = ["depth_km", "distance_km", "azimuth_deg", "receiver_depth_km", "start_s"]


def write_seismograms(path: str | PathLike[str], seismograms: Seismograms) -> None:
    with create_file(path, _KIND, _FORMAT_VERSION) as file:
        traces = file.create_dataset("seismograms", data=seismograms.data)
        traces.attrs.update(
            quantity=seismograms.quantity,
            unit=seismograms.unit,
            dt_s=seismograms.dt_s,
            components=COMPONENTS,
            signs="Z up, R away from the source, T clockwise from above",
        )
        for axis, label in zip(traces.dims, ["depth", "receiver", "component", "time"], strict=True):
            axis.label = label
        for name in _AXES:
            file[name] = getattr(seismograms, name)
        file["moment_tensor_nm"], file["force_n"] = seismograms.source.moment_tensor_nm, seismograms.source.force_n
        write_provenance(file, seismograms.model, seismograms.settings)


def read_seismograms(path: str | PathLike[str]) -> Seismograms:
    with open_file(path, {_KIND: _FORMAT_VERSION}) as file:
        traces = file["seismograms"]
        return Seismograms(
            data=traces[()],
            quantity=traces.attrs["quantity"],
            unit=traces.attrs["unit"],
            dt_s=float(traces.attrs["dt_s"]),
            source=Source(moment_tensor_nm=file["moment_tensor_nm"][()], force_n=file["force_n"][()]),
            **{name: file[name][()] for name in _AXES},
            **read_provenance(file),
        )


def write_provenance(file: h5py.File, model: VelocityModel, settings: dict[str, Any]) -> None:
    for name, values in model.columns().items():
        file[f"model/{name}"] = values
    file["settings"] = json.dumps(settings, default=lambda number: number.item())


def read_provenance(file: h5py.File) -> dict[str, Any]:
    model = VelocityModel(**{name: values[()] for name, values in file["model"].items()})
    return {"model": model, "settings": json.loads(file["settings"][()])}
