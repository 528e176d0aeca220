"""The hypocentres of this rank's events while they are being fitted, and the kernel passes over them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntFlag
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.parallel.team import Team
from fastloc.progress import report_progress
from fastloc.ragged import rows_of, starts_of
from fastloc.settings.weights import Weighting
from fastloc.traveltime.tables import DEEPEST_KM, TravelTimeTable

# Degrees of freedom of the Student's t that weights the picks, and so many that it is the normal law.
TAIL_DOF, _NORMAL_DOF = 4.0, 1e8
# The damping of a prior too wide to matter where the picks say anything; the kernel has the same.
FAINT = 1e-3
# Columns of `sources`.
NORMAL, DEPTH, TIME = slice(0, 3), 3, 4

_EVENTS_PER_REPORT = 20_000


class Effort(IntFlag):
    """How much searching `locate` does beyond going downhill from where an event is."""

    NONE = 0
    FROM_PICKS = 1
    OTHER_EPICENTRES = 2
    OTHER_DEPTHS = 4
    SETTLE = 8  # end at the mean depth, not the best, near an interface; for the last pass only


class Held(IntFlag):
    """What else than depth a master event has fixed."""

    EPICENTRE = 1
    TIME = 2


class Finding(IntFlag):
    NOT_CONVERGED = 1
    MIRROR = 2


@dataclass
class Observations:
    """Picks grouped by event. A pick of weight 0 is not fitted, and gets a residual only if it has a channel."""

    index: NDArray[np.int64]  # of each event among all ranks' events
    depth_is_fixed: NDArray[np.uint8]
    first_pick: NDArray[np.int64]
    channel: NDArray[np.int32]
    time_s: NDArray[np.float64]
    weight: NDArray[np.float32]
    uncertainty_s: NDArray[np.float32] | None


class Ties(NamedTuple):
    """Each channel's station term is `factor` times a term that it shares with the channel `leader`."""

    leader: NDArray[np.int64]
    factor: NDArray[np.float64]


@dataclass(frozen=True)
class Setting:
    """What is the same for every event."""

    table: TravelTimeTable
    wave: NDArray[np.int64]  # of each channel
    ceiling_km: float
    team: Team
    family: NDArray[np.int64] | None = None  # of each channel's phase, where there are more than first arrivals
    weighting: Weighting = field(default_factory=Weighting)
    ties: Ties | None = None

    @property
    def error_class(self) -> NDArray[np.int64]:
        """Of each channel. The first two classes are the first P and S."""
        return self.wave if self.family is None else self.family

    @property
    def tail_dof(self) -> float:
        return TAIL_DOF if self.weighting.student else _NORMAL_DOF


class Hypocentres:
    """`sources` has a row an event: unit normal, depth and origin time. `located` lists the events that have picks."""

    def __init__(
        self, setting: Setting, observations: Observations, sources: NDArray[np.float64], located: NDArray[np.int64]
    ) -> None:
        self.setting, self.team, self.observations = setting, setting.team, observations
        self.sources, self.located = sources, located
        n_events, n_picks = len(sources), len(observations.channel)
        self.delay_s = np.zeros(n_picks, np.float32)  # the station term
        self.precision = np.zeros(n_picks, np.float32)  # 1 / standard error
        self.distance_km = np.zeros(n_picks, np.float32)
        self.costs = np.zeros(n_events)
        self.findings = np.zeros(n_events, np.uint8)
        self.held = np.zeros(n_events, np.uint8)
        self.rival_km = np.zeros(n_events)  # how far away in depth a fit was found that cannot be ruled out
        # Written by `linearise`. Untouched pages take no memory.
        self.slopes = np.zeros((n_picks, 4), np.float32)
        self.residual_s, self.row_weight, self.leverage = (np.zeros(n_picks, np.float32) for _ in range(3))
        self.inverse_triangles = np.zeros((n_events, 4, 4))
        self._most_picks = int(np.diff(observations.first_pick).max(initial=0))

    def locate(
        self, effort: Effort, tolerance: float, events: NDArray[np.int64] | None = None, stage: str | None = None
    ) -> None:
        """Fit each event by itself, until its step is shorter than `tolerance` standard errors."""
        events = self.located if events is None else events
        outputs = self.sources, self.costs, self.findings, self.rival_km, self.distance_km
        for first in range(0, len(events), _EVENTS_PER_REPORT):
            batch = events[first : first + _EVENTS_PER_REPORT]
            self._run(batch, lambda locator, part: locator.locate(part, effort, tolerance, *outputs))
            if stage:
                report_progress(stage, first + len(batch), len(events))

    def measure(self) -> None:
        """Renew the distances alone."""
        self._run(self.located, lambda locator, part: locator.measure(part, self.sources, self.distance_km))

    def linearise(self, events: NDArray[np.int64] | None = None) -> None:
        """Renew the residuals, derivatives, robust row weights, leverages and each event's U⁻¹."""
        per_pick = self.slopes, self.residual_s, self.row_weight, self.distance_km, self.leverage
        self._run(
            self.located if events is None else events,
            lambda locator, part: locator.linearise(part, self.sources, *per_pick, self.inverse_triangles, self.costs),
        )

    def describe(self) -> tuple[NDArray[np.float32], dict[str, NDArray[np.float64]]]:
        """Each pick's azimuth, and each event's measures of fit and coverage."""
        names = ("n_picks", "rms_s", "chi_squared", "gap_deg", "secondary_gap_deg", "nearest_km", "condition_number")
        azimuth_deg = np.full(len(self.delay_s), np.nan, np.float32)
        out = np.full((len(self.sources), len(names)), np.nan)
        self._run(self.located, lambda locator, part: locator.describe(part, self.sources, azimuth_deg, out))
        return azimuth_deg, dict(zip(names, out.T.copy(), strict=True))

    def subset(self, events: NDArray[np.int64]) -> "Hypocentres":
        """A copy of some located events, for trials that leave these as they are."""
        seen, picks = self.observations, rows_of(self.observations.first_pick, events)
        observations = Observations(
            index=seen.index[events],
            depth_is_fixed=seen.depth_is_fixed[events],
            first_pick=starts_of(np.diff(seen.first_pick)[events]),
            channel=seen.channel[picks],
            time_s=seen.time_s[picks],
            weight=seen.weight[picks],
            uncertainty_s=None if seen.uncertainty_s is None else seen.uncertainty_s[picks],
        )
        copy = Hypocentres(self.setting, observations, self.sources[events], np.arange(len(events)))
        copy.delay_s, copy.precision, copy.distance_km = (
            self.delay_s[picks],
            self.precision[picks],
            self.distance_km[picks],
        )
        copy.held = self.held[events]
        return copy

    def move(self, steps: NDArray[np.float64]) -> None:
        """Add steps in origin time, east, north and depth."""
        kernel("locate").move_sources(self.sources, steps)

    def damping(self, hold_stuck_depths: bool = False) -> NDArray[np.float64]:
        """Of each event's four parameters, as the joint solver takes it.

        A depth against the ceiling cannot follow the linearised fit, so a step should not count on it.
        """
        is_fixed = self.observations.depth_is_fixed > 0
        if hold_stuck_depths:
            is_fixed |= self.sources[:, DEPTH] <= self.setting.ceiling_km
        damping = own_damping(is_fixed)
        damping[self.held & Held.TIME.value > 0, 0] = damping[self.held & Held.EPICENTRE.value > 0, 1:3] = np.inf
        return damping

    def _run(self, events: NDArray[np.int64], work: Callable[[Any, NDArray[np.int64]], None]) -> None:
        table, seen = self.setting.table, self.observations

        def run_part(first: int, stop: int) -> None:
            locator = kernel("locate").Locator(
                table.capsule,
                table.sensors,
                seen.first_pick,
                seen.channel,
                seen.time_s,
                self.delay_s,
                self.precision,
                seen.depth_is_fixed,
                self._most_picks,
                self.setting.ceiling_km,
                DEEPEST_KM,
                table.interfaces_km,
                table.sensor_depths_km,
                self.held,
                self.setting.tail_dof,
            )
            work(locator, events[first:stop])

        self.team.map_ranges(run_part, len(events), per_thread=8)
        table.check_memory()


def own_damping(depth_is_fixed: NDArray[np.bool_]) -> NDArray[np.float64]:
    damping = np.full((len(depth_is_fixed), 4), FAINT)
    damping[depth_is_fixed, 3] = np.inf
    return damping
