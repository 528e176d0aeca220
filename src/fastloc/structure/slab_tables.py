"""The tables that the method "slab" adds to a result."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.table import Column, shown
from fastloc.earth.geodesy import LocalFrame, degrees_of
from fastloc.earth.speeds import ray_speeds_at
from fastloc.joint.blocked import BlockedSystem, SharedPrior, solve
from fastloc.joint.job import Job
from fastloc.location.hypocentres import DEPTH, NORMAL
from fastloc.parallel.team import Team
from fastloc.progress import log
from fastloc.structure.paths import Groups
from fastloc.structure.slab_delays import CRUST, SCALE, SOURCE, TERM, SlabDelays
from fastloc.structure.slab_fit import WIDE_SCALE_PERCENT

Floats = NDArray[np.float64]
Columns = dict[str, Column]

# A group thinner than this share of its length, or than its own errors, is as good as a plane.
_THIN_SHARE, _THIN_ERRORS = 0.1, 1.5
_LEAST_RESOLUTION = 0.75


@dataclass(frozen=True)
class SlabSolution:
    job: Job
    groups: Groups
    delays: SlabDelays
    shared: Floats
    factor: Floats  # of the covariance of `shared`, for rows of unit variance
    variance_factor: float

    def terms(self, values: Floats, residual_s: Floats) -> tuple[Columns, Floats]:
        """A row for each group and channel, with the crust's part included; and the factor of their covariance."""
        delays, channels = self.delays, self.job.packed.channels
        paths = delays.first_paths(TERM)
        crust_factor, crust = delays.path_means(values[:, CRUST])[paths], delays.column_of_path[paths, CRUST]
        factor = self.factor[: len(paths)] + (crust_factor * (crust >= 0))[:, None] * self.factor[crust]
        channel = delays.channel_of_path[paths]
        site, stations = channels.site[channel], channels.sites.table
        known_s = 0 if self.job.packed.known_terms_s is None else self.job.packed.known_terms_s[channel]
        return {
            "group": self.groups.names[delays.group_of_path[paths]],
            **self._stations(channel),
            "term_s": known_s + self.shared[: len(paths)] + crust_factor * np.append(self.shared, 0)[crust],
            "term_error_s": self._errors(factor),
            "n_picks": delays.counts[paths],
            "rms_s": np.sqrt(delays.path_means(residual_s**2)[paths]),
            "path_class": delays.paths.path_class.ravel()[paths],
            "time_scale_percent": self._time_scales_percent()[paths],
            "travel_time_s": delays.path_means(delays.travel_times_s(values))[paths],
            "mantle_time_s": delays.path_means(100 * values[:, SCALE])[paths],
            "crust_factor": crust_factor,
            "latitude": stations.array("latitude")[site],
            "longitude": stations.array("longitude")[site],
            "elevation_m": channels.sites.elevation_m[site],
            "station_row": site,
        }, factor

    def crustal_delays(self) -> Columns:
        """Less their mean, which origin times all but absorb."""
        channel = self.delays.channel_of_path[self.delays.first_paths(CRUST)]
        delay_s, factor = (of[self.delays.kind_of_column == CRUST] for of in (self.shared, self.factor))
        return self._stations(channel) | {
            "delay_s": delay_s - delay_s.mean(),
            "error_s": self._errors(factor - factor.mean(axis=0)),
        }

    def time_scales(self) -> Columns:
        paths, (adjustment_percent, error_percent, resolution) = (
            self.delays.first_paths(SCALE),
            self._percentages(SCALE),
        )
        scale_percent = self._mean_time_scales_percent(SCALE)
        if (resolution < _LEAST_RESOLUTION).any():
            name = shown(self.delays.paths.path_class.ravel()[paths[np.argmin(resolution)]])
            log.warning("the picks barely tell the time scale of the class %s from its stations' delays", name)
        return {
            "path_class": self.delays.paths.path_class.ravel()[paths],
            "phase": self.job.packed.channels.phase[self.delays.channel_of_path[paths]],
            "time_scale_percent": scale_percent,
            "error_percent": error_percent,
            "adjustment_percent": adjustment_percent,
            "resolution": resolution,
        }

    def source_velocities(self, shapes: Columns) -> Columns:
        paths, (slowing_percent, error_percent, resolution) = self.delays.first_paths(SOURCE), self._percentages(SOURCE)
        names = self.groups.names[self.delays.group_of_path[paths]]
        row = np.searchsorted(shapes["group"], names)  # type: ignore[arg-type]
        depth_km, is_planar = (np.asarray(shapes[name])[row] for name in ("depth_km", "is_planar"))
        model_km_s = ray_speeds_at(self.job.model, depth_km)[self.delays.wave_of_path[paths], np.arange(len(paths))]
        scale = 1 + (slowing_percent + self._mean_time_scales_percent(SOURCE) * (depth_km >= self.delays.moho_km)) / 100
        for chosen, cause in (
            (is_planar, "lie nearly in one plane, which makes their source-region velocity singular or nearly so"),
            (~is_planar & (resolution < _LEAST_RESOLUTION), "span too little to resolve their source-region velocity"),
        ):
            if chosen.any():
                which = ", ".join(shown(name) for name in np.unique(names[chosen]) if name)
                log.warning("the events%s %s", which and f" of group {which}", cause)
        return {
            "group": names,
            "source_class": self.delays.paths.source_class.ravel()[paths],
            "phase": self.job.packed.channels.phase[self.delays.channel_of_path[paths]],
            "slowness_percent": slowing_percent,
            "error_percent": error_percent,
            "resolution": resolution,
            "speed_km_s": model_km_s / scale,
            "speed_error_km_s": model_km_s / scale**2 * error_percent / 100,
            "is_planar": is_planar,
        }

    def group_shapes(self, covariance_km2: Floats) -> Columns:
        """Where each group is, and how thick. `covariance_km2` is that of each event's place, were the terms known."""
        team, groups = self.job.team, self.groups
        is_shared = np.bincount(groups.event, minlength=len(covariance_km2))[groups.event] > 1
        group, is_shared, sources, covariance = map(
            team.gather_everywhere,
            (groups.group, is_shared, self.job.hypocentres.sources[groups.event], covariance_km2[groups.event]),
        )
        rows = []
        for number in (present := np.unique(group)):
            own = sources[group == number]
            frame = LocalFrame.around(own[:, NORMAL])
            points_km = np.column_stack([frame.to_km(own[:, NORMAL]), own[:, DEPTH]])
            variances, axes = np.linalg.eigh(np.cov(points_km.T, bias=True))
            thickness_km, _, length_km = np.sqrt(np.maximum(variances, 0))
            error_km = np.sqrt(np.median(axes[:, 0] @ covariance[group == number] @ axes[:, 0]))
            is_planar = thickness_km <= max(_THIN_SHARE * length_km, _THIN_ERRORS * error_km)
            centre = *degrees_of(own[:, NORMAL].mean(axis=0)), own[:, DEPTH].mean()
            rows.append((len(own), is_shared[group == number].sum(), *centre, length_km, thickness_km, is_planar))
        names = "n_events", "n_shared", "latitude", "longitude", "depth_km", "spread_km", "scatter_km", "is_planar"
        columns = map(np.array, zip(*rows, strict=True))
        return {"group": groups.names[present], **dict(zip(names, columns, strict=True))}

    def _stations(self, channel: NDArray[np.int64]) -> Columns:
        channels, table = self.job.packed.channels, self.job.packed.channels.sites.table
        names = (name for name in ("network", "station", "location") if name in table.columns)
        return {**{name: table.array(name)[channels.site[channel]] for name in names}, "phase": channels.phase[channel]}

    def _errors(self, factor: Floats) -> Floats:
        return np.sqrt(self.variance_factor) * np.linalg.norm(factor, axis=1)

    def _percentages(self, kind: int) -> tuple[Floats, Floats, Floats]:
        chosen = self.delays.kind_of_column == kind
        resolution = 1 - (self.factor[chosen] ** 2).sum(axis=1) / WIDE_SCALE_PERCENT**2
        return self.shared[chosen], self._errors(self.factor[chosen]), resolution

    def _time_scales_percent(self) -> Floats:
        """Of each path."""
        return (
            self.delays.paths.time_scale_percent.ravel()
            + np.append(self.shared, 0)[self.delays.column_of_path[:, SCALE]]
        )

    def _mean_time_scales_percent(self, kind: int) -> Floats:
        """Over the picks of each column of one kind."""
        column, counts = self.delays.column_of_path[:, kind] + 1, self.delays.counts
        totals, numbers = (
            np.bincount(column, of, len(self.shared) + 1)[1:] for of in (counts * self._time_scales_percent(), counts)
        )
        return totals[self.delays.kind_of_column == kind] / numbers[self.delays.kind_of_column == kind]


def term_responses(system: BlockedSystem, solved: SlabDelays, prior: Floats, team: Team) -> Columns:
    """How much each term grows for a unit of each crustal delay and time scale, when those are not solved for.

    It is not just f or Tm / 100, since the way these vary across a group also moves the group as a whole. `system` has
    the columns of `solved`, and `prior` is that of the other columns.
    """
    is_held = np.isin(solved.kind_of_column, (CRUST, SCALE))
    damping = np.ones(len(is_held))
    damping[~is_held] = 1 / prior
    system = replace(system, n_shared=len(damping))
    factor = solve(system, SharedPrior(damping, np.zeros(len(damping))), team, accuracy=1e-6).shared_factor
    paths, held = solved.first_paths(TERM), factor[is_held]
    columns = solved.column_of_path[paths] - len(paths)
    return {
        "response_s": -np.linalg.solve(held @ held.T, held @ factor[: len(paths)].T).T.copy(),
        "crust_column": columns[:, CRUST],
        "class_column": np.maximum(columns[:, SCALE], -1),
    }
