"""Whether a station's term changed between two periods (Smith 1977, chapter VII)."""

from os import PathLike
from statistics import NormalDist
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc.assess.view import ResultSource, View, as_text, station_names
from fastloc.catalog.columns import Field, Schema
from fastloc.catalog.table import Columns, plain
from fastloc.errors import InputError
from fastloc.io.inputs import whole_table
from fastloc.progress import log
from fastloc.results.result import Result
from fastloc.settings.option import check_range
from fastloc.settings.uncertainty import as_probability

if TYPE_CHECKING:
    import pandas as pd

Floats = NDArray[np.float64]

_FEWEST_COMMON = 3
_TERMS = Schema(
    "terms",
    {name: Field("text", required=True) for name in ("station", "phase")}
    | {name: Field("text") for name in ("network", "location")}
    | {"term_s": Field("number", required=True), "term_error_s": Field("number", required=True, low=0)},
)


class _Terms(NamedTuple):
    row_of: dict[tuple[bytes, bytes], int]
    term_s: Floats
    error_s: Floats
    factor_s: Floats | None  # K, of which K Kᵀ is the covariance

    def variances(self, rows: list[int]) -> Floats:
        """About the mean of these terms, where the covariance is known: a shift of them all is no change."""
        if self.factor_s is None:
            return self.error_s[rows] ** 2
        return np.sum((self.factor_s[rows] - self.factor_s[rows].mean(axis=0)) ** 2, axis=1)


def term_changes(
    old: "ResultSource | pd.DataFrame", new: "ResultSource | pd.DataFrame", *, confidence: float = 0.9
) -> "pd.DataFrame":
    """How much each term changed against the mean change of the others, the most significant first.

    Each period is a result, or a table with station, phase, term_s and term_error_s. The limits are one-sided, each
    at `confidence`. `p_value` is two-sided; `adjusted_p_value` allows for having looked at every term (Holm).
    """
    from fastloc.io.frames import frame_from_columns

    return frame_from_columns(change_columns(old, new, confidence))


def change_columns(
    old: "ResultSource | pd.DataFrame", new: "ResultSource | pd.DataFrame", confidence: float
) -> Columns:
    from scipy.special import ndtr

    confidence = as_probability(confidence)
    check_range("confidence", confidence, 0.5, 0.999999)
    before, after = _terms(old), _terms(new)
    common = [key for key in after.row_of if key in before.row_of]
    if len(common) < _FEWEST_COMMON:
        raise InputError(f"the two periods share {len(common)} terms, and the test needs {_FEWEST_COMMON}")
    if n_alone := len(before.row_of) + len(after.row_of) - 2 * len(common):
        log.info("%d terms belong to one period only, and are left out", n_alone)
    old_rows, new_rows = ([terms.row_of[key] for key in common] for terms in (before, after))
    difference_s = after.term_s[new_rows] - before.term_s[old_rows]
    centred_s, n_others = difference_s - difference_s.mean(), len(common) - 1
    change_s = centred_s * len(common) / n_others
    variance_of_others = np.maximum(centred_s @ centred_s - centred_s * change_s, 0) / (n_others - 1)
    error_s = np.sqrt(before.variances(old_rows) + after.variances(new_rows) + variance_of_others / n_others)
    p_value = 2 * ndtr(-np.abs(change_s) / np.maximum(error_s, 1e-12))
    order = np.lexsort([-np.abs(change_s), p_value])
    margin_s = NormalDist().inv_cdf(confidence) * error_s
    columns = {
        "station": np.array([station for station, _ in common]),
        "phase": np.array([phase for _, phase in common]),
        "change_s": change_s,
        "error_s": error_s,
        "lower_limit_s": change_s - margin_s,
        "upper_limit_s": change_s + margin_s,
        "p_value": p_value,
    }
    adjusted = np.minimum(np.maximum.accumulate(p_value[order] * np.arange(len(order), 0, -1)), 1)
    return {name: values[order] for name, values in columns.items()} | {"adjusted_p_value": adjusted}


def _terms(source: "ResultSource | pd.DataFrame") -> _Terms:
    columns: Columns
    factor_s = None
    is_file = isinstance(source, str | PathLike) and str(source).lower().endswith((".h5", ".hdf5"))
    if isinstance(source, Result) or is_file:
        view = View.of(source)  # type: ignore[arg-type]
        name, columns = view.source, view.groups["terms"]
        if len(columns["term_s"]) == 0:
            raise InputError(f"{name}: has no station terms; they come from relocate")
        if view.has("term_factors", "factor_s"):
            factor_s = np.sqrt(view.summary["variance_factor"]) * view.array("term_factors", "factor_s")
    else:
        table = whole_table(source, _TERMS)
        name, columns = table.source, table.columns
    term_s, error_s = plain(columns["term_s"]), plain(columns["term_error_s"])
    keys = list(zip(plain(station_names(columns)).tolist(), plain(as_text(columns["phase"])).tolist(), strict=True))
    # A station that moved has a term for each site. The best known is entered last, and so is kept.
    row_of = {keys[row]: row for row in np.argsort(-error_s, kind="stable").tolist()}
    if len(row_of) < len(keys):
        log.warning("%s: %d terms repeat a station and phase; the best known serves", name, len(keys) - len(row_of))
    return _Terms(row_of, term_s, error_s, factor_s)
