from typing import Any

import numpy as np
from numpy.typing import NDArray

class Clusters:
    def __init__(self, basis: Any, hypocentres: Any, covariances: Any) -> None: ...
    def sweep(
        self,
        first: int,
        stop: int,
        what: int,
        values: NDArray[np.float32],
        scale: float,
        is_shared: bool,
        totals: NDArray[np.int64],
        squares: NDArray[np.float64],
    ) -> None: ...

def factor_events(
    first: int,
    stop: int,
    first_pick: NDArray[np.int64],
    slopes: NDArray[np.float32],
    row_weight: NDArray[np.float32],
    damping: NDArray[np.float64],
    most_picks: int,
    covariances: NDArray[np.float64],
    information: NDArray[np.float64],
) -> None: ...
def factor_nodes(
    first: int,
    stop: int,
    first_entry: NDArray[np.int64],
    prior_precision: NDArray[np.float32],
    information: NDArray[np.float64],
    stiffness: float,
    factor: NDArray[np.float32],
    variance: NDArray[np.float32],
) -> None: ...
def descend(
    first: int,
    stop: int,
    first_entry: NDArray[np.int64],
    prior_precision: NDArray[np.float32],
    factor: NDArray[np.float32],
    variance: NDArray[np.float32],
    length: float,
    unit: float,
    direction: NDArray[np.float32],
    totals: NDArray[np.int64],
    values: NDArray[np.float32],
    gradient: NDArray[np.float32],
    per_node: NDArray[np.float64],
) -> None: ...
def turn(
    first: int,
    stop: int,
    first_entry: NDArray[np.int64],
    prior_precision: NDArray[np.float32],
    factor: NDArray[np.float32],
    variance: NDArray[np.float32],
    memory: float,
    gradient: NDArray[np.float32],
    direction: NDArray[np.float32],
    per_node: NDArray[np.float64],
) -> Any: ...
