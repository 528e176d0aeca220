from typing import Any

import numpy as np
from numpy.typing import NDArray

def add_to_nodes(
    positions_km: NDArray[np.float64],
    spacing_km: float,
    cell: NDArray[np.int32],
    corners: NDArray[np.int32],
    values: NDArray[np.float64],
    bounds: NDArray[np.float64],
    totals: NDArray[np.float64],
) -> None: ...

class Cluster:
    def __init__(
        self,
        positions_km: Any,
        spacings_km: Any,
        cell: Any,
        corners: Any,
        first_pick: Any,
        channel: Any,
        n_nodes: Any,
        n_channels: Any,
    ) -> None: ...
    def lay_out(
        self,
        first: int,
        stop: int,
        first_link: NDArray[np.int64],
        link_row: NDArray[np.uint16],
        link_weight: NDArray[np.float32],
        pick_column: NDArray[np.int32],
        channel_bits: NDArray[np.uint64],
    ) -> Any: ...

def find_entries(
    nodes: NDArray[np.int32],
    channels: NDArray[np.int32],
    needed: NDArray[np.uint8],
    channel_bits: NDArray[np.uint64],
    first_entry: NDArray[np.int64],
    places: NDArray[np.int32],
    entries: NDArray[np.int32],
) -> None: ...
def list_channels(channel_bits: NDArray[np.uint64], channels: NDArray[np.int32]) -> None: ...
def carry_over(
    old_node: NDArray[np.int64],
    old_first: NDArray[np.int64],
    old_channel: NDArray[np.int32],
    old_value: NDArray[np.float32],
    first_entry: NDArray[np.int64],
    channel: NDArray[np.int32],
    value: NDArray[np.float32],
) -> None: ...
def add_level(
    positions_km: NDArray[np.float64],
    spacing_km: float,
    cell: NDArray[np.int32],
    corners: NDArray[np.int32],
    first_pick: NDArray[np.int64],
    pick_channel: NDArray[np.int32],
    first_entry: NDArray[np.int64],
    channel: NDArray[np.int32],
    value: NDArray[np.float32],
    delay_s: NDArray[np.float32],
) -> None: ...
def follow_paths(
    first: int,
    stop: int,
    sources: NDArray[np.float64],
    first_pick: NDArray[np.int64],
    channel: NDArray[np.int32],
    sensors: NDArray[np.float64],
    spacing_km: NDArray[np.float64],
    shape: NDArray[np.int64],
    curvature_per_km: float,
    longest_km: float,
    anomaly: NDArray[np.float64],
    delay_s: NDArray[np.float32],
    columns: NDArray[np.int32],
    values: NDArray[np.float32],
) -> None: ...
