"""The standard errors of differential times, estimated from the residuals by class, separation and stated weight."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.parallel.team import Team

Floats = NDArray[np.float64]

# A time's grade holds its class, which is 2 × kind + wave, and below that its stated weight; the kernel has the same.
KINDS = ("correlation", "catalogue")
N_CLASSES, GRADE_BITS = 4, 8
_N_GRADES, _GRADE_OF_ONE, _GRADES_PER_DOUBLING, _GRADES_PER_BAND = 1 << GRADE_BITS, 200, 5, 8
_STATED_WEIGHT = np.concatenate(
    [
        np.maximum(np.arange(_GRADE_OF_ONE), 1) / _GRADE_OF_ONE,
        2 ** (np.arange(_N_GRADES - _GRADE_OF_ONE) / _GRADES_PER_DOUBLING),
    ]
)
# Errors are tabulated at separations that double from this one.
NEAREST_KM, _N_OCTAVES = 1 / 64, 16
_GUESS_S = np.array([0.01, 0.015, 0.1, 0.17])
_GUESS_COUNT = 2
_SMALLEST_S = 1e-4
_MEDIAN_OF_NORMAL = 0.6745
_FEWEST_IN_BAND = 60
# Medians come from histograms of log2 of the size, which add up exactly over ranks.
_LOWEST_LOG, _BINS_PER_OCTAVE, _N_BINS = -16, 6, 156


def grades_of(is_catalogue: NDArray[np.uint8], wave: NDArray[np.uint8], weight: NDArray[Any]) -> NDArray[np.uint16]:
    """The sign of a weight, which marks opposite polarity, is dropped."""
    steps = np.abs(weight) * np.float32(_GRADE_OF_ONE)
    if (is_large := steps > _GRADE_OF_ONE).any():
        doublings = np.log2(steps[is_large] / _GRADE_OF_ONE)
        steps[is_large] = np.minimum(_GRADE_OF_ONE + _GRADES_PER_DOUBLING * doublings, _N_GRADES - 1)
    return (2 * is_catalogue + wave).astype(np.uint16) << GRADE_BITS | np.rint(steps).astype(np.uint16)


@dataclass(frozen=True)
class Sample:
    """Some of this rank's times. A size is that of a residual, were nothing fitted to it."""

    size_s: NDArray[Any]
    grade: NDArray[np.uint16]
    separation_km: NDArray[Any]


@dataclass(frozen=True)
class Scales:
    """log2 of a time's error in seconds is the sum of a part that rises with separation and one that falls with its
    stated weight."""

    by_octave: Floats  # (class, octave)
    by_grade: Floats  # (class, stated weight)
    typical_s: Floats  # of each class

    @classmethod
    def first_guess(cls) -> "Scales":
        by_octave = np.repeat(np.log2(_GUESS_S)[:, None], _N_OCTAVES, axis=1)
        return cls(by_octave, np.tile(-np.log2(_STATED_WEIGHT), (N_CLASSES, 1)), _GUESS_S)

    def precisions(self) -> tuple[Floats, NDArray[np.float32]]:
        """The two factors of 1 / variance, as the kernel takes them."""
        return np.ascontiguousarray(4.0**-self.by_octave.T), np.exp2(-2 * self.by_grade.ravel(), dtype=np.float32)

    def errors_at(self, separation_km: Floats) -> Floats:
        """The part that depends on separation, in seconds, with a column for each class."""
        octave = _octave(separation_km)
        return np.exp2(np.column_stack([np.interp(octave, np.arange(_N_OCTAVES), logs) for logs in self.by_octave]))

    def refitted(self, sample: Sample, team: Team) -> "Scales":
        """One round of fitting each part to what the other leaves."""
        grade, octave = sample.grade, _octave(sample.separation_km)
        kind = (grade >> GRADE_BITS).astype(np.intp)
        log_size = np.log2(np.maximum(sample.size_s / _MEDIAN_OF_NORMAL, _SMALLEST_S))
        counts = _histograms(team, kind, 0, 1, log_size)[:, 0]
        trust = counts.sum(axis=1) / (counts.sum(axis=1) + _GUESS_COUNT)
        typical_s = np.exp2(_medians(counts) * trust) * _GUESS_S ** (1 - trust)

        band = np.rint(octave).astype(np.intp)
        counts = _histograms(team, kind, band, _N_OCTAVES, log_size - self.by_grade.ravel()[grade])
        by_octave = np.array([np.interp(np.arange(_N_OCTAVES), *_rising(each)) for each in counts])
        by_octave = trust[:, None] * by_octave + ((1 - trust) * np.log2(_GUESS_S))[:, None]
        fitted = Scales(by_octave, self.by_grade, typical_s)

        # Bands run from the highest weight down, along which errors rise.
        band = (_N_GRADES - 1 - grade.astype(np.intp) % _N_GRADES) // _GRADES_PER_BAND
        stated = Scales.first_guess().by_grade
        counts = _histograms(
            team, kind, band, _N_GRADES // _GRADES_PER_BAND, log_size - fitted._of_separation(grade, octave)
        )
        by_grade = stated.copy()
        for number, each in enumerate(counts):
            bands, logs = _rising(each)
            if len(bands) > 1:
                # Beyond the bands that have data, errors go as 1 / weight.
                grades = (_N_GRADES - 1 - (bands + 0.5) * _GRADES_PER_BAND + 0.5)[::-1]
                inside = np.clip(np.arange(_N_GRADES), grades[0], grades[-1])
                beyond = stated[number] - np.interp(inside, np.arange(_N_GRADES), stated[number])
                by_grade[number] = np.interp(inside, grades, logs[::-1]) + beyond
            else:
                by_grade[number] = self.by_grade[number]
        return Scales(by_octave, by_grade, typical_s)

    def _of_separation(self, grade: NDArray[np.uint16], octave: Floats) -> Floats:
        place = (grade >> GRADE_BITS) * _N_OCTAVES + octave
        return np.interp(place, np.arange(self.by_octave.size), self.by_octave.ravel())


def _octave(separation_km: NDArray[Any]) -> Floats:
    return np.minimum(np.log2(np.maximum(separation_km / NEAREST_KM, 1)), _N_OCTAVES - 1)


def _histograms(team: Team, kind: NDArray[np.intp], band: Any, n_bands: int, logs: Floats) -> NDArray[np.int64]:
    bins = np.clip((logs - _LOWEST_LOG) * _BINS_PER_OCTAVE, 0, _N_BINS - 1).astype(np.intp)
    counts = np.bincount((kind * n_bands + band) * _N_BINS + bins, minlength=N_CLASSES * n_bands * _N_BINS)
    return team.reduce(counts).reshape(N_CLASSES, n_bands, _N_BINS)


def _medians(counts: NDArray[np.int64]) -> Floats:
    """Of each row's histogram."""
    half = counts.sum(axis=1, keepdims=True) / 2
    below = np.cumsum(counts, axis=1) - counts
    filled = np.clip((half - below) / np.maximum(counts, 1e-9), 0, 1)
    return _LOWEST_LOG + filled.sum(axis=1) / _BINS_PER_OCTAVE


def _rising(counts: NDArray[np.int64]) -> tuple[Floats, Floats]:
    """The centres and medians of runs of bands, joined until each has data enough and lies above the one before."""
    sizes, medians = counts.sum(axis=1), _medians(counts)
    runs: list[tuple[int, float, NDArray[np.int64], float]] = []
    for band in np.flatnonzero(sizes).tolist():
        size, moment, pooled, median = int(sizes[band]), float(band * sizes[band]), counts[band], medians[band]
        is_last = not sizes[band + 1 :].any()
        while runs and (runs[-1][0] < _FEWEST_IN_BAND or median <= runs[-1][3] or (is_last and size < _FEWEST_IN_BAND)):
            before = runs.pop()
            size, moment, pooled = size + before[0], moment + before[1], pooled + before[2]
            median = _medians(pooled[None])[0]
        runs.append((size, moment, pooled, median))
    return np.array([run[1] / run[0] for run in runs] or [0.0]), np.array([run[3] for run in runs] or [0.0])
