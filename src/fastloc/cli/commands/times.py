import sys
from itertools import product
from typing import Annotated, Any

from fastloc.cli.declaring import Option
from fastloc.cli.options import Config, Model, Quiet, launched_team, numbers


def times(
    model: Model,
    depth_km: Annotated[str, Option(metavar="LIST", help="Source depths below sea level.")],
    distance_km: Annotated[str | None, Option(metavar="LIST", help="Such as 5,10 or 0:100:10.")] = None,
    distance_deg: Annotated[str | None, Option(metavar="LIST", help="Instead of --distance-km.")] = None,
    receiver_depth_km: Annotated[float, Option(metavar="KM", help="Negative above sea level.")] = 0.0,
    phase: Annotated[str, Option(metavar="LIST", help="Phases, such as P,pP,PKPdf.")] = "P,S",
    below: Annotated[str | None, Option(metavar="NAME", help="Whole-Earth model under a local one.")] = None,
    named: Annotated[
        bool, Option("--named", help="List every direct, reflected and head wave, in flat layers.")
    ] = False,
    multiples: Annotated[int, Option(metavar="N", help="With up to so many reflections at the surface.")] = 0,
    station: Annotated[str | None, Option(metavar="NAME", help="Whose time grids to read.")] = None,
    azimuth_deg: Annotated[str | None, Option(metavar="LIST", help="Of the source from that station.")] = None,
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """Print travel times and their derivatives, as CSV. They are empty where a phase does not exist."""
    import numpy as np

    from fastloc.earth.geodesy import KM_PER_DEGREE
    from fastloc.errors import InputError
    from fastloc.io.csv_tables import csv_bytes
    from fastloc.io.models import read_model
    from fastloc.io.nonlinloc_grids import grid_headers
    from fastloc.traveltime.times import travel_times

    if distance_km is not None and distance_deg is None:
        distances_km = np.array(numbers("--distance-km", distance_km))
    elif distance_deg is not None and distance_km is None:
        distances_km = KM_PER_DEGREE * np.array(numbers("--distance-deg", distance_deg))
    else:
        raise InputError("give one of --distance-km and --distance-deg")
    depths_km, phases = numbers("--depth-km", depth_km), [name.strip() for name in phase.split(",")]
    is_grid = bool(grid_headers(model))
    for is_refused, cause in (
        (multiples != 0 and not named, "--multiples has no effect without --named"),
        (not is_grid and (station or azimuth_deg), "--station and --azimuth-deg are for time grids only"),
        (is_grid and not station, "time grids need --station"),
        (is_grid and (named or below or receiver_depth_km), "--named, --below and --receiver-depth-km need layers"),
    ):
        if is_refused:
            raise InputError(cause)
    if is_grid:
        tables = _from_grids(model, str(station), phases, depths_km, distances_km, azimuth_deg)
    elif named:
        from fastloc.traveltime.named import arrival_columns

        layers, cases = read_model(model, below=below), product(phases, depths_km)
        tables = [arrival_columns(layers, distances_km, km, receiver_depth_km, name, multiples) for name, km in cases]
    else:
        layers, (depth, distance) = read_model(model, below=below), _combinations(depths_km, distances_km)
        tables = [
            {"phase": np.full(len(depth), name.encode()), "distance_km": distance, "depth_km": depth}
            | travel_times(layers, distance, depth, phase=name, receiver_depth_km=receiver_depth_km)._asdict()
            for name in phases
        ]
    for number, table in enumerate(tables if launched_team(1).is_root else ()):
        columns = {name: of.round(6) + 0.0 if of.dtype.kind == "f" else of for name, of in table.items()}
        if distance_deg is not None:
            columns["distance_deg"] = (table["distance_km"] / KM_PER_DEGREE).round(9)
            columns["slowness_s_deg"] = (table["slowness_s_km"] * KM_PER_DEGREE).round(5) + 0.0
        sys.stdout.buffer.write(csv_bytes(columns, with_header=number == 0))


def _combinations(*lists: Any) -> list[Any]:
    import numpy as np

    return [values.ravel() for values in np.meshgrid(*lists, indexing="ij")]


def _from_grids(
    source: str, station: str, phases: list[str], depths_km: Any, distances_km: Any, azimuth_deg: str | None
) -> list[dict[str, Any]]:
    import numpy as np

    from fastloc.io.nonlinloc_grids import read_grids
    from fastloc.traveltime.grids import grid_times
    from fastloc.traveltime.times import TravelTimes

    azimuths_deg = [np.nan] if azimuth_deg is None else numbers("--azimuth-deg", azimuth_deg)
    grids, (depth, azimuth, distance) = read_grids(source), _combinations(depths_km, azimuths_deg, distances_km)
    return [
        {"phase": np.full(len(depth), name.encode()), "distance_km": distance, "depth_km": depth}
        | TravelTimes(*grid_times(grids, station, name, distance, azimuth, depth).T)._asdict()
        | ({} if azimuth_deg is None else {"azimuth_deg": azimuth})
        for name in phases
    ]
