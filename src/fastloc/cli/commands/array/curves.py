"""The array commands that start from a slowness curve or from site terms."""

from pathlib import Path
from typing import Annotated, Any

from fastloc.cli.commands.array.frame import Confidence, Encoding, Reference, listed_numbers, reporting
from fastloc.cli.declaring import Argument, Option

Curve = Annotated[Path, Argument(metavar="CURVE", help="A table, or the .h5 of `array curve` or `array smooth`.")]
Terms = Annotated[Path, Argument(metavar="TERMS", help="A table of site terms, or the .h5 of `array curve`.")]
Shift = Annotated[float, Option(metavar="P", help="Added to every slowness.")]
Anomalies = Annotated[int, Option(metavar="N", help="How many of the steepest parts to list.")]
Array = Annotated[str | None, Option("--array", metavar="NAME", help="Where the terms are of several.")]
Exclude = Annotated[str, Option(metavar="LIST", help="Stations to leave out.")]


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


@reporting("curve", "summary_values", "points", shown=("summary_values",))
def smooth(
    curve: Curve,
    ranges_deg: Annotated[
        str | None,
        Option(metavar="LIST", help="Edges of ranges of three points or more. Default: from the errors."),
    ] = None,
    step_deg: Annotated[float, Option(metavar="DEG", help="Spacing of the smoothed curve.")] = 1.0,
    shift_s_deg: Shift = 0.0,
    confidence: Confidence = 0.9,
) -> Any:
    """Smooth a slowness curve by summary values."""
    options = locals() | {"ranges_deg": listed_numbers("--ranges-deg", ranges_deg)}
    from fastloc import array

    return array.smooth_curve(**options)


@reporting("times", "anomalies", shown=("times", "anomalies"))
def times(
    curve: Curve,
    model: Reference = "ak135",
    first_time_s: Annotated[
        float | None, Option(metavar="S", help="Travel time where the curve starts. Default: the model's.")
    ] = None,
    shift_s_deg: Shift = 0.0,
    n_anomalies: Anomalies = 5,
    confidence: Confidence = 0.9,
) -> Any:
    """Travel times, second derivative and amplitude of a slowness curve."""
    options = locals().copy()
    from fastloc import array

    return array.curve_times(**options)


@reporting("model", "rays", "anomalies", shown=("rays", "anomalies"))
def invert(
    curve: Curve,
    model: Reference = "ak135",
    strip_km: Annotated[
        float | None, Option(metavar="KM", help="The model is known to here. Default: just above the first ray.")
    ] = None,
    max_distance_deg: Annotated[float, Option(metavar="DEG", help="Beyond this P is diffracted.")] = 93.0,
    monotonic: Annotated[bool, Option("--monotonic", help="Pool points where the slowness rises.")] = False,
    shift_s_deg: Shift = 0.0,
    n_anomalies: Anomalies = 5,
    confidence: Confidence = 0.9,
) -> Any:
    """Herglotz-Wiechert inversion of a slowness curve.

    -o MODEL.csv writes a model that --model reads.
    """
    options = locals().copy()
    from fastloc import array

    return array.invert_curve(**options)


@reporting("elastic", shown=("elastic",))
def elastic(
    model: Annotated[str, Argument(metavar="MODEL", help="A model, or the .h5 of `array invert`.")],
    from_km: Annotated[float | None, Option(metavar="KM", help="Default: 700, or the inversion's top.")] = None,
    to_km: Annotated[float | None, Option(metavar="KM", help="Default: 2700, or the inversion's bottom.")] = None,
    step_km: Annotated[float, Option(metavar="KM", help="Spacing of the depths.")] = 50.0,
    density_g_cm3: Annotated[
        float | None, Option(metavar="RHO", help="At the first depth. Default: the model's.")
    ] = None,
) -> Any:
    """Elastic parameters of a velocity model."""
    options = locals().copy()
    from fastloc import array

    return array.elastic_parameters(**options)


@reporting("sites", shown=("sites",))
def surface(
    terms: Terms,
    array: Array = None,
    exclude: Exclude = "",
    slowness_s_deg: Annotated[float, Option(metavar="P", help="Typical of the events, for oblique rays.")] = 6.5,
    confidence: Confidence = 0.9,
    encoding: Encoding = None,
) -> Any:
    """Near-surface velocity, from site terms against elevation."""
    options: dict[str, Any] = locals() | {"exclude": _names(exclude)}
    from fastloc.array import near_surface_velocity

    return near_surface_velocity(**options)


@reporting("sites", shown=("sites",))
def dip(
    terms: Terms,
    upper_km_s: Annotated[float, Option(metavar="V", help="Speed above the interface.")],
    lower_km_s: Annotated[float, Option(metavar="V", help="Speed below it.")],
    array: Array = None,
    exclude: Exclude = "",
    slowness_s_deg: Annotated[float, Option(metavar="P", help="Of the events; 0 is vertical rays.")] = 0.0,
    surface_velocity_km_s: Annotated[float | None, Option(metavar="V", help="Take height delays out first.")] = None,
    confidence: Confidence = 0.9,
    encoding: Encoding = None,
) -> Any:
    """A dipping interface, from the tilt of the site terms."""
    options: dict[str, Any] = locals() | {"exclude": _names(exclude)}
    from fastloc.array import dipping_interface

    return dipping_interface(**options)
