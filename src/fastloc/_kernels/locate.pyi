from typing import Any

import numpy as np
from numpy.typing import NDArray

class Locator:
    def __init__(
        self,
        table: Any,
        sensors: Any,
        first_pick: Any,
        channel: Any,
        time_s: Any,
        delay_s: Any,
        precision: Any,
        depth_is_fixed: Any,
        most_picks: int,
        ceiling_km: float,
        floor_km: float,
        interfaces_km: Any,
        sensor_depths_km: Any,
        held: Any,
        tail_dof: float,
    ) -> None: ...
    @property
    def n_evaluations(self) -> Any: ...
    def locate(
        self,
        events: NDArray[np.int64],
        wanted_effort: int,
        tolerance: float,
        sources: NDArray[np.float64],
        costs: NDArray[np.float64],
        findings: NDArray[np.uint8],
        rival_km: NDArray[np.float64],
        distance_km: NDArray[np.float32],
    ) -> None: ...
    def measure(
        self, events: NDArray[np.int64], sources: NDArray[np.float64], distance_km: NDArray[np.float32]
    ) -> None: ...
    def linearise(
        self,
        events: NDArray[np.int64],
        sources: NDArray[np.float64],
        slopes: NDArray[np.float32],
        residual_s: NDArray[np.float32],
        weight: NDArray[np.float32],
        distance_km: NDArray[np.float32],
        leverage: NDArray[np.float32],
        inverse_triangles: NDArray[np.float64],
        costs: NDArray[np.float64],
    ) -> None: ...
    def describe(
        self,
        events: NDArray[np.int64],
        sources: NDArray[np.float64],
        azimuth_deg: NDArray[np.float32],
        out: NDArray[np.float64],
    ) -> None: ...

def move_sources(sources: NDArray[np.float64], steps: NDArray[np.float64]) -> None: ...
def travel_times(
    table: Any,
    sensors: NDArray[np.float64],
    first_ray: NDArray[np.int64],
    channel: NDArray[np.int32],
    sources: NDArray[np.float64],
    out: NDArray[np.float64],
) -> None: ...
