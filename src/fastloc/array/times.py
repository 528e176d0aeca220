"""Travel times, the second derivative and amplitudes from a slowness curve (Corbishley 1969, section 2.3)."""

import numpy as np

from fastloc.array import arguments
from fastloc.array.arguments import student, within
from fastloc.array.curves import Curve, read_curve
from fastloc.array.result import ArrayResult
from fastloc.array.shells import Shells, model_from
from fastloc.array.sources import ResultSource
from fastloc.catalog.table import Columns
from fastloc.earth.geodesy import MEAN_RADIUS_KM, Floats
from fastloc.earth.speeds import speeds_at
from fastloc.io.models import ModelSource


def curve_times(
    curve: ResultSource,
    *,
    model: ModelSource = "ak135",
    first_time_s: float | None = None,
    shift_s_deg: float = 0.0,
    n_anomalies: int = 5,
    confidence: float = 0.9,
) -> ArrayResult:
    """Integrate and differentiate a slowness curve.

    Slowness fixes only differences of time: `first_time_s` is the time where the curve starts, by default the model's.
    Amplitude is geometrical spreading in the model's surface rock. Tables: `times`, and `anomalies`, the
    `n_anomalies` places where slowness falls fastest.
    """
    within("first_time_s", first_time_s, 0, 1e5)
    within("n_anomalies", n_anomalies, 0, 1000)
    confidence, given = arguments.probability(confidence), read_curve(curve, shift_s_deg)
    given.warn_if_correlation_is_unknown()
    shells, factor = Shells(model_from(model)), float(student(confidence, given.dof))
    start_s = float(shells.time_s(given.span_deg)[0]) if first_time_s is None else first_time_s
    integration, whole = given.integration(given.distance_deg), given.integration(given.span_deg[1:])
    differentiation = given.differentiation()
    time_s, fall = start_s + integration @ given.slowness, differentiation @ given.slowness
    surface_km_s = float(speeds_at(shells.model, np.zeros(1))[0][0])
    tables: dict[str, Columns] = {
        "times": {
            "distance_deg": given.distance_deg,
            "slowness_s_deg": given.slowness,
            "time_s": time_s,
            "time_error_s": factor * given.sd_of(integration),
            "residual_s": time_s - shells.time_s(given.distance_deg),
            "second_derivative_s_deg2": -fall,
            "second_derivative_error_s_deg2": factor * given.sd_of(differentiation),
            "amplitude_per_km": spreading(given.distance_deg, given.slowness, fall, surface_km_s),
        },
        "anomalies": anomaly_columns(given, n_anomalies),
    }
    summary = {
        "from_deg": given.span_deg[0],
        "to_deg": given.span_deg[1],
        "first_time_s": start_s,
        "span_time_s": (whole @ given.slowness)[0],
        "span_time_error_s": factor * given.sd_of(whole)[0],
        "model_span_time_s": np.diff(shells.time_s(given.span_deg))[0],
        "confidence": confidence,
    }
    return ArrayResult("times", summary, tables)


def spreading(distance_deg: Floats, slowness: Floats, fall_s_deg2: Floats, surface_km_s: float) -> Floats:
    """Amplitude in 1/km between points on the surface, which is 1/chord in a uniform sphere."""
    sine = surface_km_s * np.degrees(slowness) / MEAN_RADIUS_KM
    opening = surface_km_s * np.abs(np.degrees(np.degrees(fall_s_deg2))) / MEAN_RADIUS_KM
    area = np.sin(np.radians(distance_deg)) * (1 - sine**2)
    return np.sqrt(np.abs(sine) * opening / np.where(area > 1e-12, area, np.nan)) / MEAN_RADIUS_KM


def anomaly_columns(curve: Curve, count: int) -> dict[str, Floats]:
    """`excess_ratio` is how many standard errors a peak stands above the curve's mean fall."""
    peaks, differentiation = curve.steepest(count), curve.differentiation()
    excess = differentiation[peaks] - differentiation.mean(axis=0)
    sd = curve.sd_of(excess)
    return {
        "distance_deg": curve.distance_deg[peaks],
        "second_derivative_s_deg2": -differentiation[peaks] @ curve.slowness,
        "excess_ratio": excess @ curve.slowness / np.where(sd > 0, sd, np.nan),
    }
