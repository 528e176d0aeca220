"""The stations and phases of differential times, which need not have picks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.channels import _WAVE_OF_PHASE, Channels
from fastloc.earth.model import VelocityModel
from fastloc.earth.phases import NUMBER_OF_PHASE, PHASES, SYNONYMS, WAVE_OF_PHASE
from fastloc.earth.spherical import is_spherical
from fastloc.joint.job import Job, Outcome
from fastloc.location.hypocentres import Hypocentres, Observations
from fastloc.traveltime.tables import TravelTimeTable

N_PHASES = len(PHASES)
# The delay of each ray, from the sources, where their rays start, and the rays' channels.
Paths = Callable[[NDArray[np.float64], NDArray[np.int64], NDArray[np.int32]], NDArray[np.float32]]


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

    def paths(self, job: Job, outcome: Outcome) -> Paths | None:
        """What the picks have shown of the 3-D structure along these rays, if anything."""
        if (delays_s := outcome.path_delays_s) is None:
            return None
        channels, none = Channels(job.packed.channels.sites, self.site, self.phase), np.zeros(0, np.int64)

        def along(
            sources: NDArray[np.float64], first_ray: NDArray[np.int64], channel: NDArray[np.int32]
        ) -> NDArray[np.float32]:
            rays = Observations(
                none, np.zeros(0, np.uint8), first_ray, channel, np.zeros(0), np.zeros(0, np.float32), None
            )
            return delays_s(Hypocentres(job.hypocentres.setting, rays, sources, none), sources, channels)

        return along

    def table(self, job: Job) -> TravelTimeTable:
        """For the job's present model."""
        return self._table if job.model is self._model else _table(job, self.site, self.phase)


def _table(job: Job, site: NDArray[np.int64], phase: NDArray[np.int64]) -> TravelTimeTable:
    sites = job.packed.channels.sites
    return TravelTimeTable(job.model, sites.normals[site], sites.depth_km[site], phase)
