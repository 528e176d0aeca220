"""Velocity models from files, or by name."""

from os import PathLike
from pathlib import Path
from typing import TypeAlias, cast

import numpy as np

from fastloc.catalog.columns import MODEL
from fastloc.earth.model import LayerError, VelocityModel
from fastloc.earth.spherical import crust_over
from fastloc.errors import InputError, file_error
from fastloc.io import global_models
from fastloc.io.inputs import FilePath, TableSource, whole_table
from fastloc.io.nonlinloc_grids import grid_headers, read_grids
from fastloc.settings import Settings

ModelSource: TypeAlias = VelocityModel | FilePath


def read_model(path: FilePath, *, below: "ModelSource | None" = None) -> VelocityModel:
    """Read a velocity model from a file of layers, a .nd or .tvel file or a result.

    The names ak135, iasp91, jb, herrin and prem stand for those models. `below` is a whole-Earth model to put under
    a local one.
    """
    return _model_of(path) if below is None else crust_over(_model_of(path), _model_of(below))


def model_of_run(model: ModelSource, settings: Settings) -> VelocityModel:
    """Or TimeGrids, which serve wherever only times are needed. The options that need layers are refused here."""
    if not grid_headers(model):
        if settings.grid_vp_vs is not None:
            raise InputError("grid_vp_vs has no effect unless the model is a set of time grids")
        return read_model(model, below=settings.below)  # type: ignore[arg-type]
    needs_layers = {name: getattr(settings, name) is not None for name in ("below", "differential")}
    needs_layers |= {"invert_model": settings.invert_model, "the method slab": settings.method == "slab"}
    if name := next((name for name, is_given in needs_layers.items() if is_given), None):
        raise InputError(f"{name} needs a model of layers, and {model} is a set of time grids")
    return cast(VelocityModel, read_grids(cast(FilePath, model), settings.grid_vp_vs))


def _model_of(source: ModelSource) -> VelocityModel:
    if isinstance(source, VelocityModel):
        return source
    if hasattr(source, "iloc"):
        return _read_layers(source)
    if not isinstance(source, str | PathLike):
        raise InputError(f"model must be a VelocityModel, a DataFrame, a name or a path; got {type(source).__name__}")
    path = Path(source)
    if grid_headers(path):
        raise file_error(path, None, "is a set of time grids, which only locate, relocate and times take, by its path")
    if str(path).lower() in global_models.NAMED and not path.is_file():
        path = global_models.file_of_name(str(path).lower())
    if not path.suffix and not path.exists():
        raise file_error(path, None, f"no such file, nor one of the models {', '.join(global_models.NAMED)}")
    return global_models.read_nodes(path) if path.suffix.lower() in global_models.SUFFIXES else _read_layers(path)


def _read_layers(source: TableSource) -> VelocityModel:
    table = whole_table(source, MODEL)
    columns = {name: table.array(name) for name in table.columns}
    for name in ("vp_gradient_per_s", "vs_gradient_per_s"):
        columns[name] = np.nan_to_num(table.array(name))
    try:
        return VelocityModel(**columns)
    except LayerError as error:
        raise InputError(f"{table.where(error.layer)}: {error.cause}") from None
