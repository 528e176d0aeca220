"""Least-squares plane waves, for many recordings at once (Corbishley 1969, appendix A; Galea 1994, chapter 2).

An onset is t0 − position · slowness, so the slowness vector (s/km, east and north) points towards the source.
"""

from itertools import combinations
from math import comb
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.array.layout import Indices
from fastloc.array.screening import truncation_factor
from fastloc.earth.geodesy import Floats
from fastloc.location.regions import PRIOR_DOF
from fastloc.ragged import ROWS_PER_CHUNK

# Sites whose spread across their line is under this fraction of that along it count as collinear.
COLLINEAR_RATIO = 0.01
# With 40 % of the onsets wrong, all of this many triples hold a wrong one less than once in a million.
_N_TRIPLES = 60
_FALSE_ALARMS_A_RECORDING = 0.002


def sums(index: Indices, values: NDArray[Any], count: int) -> NDArray[Any]:
    """The sum of the rows of `values` that share each index."""
    flat = values.reshape(len(index), -1)
    return np.stack([np.bincount(index, column, count) for column in flat.T], axis=-1).reshape(count, *values.shape[1:])


def _moments(index: Indices, weight: Floats, place: Floats, count: int) -> NDArray[Any]:
    xx, xy, yy = (np.bincount(index, weight * place[:, j] * place[:, k], count) for j, k in ((0, 0), (0, 1), (1, 1)))
    return np.stack([xx, xy, xy, yy], axis=-1).reshape(count, 2, 2)


def outer(vectors: Floats) -> Floats:
    return np.einsum("...i,...j->...ij", vectors, vectors)


def applied(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("...ij,...j->...i", matrices, vectors)


def inverted(normal: Floats) -> tuple[Floats, Indices, Floats]:
    """Pseudo-inverses of 2 × 2 normal matrices, their ranks, and the unit vector along which the sites spread most."""
    east, north, cross = normal[:, 0, 0], normal[:, 1, 1], normal[:, 0, 1]
    mean, half_gap = (east + north) / 2, np.hypot((north - east) / 2, cross)
    angle = np.arctan2(2 * cross, north - east) / 2
    along = np.stack([np.sin(angle), np.cos(angle)], axis=-1)
    has_length = mean > 1e-14
    has_width = has_length & (mean - half_gap > COLLINEAR_RATIO**2 * (mean + half_gap))
    inverse = outer(along) / np.where(has_length, mean + half_gap, np.inf)[:, None, None]
    inverse += outer(along[:, ::-1] * [1, -1]) / np.where(has_width, mean - half_gap, np.inf)[:, None, None]
    return inverse, has_length.astype(np.int64) + has_width, along


class PlaneWaves:
    """One slowness for each group of recordings, and a time for each recording. Rows of weight 0 are only predicted."""

    def __init__(
        self, place_km: Floats, time_s: Floats, weight: Floats, recording: Indices, group_of_recording: Indices
    ) -> None:
        n_recordings, self.n_groups = len(group_of_recording), int(group_of_recording.max()) + 1
        self.weight, self.group = weight, group_of_recording[recording]
        total = np.bincount(recording, weight, n_recordings)
        # Removing each recording's means eliminates its time.
        means = sums(recording, weight[:, None] * np.column_stack([place_km, time_s]), n_recordings)
        means /= np.where(total > 0, total, np.inf)[:, None]
        self._total = np.where(total > 0, total, np.nan)[recording]
        self._place, self._time = place_km - means[:, :2].take(recording, axis=0), time_s - means[:, 2][recording]
        self._normal = _moments(self.group, weight, self._place, self.n_groups)
        self._right = -sums(self.group, (weight * self._time)[:, None] * self._place, self.n_groups)
        self.inverse, self.rank, self.line = inverted(self._normal)
        self.slowness = applied(self.inverse, self._right)
        self.centre_time_s = means[:, 2] + (means[:, :2] * self.slowness[group_of_recording]).sum(axis=1)
        self.residual_s = self._time + np.einsum("ij,ij->i", self._place, self.slowness.take(self.group, axis=0))
        self.n_used = np.bincount(self.group[weight > 0], minlength=self.n_groups)
        self.dof = self.n_used - np.bincount(group_of_recording[total > 0], minlength=self.n_groups) - self.rank
        self.sum_of_squares = np.bincount(self.group, weight * self.residual_s**2, self.n_groups)

    def prediction_variance(self) -> Floats:
        """Of the fitted time at each row, for an onset of weight 1 with unit variance."""
        gain = applied(self.inverse.take(self.group, axis=0), self._place)
        return 1 / self._total + np.einsum("ij,ij->i", self._place, gain)

    def response(self, unit: Indices, group_of_unit: Indices) -> Floats:
        """How the slowness moves when every onset of one unit, a station say, comes a second later."""
        pull = sums(unit, self.weight[:, None] * self._place, len(group_of_unit))
        return -applied(self.inverse[group_of_unit], pull)

    def dropping(self, unit: Indices, group_of_unit: Indices) -> Floats:
        """The slowness without each unit, which has at most one row a recording; NaN if the rest are collinear."""
        rest = self._total - self.weight
        share = np.nan_to_num(self.weight * self._total / np.where(rest > 1e-12 * self._total, rest, np.inf))
        normal = self._normal[group_of_unit] - _moments(unit, share, self._place, len(group_of_unit))
        right = self._right[group_of_unit] + sums(unit, (share * self._time)[:, None] * self._place, len(group_of_unit))
        inverse, rank, _ = inverted(normal)
        return np.where((rank == 2)[:, None], applied(inverse, right), np.nan)


def consistent_onsets(
    place_km: Floats, time_s: Floats, weight: Floats, first_row: Indices, expected_s: float | None, finest_s: float
) -> NDArray[np.bool_]:
    """The onsets of each recording that lie on one plane wave, though nearly half may be wrong.

    The best-fitting half is found first. The rest join it unless Student's test of their prediction error rejects them.
    `expected_s`, if known, steadies the estimate of scatter, which matters at a small array.
    """
    from scipy.special import ndtri, stdtrit

    counts = np.diff(first_row)
    every = np.arange(len(counts))
    recording = np.repeat(every, counts)
    is_kept = _best_halves(place_km, time_s, weight, first_row)
    prior_dof = PRIOR_DOF * (expected_s is not None)
    while True:
        fit = PlaneWaves(place_km, time_s, weight * is_kept, recording, every)
        # The best part of a sample scatters less than the whole.
        narrowing = truncation_factor(np.minimum(ndtri((1 + fit.n_used / counts) / 2), 9))
        dof = np.maximum(fit.dof + prior_dof, 1)
        variance = (fit.sum_of_squares / narrowing + prior_dof * (expected_s or 0) ** 2) / dof
        cases, case = np.unique(dof * (counts.max() + 1) + counts, return_inverse=True)
        case_dof, case_count = np.divmod(cases, counts.max() + 1)
        limit = stdtrit(case_dof, 1 - _FALSE_ALARMS_A_RECORDING / (2 * case_count))[case]
        bound = (limit**2 * np.maximum(variance, finest_s**2))[recording] * (1 / weight + fit.prediction_variance())
        # Sites on one line say nothing of an onset off it.
        is_joining = ~is_kept & ((fit.residual_s**2 <= bound) | _is_off_line(fit, place_km, is_kept, recording))
        if not is_joining.any():
            return is_kept
        is_kept |= is_joining


def _is_off_line(
    fit: PlaneWaves, place_km: Floats, is_kept: NDArray[np.bool_], recording: Indices
) -> NDArray[np.bool_]:
    if (fit.rank == 2).all():
        return np.zeros(len(recording), bool)
    whole = PlaneWaves(place_km, np.zeros(len(recording)), np.ones(len(recording)), recording, np.arange(fit.n_groups))
    return ~is_kept & (whole.rank > fit.rank)[recording]


def _best_halves(place_km: Floats, time_s: Floats, weight: Floats, first_row: Indices) -> NDArray[np.bool_]:
    """Least trimmed squares over planes through three sites. Fewer than five onsets cannot point to a wrong one."""
    counts = np.diff(first_row)
    is_kept = np.ones(len(time_s), bool)
    for count in np.unique(counts[counts >= 5]).tolist():
        triples, half = _triples(count), (count + 4) // 2
        firsts = first_row[:-1][counts == count]
        for chunk in np.array_split(firsts, min(len(firsts), 1 + len(firsts) * count * len(triples) // ROWS_PER_CHUNK)):
            rows = chunk[:, None] + np.arange(count)
            place, time = place_km[rows], time_s[rows]
            gradient = _through_triples(place, time, triples)
            misfit = time[:, None, :] - gradient @ place.transpose(0, 2, 1)
            misfit -= np.take_along_axis(misfit, triples[None, :, :1], axis=2)
            misfit *= misfit * weight[rows][:, None, :]
            best = np.sort(misfit, axis=2)[..., :half].sum(axis=2).argmin(axis=1)
            worst = np.argsort(misfit[np.arange(len(chunk)), best], axis=1, kind="stable")[:, half:]
            is_kept[chunk[:, None] + worst] = False
    return is_kept


def _through_triples(place: Floats, time: Floats, triples: Indices) -> Floats:
    """Gradients of time, by (recording, triple). The slight ridge gives three sites in line the gradient along it."""
    x, y, t = (
        [each[:, triples[:, k]] - each[:, triples[:, 0]] for k in (1, 2)]
        for each in (place[..., 0], place[..., 1], time)
    )
    xx, xy, yy, xt, yt = (a[0] * b[0] + a[1] * b[1] for a, b in ((x, x), (x, y), (y, y), (x, t), (y, t)))
    ridge = 1e-7 * (xx + yy) + 1e-30
    xx, yy = xx + ridge, yy + ridge
    return np.stack([yy * xt - xy * yt, xx * yt - xy * xt], axis=-1) / (xx * yy - xy * xy)[..., None]


def _triples(count: int) -> Indices:
    if comb(count, 3) <= _N_TRIPLES:
        return np.array(list(combinations(range(count), 3)))
    return np.random.default_rng(0).random((_N_TRIPLES, count)).argsort(axis=1)[:, :3]
