from typing import Any

import numpy as np
from numpy.typing import NDArray

class Blocks:
    def __init__(self, system: Any, most_rows: int) -> None: ...
    def add_squares(self, first: int, stop: int, squares: NDArray[np.float64]) -> None: ...
    def add_gram(self, first: int, stop: int, scale: NDArray[np.float64], half_gram: NDArray[np.float64]) -> None: ...
    def back_substitute(
        self,
        first: int,
        stop: int,
        shared_step: NDArray[np.float64],
        bounds: NDArray[np.float64],
        own_steps: NDArray[np.float64],
        squares: NDArray[np.float64],
        gradient: NDArray[np.float64],
    ) -> None: ...
    def project(
        self, indices: NDArray[np.int64], place_of_column: NDArray[np.int64], out: NDArray[np.float64]
    ) -> Any: ...
    def factors(self, index: int) -> Any: ...
    def shared_variance(
        self, first: int, stop: int, covariance: NDArray[np.float64], out: NDArray[np.float64]
    ) -> None: ...
