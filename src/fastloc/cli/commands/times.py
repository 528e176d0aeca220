import sys
from typing import Annotated

import typer

from fastloc.cli.options import Config, Model, launched_team, numbers


def times(
    model: Model,
    distance_km: Annotated[str, typer.Option(metavar="LIST", help="Distances, such as 5,10 or 0:100:10.")],
    depth_km: Annotated[str, typer.Option(metavar="LIST", help="Source depths below sea level.")],
    receiver_depth_km: Annotated[float, typer.Option(metavar="KM", help="Negative above sea level.")] = 0.0,
    phase: Annotated[str, typer.Option(metavar="LIST", help="Phases.")] = "P,S",
    config: Config = None,
) -> None:
    """Print travel times and their derivatives, as CSV."""
    import numpy as np

    from fastloc.io.csv_tables import csv_bytes
    from fastloc.io.models import read_model
    from fastloc.traveltime.times import travel_times

    depth, distance = np.meshgrid(numbers("--depth-km", depth_km), numbers("--distance-km", distance_km), indexing="ij")
    layers = read_model(model)
    found = {
        name: travel_times(layers, distance.ravel(), depth.ravel(), phase=name, receiver_depth_km=receiver_depth_km)
        for name in map(str.strip, phase.split(","))
    }
    for number, (name, rays) in enumerate(found.items() if launched_team(1).is_root else ()):
        columns = {
            "phase": np.full(depth.size, name.encode()),
            "distance_km": distance.ravel(),
            "depth_km": depth.ravel(),
        }
        columns |= {column: values.round(6) + 0.0 for column, values in rays._asdict().items()}
        sys.stdout.buffer.write(csv_bytes(columns, with_header=number == 0))
