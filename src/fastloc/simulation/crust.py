"""A crust that departs from its 1-D model, and the delays that this gives to rays."""

import numpy as np
from numpy.typing import NDArray

_N_WAVES = 128
_WAVELENGTHS_KM = (4.0, 200.0)


class RoughCrust:
    """A relative slowness anomaly with the given rms: a sum of plane waves, stronger at longer wavelengths."""

    def __init__(self, rms: float, rng: np.random.Generator) -> None:
        wavelength_km = np.geomspace(*_WAVELENGTHS_KM, _N_WAVES)
        direction = rng.normal(size=(3, _N_WAVES))
        self._wavenumbers = 2 * np.pi / wavelength_km * direction / np.linalg.norm(direction, axis=0)
        self._phases = rng.uniform(0, 2 * np.pi, _N_WAVES)
        amplitudes = wavelength_km**0.2
        self._amplitudes = (rms * np.sqrt(2) * amplitudes / np.linalg.norm(amplitudes)).astype(np.float32)

    def mean_along(
        self, starts_km: NDArray[np.float64], ends_km: NDArray[np.float64], end_of_ray: NDArray[np.integer]
    ) -> NDArray[np.float32]:
        """The mean anomaly on straight lines from each start to the ends in its row of `end_of_ray`."""
        start_phase = (starts_km @ self._wavenumbers + self._phases).astype(np.float32)[:, None]
        end_phase = (ends_km @ self._wavenumbers + self._phases).astype(np.float32)
        start_sine, start_cosine, end_sine = np.sin(start_phase), np.cos(start_phase), np.sin(end_phase)
        means = np.empty(end_of_ray.shape, np.float32)
        for first in range(0, len(means), 32):
            rows = slice(first, first + 32)
            turn = end_phase[end_of_ray[rows]] - start_phase[rows]
            # The mean of a cosine is the change of the sine over that of the phase; the rest guards against 0 / 0.
            rise = (end_sine[end_of_ray[rows]] - start_sine[rows]) * turn + np.float32(1e-4) * start_cosine[rows]
            means[rows] = (rise / (turn * turn + np.float32(1e-4))) @ self._amplitudes
        return means
