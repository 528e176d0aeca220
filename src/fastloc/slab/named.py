"""The named arrivals of flat layers, as a table."""

import pandas as pd
from numpy.typing import ArrayLike

from fastloc.earth.model import VelocityModel
from fastloc.io.frames import frame_from_columns
from fastloc.traveltime.named import arrival_columns


def named_arrivals(
    model: VelocityModel,
    distance_km: ArrayLike,
    depth_km: float,
    *,
    phase: str = "P",
    receiver_depth_km: float = 0.0,
    multiples: int = 0,
) -> pd.DataFrame:
    """Every direct, reflected and head wave of P or S in flat uniform layers, in order of time at each distance.

    Layers are numbered from 1: "P head 7" runs along the top of layer 7, and "P reflection 7" bounces off it. With
    `multiples`, waves that the surface reflects up to that many times are listed too.
    """
    return frame_from_columns(arrival_columns(model, distance_km, depth_km, receiver_depth_km, phase, multiples))
