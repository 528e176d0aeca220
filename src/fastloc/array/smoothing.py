"""Jeffreys' summary values: two points for each range of a curve, where its line and its parabola agree."""

from collections.abc import Sequence

import numpy as np

from fastloc.array import arguments
from fastloc.array.arguments import student, within
from fastloc.array.curves import Curve, read_curve
from fastloc.array.layout import Indices
from fastloc.array.result import ArrayResult
from fastloc.array.sources import ResultSource
from fastloc.catalog.table import Columns
from fastloc.earth.geodesy import Floats
from fastloc.errors import InputError
from fastloc.progress import log

_POINTS_A_RANGE = range(3, 13)
_MAX_SAMPLES = 5000
_N_DRAWS = 4000


def smooth_curve(
    curve: ResultSource,
    *,
    ranges_deg: Sequence[float] | None = None,
    step_deg: float = 1.0,
    shift_s_deg: float = 0.0,
    confidence: float = 0.9,
) -> ArrayResult:
    """Smooth a slowness curve, and sample it at multiples of `step_deg`.

    `ranges_deg` are the edges of ranges of three or more points. By default the ranges hold equal numbers of points,
    as many as Akaike's criterion chooses. `shift_s_deg` is added to every slowness.
    Tables: `curve`, `summary_values`, `points`. `covariance` is the curve's.
    """
    within("step_deg", step_deg, 1e-3, 90)
    confidence, given = arguments.probability(confidence), read_curve(curve, shift_s_deg)
    if ranges_deg is not None:
        trials = [_Smoother(given, _ranges_between(given, arguments.increasing("ranges_deg", ranges_deg)))]
    else:
        counts = {max(len(given) // size, 1) for size in _POINTS_A_RANGE} if given.covariance is not None else set()
        trials = [
            _Smoother(given, np.arange(len(given)) * count // len(given))
            for count in sorted(counts or {len(given) // 3}, reverse=True)
        ]
    smoother = min(trials, key=lambda trial: float(trial.akaike(given.slowness)))
    low, high = np.ceil(given.span_deg[0] / step_deg - 1e-9), np.floor(given.span_deg[1] / step_deg + 1e-9)
    # Beyond the outermost points the cubic would be an extrapolation of an extrapolation.
    distance = step_deg * np.arange(low, high + 1)
    slack = np.diff(given.distance_deg)[[0, -1]] / 4
    distance = distance[
        (distance >= given.distance_deg[0] - slack[0]) & (distance <= given.distance_deg[-1] + slack[1])
    ]
    if not 3 <= len(distance) <= _MAX_SAMPLES:
        raise InputError(f"step_deg {step_deg:g} gives {len(distance)} samples; 3 to {_MAX_SAMPLES} are needed")

    from scipy.special import chdtri

    chi_low, chi_high = chdtri(smoother.dof, [0.95, 0.05])
    if given.covariance is not None and not chi_low <= smoother.chi_square <= chi_high:
        verdict = "over-smoothed" if smoother.chi_square > chi_high else "under-smoothed"
        log.warning("χ² is %.1f, outside %.1f-%.1f: the curve is %s", smoother.chi_square, chi_low, chi_high, verdict)
    operator, factor = smoother.at(distance), float(student(confidence, given.dof))
    covariance = _covariance(given, distance, trials)
    sd = np.full(len(distance), np.nan) if covariance is None else np.sqrt(np.maximum(np.diag(covariance), 0))
    first = np.searchsorted(smoother.range, np.arange(smoother.range[-1] + 2))
    tables: dict[str, Columns] = {
        "curve": {
            "distance_deg": distance,
            "slowness_s_deg": operator @ given.slowness,
            "slowness_error_s_deg": factor * sd,
            "slowness_sd_s_deg": sd,
        },
        "summary_values": {
            "first_point_deg": given.distance_deg[first[:-1]].repeat(2),
            "last_point_deg": given.distance_deg[first[1:] - 1].repeat(2),
            "distance_deg": smoother.distance_deg,
            "slowness_s_deg": smoother.operator @ given.slowness,
            "slowness_sd_s_deg": given.sd_of(smoother.operator),
        },
        "points": {
            "distance_deg": given.distance_deg,
            "slowness_s_deg": given.slowness,
            "slowness_error_s_deg": factor * given.sd_of(np.eye(len(given))),
            "smoothed_s_deg": smoother.at(given.distance_deg) @ given.slowness,
        },
    }
    summary = {
        "n_ranges": len(first) - 1,
        "chi_square": np.nan if given.covariance is None else smoother.chi_square,
        "chi_square_dof": smoother.dof,
        "chi_square_low": chi_low,
        "chi_square_high": chi_high,
        "dof": given.dof,
        "confidence": confidence,
        "errors_are_correlated": True,
    }
    arrays = {} if covariance is None else {"covariance": covariance}
    return ArrayResult("smooth", summary, tables, arrays)


def _covariance(curve: Curve, distance_deg: Floats, trials: list["_Smoother"]) -> Floats | None:
    """Choosing the ranges adds error: too few bias the curve, and too many are chosen just when the noise is large.

    So the choice is made again for curves drawn about a blend of the trials, and their misses of it are the errors.
    """
    if curve.covariance is None:
        return None
    operators = np.array([trial.at(distance_deg) for trial in trials])
    if len(trials) == 1:
        return operators[0] @ curve.covariance @ operators[0].T
    criteria = np.array([trial.akaike(curve.slowness) for trial in trials])
    weights = np.exp((criteria.min() - criteria) / 2)
    blend = weights / weights.sum()
    truth = blend @ [trial.at(curve.distance_deg) @ curve.slowness for trial in trials]
    drawn = truth + curve.noise(_N_DRAWS)
    chosen, misses = (
        np.argmin([trial.akaike(drawn) for trial in trials], axis=0),
        np.zeros((_N_DRAWS, len(distance_deg))),
    )
    for number, operator in enumerate(operators):
        misses[chosen == number] = drawn[chosen == number] @ operator.T - blend @ (operators @ curve.slowness)
    return misses.T @ misses / _N_DRAWS


def _ranges_between(curve: Curve, edges: Floats) -> Indices:
    if curve.distance_deg[0] < edges[0] or curve.distance_deg[-1] > edges[-1]:
        first, last = curve.distance_deg[[0, -1]]
        raise InputError(f"ranges_deg must cover the curve, which runs from {first:g}° to {last:g}°")
    index = np.minimum(np.searchsorted(edges, curve.distance_deg, side="right"), len(edges) - 1) - 1
    counts = np.bincount(index, minlength=len(edges) - 1)
    if (counts < 3).any():
        short = int(np.argmax(counts < 3))
        raise InputError(
            f"the range {edges[short]:g}-{edges[short + 1]:g}° holds {counts[short]} points; it needs three"
        )
    return index


class _Smoother:
    """`operator` turns the slownesses of a curve into its summary values, at `distance_deg`."""

    def __init__(self, curve: Curve, index: Indices) -> None:
        variance = np.ones(len(curve)) if curve.covariance is None else np.diag(curve.covariance)
        # A bin that was held fixed has no error, and all but pins its range.
        variance = np.maximum(variance, 1e-4 * np.median(variance) + 1e-24)
        n_ranges, self.range = index[-1] + 1, index
        self.distance_deg, self.operator = np.zeros(2 * n_ranges), np.zeros((2 * n_ranges, len(curve)))
        for number in range(n_ranges):
            share = (index == number) / variance / (1 / variance[index == number]).sum()
            centre = share @ curve.distance_deg
            offset = curve.distance_deg - centre
            second, third = share @ offset**2, share @ offset**3
            roots = third / (2 * second) + np.array([-1, 1]) * np.sqrt((third / (2 * second)) ** 2 + second)
            self.distance_deg[2 * number : 2 * number + 2] = centre + roots
            self.operator[2 * number : 2 * number + 2] = share * (1 + roots[:, None] * offset / second)
        misfit = np.eye(len(curve)) - self.at(curve.distance_deg)
        self.dof = len(curve) - 2 * n_ranges
        self._misfit = misfit / np.sqrt(variance)[:, None]
        if curve.covariance is not None and curve.is_correlation_known:
            # Error that the bins share, such as that of their level, is in their variances but not in their scatter.
            expected = (curve.sd_of(misfit) ** 2 / variance).sum() / (misfit**2 * variance / variance[:, None]).sum()
            self._misfit /= np.sqrt(max(expected, 1e-12))
        self.chi_square = float(self.akaike(curve.slowness) + 2 * self.dof)

    def akaike(self, slowness: Floats) -> Floats:
        """The criterion of one curve, or of each row."""
        return ((slowness @ self._misfit.T) ** 2).sum(axis=-1) - 2 * self.dof

    def at(self, distance_deg: Floats) -> Floats:
        return cubic_interpolation(self.distance_deg, distance_deg) @ self.operator


def cubic_interpolation(nodes: Floats, at: Floats) -> Floats:
    """The operator for the cubic through two nodes on each side, or through the outermost four."""
    size = min(4, len(nodes))
    near = np.clip(np.searchsorted(nodes, at) - 2, 0, len(nodes) - size)[:, None] + np.arange(size)
    operator = np.zeros((len(at), len(nodes)))
    for k in range(size):
        others = nodes[np.delete(near, k, axis=1)]
        operator[np.arange(len(at)), near[:, k]] = ((at[:, None] - others) / (nodes[near[:, k], None] - others)).prod(1)
    return operator
