from typing import Any

import numpy as np
from numpy.typing import NDArray

class Part:
    def __init__(self, graph: Any, pairs: Any, first: int, stop: int) -> None: ...
    def residuals(
        self, pairs: NDArray[np.int64], residual_s: NDArray[np.float32], predicted_s: NDArray[np.float32]
    ) -> None: ...
    def weigh(
        self,
        points_km: NDArray[np.float64],
        by_octave: NDArray[np.float64],
        nearest_km: float,
        by_grade: NDArray[np.float32],
        repetition: NDArray[np.float64],
        tail_dof: float,
        normal: NDArray[np.float64],
        totals: NDArray[np.float64],
    ) -> None: ...
    def survey(
        self, place: NDArray[np.int32], level_bits: int, rigid: NDArray[np.float64], by_level: NDArray[np.float64]
    ) -> None: ...
    def tally(
        self,
        pairs: NDArray[np.int64],
        points_km: NDArray[np.float64],
        by_octave: NDArray[np.float64],
        nearest_km: float,
        by_grade: NDArray[np.float32],
        most_errors: float,
        dropped_bits: int,
        first_bin: int,
        counts: NDArray[np.int64],
    ) -> None: ...
    def delay_rays(self, steps: NDArray[np.float64], first: int, stop: int) -> None: ...
    def pull_events(self, out: NDArray[np.float64]) -> None: ...
