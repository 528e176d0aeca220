"""The stations and phases of differential times, which need not have picks."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.channels import _WAVE_OF_PHASE
from fastloc.earth.model import VelocityModel
from fastloc.earth.spherical import is_spherical
from fastloc.job import Job
from fastloc.traveltime.phases import NUMBER_OF_PHASE, PHASES, SYNONYMS, WAVE_OF_PHASE
from fastloc.traveltime.tables import TravelTimeTable

N_PHASES = len(PHASES)


def phase_numbers(names: list[bytes], model: VelocityModel) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """The phase that each name stands for, or -1, and its wave. A model of layers has first arrivals only."""
    exact = NUMBER_OF_PHASE if is_spherical(model) else {}
    texts = [name.decode(errors="replace") for name in names]
    numbers = [exact.get(SYNONYMS.get(text, text), _WAVE_OF_PHASE.get(text.upper().encode(), -1)) for text in texts]
    phase = np.array(numbers, np.int32)
    return phase, WAVE_OF_PHASE[phase].astype(np.uint8)


class LinkChannels:
    """Made before the picks are fitted, so that both fill one table of travel times."""

    def __init__(self, job: Job, site: NDArray[np.int64], phase: NDArray[np.int64]) -> None:
        self.site, self.phase = site, phase
        self._model: VelocityModel | None = None
        if not is_spherical(job.model):
            picked, setting = job.packed.channels, job.hypocentres.setting
            both = _table(job, np.append(picked.site, site), np.append(picked.number, phase))
            job.hypocentres.setting = replace(setting, table=both.of_sensors(np.arange(len(picked))))
            self._model, self._table = job.model, both.of_sensors(len(picked) + np.arange(len(site)))

    def __len__(self) -> int:
        return len(self.site)

    def table(self, job: Job) -> TravelTimeTable:
        """For the job's present model."""
        return self._table if job.model is self._model else _table(job, self.site, self.phase)


def _table(job: Job, site: NDArray[np.int64], phase: NDArray[np.int64]) -> TravelTimeTable:
    sites = job.packed.channels.sites
    return TravelTimeTable(job.model, sites.normals[site], sites.depth_km[site], phase)
