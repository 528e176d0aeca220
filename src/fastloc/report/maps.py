"""Drawing events, stations and the graticule on axes in km."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from fastloc.earth.geodesy import LocalFrame, degrees_of, normals_at
from fastloc.report.scene import Floats, span, thinned
from fastloc.report.style import DEPTHS, FAINT_INK, HALO, INK, RULE, literal, note

# Beyond this many, events are drawn as an image of their density.
MOST_DOTS = 40_000
_PIXELS = 560
_MOST_NAMES = 60
# The summed lengths of the ellipses on one panel, in frames.
_INK_OF_ELLIPSES = 3.0
_ANTIPODE_KM = 20_000.0


class Window(NamedTuple):
    left: float
    right: float
    bottom: float
    top: float

    @classmethod
    def around(cls, points_km: Floats, ratios: tuple[float, float] = (0.6, 1.0), whole: bool = False) -> "Window":
        """Holding the bulk of the points or the `whole` of them, with a height over width within `ratios`."""
        if whole:
            low, high = points_km[:, :2].min(axis=0), points_km[:, :2].max(axis=0)
            centre, (width, height) = (low + high) / 2, np.maximum(1.16 * (high - low), 0.2)
        else:
            ranges = np.array([span(points_km[:, 0]), span(points_km[:, 1])])
            centre, (width, height) = ranges.mean(axis=1), np.ptp(ranges, axis=1)
        width, height = max(width, height / ratios[1]), max(height, width * ratios[0])
        return cls(centre[0] - width / 2, centre[0] + width / 2, centre[1] - height / 2, centre[1] + height / 2)

    @property
    def ratio(self) -> float:
        return abs((self.top - self.bottom) / (self.right - self.left))

    def holds(self, points: Floats) -> NDArray[np.bool_]:
        low, high = sorted((self.bottom, self.top))
        return (
            (points[:, 0] >= self.left) & (points[:, 0] <= self.right) & (points[:, 1] >= low) & (points[:, 1] <= high)
        )

    def moved(self, offset: Floats) -> "Window":
        return Window(self.left + offset[0], self.right + offset[0], self.bottom + offset[1], self.top + offset[1])

    def apply(self, axes: Axes) -> None:
        axes.set(xlim=self[:2], ylim=self[2:])


def draw_map(axes: Axes, frame: LocalFrame, window: Window) -> None:
    window.apply(axes)
    axes.set(aspect="equal", xlabel="East (km)", ylabel="North (km)")
    east, north = np.meshgrid(np.linspace(*window[:2], 9), np.linspace(*window[2:], 9))
    latitude, longitude = degrees_of(frame.to_normals(np.column_stack([east.ravel(), north.ravel()])))
    longitude = (longitude - frame.longitude + 180) % 360 - 180 + frame.longitude
    has_pole = window.holds(frame.to_km(normals_at([90, -90], 0))).any()
    if has_pole or np.hypot(east, north).max() > _ANTIPODE_KM / 2:
        latitude, longitude = np.array([-89.9, 89.9]), np.array([-180.0, 179.9])
    for is_meridian, across, along in ((False, latitude, longitude), (True, longitude, latitude)):
        steps = np.linspace(along.min() - 0.1 * np.ptp(along), along.max() + 0.1 * np.ptp(along), 400)
        for degree in MaxNLocator(4 if np.ptp(across) < 170 else 7, steps=[1, 2, 3, 5, 10]).tick_values(
            across.min(), across.max()
        ):
            if is_meridian or abs(degree) < 90:
                line = frame.to_km(
                    normals_at(steps.clip(-90, 90), degree) if is_meridian else normals_at(degree, steps)
                )
                _draw_graticule_line(axes, window, line, float(degree), is_meridian)


def _draw_graticule_line(axes: Axes, window: Window, line: Floats, degree: float, is_meridian: bool) -> None:
    line[np.hypot(*line.T) > 0.9 * _ANTIPODE_KM] = np.nan
    axes.plot(*line.T, color=RULE, linewidth=0.5, zorder=0)
    shares = (line - (window.left, window.bottom)) / (window.right - window.left, window.top - window.bottom)
    inside = shares[window.holds(line)]
    if len(inside) == 0:
        return
    x, y = inside[np.argmax(inside[:, 1]) if is_meridian else np.argmin(inside[:, 0])]
    degree = (degree + 180) % 360 - 180
    label = f"{round(abs(degree), 6):g}°{('NS', 'EW')[is_meridian][degree < 0]}"
    style: dict[str, Any] = {"transform": axes.transAxes, "size": 7, "color": FAINT_INK, "zorder": 1}
    if is_meridian and y > 0.97 and 0.06 < x < 0.94:
        axes.text(x, 0.992, label, ha="center", va="top", **style)
    elif not is_meridian and x < 0.03 and 0.03 < y < 0.93:
        axes.text(0.008, y, label, ha="left", va="bottom", **style)


def draw_events(
    axes: Axes, window: Window, points: Floats, values: NDArray[Any], norm: Normalize, colours: Any = DEPTHS
) -> None:
    """Coloured by `values`: as dots, or when there are many as pixels that are the more solid the more they hold."""
    is_shown = window.holds(points)
    if n_outside := np.count_nonzero(~is_shown & np.isfinite(points).all(axis=1)):
        note(axes, f"{n_outside:,} outside the frame")
    points, values = points[is_shown, :2], values[is_shown]
    colours = colours.with_extremes(bad=FAINT_INK)
    if len(points) <= MOST_DOTS:
        size = float(np.clip(170 / np.sqrt(len(points) + 1), 1.0, 26))
        axes.scatter(
            points[:, 0],
            points[:, 1],
            s=size,
            c=colours(norm(np.ma.masked_invalid(values))),
            linewidths=0,
            zorder=3,
            rasterized=len(points) > 5000,
        )
        return
    shape = max(round(_PIXELS * min(window.ratio, 1)), _PIXELS // 3), _PIXELS
    column = ((points[:, 0] - window.left) / (window.right - window.left) * shape[1]).astype(np.int64)
    row = ((points[:, 1] - window.bottom) / (window.top - window.bottom) * shape[0]).astype(np.int64)
    pixel = np.ravel_multi_index((row, column), shape, mode="clip")
    count, total = (np.bincount(pixel, of, shape[0] * shape[1]).reshape(shape) for of in (None, values))
    image = colours(norm(np.ma.masked_invalid(total / np.maximum(count, 1))))
    fullest = max(np.quantile(count[count > 0], 0.97), 2)
    image[..., 3] = np.minimum(count / fullest, 1) ** 0.55
    axes.imshow(image, origin="lower", extent=window, aspect=axes.get_aspect(), zorder=3)


def draw_regions(axes: Axes, centres: Floats, covariance: Floats, confidence: float) -> None:
    """The ellipses of 2 × 2 covariances: the fewer the larger they are, and none that would span the frame."""
    variances, directions = np.linalg.eigh(np.nan_to_num(covariance))
    semi_axes = directions * np.sqrt(-2 * np.log1p(-confidence) * np.maximum(variances[:, None], 0))
    turn = np.linspace(0, 2 * np.pi, 49)
    outlines = centres[:, None] + np.einsum("eik,kt->eti", semi_axes, [np.cos(turn), np.sin(turn)])
    sizes = (np.ptp(outlines, axis=1) / [np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())]).max(axis=1)
    rows = thinned(len(sizes), max(int(_INK_OF_ELLIPSES / max(np.minimum(sizes, 1).mean(), 1e-3)), 6))
    fits = rows[sizes[rows] < 1.5]
    axes.add_collection(
        LineCollection(list(outlines[fits]), colors=INK, linewidths=0.45, alpha=0.55, zorder=4), autolim=False
    )


def draw_stations(axes: Axes, window: Window, places_km: Floats) -> None:
    shown = places_km[window.holds(places_km)]
    size = float(np.clip(420 / np.sqrt(len(shown) + 1), 9, 42))
    axes.scatter(
        shown[:, 0],
        shown[:, 1],
        s=size,
        marker="^",
        facecolors="white",
        edgecolors=INK,
        linewidths=0.8 if size > 20 else 0.5,
        zorder=5,
    )


def name_stations(axes: Axes, window: Window, names: list[str], places_km: Floats) -> None:
    """Those whose names would cover no other station or name and stay in the frame, if there are few enough."""
    rows = np.flatnonzero(window.holds(places_km))
    spots = (places_km[rows] - (window.left, window.bottom)) / (window.right - window.left)
    taken: list[Floats] = []
    for row, spot in zip(rows, spots, strict=True) if len(rows) <= _MOST_NAMES else ():
        length = 0.02 + 0.014 * len(literal(names[row]))
        right, up = (spots - spot).T
        is_clear = not ((right > 0.012) & (right < length) & (up > -0.008) & (up < 0.025)).any()
        is_inside = spot[0] + length < 1 and spot[1] < window.ratio - 0.05
        if is_clear and is_inside and all((np.abs(spot - other) > (length, 0.022)).any() for other in taken):
            taken.append(spot)
            style: dict[str, Any] = {"size": 6.5, "zorder": 6, "path_effects": HALO, "in_layout": False}
            axes.annotate(literal(names[row]), places_km[row], xytext=(5, 1), textcoords="offset points", **style)
