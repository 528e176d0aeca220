from typing import Any

import numpy as np
from numpy.typing import NDArray

class LazyTable:
    n_bytes: int
    out_of_memory: bool
    def capsule(self) -> Any: ...

class Curves:
    def __init__(self, fans: Any) -> None: ...
    def first_rays(self, phase: int, row: int, distance_km: NDArray[np.float64]) -> Any: ...

class SphericalTable(LazyTable):
    def __init__(self, fans: Any, near: Any, sheet_phases: Any, sheet_bands_km: Any, ellipticity_s: Any) -> None: ...
