"""The significance tests applied to the residuals of results."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc.assess.influence import refit
from fastloc.assess.significance import Significance, bartlett_test, nested_f_test, variance_ratio_test
from fastloc.assess.view import ResultSource, View, sums_by
from fastloc.catalog.table import Columns, plain
from fastloc.errors import InputError
from fastloc.ragged import tally
from fastloc.settings.option import check_range

if TYPE_CHECKING:
    import pandas as pd

Floats = NDArray[np.float64]

_FEWEST_DOF = 2.0
# A pick that all but fixes a parameter has a residual that says nothing of its error.
_MOST_IMPORTANCE = 0.9


def compare_fits(simple: ResultSource, rich: ResultSource, *, extra_parameters: float | None = None) -> Significance:
    """The F test of nested models: does `rich` fit the same picks better than its extra parameters explain?

    Both sums of squares take the weights of `rich`, and the variance allows for those weights being robust.
    Free depths, constant station terms and layer speeds are counted; for any other parameters give `extra_parameters`.
    """
    check_range("extra_parameters", extra_parameters, 1e-3)
    first, second = View.of(simple), View.of(rich)
    if not all(
        np.array_equal(first.array(*column), second.array(*column))
        for column in (("events", "event_id"), ("events", "n_readings"), ("picks", "input_row"), ("picks", "time"))
    ):
        raise InputError(f"{first.source} and {second.source} were not made from the same picks, so are not nested")
    if n_lacking := np.count_nonzero(first.is_fitted != second.is_fitted):
        raise InputError(f"{n_lacking:,} picks were fitted in only one of the results, so they are not nested")
    n_parameters = _count_parameters(second)
    if extra_parameters is None:
        for view in (first, second):
            if _has_varying_terms(view):
                raise InputError(
                    f"{view.source}: its terms vary with the source, so its parameters cannot be counted; "
                    "give extra_parameters, or compare the misfits of withheld picks in the two summaries"
                )
        extra_parameters = n_parameters - _count_parameters(first)
        if extra_parameters <= 0:
            raise InputError(f"{second.source} has no more parameters than {first.source}; the simpler comes first")
    dof = np.count_nonzero(second.is_fitted) - n_parameters
    if dof <= 0:
        raise InputError(f"{second.source}: has no more picks than parameters, which leaves nothing to test with")
    # The runs weighed the picks differently, which would count against `simple` were its events not fitted again.
    simple_squares, rich_squares = (
        refit(second, view.array("picks", "residual_s"), view.array("event_factors", "depth_is_fixed"))[1]
        for view in (first, second)
    )
    squares = dof * second.summary["variance_factor"]
    return nested_f_test(squares + max(simple_squares - rich_squares, 0), dof + extra_parameters, squares, dof)


def _count_parameters(view: View) -> float:
    own = np.sum(4 - view.array("event_factors", "depth_is_fixed")[view.is_located])
    speeds = np.nansum(view.array("velocities", "resolution")) if view.has("velocities", "resolution") else 0
    # A delay common to all the terms only shifts the origin times.
    return float(own + max(len(view.array("terms", "term_s")) - 1, 0) + speeds)


def _has_varying_terms(view: View) -> bool:
    terms_s = view.array("terms", "term_s")
    if len(terms_s) == 0:
        return False
    constant_s = np.append(terms_s, 0).astype(np.float32)[view.array("pick_factors", "term")]
    spread_s = (view.array("picks", "term_s") - constant_s)[view.is_fitted]
    return bool(np.ptp(spread_s) > 1e-4)


class _Scatter(NamedTuple):
    """Of the used picks, as tables of stations (rows) by phases."""

    dof: Floats
    squares: Floats
    inflation: Floats  # for each phase: the variance of a variance, over what normal errors would give


def _scatter(view: View) -> _Scatter:
    importance = view.array("picks", "importance")
    chosen = view.is_used & (importance < _MOST_IMPORTANCE)
    squares = view.array("picks", "residual_s") ** 2 / (1 - np.minimum(importance, _MOST_IMPORTANCE))
    if view.has("picks", "weight"):
        squares *= view.array("picks", "weight") ** 2
    size, shape = int(np.prod(view.channel_shape)), view.channel_shape
    count = tally(view.channel, size, chosen).reshape(shape)
    second, fourth = (sums_by(view.channel, size, chosen, squares**power).reshape(shape) for power in (1, 2))
    spare = sums_by(view.channel, size, chosen, 1 - importance).reshape(shape)
    dof = np.maximum(spare - float(len(view.array("terms", "term_s")) > 0), 0)
    # Each station's own variance sets the scale, lest unequal variances pass for long tails. Of n normal residuals
    # the expected kurtosis is 3 n / (n + 2).
    telling = np.where(second > 0, np.maximum(count - 3, 0), 0)
    kurtosis = (count + 2) * fourth / np.maximum(second**2, 1e-300)
    pooled = np.sum(telling * kurtosis, axis=0) / np.maximum(telling.sum(axis=0), 1)
    return _Scatter(dof, np.where(dof > 0, second / np.maximum(count, 1) * spare, 0), np.maximum((pooled - 1) / 2, 1))


def compare_stations(result: ResultSource) -> "pd.DataFrame":
    """Bartlett's test, for each phase, that the residuals scatter equally at all stations.

    `p_value` allows for the long tails of the residuals (Box's correction); `normal_p_value` does not.
    """
    from fastloc.io.frames import frame_from_columns

    return frame_from_columns(station_columns(View.of(result)))


def station_columns(view: View) -> Columns:
    from scipy.special import chdtrc

    scatter, rows = _scatter(view), []
    for number, phase in enumerate(view.phase.values):
        stations = np.flatnonzero((scatter.dof[:, number] >= _FEWEST_DOF) & (scatter.squares[:, number] > 0))
        if len(stations) < 2:
            continue
        dof = scatter.dof[stations, number]
        variance = scatter.squares[stations, number] / dof
        test, pooled = bartlett_test(variance, dof), np.average(variance, weights=dof)
        worst = np.argmax(np.sqrt(dof) * np.log(variance / pooled))
        rows.append(
            {
                "phase": phase,
                "n_stations": len(stations),
                "scatter_s": np.sqrt(pooled),
                "statistic": test.statistic,
                "p_value": chdtrc(test.dof[0], test.statistic / scatter.inflation[number]),
                "normal_p_value": test.p_value,
                "noisiest_station": view.station.values[stations[worst]],
                "noisiest_scatter_s": np.sqrt(variance[worst]),
            }
        )
    return _as_columns(rows, f"{view.source}: no phase has enough residuals at two stations to compare them")


def compare_variances(first: ResultSource, second: ResultSource) -> "pd.DataFrame":
    """The two-sided F test, for each phase, that the residuals of two results from different picks scatter equally.

    `p_value` allows for the long tails of the residuals (Box's correction); `normal_p_value` does not.
    """
    from fastloc.io.frames import frame_from_columns

    return frame_from_columns(variance_columns(View.of(first), View.of(second)))


def variance_columns(first: View, second: View) -> Columns:
    times = [view.array("picks", "time") for view in (first, second)]
    if np.array_equal(times[0], times[1]) and np.array_equal(plain(first.station), plain(second.station)):
        raise InputError(
            "the two results share their picks, so their variances are not independent; test them as nested"
        )
    ours, theirs = _variances(first), _variances(second)
    rows = []
    for phase in sorted(ours.keys() & theirs.keys()):
        (variance, dof, inflation), (other, other_dof, other_inflation) = ours[phase], theirs[phase]
        test = variance_ratio_test(variance, dof, other, other_dof)
        rows.append(
            {
                "phase": phase,
                "first_scatter_s": variance**0.5,
                "first_dof": dof,
                "second_scatter_s": other**0.5,
                "second_dof": other_dof,
                "f": test.statistic,
                "p_value": variance_ratio_test(variance, dof / inflation, other, other_dof / other_inflation).p_value,
                "normal_p_value": test.p_value,
            }
        )
    return _as_columns(rows, "no phase has enough residuals in both results to compare them")


def _variances(view: View) -> dict[bytes, tuple[float, float, float]]:
    scatter = _scatter(view)
    totals = zip(
        view.phase.values, scatter.squares.sum(axis=0), scatter.dof.sum(axis=0), scatter.inflation, strict=True
    )
    return {
        phase: (squares / dof, dof, inflation)
        for phase, squares, dof, inflation in totals
        if dof >= _FEWEST_DOF and squares > 0
    }


def _as_columns(rows: list[dict[str, Any]], if_none: str) -> Columns:
    if not rows:
        raise InputError(if_none)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
