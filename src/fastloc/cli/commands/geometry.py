import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from fastloc.cli.declaring import Argument, Option
from fastloc.cli.options import Config, Quiet, launched_team
from fastloc.progress import log

# Each line's label and the measures that it shows. Lines that no input has are left out.
_LINES = (
    ("events", "{n_events:,}"),
    ("centre", "{latitude:.4f}, {longitude:.4f}"),
    ("mean depth (km)", "{depth_km:.2f}"),
    ("rms residual (s)", "{rms_s:.3f}"),
    ("median rms of an event (s)", "{median_rms_s:.3f}"),
    ("hull", "{kind}"),
    ("  volume (km³)", "{volume_km3:,.5g}"),
    ("  area (km²)", "{area_km2:,.5g}"),
    ("  extent (km)", "{extent_km:.4g}"),
    ("  shape factor", "{shape_factor:.3f}"),
    ("  area on the map (km²)", "{map_area_km2:,.5g}"),
    ("plane: dip (°)", "{dip_deg:.2f} ± {dip_error_deg:.2f}"),
    ("  dip direction (°)", "{dip_direction_deg:.2f}"),
    ("  strike (°)", "{strike_deg:.2f} ± {strike_error_deg:.2f}"),
    ("  scatter (km)", "{scatter_km:.3f} ± {scatter_error_km:.3f}"),
    ("quadratic: scatter (km)", "{quadratic_scatter_km:.3f}"),
    ("  curvatures (1/km)", "{quadratic_curvatures_per_km[0]:.2g}, {quadratic_curvatures_per_km[1]:.2g}"),
    ("  against the plane", "F = {quadratic_f:.2f}, p = {quadratic_p_value:.2g}"),
    ("thickness: uniform slab (km)", "{slab_thickness_km:.3g}"),
    ("  two sheets (km)", "{sheet_separation_km:.3g}"),
    ("  location error (km)", "{location_error_km:.3g}"),
    ("  against none", "p = {thickness_p_value:.2g}"),
    ("moment (N m)", "{moment_nm:.3e}"),
    ("  events with a magnitude", "{n_magnitudes:,}"),
    ("duration (days)", "{duration_days:,.5g}"),
    ("strain rate (1/s)", "{strain_rate_per_s:.3e}"),
)
_KINDS = ("a point", "a line", "a polygon", "a solid")


def geometry(
    events: Annotated[list[Path], Argument(metavar="EVENTS...", help="Results or tables of events.")],
    location_error_km: Annotated[
        float | None,
        Option(metavar="KM", help="Standard error normal to the plane. Default: each event's relative errors."),
    ] = None,
    weighted: Annotated[bool, Option("--weighted", help="Weight the plane by each event's error.")] = False,
    rigidity_pa: Annotated[float, Option(metavar="PA", help="For the strain rate.")] = 3e10,
    duration_days: Annotated[
        float | None, Option(metavar="DAYS", help="For the strain rate. Default: first event to last.")
    ] = None,
    frame: Annotated[
        str, Option(metavar="map|earth", help="Km on a map and depth, or Earth-centred coordinates.")
    ] = "map",
    confidence: Annotated[float, Option(metavar="P", help="Of the regions in a table of events.")] = 0.9,
    common: Annotated[bool, Option("--common", help="Use only the events that every input locates.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print an object, or a list for several inputs.")] = False,
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """Measure a cluster's hull, plane, thickness and strain rate.

    Several inputs are compared side by side.
    """
    from fastloc.geometry.cluster import common_events, measure_cluster
    from fastloc.geometry.events import events_of

    if not launched_team(1).is_root:
        return
    tables = [events_of(path) for path in events]
    tables = common_events(tables) if common else tables
    found = [
        {"source": table.source}
        | asdict(
            measure_cluster(
                table,
                location_error_km=location_error_km,
                weighted=weighted,
                rigidity_pa=rigidity_pa,
                duration_days=duration_days,
                frame=frame,
                confidence=confidence,
            )
        )
        for table in tables
    ]
    if len({each["n_events"] for each in found}) > 1:
        log.warning("the inputs locate different numbers of events, and a hull grows with them; --common evens that")
    if any(each["dimensions"] == 3 and each["location_error_km"] is None for each in found):
        log.info("the thickness of a zone needs the events' errors; --location-error-km gives one for all")
    print(json.dumps(found if len(found) > 1 else found[0], indent=2) if as_json else _side_by_side(found))


def _side_by_side(found: list[dict[str, Any]]) -> str:
    rows = [["", *(each["source"] for each in found)]]
    for label, form in _LINES:
        cells = [_cell(form, each | {"kind": _KINDS[each["dimensions"]]}) for each in found]
        if any(cell != "-" for cell in cells):
            rows.append([label, *cells])
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        label.ljust(first) + "".join(cell.rjust(width + 3) for cell, width in zip(cells, widths, strict=True))
        for label, *cells in rows
    )


def _cell(form: str, measures: dict[str, Any]) -> str:
    try:
        return form.format(**{name: value for name, value in measures.items() if value is not None})
    except KeyError:
        return "-"
