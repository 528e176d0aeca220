"""A slowness-distance curve with its covariance, as the functions that start from one take it."""

from dataclasses import dataclass, replace

import numpy as np

from fastloc.array.arguments import within
from fastloc.array.sources import ResultSource, as_result, result_table
from fastloc.catalog.table import Table
from fastloc.earth.geodesy import Floats
from fastloc.errors import InputError
from fastloc.io.array_tables import CURVE
from fastloc.progress import log

# No P or S wave that dives into the mantle is faster along the surface; s/km taken for s/deg would be.
_LEAST_PLAUSIBLE_S_DEG = 0.5


@dataclass(frozen=True)
class Curve:
    distance_deg: Floats
    slowness: Floats  # s/deg
    covariance: Floats | None = None
    bins_deg: Floats | None = None  # (points, 2), if each value stands for a bin
    dof: float = np.inf
    is_correlation_known: bool = True

    def __len__(self) -> int:
        return len(self.distance_deg)

    @property
    def span_deg(self) -> Floats:
        return self.distance_deg[[0, -1]] if self.bins_deg is None else self.bins_deg.ravel()[[0, -1]]

    def sd_of(self, operator: Floats) -> Floats:
        """Standard errors of `operator @ slowness`."""
        if self.covariance is None:
            return np.full(len(operator), np.nan)
        return np.sqrt(np.maximum(((operator @ self.covariance) * operator).sum(axis=1), 0))

    def noise(self, count: int) -> Floats:
        """Rows of errors drawn from the covariance, the same at every call."""
        assert self.covariance is not None
        variances, axes = np.linalg.eigh(self.covariance)
        return (
            np.random.default_rng(0).standard_normal((count, len(self))) * np.sqrt(np.maximum(variances, 0))
        ) @ axes.T

    def part(self, points: np.ndarray) -> "Curve":
        return replace(
            self,
            distance_deg=self.distance_deg[points],
            slowness=self.slowness[points],
            covariance=None if self.covariance is None else self.covariance[np.ix_(points, points)],
            bins_deg=None if self.bins_deg is None else self.bins_deg[points],
        )

    def integration(self, distance_deg: Floats) -> Floats:
        """The operator that gives the time from the start of the curve to each distance.

        Slowness is constant in a bin, and runs straight from one point, or one bin, to the next.
        """
        knots = self.distance_deg if self.bins_deg is None else self.bins_deg.ravel()
        point = np.arange(len(knots)) // (len(knots) // len(self))
        width = np.diff(knots)
        covered = np.clip(distance_deg[:, None] - knots[:-1], 0, width)
        to_next = covered**2 / (2 * np.where(width > 0, width, 1))
        operator = np.zeros((len(self), len(distance_deg)))
        np.add.at(operator, point[:-1], (covered - to_next).T)
        np.add.at(operator, point[1:], to_next.T)
        return operator.T

    def differentiation(self) -> Floats:
        """The operator that gives −dp/dΔ, by central differences."""
        return np.asarray(np.gradient(-np.eye(len(self)), self.distance_deg, axis=0))

    def steepest(self, count: int) -> np.ndarray:
        """The points of the highest local maxima of −dp/dΔ, in order of distance."""
        fall = self.differentiation() @ self.slowness
        peaks = 1 + np.flatnonzero((fall[1:-1] > fall[:-2]) & (fall[1:-1] >= fall[2:]) & (fall[1:-1] > 0))
        return np.sort(peaks[np.argsort(-fall[peaks], kind="stable")[:count]])

    def warn_if_correlation_is_unknown(self) -> None:
        if self.covariance is not None and not self.is_correlation_known:
            log.warning("the curve's errors are taken as independent; a .h5 result would supply their correlations")


def read_curve(source: ResultSource, shift_s_deg: float, *, may_fold: bool = False) -> Curve:
    """In order of distance, unless it `may_fold` and is listed by falling slowness, as a triplication must be."""
    within("shift_s_deg", shift_s_deg, -10, 10)
    table, result = result_table(source, CURVE), as_result(source)
    distance, slowness = table.array("distance_deg"), table.array("slowness_s_deg") + shift_s_deg
    if len(table) < 3:
        raise InputError(f"{table.source}: a curve needs three points or more; it has {len(table)}")
    if 0 < np.median(slowness) < _LEAST_PLAUSIBLE_S_DEG:
        raise InputError(
            f"{table.source}: slowness_s_deg is about {np.median(slowness):.3g}: is it in s/km, not s/deg?"
        )
    sd = table.array("slowness_sd_s_deg")
    covariance = None
    if not np.isnan(sd).all():
        table.refuse(np.isnan(sd), "slowness_sd_s_deg is missing; give it for every point or for none")
        covariance = np.diag(sd**2) if result is None else result.covariance
    dof = np.inf if result is None else result.summary.get("dof", np.inf)
    curve = Curve(distance, slowness, covariance, _bins(table), dof, getattr(result, "errors_are_correlated", False))
    if may_fold and (np.diff(slowness) < 0).all() and distance[-1] > distance[0]:
        return curve
    order = np.argsort(distance, kind="stable")
    is_faulty = np.zeros(len(table), bool)
    is_faulty[order[1:]] = np.diff(distance[order]) == 0
    table.refuse(is_faulty, "the distance {distance_deg} is repeated")
    if curve.bins_deg is not None:
        is_faulty[order[1:]] = curve.bins_deg[order[1:], 0] < curve.bins_deg[order[:-1], 1]
        table.refuse(is_faulty, "the bin from {from_deg} overlaps the one before")
    return curve.part(order)


def _bins(table: Table) -> Floats | None:
    bins = np.column_stack([table.array("from_deg"), table.array("to_deg")])
    if np.isnan(bins).all():
        return None
    distance = table.array("distance_deg")
    is_inside = (bins[:, 0] <= distance + 1e-9) & (distance - 1e-9 <= bins[:, 1])
    table.refuse(~is_inside, "distance_deg must lie between from_deg and to_deg, which must both be given")
    return bins
