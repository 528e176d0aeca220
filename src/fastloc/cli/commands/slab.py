"""fastloc slab"""

import json
import sys
from dataclasses import fields
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from fastloc.cli.declaring import Argument, Group, Option
from fastloc.cli.options import Config, Quiet, launched_team, numbers

app = Group(
    help="Head waves and rays through a dipping slab, and its contrasts from station terms.\n\n"
    "y runs along the strike and x down the dip, 90° clockwise from it. Directions are clockwise from y. "
    "A LIST is 5,10 or FIRST:LAST:STEP, and gives a row for each value.",
)


def _option(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text)


V1 = Annotated[str, _option("LIST", "Speed just above the refractor.")]
V2 = Annotated[str, _option("LIST", "Speed of the refractor.")]
Dip = Annotated[str, _option("LIST", "Dip of the plane.")]
Depth = Annotated[str, _option("LIST", "Depth of the source, which lies on the plane.")]
X = Annotated[str, _option("LIST", "The receiver's distance down the dip from the epicentre.")]
Y = Annotated[str, _option("LIST", "Its distance along the strike.")]
Receiver = Annotated[str, _option("X,Y[,DEPTH]", "The receiver; by default at depth 0.")]
Plot = Annotated[Path | None, _option("FILE", "Also draw a figure: .png, .pdf or .svg.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]


@app.command()
def plane(
    v1_km_s: V1,
    v2_km_s: V2,
    dip_deg: Dip,
    depth_km: Depth,
    x_km: X,
    y_km: Y,
    as_json: Json = False,
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """The head wave on a plane dipping refractor: time, apparent speed, direction and azimuth anomaly."""
    from fastloc.slab import plane_head_wave

    cases = _cases(v1_km_s=v1_km_s, v2_km_s=v2_km_s, dip_deg=dip_deg, depth_km=depth_km, x_km=x_km, y_km=y_km)
    _print([case | plane_head_wave(**case)._asdict() for case in cases], as_json)


@app.command()
def invert(
    speed_km_s: Annotated[str, _option("LIST", "Apparent speed across the array.")],
    direction_deg: Annotated[str, _option("LIST", "Direction of travel across it, from the strike.")],
    dip_deg: Dip,
    depth_km: Depth,
    x_km: X,
    y_km: Y,
    as_json: Json = False,
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """The speeds above and below a plane of known dip, from its head wave."""
    from fastloc.slab import plane_refractor

    seen = {"speed_km_s": speed_km_s, "direction_deg": direction_deg}
    cases = _cases(**seen, dip_deg=dip_deg, depth_km=depth_km, x_km=x_km, y_km=y_km)
    _print([case | plane_refractor(**case)._asdict() for case in cases], as_json)


@app.command()
def cylinder(
    v1_km_s: V1,
    v2_km_s: V2,
    radius_km: Annotated[str, _option("LIST", "Radius of the refractor.")],
    axis_depth_km: Annotated[str, _option("LIST", "Depth of its axis, which lies under x = 0.")],
    source_km: Annotated[str, _option("X,Y", "The source, which lies on the refractor.")],
    receiver_km: Receiver,
    as_json: Json = False,
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """The head wave on a cylindrical refractor, and where it leaves it."""
    from fastloc.slab import cylinder_head_wave

    ends: dict[str, Any] = {
        "source_km": numbers("--source-km", source_km),
        "receiver_km": numbers("--receiver-km", receiver_km),
    }
    cases = _cases(v1_km_s=v1_km_s, v2_km_s=v2_km_s, radius_km=radius_km, axis_depth_km=axis_depth_km)
    _print([case | cylinder_head_wave(**case, **ends)._asdict() for case in cases], as_json)


@app.command()
def trace(
    layers: Annotated[Path, Argument(metavar="LAYERS", help="top_km, vp_km_s; optionally vs_km_s, interface.")],
    source_km: Annotated[str, _option("X,Y,DEPTH", "The source.")],
    receiver_km: Receiver,
    code: Annotated[
        list[str], _option("CODE", "direct, head:N, reflection:N or legs as '2d 3h 2u 1u'; may be repeated.")
    ],
    interfaces: Annotated[Path | None, _option("FILE", "Grids: interface, x_km, y_km, depth_km.")] = None,
    phase: Annotated[str, _option("P|S", "The wave of legs that name none.")] = "P",
    plot: Plot = None,
    as_json: Json = False,
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """Two-point rays through gridded 3-D interfaces."""
    from fastloc.slab import Arrival, SlabModel, plot_rays, trace_ray

    _check_plot(plot, layers, interfaces)
    model, ends = (
        SlabModel(layers, interfaces),
        (numbers("--source-km", source_km), numbers("--receiver-km", receiver_km)),
    )
    rays = [trace_ray(model, *ends, each, phase=phase) for each in code]
    rows = [{name: getattr(ray, name) for name in ("code", *Arrival._fields)} for ray in rays]
    if as_json:
        rows = [row | {"points_km": ray.points_km.round(4).tolist()} for row, ray in zip(rows, rays, strict=True)]
    _print(rows, as_json)
    if plot and launched_team(1).is_root:
        plot_rays(rays, plot)


@app.command()
def search(
    observations: Annotated[
        Path,
        Argument(
            metavar="OBSERVATIONS",
            help="distance_km, depth_km, epicentre_back_azimuth_deg, speed_km_s, back_azimuth_deg.",
        ),
    ],
    strike_deg: Annotated[float, _option("DEG", "From north, with the dip to its right.")],
    v1_km_s: Annotated[float, _option("V", "Speed just above the refractor.")],
    speed_error_km_s: Annotated[float, _option("V", "For rows that give none.")] = 0.2,
    back_azimuth_error_deg: Annotated[float, _option("DEG", "Likewise.")] = 2.5,
    plot: Plot = None,
    as_json: Json = False,
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """The speed and dip of the plane refractor that best fit an array's observations."""
    from fastloc.slab import fit_refractor

    _check_plot(plot, observations)
    errors = {"speed_error_km_s": speed_error_km_s, "back_azimuth_error_deg": back_azimuth_error_deg}
    fit = fit_refractor(observations, strike_deg=strike_deg, v1_km_s=v1_km_s, **errors)
    _print([{field.name: getattr(fit, field.name) for field in fields(fit) if field.repr}], as_json)
    if plot and launched_team(1).is_root:
        fit.plot(plot)


@app.command()
def pool(
    terms: Annotated[Path, Argument(metavar="TERMS", help="A result of --method slab, or a table of terms.")],
    reference: Annotated[str | None, _option("STA:PHASE", "Hold its crustal delay at 0. Default: none.")] = None,
    s_weight: Annotated[float, _option("W", "Weight of an S term, that of a P term being 1.")] = 0.5,
    as_json: Annotated[bool, Option("--json", help="Print JSON, with each term's residual too.")] = False,
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """Regress several groups' terms on group mean, crustal delay and path class, with F tests."""
    from fastloc.slab import pool_terms

    pooled = pool_terms(terms, reference=reference, s_weight=s_weight)
    tables = {name: getattr(pooled, name) for name in ("classes", "tests", "stations", "groups")}
    if as_json:
        records = {name: table.to_dict("records") for name, table in (tables | {"terms": pooled.terms}).items()}
        _print([{"scatter_s": pooled.scatter_s, "dof": pooled.dof} | records], True)
    elif launched_team(1).is_root:
        print(f"{len(pooled.terms)} terms; scatter {pooled.scatter_s:.3f} s on {pooled.dof} degrees of freedom")
        for name, table in tables.items():
            if len(table):
                text = table.to_string(
                    index=False, float_format="{:.2f}".format, formatters={"p_value": "{:.2g}".format}
                )
                print(f"\n{name}\n{text}")


def _cases(**lists: str) -> list[dict[str, Any]]:
    values = [numbers("--" + name.replace("_", "-"), text) for name, text in lists.items()]
    return [dict(zip(lists, case, strict=True)) for case in product(*values)]


def _check_plot(plot: Path | None, *inputs: Path | None) -> None:
    if plot:
        from fastloc.io.outputs import check_output
        from fastloc.suffixes import FIGURE_SUFFIXES

        check_output(plot, FIGURE_SUFFIXES, inputs, launched_team(1))


def _print(rows: list[dict[str, Any]], as_json: bool) -> None:
    """As CSV; or as a JSON object, which is a list if there are several rows."""
    import csv
    from math import isfinite

    def cell(value: Any) -> Any:
        return (float(f"{value:.7g}") + 0.0 if isfinite(value) else None) if isinstance(value, float) else value

    if not launched_team(1).is_root:
        return
    rows = [{name: cell(value) for name, value in row.items()} for row in rows]
    if as_json:
        print(json.dumps(rows if len(rows) > 1 else rows[0], indent=2))
    else:
        csv.writer(sys.stdout, lineterminator="\n").writerows([rows[0], *(row.values() for row in rows)])
