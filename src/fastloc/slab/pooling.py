"""The regression of several groups' station terms on group, crust and class of path (Smith 1977, chapter VI)."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fastloc.catalog.columns import Field, Schema
from fastloc.catalog.table import Table, plain, row_namer
from fastloc.errors import InputError
from fastloc.io.frames import frame_from_columns
from fastloc.io.inputs import TableSource, whole_table
from fastloc.progress import log
from fastloc.results.result import Result, load
from fastloc.settings.option import check_range
from fastloc.slab.arrival import Floats
from fastloc.suffixes import HDF5_SUFFIXES

TERMS = Schema(
    "group terms",
    {
        **{name: Field("text", True) for name in ("group", "station", "phase")},
        **{name: Field("text") for name in ("network", "location", "path_class")},
        "term_s": Field("number", True),
        "time_scale_percent": Field("number", low=-50, high=100),
        "mantle_time_s": Field("number", low=0),
        "crust_factor": Field("number", low=0, high=1),
        "travel_time_s": Field("number", low=0),
        "slowness_s_km": Field("number", low=0, high=1, hint="is it in s/km?"),
    },
)
# Smith's crust, for tables that give a ray parameter: its thickness, and the speeds of P and S in it and under it.
_CRUST_KM, _CRUST_KM_S, _MANTLE_KM_S = 33.0, np.array([6.1, 3.5]), np.array([8.1, 4.6])


@dataclass(frozen=True, eq=False)
class PooledTerms:
    """The tables of the regression. Errors are standard errors.

    `scatter_s` is that of a P term about the fit, on `dof` degrees of freedom; from a result, it is the part that the
    terms' own errors do not explain.
    """

    classes: pd.DataFrame
    stations: pd.DataFrame
    groups: pd.DataFrame
    tests: pd.DataFrame
    terms: pd.DataFrame
    scatter_s: float
    dof: int


class _Fit(NamedTuple):
    solution: Floats
    squares: float
    dof: int


def pool_terms(terms: "Result | TableSource", *, reference: str | None = None, s_weight: float = 0.5) -> PooledTerms:
    """Fit term = -H[group] + f C[station, phase] + α[class, phase] Tm / 100, and test each part.

    `terms` is a result of the method "slab", whose covariance and responses to C and α are then used; or a table with
    the columns group, station, phase, term_s, path_class, and either mantle_time_s (Tm) and crust_factor (f), or
    travel_time_s and slowness_s_km. `reference`, such as "MNG:P", is held at C = 0, which biases α unless it is so.
    By default every C is free, and they are given less their mean.
    """
    check_range("s_weight", s_weight, 1e-3, 1e3)
    table, covariance, responses = _read(terms)
    rows, weight = _rows(table), np.where(_is_s(table), s_weight, 1.0)
    rows["channel"] = _channel_names(rows)
    if rows.group.nunique() < 2:
        raise InputError(f"{table.source}: pooling needs the terms of at least two groups")
    table.refuse(rows.duplicated(["group", "channel"]).to_numpy(), "group {group} has two terms of {station} {phase}")
    held = [] if reference is None else [_reference(rows, reference)]
    class_name = (rows.path_class + ":" + rows.phase).where(rows.path_class != "")
    parts = {
        "group": -pd.get_dummies(rows.group, dtype=float),
        "channel": pd.get_dummies(rows.channel, dtype=float).drop(columns=held).mul(rows.crust_factor, axis=0),
        "class": pd.get_dummies(class_name, dtype=float).mul(rows.mantle_time_s / 100, axis=0),
    }
    if responses is not None:
        for part, names, key in (("channel", rows.channel, "crust_column"), ("class", class_name, "class_column")):
            column = pd.Series(responses[key]).groupby(names).first()[parts[part].columns].to_numpy(int)
            parts[part] = pd.DataFrame(responses["response_s"][:, column], columns=parts[part].columns)
    design, observed = pd.concat(parts, axis=1), rows.term_s.to_numpy()
    if not held and _undetermined(design):
        # Where f does not vary, a delay common to all channels is just a change of the group means.
        parts["channel"] = parts["channel"].iloc[:, 1:]
        design = pd.concat(parts, axis=1)
    if len(design) <= design.shape[1]:
        raise InputError(f"{table.source}: {len(design)} terms are too few for {design.shape[1]} unknowns")
    if mixed := _undetermined(design):
        raise InputError(
            f"{table.source}: the terms cannot separate {', '.join(mixed[-6:])}. "
            "A class needs mantle paths of different lengths, and groups need stations in common"
        )
    whiten, scatter_s = _whitening(design.to_numpy(), observed, weight, covariance)

    def fit(columns: pd.DataFrame) -> _Fit:
        return _fit(whiten @ columns.to_numpy(), whiten @ observed)

    full = fit(design)
    # Each parameter's value, and then the factor of their covariance.
    known = pd.DataFrame(np.column_stack([full.solution, np.linalg.pinv(whiten @ design.to_numpy())]), design.columns)
    if not held and parts["channel"].shape[1] == rows.channel.nunique():
        common = known.loc["channel"].mean().to_numpy()
        known.loc["channel"] = known.loc["channel"].to_numpy() - common
        known.loc["group"] = known.loc["group"].to_numpy() - np.outer(rows.groupby("group").crust_factor.mean(), common)
    found = pd.DataFrame({"value": known[0], "error": np.linalg.norm(known.to_numpy()[:, 1:], axis=1)})
    simpler = {f"class {name}": design.drop(columns=("class", name)) for name in parts["class"]}
    if len(simpler) > 1:
        simpler["all classes"] = design.drop(columns="class", level=0)
    merged = parts["class"].T.groupby(lambda name: name[-1]).sum().T
    if merged.shape[1] < parts["class"].shape[1]:
        simpler["more than one class a phase"] = pd.concat(parts | {"class": merged}, axis=1)
    if parts["channel"].shape[1]:
        simpler["crustal delays"] = design.drop(columns="channel", level=0)
    # In a result a group's mean term is not measured: its origin times would take up any other.
    if covariance is None:
        log.warning(
            "%s: a table lacks the terms' covariance. If the hypocentres were solved with them, the classes will be "
            "biased and their errors too small; pool the result of the method slab instead",
            table.source,
        )
        simpler["group means"] = pd.concat(parts | {"group": parts["group"].sum(axis=1).to_frame()}, axis=1)
    tests = [{"effect": name} | nested_f(*fit(columns)[1:], *full[1:]) for name, columns in simpler.items()]

    def summary(part: str, keys: Any, shown: list[str], value: str, error: str) -> pd.DataFrame:
        by = rows.groupby(keys)
        frame, of_part = by[shown].first(), found.loc[part] if part in found.index else found.iloc[:0]
        frame[[value, error]] = of_part.reindex(frame.index).fillna(0).to_numpy()
        return frame.assign(n_terms=by.size()).reset_index(drop=True)

    classes = summary("class", class_name, ["path_class", "phase"], "adjustment_percent", "error_percent")
    classes.insert(
        2,
        "time_scale_percent",
        rows.groupby(class_name).time_scale_percent.mean().to_numpy() + classes.adjustment_percent,
    )
    named = [name for name in ("network", "station", "location", "phase") if name in rows]
    return PooledTerms(
        classes=classes,
        stations=summary("channel", "channel", named, "delay_s", "error_s"),
        groups=summary("group", "group", ["group"], "mean_s", "error_s"),
        tests=pd.DataFrame(tests, columns=["effect", "f", "dof_effect", "dof_residual", "p_value"]),
        terms=rows.drop(columns="channel").assign(residual_s=observed - design.to_numpy() @ full.solution),
        scatter_s=scatter_s,
        dof=full.dof,
    )


def nested_f(simple_squares: float, simple_dof: int, squares: float, dof: int) -> dict[str, Any]:
    from scipy.special import fdtrc

    f = max(simple_squares - squares, 0) / (simple_dof - dof) / max(squares / dof, 1e-300)
    return {
        "f": f,
        "dof_effect": simple_dof - dof,
        "dof_residual": dof,
        "p_value": float(fdtrc(simple_dof - dof, dof, f)),
    }


def _read(source: Any) -> tuple[Table, Floats | None, dict[str, Any] | None]:
    is_file = isinstance(source, str | PathLike) and Path(source).suffix.lower() in HDF5_SUFFIXES
    if not is_file and not isinstance(source, Result):
        return whole_table(source, TERMS), None, None
    result, name = (load(source), str(source)) if is_file else (source, "the result")
    if result.settings["method"] != "slab":
        raise InputError(f"{name}: has no terms by group; they come from relocate with the method slab")
    if "crustal_delays" in result._record.groups:
        raise InputError(f"{name}: its time scales are solved already; pool a run in which they are given")
    columns = {name: plain(column) for name, column in result._record.groups["terms"].items() if name in TERMS.fields}
    is_first = np.isin(columns["phase"], [b"P", b"S"])
    table, covariance = Table(dict(columns), name, row_namer(name)).only(is_first), result.covariance.terms()
    responses = {key: plain(of)[is_first] for key, of in result._record.groups.get("response_factors", {}).items()}
    return table, covariance[is_first][:, is_first], responses or None


def _is_s(table: Table) -> Any:
    return np.strings.upper(table.array("phase")) == b"S"


def _rows(table: Table) -> pd.DataFrame:
    table.refuse(~_is_s(table) & (np.strings.upper(table.array("phase")) != b"P"), "phase must be P or S; got {phase}")
    crust_km_s, mantle_km_s = (speeds[_is_s(table).astype(int)] for speeds in (_CRUST_KM_S, _MANTLE_KM_S))
    sine = table.array("slowness_s_km") * crust_km_s
    table.refuse(sine >= 1, "no ray of slowness {slowness_s_km} s/km crosses the crust")
    derived = {
        "mantle_time_s": table.array("travel_time_s") - _CRUST_KM / (crust_km_s * np.sqrt(1 - sine**2)),
        "crust_factor": np.sqrt((1 - (crust_km_s / mantle_km_s) ** 2) / (1 - sine**2)),
    }
    numbers = {name: np.where(np.isnan(table.array(name)), of, table.array(name)) for name, of in derived.items()}
    table.refuse(
        np.isnan(sum(numbers.values())),
        "a term needs mantle_time_s and crust_factor, or travel_time_s and slowness_s_km",
    )
    texts: dict[str, Any] = {
        name: table.array(name) for name in ("group", "network", "station", "location") if name in table.columns
    }
    texts |= {"phase": np.strings.upper(table.array("phase")), "path_class": table.array("path_class", b"")}
    numbers |= {"time_scale_percent": np.nan_to_num(table.array("time_scale_percent")), "term_s": table.array("term_s")}
    return frame_from_columns(texts | numbers).fillna("")


def _channel_names(rows: pd.DataFrame) -> pd.Series:
    parts = rows[[name for name in ("network", "station", "location") if name in rows]]
    return parts.apply(lambda row: ".".join(filter(None, row)), axis=1) + ":" + rows.phase


def _reference(rows: pd.DataFrame, wanted: str) -> str:
    found = rows.channel[(rows.channel == wanted) | (rows.station + ":" + rows.phase == wanted)].unique()
    if len(found) != 1:
        raise InputError(f"reference must name one channel, such as {rows.channel.iloc[0]}; got {wanted!r}")
    return str(found[0])


def _undetermined(design: pd.DataFrame) -> list[str]:
    """The parameters of a combination that changes no term, if there is one."""
    matrix = design.to_numpy() / np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    sizes, directions = np.linalg.eigh(matrix.T @ matrix)
    is_in = (sizes[0] < 1e-13) & (np.abs(directions[:, 0]) > 0.1 * np.abs(directions[:, 0]).max())
    return [" ".join(name) for name in design.columns[is_in]]


def _fit(matrix: Floats, observed: Floats) -> _Fit:
    solution = np.linalg.lstsq(matrix, observed)[0]
    return _Fit(solution, float(np.sum((observed - matrix @ solution) ** 2)), len(observed) - len(solution))


def _whitening(matrix: Floats, observed: Floats, weight: Floats, covariance: Floats | None) -> tuple[Floats, float]:
    """The matrix that leaves the terms independent errors of 1, and the scatter that must be added for that.

    A shift of a whole group changes all its terms at once, so that ignoring their covariance would flatter the fit.
    """
    from scipy.optimize import brentq

    plain_fit = _fit(weight[:, None] * matrix, weight * observed)
    most_s = max(np.sqrt(plain_fit.squares / plain_fit.dof), 1e-12)
    if covariance is None:
        return np.diag(weight / most_s), float(most_s)
    variances, axes = np.linalg.eigh(weight[:, None] * covariance * weight)
    turn = axes.T * weight

    def whitening(scatter_s: float) -> Floats:
        return turn / np.sqrt(np.maximum(variances, 1e-12) + scatter_s**2)[:, None]

    def excess(scatter_s: float) -> float:
        return _fit((whiten := whitening(scatter_s)) @ matrix, whiten @ observed).squares - plain_fit.dof

    scatter_s = float(brentq(excess, 0, 1.01 * most_s, xtol=1e-6)) if excess(0) > 0 else 0.0
    return whitening(scatter_s), scatter_s
