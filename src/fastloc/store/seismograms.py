"""Seismograms in HDF5."""

import json
from os import PathLike
from typing import Any

import h5py

from fastloc.earth.model import VelocityModel
from fastloc.store.files import create_file, open_file

_KIND, _FORMAT_VERSION = "seismograms", 1
_AXES = ["depth_km", "distance_km", "azimuth_deg", "receiver_depth_km", "start_s"]
_OF_SOURCE = ["moment_tensor_nm", "force_n"]


def write_seismograms(path: str | PathLike[str], fields: dict[str, Any], components: str) -> None:
    """`fields` are those of `Seismograms` and of their `Source`."""
    with create_file(path, _KIND, _FORMAT_VERSION) as file:
        traces = file.create_dataset("seismograms", data=fields["data"])
        traces.attrs.update(
            {name: fields[name] for name in ("quantity", "unit", "dt_s")},
            components=components,
            signs="Z up, R away from the source, T clockwise from above",
        )
        for axis, label in zip(traces.dims, ["depth", "receiver", "component", "time"], strict=True):
            axis.label = label
        for name in _AXES + _OF_SOURCE:
            file[name] = fields[name]
        write_provenance(file, fields["model"], fields["settings"])


def read_seismograms(path: str | PathLike[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields of `Seismograms`, and those of their `Source`."""
    with open_file(path, {_KIND: _FORMAT_VERSION}) as file:
        traces = file["seismograms"]
        fields = {"data": traces[()], "dt_s": float(traces.attrs["dt_s"]), **read_provenance(file)}
        fields |= {name: traces.attrs[name] for name in ("quantity", "unit")}
        return fields | {name: file[name][()] for name in _AXES}, {name: file[name][()] for name in _OF_SOURCE}


def write_provenance(file: h5py.File, model: VelocityModel, settings: dict[str, Any]) -> None:
    for name, values in model.columns().items():
        file[f"model/{name}"] = values
    file["settings"] = json.dumps(settings, default=lambda number: number.item())


def read_provenance(file: h5py.File) -> dict[str, Any]:
    model = VelocityModel(**{name: values[()] for name, values in file["model"].items()})
    return {"model": model, "settings": json.loads(file["settings"][()])}
