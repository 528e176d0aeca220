"""The best plane through points (east, north, depth), and the quadratic surface about it (Smith 1977, chapter IV)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Plane:
    axes: Floats  # rows: the longer and the shorter axis in the plane, and the upward normal
    offsets_km: Floats  # of each point from the centroid, along those axes
    weights: Floats  # with a mean of 1

    @property
    def normal(self) -> Floats:
        return self.axes[2]

    @property
    def distances_km(self) -> Floats:
        return self.offsets_km[:, 2]

    @property
    def dip_deg(self) -> float:
        return float(np.degrees(np.arctan2(np.hypot(*self.normal[:2]), -self.normal[2])))

    @property
    def dip_direction_deg(self) -> float:
        return float(np.degrees(np.arctan2(*self.normal[:2])) % 360)

    @property
    def strike_deg(self) -> float:
        return (self.dip_direction_deg + 90) % 180

    @property
    def scatter_km(self) -> float:
        return float(np.sqrt(np.mean(self.weights * self.distances_km**2)))

    def standard_errors(self) -> tuple[float, float, float]:
        """Of strike and dip (degrees) and of scatter (km), from each point's influence: no law of errors is assumed."""
        weights, distances, within = self.weights, self.distances_km, self.offsets_km[:, :2]
        moments = weights @ self.offsets_km**2
        leverage = weights * (1 / len(weights) + (within**2 / moments[:2]).sum(axis=1))
        pull = weights * distances / np.sqrt(np.maximum(1 - leverage, 1e-6))
        # Where the two least moments are equal the normal is free to turn.
        turns = pull[:, None] * within / np.maximum(moments[:2] - moments[2], 1e-12 * moments[0])
        direction, dip = np.radians([self.dip_direction_deg, self.dip_deg])
        along_strike = [np.cos(direction), -np.sin(direction), 0]
        down_dip = [np.cos(dip) * np.sin(direction), np.cos(dip) * np.cos(direction), np.sin(dip)]
        sideways, steeper = np.degrees(
            np.linalg.norm(turns @ self.axes[:2] @ np.transpose([along_strike, down_dip]), axis=0)
        )
        variance_error = np.linalg.norm(weights * (distances**2 - self.scatter_km**2)) / len(weights)
        return (
            float(min(sideways / max(np.sin(dip), 1e-12), 90)),
            float(min(steeper, 90)),
            float(variance_error / (2 * self.scatter_km)) if self.scatter_km else 0.0,
        )


def fit_plane(points_km: Floats, errors_km: Floats | None = None) -> Plane:
    """The plane of least squared distance, each distance in units of its error if those are given."""
    weights = np.ones(len(points_km)) if errors_km is None else errors_km**-2 / np.mean(errors_km**-2)
    centred = points_km - np.average(points_km, axis=0, weights=weights)
    axes = np.linalg.eigh((weights * centred.T) @ centred)[1].T[::-1]
    axes = -axes if axes[2, 2] > 0 else axes
    return Plane(axes, centred @ axes.T, weights)


class Quadratic(NamedTuple):
    scatter_km: float
    curvatures_per_km: tuple[float, float]  # least and greatest; positive is an arch
    f: float
    dof: tuple[int, int]
    p_value: float


def fit_quadratic(plane: Plane) -> Quadratic | None:
    """The surface, and its F test against the plane. None if the points do not determine one."""
    from scipy.special import fdtrc

    spread_km = plane.offsets_km[:, :2].std(axis=0)
    u, v = (plane.offsets_km[:, :2] / spread_km).T
    root = np.sqrt(plane.weights)
    design = root[:, None] * np.column_stack([u * u, v * v, u * v, u, v, np.ones_like(u)])
    coefficients, squares, rank, _ = np.linalg.lstsq(design, root * plane.distances_km, rcond=1e-8)
    count = len(u)
    if rank < 6 or count <= 6:
        return None
    left = max(float(squares[0]), np.finfo(float).tiny ** 0.5)
    f = max(count * plane.scatter_km**2 - left, 0) / 3 / (left / (count - 6))
    uu, vv, uv = coefficients[:3]
    least, greatest = np.linalg.eigvalsh(-np.array([[2 * uu, uv], [uv, 2 * vv]]) / np.outer(spread_km, spread_km))
    return Quadratic(
        (left / count) ** 0.5, (float(least), float(greatest)), f, (3, count - 6), float(fdtrc(3, count - 6, f))
    )
