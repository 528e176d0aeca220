import numpy as np
from numpy.typing import NDArray

def share_times(
    top_km: NDArray[np.float64],
    top_speed: NDArray[np.float64],
    gradient: NDArray[np.float64],
    zone: NDArray[np.int64],
    wave: NDArray[np.int64],
    sensor_depth_km: NDArray[np.float64],
    first_ray: NDArray[np.int64],
    channel: NDArray[np.int32],
    source_depth_km: NDArray[np.float64],
    rays: NDArray[np.float64],
    out: NDArray[np.float32],
) -> None: ...
