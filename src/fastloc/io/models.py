"""Velocity models from files."""

import csv
from os import PathLike
from pathlib import Path

from fastloc.earth.model import VelocityModel


def read_model(path: str | PathLike[str]) -> VelocityModel:
    """Read a velocity model from a CSV table."""
    with Path(path).open(newline="") as file:
        rows = list(csv.DictReader(file))
    return VelocityModel(**{name: [float(row[name]) for row in rows] for name in rows[0]})
