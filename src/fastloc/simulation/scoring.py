"""The errors of located events against their known positions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.earth.geodesy import LocalFrame, normals_at

NEIGHBOUR_KM = 2.0


def location_errors_km(found: Mapping[str, Any], truth: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    """Mean horizontal and depth errors of the located events; the tables' rows must match.

    "shape" leaves out the mean shift, and "neighbour" is the error of the offset between events under 2 km apart.
    """
    from scipy.spatial import KDTree

    frame = LocalFrame.around(normals_at(truth["latitude"], truth["longitude"]))
    found_km, true_km = (
        np.column_stack([frame.to_km(normals_at(table["latitude"], table["longitude"])), table["depth_km"]])
        for table in (found, truth)
    )
    is_located = ~np.isnan(found_km[:, 0])
    error_km, true_km = (found_km - true_km)[is_located], true_km[is_located]
    # A sample of events, each with all its neighbours, keeps a dense catalogue from having billions of pairs.
    sample = np.arange(0, len(true_km), 1 + len(true_km) ** 2 // 10**9)
    pairs = KDTree(true_km[sample]).sparse_distance_matrix(KDTree(true_km), NEIGHBOUR_KM, output_type="ndarray")
    pairs = pairs[sample[pairs["i"]] != pairs["j"]]
    return {
        "absolute": _means(error_km),
        "shape": _means(error_km - error_km.mean(axis=0)),
        "neighbour": _means(error_km[sample[pairs["i"]]] - error_km[pairs["j"]]),
    }


def _means(error_km: NDArray[np.float64]) -> tuple[float, float]:
    if len(error_km) == 0:
        return np.nan, np.nan
    return float(np.hypot(error_km[:, 0], error_km[:, 1]).mean()), float(np.abs(error_km[:, 2]).mean())
