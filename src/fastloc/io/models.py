"""Velocity models from files."""

from os import PathLike
from typing import TypeAlias

import numpy as np

from fastloc.catalog.columns import MODEL
from fastloc.earth.model import LayerError, VelocityModel
from fastloc.errors import InputError
from fastloc.io.inputs import FilePath, whole_table
from fastloc.settings import Settings

ModelSource: TypeAlias = VelocityModel | FilePath


def read_model(path: FilePath) -> VelocityModel:
    """Read a velocity model from a table of layers, or from a result file."""
    table = whole_table(path, MODEL)
    columns = {name: table.array(name) for name in table.columns}
    for name in ("vp_gradient_per_s", "vs_gradient_per_s"):
        columns[name] = np.nan_to_num(table.array(name))
    try:
        return VelocityModel(**columns)
    except LayerError as error:
        raise InputError(f"{table.where(error.layer)}: {error.cause}") from None


def model_of_run(model: ModelSource, settings: Settings) -> VelocityModel:
    if not isinstance(model, VelocityModel | str | PathLike):
        raise InputError(f"model must be a VelocityModel or a path; got {type(model).__name__}")
    return model if isinstance(model, VelocityModel) else read_model(model)
