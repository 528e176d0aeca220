"""Aligning the channels of an array on their beam, without skipping a cycle or trusting any polarity."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc.array.plane_wave import COLLINEAR_RATIO
from fastloc.array.traces import peak_offset, sampled
from fastloc.earth.geodesy import Floats

_MAX_PAIRS = 200
_MAX_HALF_GRID = 300
_PEAKS_A_MAP = 4
# Correlation given up to prefer the plainer of two alignments that a narrow band makes nearly equal.
_COST_OF_REVERSAL = 0.05
_COST_OF_A_SKIP = 0.15
_COST_OF_SLOWNESS = 0.01


class Alignment(NamedTuple):
    shift: Floats  # of each channel's window, in samples
    polarity: Floats
    correlation: Floats  # with the beam of the other channels


def unit_rows(rows: Floats) -> Floats:
    return rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-300)


def period_of(rows: Floats) -> float:
    """2π over the rms angular frequency of the typical row, in samples."""
    return float(2 * np.pi / np.median(np.linalg.norm(np.diff(unit_rows(rows)), axis=-1)))


class Beam:
    """Traces on one grid. The window has `length` samples from `first` at the origin, and moves with the wave."""

    def __init__(self, traces: Floats, place_km: Floats, first: int, length: int) -> None:
        self.traces, self.place_km, self.first, self.length = unit_rows(traces), place_km, first, length

    def windows(self, shift: Floats, margin: int = 0) -> Floats:
        return sampled(self.traces, self.first + shift[:, None] + np.arange(-margin, self.length + margin))

    def plane_wave(self, most_slowness: float) -> tuple[Alignment, float]:
        """The most coherent plane wave up to a slowness in samples per km, and its period in samples."""
        reach = int(most_slowness * np.linalg.norm(self.place_km, axis=1).max())
        around = slice(max(self.first - reach, 0), self.first + self.length + reach)
        period = period_of(self.traces[:, around])
        best, best_score = None, -np.inf
        for slowness in self._candidates(most_slowness, period, around):
            found, slowness = self._polished(slowness, period)
            score = found.correlation.mean() - 2 * _COST_OF_REVERSAL * (found.polarity < 0).mean()
            score -= _COST_OF_SLOWNESS * np.linalg.norm(slowness) / most_slowness
            if best is None or score > best_score:
                best, best_score = found, score
        assert best is not None
        return best, period_of(best.polarity @ unit_rows(self.windows(best.shift)))

    def freed(self, plane: Alignment, period: float, is_used: NDArray[np.bool_]) -> Alignment:
        """Let each channel leave the plane for its own best match with the beam of the used ones."""
        reach = int(np.ceil(1.5 * period))
        scores = self._correlations(plane, is_used, reach)
        skip = np.minimum((np.arange(-reach, reach + 1) / (period / 2)) ** 2, 1)
        lag = (np.abs(scores) * (1 - _COST_OF_A_SKIP * skip) - _COST_OF_REVERSAL * (scores < 0)).argmax(axis=1)
        peak = scores[np.arange(len(lag)), lag]
        found = Alignment(plane.shift + lag - reach, np.where(peak < 0, -1.0, 1.0), np.abs(peak))
        for _ in range(4):
            step, correlation = self._steps(found, is_used, period)
            # Each channel moves towards the others, which move too.
            step *= np.where(is_used, 1 - 1 / is_used.sum(), 1)
            found = Alignment(found.shift + step - step[is_used].mean(), found.polarity, correlation)
        return found

    def _correlations(self, at: Alignment, is_used: NDArray[np.bool_], reach: int) -> Floats:
        """Normalised correlation of each channel with the beam of the others, at lags of -reach…reach."""
        wide = self.windows(at.shift, reach)
        shares = unit_rows(wide[:, reach:-reach]) * (at.polarity * is_used * at.correlation**2)[:, None]
        others = unit_rows(shares.sum(axis=0) - shares)
        size = 1 << wide.shape[1].bit_length()
        products = np.fft.irfft(np.fft.rfft(wide, size) * np.fft.rfft(others, size).conj(), size)[:, : 2 * reach + 1]
        running = np.cumsum(np.pad(wide**2, ((0, 0), (1, 0))), axis=1)
        energy = running[:, self.length :] - running[:, : -self.length]
        return products / np.sqrt(np.maximum(energy, 1e-12 * running[:, -1:] + 1e-300))

    def _steps(self, at: Alignment, is_used: NDArray[np.bool_], period: float) -> tuple[Floats, Floats]:
        """The way to each channel's best match within a quarter of a period, and the correlation there."""
        reach = int(period / 4) + 2
        scores = self._correlations(at, is_used, reach) * at.polarity[:, None]
        lag, rows = 1 + scores[:, 1:-1].argmax(axis=1), np.arange(len(scores))
        return lag - reach + peak_offset(*(scores[rows, lag + k] for k in (-1, 0, 1))), scores[rows, lag]

    def _on_plane(self, slowness: Floats) -> Alignment:
        shift = -self.place_km @ slowness
        windows, polarity = unit_rows(self.windows(shift)), np.ones(len(shift))
        for _ in range(3):
            polarity = np.where(windows @ (polarity @ windows) < 0, -1.0, 1.0)
        polarity *= 1 if polarity.sum() >= 0 else -1
        windows *= polarity[:, None]
        return Alignment(shift, polarity, (windows * unit_rows(windows.sum(axis=0) - windows)).sum(axis=1))

    def _polished(self, slowness: Floats, period: float) -> tuple[Alignment, Floats]:
        everyone = np.ones(len(self.traces), bool)
        for _ in range(2):
            step, correlation = self._steps(self._on_plane(slowness), everyone, period)
            weight = np.maximum(correlation, 1e-3) ** 2
            centred = self.place_km - np.average(self.place_km, axis=0, weights=weight**2)
            move = np.linalg.lstsq(centred * weight[:, None], step * weight, rcond=COLLINEAR_RATIO)[0]
            slowness = slowness - move * (1 - 1 / len(step))
        return self._on_plane(slowness), slowness

    def _candidates(self, most_slowness: float, period: float, around: slice) -> Floats:
        """Peaks of the summed correlations of pairs of channels over a grid of slowness.

        A correlation cannot move its window with the wave, so both the window itself and all that the wave could reach
        are tried. Squared correlations find the wave whatever the polarities.
        """
        first, second = np.triu_indices(len(self.traces), 1)
        baselines = self.place_km[second] - self.place_km[first]
        lengths = np.linalg.norm(baselines, axis=1)
        half = int(np.clip(np.ceil(6 * most_slowness * lengths.max() / period), 4, _MAX_HALF_GRID))
        # A grid held coarser than the aperture asks for would step over the peaks of the long baselines.
        longest = max(period * half / (4 * most_slowness), np.sort(lengths)[: 2 * len(self.traces)].max())
        pairs = np.random.default_rng(0).permutation(np.flatnonzero(lengths <= longest))[:_MAX_PAIRS]
        axis = np.linspace(-most_slowness, most_slowness, 2 * half + 1)
        size = 1 << (2 * self.traces.shape[1]).bit_length()
        spectra = []
        for part in (slice(self.first, self.first + self.length), around):
            cut = np.zeros_like(self.traces)
            cut[:, part] = self.traces[:, part]
            spectra.append(
                np.fft.rfft(cut / np.maximum(np.linalg.norm(self.traces[:, around], axis=1), 1e-300)[:, None], size)
            )
        maps = np.zeros((4, len(axis), len(axis)))
        for pair in pairs:
            lag = np.rint(-np.add.outer(axis * baselines[pair, 0], axis * baselines[pair, 1])).astype(np.int64)
            for number, spectrum in enumerate(spectra):
                scores = np.fft.irfft(spectra[1][second[pair]] * spectrum[first[pair]].conj(), size).take(
                    lag, mode="wrap"
                )
                maps[number] += scores
                maps[number + 2] += scores * scores
        peaks = np.unique(np.concatenate([_highest_peaks(each) for each in maps]))
        return np.vstack([np.zeros(2), axis[np.column_stack(np.divmod(peaks, len(axis)))]])


def _highest_peaks(heights: Floats) -> NDArray[np.int64]:
    padded, side = np.pad(heights, 1, constant_values=-np.inf), len(heights)
    highest_near = np.max([padded[j : j + side, k : k + side] for j in range(3) for k in range(3)], axis=0)
    peaks = np.flatnonzero(heights >= highest_near)
    return peaks[np.argsort(-heights.ravel()[peaks], kind="stable")[:_PEAKS_A_MAP]]
