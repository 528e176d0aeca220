"""Smith's (1977, chapters VI and VII) terms for paths through a slab, as shared columns of the joint solver.

A pick from group g on channel j is late by

    s[g, j] + f C[j] + (given[g, j] + α[class]) Tm / 100 + λ[g, class] (T - T0[g, j]) / 100

where T is its model time, Tm the part of that in the mantle, T0 the group's mean of T, and f its time in the crust over
that of a critically refracted ray. C and α are there only if time scales are solved, and λ only if asked for.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.earth.speeds import ray_speeds_at
from fastloc.errors import InputError
from fastloc.joint.job import Job
from fastloc.location.hypocentres import Hypocentres
from fastloc.parallel.exact import exact_sums
from fastloc.ragged import rows_of, spread, starts_of, tally
from fastloc.structure.paths import Groups, Paths
from fastloc.traveltime.path_times import PathTimes
from fastloc.traveltime.tables import WAVES

Floats = NDArray[np.float64]
TERM, CRUST, SCALE, SOURCE = range(4)

_MANTLE_KM_S = 7.6
_NUDGE_KM = 0.2


@dataclass(frozen=True)
class Members:
    """The located events, with a copy of an event's picks for each of its groups. The copies share its weight."""

    hypocentres: Hypocentres
    group: NDArray[np.int64]  # of each pick
    original: NDArray[np.int64]  # each pick's row in the job
    is_first_copy: NDArray[np.bool_]

    @classmethod
    def of(cls, given: Hypocentres, groups: Groups) -> "Members":
        copies = given.subset(groups.event)
        seen, (events, first, count) = (
            copies.observations,
            np.unique(groups.event, return_index=True, return_counts=True),
        )
        merged = replace(
            seen,
            index=seen.index[first],
            depth_is_fixed=seen.depth_is_fixed[first],
            first_pick=seen.first_pick[starts_of(count)],
            weight=seen.weight / spread(np.sqrt(np.repeat(count, count), dtype=np.float32), seen.first_pick),
        )
        hypocentres = Hypocentres(given.setting, merged, given.sources[events], np.arange(len(events)))
        hypocentres.distance_km, hypocentres.held = copies.distance_km, given.held[events]
        is_first = np.isin(np.arange(len(groups.event)), first)
        original = rows_of(given.observations.first_pick, groups.event)
        return cls(hypocentres, spread(groups.group, seen.first_pick), original, spread(is_first, seen.first_pick))


class SlabDelays:
    """A path is a group and a channel, numbered as in the flattened arrays of `Paths`."""

    def __init__(self, job: Job, members: Members, paths: Paths, solves_time_scales: bool) -> None:
        at, settings = members.hypocentres, job.settings
        self._at, self.paths, seen, wave = at, paths, at.observations, at.setting.wave
        self._channel = np.maximum(seen.channel, 0)
        self.path = members.group * len(wave) + self._channel
        self.counts = at.team.reduce(tally(self.path, paths.path_class.size, seen.weight > 0))
        self.group_of_path, self.channel_of_path = np.divmod(np.arange(len(self.counts)), len(wave))
        self.wave_of_path = wave[self.channel_of_path]
        needs_moho = bool(paths.time_scale_percent.any() or (paths.path_class != b"").any())
        self.moho_km = _moho_km(job, needs_moho)
        self._times = PathTimes(job.model, at.setting.table, wave, np.array([self.moho_km]))
        # Only a first arrival crosses the crust just once; the others get the least time, and so f = 1.
        is_first = job.packed.channels.number < len(WAVES)
        self._critical_s = np.where(is_first, _critical_crust_times_s(job, self.moho_km), 1e-9)[self._channel]

        # A term that one pick alone sees cannot be told from that pick's error.
        is_seen, is_solved = self.counts > 1, solves_time_scales
        has_class = paths.path_class.ravel() != b""
        self.has_crust = bool(is_solved and len(np.unique(self.group_of_path[is_seen])) > 1)
        path_class, source_class = (
            np.unique(of.ravel(), return_inverse=True)[1] for of in (paths.path_class, paths.source_class)
        )
        kinds = [
            (is_seen, [np.arange(len(is_seen))]),
            (is_seen & self.has_crust, [self.channel_of_path]),
            (is_seen & has_class & is_solved, [path_class, self.wave_of_path]),
            (is_seen & settings.source_velocity, [self.group_of_path, source_class, self.wave_of_path]),
        ]
        self.column_of_path, sizes = np.full((len(is_seen), len(kinds)), -1, np.int32), [0]
        for kind, (chosen, keys) in enumerate(kinds):
            distinct, column = np.unique(np.column_stack(keys)[chosen], axis=0, return_inverse=True)
            self.column_of_path[chosen, kind] = sum(sizes) + column.ravel()
            sizes.append(len(distinct))
        self.kind_of_column = np.repeat(np.arange(len(kinds)), sizes[1:])
        self.columns = np.where(seen.channel[:, None] >= 0, self.column_of_path[self.path], np.int32(-1))
        self._given_percent = paths.time_scale_percent.ravel()[self.path]
        self._mean_s = np.zeros(len(self.path))
        self._mean_s = self.path_means(100 * self.values(at.sources)[:, SOURCE])[self.path]

    def first_paths(self, kind: int) -> NDArray[np.int64]:
        """A path that stands for each column of one kind."""
        columns, first = np.unique(self.column_of_path[:, kind], return_index=True)
        return first[columns >= 0]

    def path_means(self, values: Floats) -> Floats:
        is_used = self._at.observations.weight > 0
        totals = exact_sums(self._at.team, values[is_used], self.path[is_used], len(self.counts))
        return totals / np.maximum(self.counts, 1)

    def values(self, sources: Floats) -> Floats:
        """What multiplies each kind of parameter, for each pick."""
        zones_s = np.zeros((len(self.path), 2), np.float32)
        time_s = self._times.fill(sources, self._at.observations.first_pick, self._channel, zones_s)[:, 0]
        crust_factor = np.minimum(zones_s[:, 0] / self._critical_s, 1)
        return np.column_stack([np.ones(len(time_s)), crust_factor, zones_s[:, 1] / 100, (time_s - self._mean_s) / 100])

    def travel_times_s(self, values: Floats) -> Floats:
        return 100 * values[:, SOURCE] + self._mean_s

    def delays_s(self, values: Floats, shared: Floats) -> Floats:
        return (values * np.append(shared, 0)[self.columns]).sum(axis=1) + self._given_percent * values[:, SCALE]

    def slopes(self, sources: Floats, shared: Floats) -> Floats:
        """The derivatives of the delays by origin time, east, north and depth."""
        slopes, here_s = np.zeros((len(self.path), 4)), self.delays_s(self.values(sources), shared)
        if not self._given_percent.any() and (self.kind_of_column == TERM).all():
            return slopes
        for axis in (1, 2, 3):
            sides = []
            for step_km in (_NUDGE_KM, -_NUDGE_KM):
                moved = sources.copy()
                kernel("locate").move_sources(moved, np.tile(step_km * np.eye(4)[axis], (len(moved), 1)))
                sides.append((self.delays_s(self.values(moved), shared) - here_s) / step_km)
            # A delay jumps where a mantle ray overtakes a crustal one, and only one side can hold the jump.
            slopes[:, axis] = np.median([*sides, np.zeros(len(here_s))], axis=0)
        return slopes


def _moho_km(job: Job, is_needed: bool) -> float:
    if job.settings.moho_km is not None:
        return job.settings.moho_km
    tops_km = job.model.top_km[1:][job.model.vp_km_s[1:] >= _MANTLE_KM_S]
    if len(tops_km) == 0 and is_needed:
        raise InputError(f"no layer of the model starts a mantle, with Vp of {_MANTLE_KM_S} km/s or more; give moho_km")
    return float(tops_km.min(initial=800))


def _critical_crust_times_s(job: Job, moho_km: float) -> Floats:
    """Of each channel: from the Moho to its sensor, along a ray that ran level under the Moho."""
    sensor_km, wave = job.hypocentres.setting.table.sensor_depths_km, job.hypocentres.setting.wave
    thickness_km, shares = np.maximum(moho_km - sensor_km, 1e-3), (np.arange(200) + 0.5) / 200
    speeds = ray_speeds_at(job.model, sensor_km[:, None] + thickness_km[:, None] * shares)[wave, np.arange(len(wave))]
    sine = np.minimum(speeds / ray_speeds_at(job.model, np.array([moho_km]))[wave], 0.95)
    return thickness_km * np.mean(1 / (speeds * np.sqrt(1 - sine**2)), axis=1)
