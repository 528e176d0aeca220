"""Small ordinary least-squares fits."""

from typing import NamedTuple

import numpy as np

from fastloc.earth.geodesy import Floats


class LinearFit(NamedTuple):
    coefficients: Floats
    covariance: Floats  # from the scatter; NaN if there is none to judge by
    residuals: Floats
    dof: int

    def polar(self, first: int) -> tuple[float, float, float, float]:
        """Two coefficients as (sine, cosine) parts: size, angle in degrees, and the standard error of each."""
        pair = slice(first, first + 2)
        (sine, cosine), covariance = self.coefficients[pair], self.covariance[pair, pair]
        size, angle = float(np.hypot(sine, cosine)), np.arctan2(sine, cosine)
        along, across = np.array([np.sin(angle), np.cos(angle)]), np.array([np.cos(angle), -np.sin(angle)])
        angle_sd = np.degrees(np.sqrt(across @ covariance @ across) / size) if size > 0 else np.nan
        return size, np.degrees(angle) % 360 if size > 0 else np.nan, np.sqrt(along @ covariance @ along), angle_sd


def least_squares(design: Floats, values: Floats) -> LinearFit:
    inverse = np.linalg.pinv(design)
    coefficients, dof = inverse @ values, design.shape[0] - design.shape[1]
    residuals = values - design @ coefficients
    variance = residuals @ residuals / dof if dof > 0 else np.nan
    return LinearFit(coefficients, variance * inverse @ inverse.T, residuals, dof)
