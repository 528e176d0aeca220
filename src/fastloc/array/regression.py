"""Onset = the recording's constant + shared terms, on the blocked solver, with screening of the residuals."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fastloc.array import screening
from fastloc.array.arguments import listed
from fastloc.array.layout import Indices
from fastloc.catalog.table import encoded
from fastloc.earth.geodesy import Floats
from fastloc.errors import InputError
from fastloc.joint.blocked import BlockedSystem, SharedPrior, UndeterminedError, solve
from fastloc.parallel.team import Team
from fastloc.progress import report_progress
from fastloc.ragged import reduce_groups, spread

Mask = NDArray[np.bool_]

SCREENS = ("auto", "always", "never")
_BLUNDER_CUTOFF = 6.0
_MAX_BLUNDER_ROUNDS = 40
# Of the covariance. The solution is refined well beyond it.
_ACCURACY = 1e-6


@dataclass(frozen=True)
class Fit:
    shared: Floats
    factor: Floats  # its product with its transpose, times sigma², is the covariance of `shared`
    constants: Floats
    residual_s: Floats  # of every row, kept or not
    is_kept: Mask
    sigma_s: float  # of a row of weight 1
    dof: float

    @property
    def covariance(self) -> Floats:
        return self.sigma_s**2 * self.factor @ self.factor.T


@dataclass(frozen=True)
class Regression:
    """Every rank holds all the rows, and takes a run of whole recordings into the solver."""

    first_row: Indices
    columns: NDArray[np.int32]  # (rows, entries), of which the first is the site; -1 is no entry
    values: Floats
    time_s: Floats
    weight: Floats  # inverse variance
    prior: SharedPrior
    name_of: Callable[[int], str]  # a shared parameter, for a message
    team: Team
    spent_dof: int = 0  # on terms already taken out of the times

    def fit(self, is_kept: Mask) -> Fit:
        team, n_rows = self.team, len(self.time_s)
        first, stop = np.searchsorted(self.first_row, n_rows * np.array([team.rank, team.rank + 1]) // team.size)
        starts = self.first_row[first : stop + 1]
        rows = slice(starts[0], starts[-1])
        own, damping = np.zeros((starts[-1] - starts[0], 4)), np.full((stop - first, 4), np.inf)
        own[:, 0], damping[:, 0] = 1, 0
        columns, values, time_s = self.columns[rows], self.values[rows], self.time_s[rows]
        weight = np.sqrt(self.weight[rows]) * is_kept[rows]
        system = BlockedSystem(
            starts - starts[0], own, columns, values, weight, time_s, damping, len(self.prior.centre)
        )
        try:
            solution = solve(system, self.prior, team, accuracy=_ACCURACY)
        except UndeterminedError:
            raise self._undetermined(system) from None
        padded = np.append(solution.shared, 0)
        residual_s = time_s - spread(solution.own[:, 0], system.first_row)
        for entry in range(columns.shape[1]):
            residual_s -= padded[columns[:, entry]] * values[:, entry]
        residual_s = team.gather_everywhere(residual_s)
        factor = solution.shared_factor
        n_determined = factor.shape[1] - ((self.prior.damping[:, None] * factor) ** 2).sum()
        dof = is_kept.sum() - (len(self.first_row) - 1) - n_determined - self.spent_dof
        squares = (self.weight * residual_s**2)[is_kept].sum()
        sigma_s = float(np.sqrt(squares / dof)) if dof >= 0.5 else np.nan
        constants = team.gather_everywhere(solution.own[:, 0].copy())
        return Fit(solution.shared, factor, constants, residual_s, is_kept, sigma_s, float(dof))

    def _undetermined(self, system: BlockedSystem) -> InputError:
        """Under a very weak prior, the free parameters are those whose variance stays near the prior's."""
        weak = replace(self.prior, damping=np.maximum(self.prior.damping, 1e-6))
        factor = solve(system, weak, self.team, reduction="triangles").shared_factor
        free = np.flatnonzero(np.linalg.norm(factor, axis=1) > 1e3).tolist()
        return InputError(
            f"the onsets do not determine {listed(map(self.name_of, free))}. Every site must share events with the "
            "rest of its array, and slowness needs events from more than one direction, or a fixed bin"
        )

    def standardised(self, fit: Fit) -> Floats:
        return fit.residual_s * np.sqrt(self.weight)

    def _blunder_bound(self, fit: Fit) -> float:
        size = np.abs(self.standardised(fit))[fit.is_kept]
        scale = screening.MAD_TO_SD * np.median(size) * np.sqrt(len(size) / max(fit.dof, 1))
        return _BLUNDER_CUTOFF * max(scale, screening.FINEST_S) if fit.dof >= 10 else np.inf

    def without_blunders(self, fit: Fit) -> Fit:
        """Drop gross errors, worst first, since each also displaces its recording, its site and its bin."""
        for done in range(_MAX_BLUNDER_ROUNDS):
            size = np.abs(self.standardised(fit)) * fit.is_kept
            worst = spread(reduce_groups(np.maximum, size, self.first_row, 0.0), self.first_row)
            is_kept = self._dropping(fit, (size == worst) & (size > max(self._blunder_bound(fit), size.max() / 4)))
            if is_kept.sum() == fit.is_kept.sum():
                break
            report_progress("screening", done + 1, detail=f"{(~is_kept).sum():,} onsets left out")
            fit = self.fit(is_kept)
        return fit

    def readmitting(self, fit: Fit) -> Fit:
        """Take back what only looked wrong under an earlier fit."""
        is_back = ~fit.is_kept & (np.abs(self.standardised(fit)) <= self._blunder_bound(fit))
        return self.fit(fit.is_kept | is_back) if is_back.any() else fit

    def _dropping(self, fit: Fit, is_dropped: Mask) -> Mask:
        """The rows left, except that no recording, site or bin loses its last."""
        is_kept = fit.is_kept & ~is_dropped
        if is_dropped.any():
            for column in self.columns.T[:2]:
                is_kept |= fit.is_kept & (np.bincount(column[is_kept], minlength=len(fit.shared)) == 0)[column]
            is_kept |= fit.is_kept & ~spread(
                reduce_groups(np.logical_or, is_kept, self.first_row, False), self.first_row
            )
        return is_kept

    def screened(self, fit: Fit, screen: str, cutoff: float) -> tuple[Fit, dict[str, NDArray[np.generic]]]:
        """The fit after one cut of the residuals, and a table of their statistics before and after."""
        residual_s = self.standardised(fit)[fit.is_kept]
        stages = {"before the cut": screening.statistics(residual_s)}
        found = stages["before the cut"]
        is_out = None if screen == "never" else screening.screened_out(residual_s, found, cutoff, screen == "always")
        if is_out is None:
            stages = {"uncut": found}
        else:
            is_dropped = np.zeros(len(fit.is_kept), bool)
            is_dropped[fit.is_kept] = is_out
            fit = self.fit(self._dropping(fit, is_dropped))
            fit = replace(fit, sigma_s=fit.sigma_s / float(np.sqrt(screening.truncation_factor(cutoff))))
            stages["after the cut"] = screening.statistics(self.standardised(fit)[fit.is_kept])
        table = {name: np.array([stage[name] for stage in stages.values()]) for name in found}
        return fit, {"stage": encoded(stages)} | table


def zero_sums(array_of_site: Indices, n_shared: int) -> Floats:
    """The constraints that each array's site terms, the first shared parameters, add up to nothing."""
    constraints = np.zeros((array_of_site.max() + 1, n_shared))
    constraints[array_of_site, np.arange(len(array_of_site))] = 1
    return constraints
