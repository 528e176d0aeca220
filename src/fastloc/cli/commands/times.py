import sys
from typing import Annotated

import typer

from fastloc.cli.options import Config, Model, launched_team, numbers


def times(
    model: Model,
    depth_km: Annotated[str, typer.Option(metavar="LIST", help="Source depths below sea level.")],
    distance_km: Annotated[str | None, typer.Option(metavar="LIST", help="Such as 5,10 or 0:100:10.")] = None,
    distance_deg: Annotated[str | None, typer.Option(metavar="LIST", help="Instead of --distance-km.")] = None,
    receiver_depth_km: Annotated[float, typer.Option(metavar="KM", help="Negative above sea level.")] = 0.0,
    phase: Annotated[str, typer.Option(metavar="LIST", help="Phases, such as P,pP,PKPdf.")] = "P,S",
    below: Annotated[str | None, typer.Option(metavar="NAME", help="Whole-Earth model under a local one.")] = None,
    config: Config = None,
) -> None:
    """Print travel times and their derivatives, as CSV. They are empty where a phase does not exist."""
    import numpy as np

    from fastloc.earth.geodesy import KM_PER_DEGREE
    from fastloc.errors import InputError
    from fastloc.io.csv_tables import csv_bytes
    from fastloc.io.models import read_model
    from fastloc.traveltime.times import travel_times

    if distance_km is not None and distance_deg is None:
        distances_km = np.array(numbers("--distance-km", distance_km))
    elif distance_deg is not None and distance_km is None:
        distances_km = KM_PER_DEGREE * np.array(numbers("--distance-deg", distance_deg))
    else:
        raise InputError("give one of --distance-km and --distance-deg")
    depth, distance = np.meshgrid(numbers("--depth-km", depth_km), distances_km, indexing="ij")
    layers = read_model(model, below=below)
    found = {
        name: travel_times(layers, distance.ravel(), depth.ravel(), phase=name, receiver_depth_km=receiver_depth_km)
        for name in map(str.strip, phase.split(","))
    }
    for number, (name, rays) in enumerate(found.items() if launched_team(1).is_root else ()):
        columns = {
            "phase": np.full(depth.size, name.encode()),
            "distance_km": distance.ravel().round(6),
            "depth_km": depth.ravel(),
        }
        columns |= {column: values.round(6) + 0.0 for column, values in rays._asdict().items()}
        if distance_deg is not None:
            columns["distance_deg"] = (distance.ravel() / KM_PER_DEGREE).round(9)
            columns["slowness_s_deg"] = (rays.slowness_s_km * KM_PER_DEGREE).round(5) + 0.0
        sys.stdout.buffer.write(csv_bytes(columns, with_header=number == 0))
