from typing import Any

import numpy as np
from numpy.typing import NDArray

def join_clusters(leader: NDArray[np.int32], first: NDArray[np.int32], second: NDArray[np.int32]) -> None: ...
def take_runs(values: Any, starts: NDArray[np.int64], runs: NDArray[np.int64]) -> Any: ...
def number_rays(
    first_time: NDArray[np.int64],
    channel: NDArray[np.int32],
    n_channels: int,
    first_end: NDArray[np.int64],
    ends: NDArray[np.int64],
) -> Any: ...
