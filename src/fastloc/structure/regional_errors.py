"""Errors of shared parameters when the residuals of neighbouring events are alike, as they are in a real crust."""

import numpy as np
from numpy.typing import NDArray

from fastloc.earth.geodesy import Floats, LocalFrame
from fastloc.joint.blocked import BlockedSolution, BlockedSystem
from fastloc.location.hypocentres import NORMAL, Hypocentres
from fastloc.parallel.exact import exact_sums
from fastloc.ragged import spread

_STRIPS = 5
_REGIONS = _STRIPS**2


def regional_variances(
    at: Hypocentres, sample: NDArray[np.int64], system: BlockedSystem, solution: BlockedSolution
) -> Floats:
    """Of each shared parameter, from how the regions disagree about it: the cluster-robust sandwich."""
    assert system.values is not None
    first_cell = system.n_shared * spread(_regions(at, sample), system.first_row)
    residual_s = system.rhs - np.einsum("ij,ij->i", system.own, spread(solution.own, system.first_row))
    for column, value in zip(system.columns.T, system.values.T, strict=True):
        residual_s -= np.append(solution.shared, 0)[column] * value
    pull, scores = system.weight**2 * residual_s, np.zeros(_REGIONS * system.n_shared)
    for column, value in zip(system.columns.T, system.values.T, strict=True):
        rows = (column >= 0) & (system.weight > 0)
        scores += exact_sums(at.team, pull[rows] * value[rows], first_cell[rows] + column[rows], len(scores))
    shifts = scores.reshape(_REGIONS, -1) @ solution.shared_factor @ solution.shared_factor.T
    return _REGIONS * shifts.var(axis=0, ddof=1)


def _regions(at: Hypocentres, sample: NDArray[np.int64]) -> NDArray[np.int64]:
    """Strips from west to east, each cut from south to north, with equal shares of the `sample`."""
    sampled = at.team.gather_everywhere(at.sources[sample][:, NORMAL])
    frame, shares = LocalFrame.around(sampled), np.arange(1, _STRIPS) / _STRIPS
    sampled_km, all_km = frame.to_km(sampled), frame.to_km(at.sources[:, NORMAL])
    edges_km = np.quantile(sampled_km[:, 0], shares)
    sampled_strip, strip = (np.searchsorted(edges_km, of[:, 0]) for of in (sampled_km, all_km))
    region = _STRIPS * strip
    for number in np.unique(sampled_strip):
        cuts_km = np.quantile(sampled_km[sampled_strip == number, 1], shares)
        region[strip == number] += np.searchsorted(cuts_km, all_km[strip == number, 1])
    return region
