import numpy as np
from numpy.typing import NDArray

def group_order(group: NDArray[np.int32], n_groups: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]: ...
def mark_repeats(
    first_pick: NDArray[np.int64],
    channel: NDArray[np.int32],
    n_channels: int,
    time_ns: NDArray[np.int64],
    status: NDArray[np.uint8],
    repeat_status: int,
) -> None: ...
def middle_keys(keys: NDArray[np.uint32], starts: NDArray[np.int64], middles: NDArray[np.uint32]) -> None: ...
