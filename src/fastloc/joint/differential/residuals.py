"""The tables of residuals by type of data."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.table import Column, encoded
from fastloc.joint.differential.fit import LinkFit
from fastloc.joint.differential.graph import points_of
from fastloc.joint.differential.scales import KINDS, N_CLASSES
from fastloc.location.hypocentres import Hypocentres
from fastloc.ragged import chunks, spread, starts_of
from fastloc.traveltime.tables import WAVES

# The same as for picks.
_OUTLIER_ERRORS = 5.0
# Residuals are counted by the leading bits of their size, which gives sums that are exact over ranks and statistics
# good to a few parts in ten thousand.
_DROPPED_BITS = 14
_SMALLEST_S, _LARGEST_S = np.float32(2.0**-24), np.float32(2.0**20)
_FIRST_BIN, _LAST_BIN = (int(size.view(np.int32)) >> _DROPPED_BITS for size in (_SMALLEST_S, _LARGEST_S))
_N_BINS = _LAST_BIN - _FIRST_BIN + 1
_MIDDLE_BITS = (np.arange(_FIRST_BIN, _LAST_BIN + 1, dtype=np.int32) << _DROPPED_BITS) + (1 << _DROPPED_BITS - 1)
_SIZES_S = _MIDDLE_BITS.view(np.float32).astype(np.float64)
_N_TYPES = N_CLASSES + len(WAVES)
_MOST_BARS, _MEDIANS_SHOWN = 64, 12


class _Tally:
    def __init__(self) -> None:
        self.counts = np.zeros((_N_TYPES, 2, 2, _N_BINS), np.int64)  # type, is an outlier, is negative, size

    def add(self, kind: NDArray[Any], residual_s: NDArray[np.float32], is_outlier: NDArray[np.bool_]) -> None:
        bins = np.clip(np.abs(residual_s), _SMALLEST_S, _LARGEST_S).view(np.int32) >> _DROPPED_BITS
        bins += ((kind.astype(np.int32) * 2 + is_outlier) * 2 + (residual_s < 0)) * _N_BINS - _FIRST_BIN
        np.add.at(self.counts.reshape(-1), bins, 1)


def median_pick_residual_s(hypocentres: Hypocentres, events: NDArray[np.int64]) -> float:
    is_chosen = np.zeros(len(hypocentres.sources), bool)
    is_chosen[events] = True
    is_chosen = spread(is_chosen, hypocentres.observations.first_pick) & (hypocentres.precision > 0)
    bins = np.clip(np.abs(hypocentres.residual_s[is_chosen]), _SMALLEST_S, _LARGEST_S).view(np.int32) >> _DROPPED_BITS
    return _median_s(hypocentres.team.reduce(np.bincount(bins - _FIRST_BIN, minlength=_N_BINS)))


def residual_tables(
    fit: LinkFit, hypocentres: Hypocentres, pick_error_s: NDArray[np.float64]
) -> dict[str, dict[str, Column]]:
    tally = _Tally()
    for rows in _pick_residuals(hypocentres):
        tally.add(*rows)
    bins = _OUTLIER_ERRORS, _DROPPED_BITS, _FIRST_BIN, tally.counts[len(WAVES) :]
    fit.graph.tally(points_of(fit.sources), fit.scales, *bins)
    counts = fit.graph.team.reduce(tally.counts)
    types = np.flatnonzero(counts.any(axis=(1, 2, 3)))
    counts, error_s = counts[types], np.append(pick_error_s[: len(WAVES)], fit.scales.typical_s)[types]
    kind, phase = encoded(("pick", *KINDS))[types // 2], encoded(WAVES)[types % 2]
    kept = counts[:, 0].sum(axis=1)
    by_type: dict[str, Column] = {
        "kind": kind,
        "phase": phase,
        "n_times": counts.sum(axis=(1, 2, 3)),
        "rms_s": np.sqrt((kept * _SIZES_S**2).sum(axis=1) / np.maximum(kept.sum(axis=1), 1)),
        "median_abs_s": np.array([_median_s(each) for each in counts.sum(axis=(1, 2))]),
        "error_s": error_s,
        "n_outliers": counts[:, 1].sum(axis=(1, 2)),
    }
    return {"residuals_by_type": by_type, "residual_histogram": _histogram(kind, phase, counts.sum(axis=1))}


def _histogram(kind: Column, phase: Column, counts: NDArray[np.int64]) -> dict[str, Column]:
    """From counts by type, sign and size. A type with few residuals gets few bars."""
    edges_s, bars = [], []
    for positive, negative in counts:
        half = int(np.clip(np.sqrt(positive.sum() + negative.sum()), 4, _MOST_BARS // 2))
        reach_s = _MEDIANS_SHOWN * _median_s(positive + negative) * np.arange(half + 1) / half
        stops = np.append(np.searchsorted(_SIZES_S, reach_s), _N_BINS)
        left, right = (np.diff(starts_of(side)[stops]) for side in (negative, positive))
        edges_s.append(np.concatenate([[-np.inf], -reach_s[:0:-1], reach_s, [np.inf]]))
        bars.append(np.concatenate([left[::-1], right]))
    of_bar = np.repeat(np.arange(len(bars)), [len(each) for each in bars])
    return {
        "kind": kind[of_bar],
        "phase": phase[of_bar],
        "low_s": np.concatenate([edges[:-1] for edges in edges_s]),
        "high_s": np.concatenate([edges[1:] for edges in edges_s]),
        "count": np.concatenate(bars),
    }


def _pick_residuals(at: Hypocentres) -> Iterator[tuple[NDArray[Any], NDArray[np.float32], NDArray[np.bool_]]]:
    for rows in chunks(len(at.precision)):
        is_used = at.precision[rows] > 0
        residual_s = at.residual_s[rows][is_used]
        is_outlier = np.abs(residual_s) * at.precision[rows][is_used] > _OUTLIER_ERRORS
        yield at.setting.wave[at.observations.channel[rows][is_used]], residual_s, is_outlier


def _median_s(counts: NDArray[np.int64]) -> float:
    return float(_SIZES_S[np.searchsorted(np.cumsum(counts), counts.sum() / 2)])
