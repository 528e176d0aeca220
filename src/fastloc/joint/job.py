"""What a method is given, and what it hands back beside the hypocentres that it has moved."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.table import Column
from fastloc.earth.model import VelocityModel
from fastloc.joint.model_error import ModelError
from fastloc.location.hypocentres import Hypocentres
from fastloc.location.noise import Noise
from fastloc.location.packing import Packed
from fastloc.parallel.team import Team
from fastloc.settings import Settings


@dataclass
class Job:
    """A method may replace any of these; the result is built from what it leaves."""

    packed: Packed
    hypocentres: Hypocentres
    model: VelocityModel
    settings: Settings
    team: Team
    began_s: float = field(default_factory=time.monotonic)
    started_at: NDArray[np.float64] | None = None  # the single-event sources, where a method goes on from them
    # Asked with the constant terms: whether differential times leave nothing for varying ones to add.
    constants_suffice: "Callable[[Outcome], bool] | None" = None


@dataclass
class Outcome:
    """The hypocentres are left linearised at their final positions."""

    noise: Noise
    spare: float = 1.0  # the share of the events' spare degrees of freedom that shared terms leave
    terms_s: NDArray[np.float64] | None = None  # of each channel
    column_of_channel: NDArray[np.int32] | None = None  # its row of `term_factor`, or -1; with a last entry of -1
    term_factor: NDArray[np.float64] | None = None
    # What not knowing the terms adds to each event's covariance, and to that of its offset from its neighbours.
    carried: NDArray[np.float64] | float = 0.0
    carried_relative: NDArray[np.float64] | float = 0.0
    summary: dict[str, Any] = field(default_factory=dict)
    groups: dict[str, dict[str, Column]] = field(default_factory=dict)  # to store; rows are spread over the ranks
    columns: dict[str, dict[str, Column]] = field(default_factory=dict)  # to add to "events", "picks" or "terms"
    whole_groups: dict[str, dict[str, Column]] = field(default_factory=dict)  # to store; the same on every rank
    # For each event that more than its picks place, the factor on U⁻¹U⁻ᵀ that gives its covariance; else NaN.
    variance: NDArray[np.float64] | None = None
    # What a 3-D anomaly that the method found adds to any rays: takes hypocentres, sources and channels.
    path_delays_s: Callable[..., NDArray[np.float32]] | None = None
    fitted_model_error: ModelError | None = None  # if the method has fitted one
    # What the velocity model's errors add to each event's covariance, and to that among its neighbours.
    model_error: NDArray[np.float64] | float = 0.0
    relative_model_error: NDArray[np.float64] | float = 0.0
    # The share of each of an event's own variances that its neighbours do not have in common with it.
    unshared: NDArray[np.float64] = field(default_factory=lambda: np.ones(4))
