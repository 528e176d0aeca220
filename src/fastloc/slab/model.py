"""Uniform layers between flat and gridded interfaces."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastloc.catalog.columns import Field, Schema
from fastloc.catalog.table import Table, shown
from fastloc.errors import InputError
from fastloc.io.inputs import TableSource, whole_table
from fastloc.slab.arrival import Floats

_SPEED = {"low": 0, "high": 20, "hint": "is it in km/s?"}
_DEPTH = {"low": -6371, "high": 6371, "hint": "is it in metres, not km?"}
LAYERS = Schema(
    "layers",
    {
        "top_km": Field("number", True, **_DEPTH),  # type: ignore[arg-type]
        "vp_km_s": Field("number", True, **_SPEED),  # type: ignore[arg-type]
        "vs_km_s": Field("number", **_SPEED),  # type: ignore[arg-type]
        "interface": Field("text"),
        "vp_gradient_per_s": Field("number", low=0, high=0, hint="these layers are uniform"),
        "vs_gradient_per_s": Field("number", low=0, high=0, hint="these layers are uniform"),
    },
)
NODES = Schema(
    "interface nodes",
    {
        "interface": Field("text", True),
        "x_km": Field("number", True),
        "y_km": Field("number", True),
        "depth_km": Field("number", True, **_DEPTH),  # type: ignore[arg-type]
    },
)


@dataclass(frozen=True)
class Surface:
    """The top of a layer: `offset_km` below a spline, or below sea level if it has none."""

    offset_km: float
    spline: Any = None
    name: str = ""

    def depth_km(self, place_km: Floats) -> Floats:
        """At rows of x and y. A search may stray off the grid, so ask `covers` of its outcome."""
        return self.offset_km + (np.zeros(place_km.shape[:-1]) if self.spline is None else self.spline(place_km))

    def slope(self, place_km: Floats) -> Floats:
        if self.spline is None:
            return np.zeros(place_km.shape)
        return np.stack([self.spline(place_km, nu=order) for order in ((1, 0), (0, 1))], axis=-1)

    def covers(self, place_km: Floats) -> Any:
        if self.spline is None:
            return np.ones(place_km.shape[:-1], bool)
        low, high = np.array([[knots[0], knots[-1]] for knots in self.spline.t]).T
        return ((place_km >= low - 1e-6) & (place_km <= high + 1e-6)).all(axis=-1)


class SlabModel:
    """Uniform layers, numbered from 1 at the top. Each table is a DataFrame or a path.

    `layers` has the columns top_km, vp_km_s and, optionally, vs_km_s and interface. The top of a layer that names an
    interface lies `top_km` vertically below it. `interfaces` has the columns interface, x_km, y_km and depth_km, and
    gives each on a full rectangular grid, through which it is a cubic spline. Where a deeper layer rises through a
    shallower one, it takes its place.
    """

    def __init__(self, layers: TableSource, interfaces: "TableSource | None" = None) -> None:
        table = whole_table(layers, LAYERS)
        splines = {} if interfaces is None else _splines(whole_table(interfaces, NODES))
        names, top_km = table.array("interface", b""), table.array("top_km")
        self._speeds_km_s = {"P": table.array("vp_km_s"), "S": np.nan_to_num(table.array("vs_km_s"))}
        table.refuse(self._speeds_km_s["P"] == 0, "vp_km_s must be positive")
        table.refuse(
            self._speeds_km_s["S"] >= self._speeds_km_s["P"], "vs_km_s is not below vp_km_s: are they swapped?"
        )
        table.refuse(~np.isin(names, [b"", *splines]), "no table of interfaces has the interface {interface}")
        is_disordered = np.append(False, (names[1:] == names[:-1]) & (np.diff(top_km) <= 0))
        table.refuse(is_disordered, "top_km must increase downward; got {top_km}")
        if splines and not any(names):
            raise InputError(f"{table.source}: no layer names one of the interfaces; add the column interface")
        self._tops = [
            Surface(top, splines.get(name), shown(name)) for top, name in zip(top_km, names.tolist(), strict=True)
        ]

    def __len__(self) -> int:
        return len(self._tops)

    def __repr__(self) -> str:
        return f"<fastloc.slab.SlabModel of {len(self)} layers>"

    def _top_depths_km(self, place_km: Floats) -> Floats:
        """(layer, place), NaN off a grid."""
        return np.array([np.where(top.covers(place_km), top.depth_km(place_km), np.nan) for top in self._tops])

    def _layer_at(self, name: str, point_km: Floats) -> int:
        """From 0. A point on an interface is in the layer below."""
        depths_km = self._top_depths_km(point_km[None, :2])[:, 0]
        if np.isnan(depths_km).any():
            raise InputError(
                f"the {name} is off the grid of interface {self._tops[np.argmax(np.isnan(depths_km))].name}"
            )
        return int(np.flatnonzero(depths_km <= point_km[2] + 1e-9).max(initial=0))


def _splines(nodes: Table) -> dict[bytes, Any]:
    from scipy.interpolate import NdBSpline, RectBivariateSpline

    splines = {}
    for name in np.unique(nodes.array("interface")).tolist():
        own = nodes.only(nodes.array("interface") == name)
        (x_km, row), (y_km, column) = (np.unique(own.array(axis), return_inverse=True) for axis in ("x_km", "y_km"))
        is_repeat = np.ones(len(own), bool)
        is_repeat[np.unique(row * len(y_km) + column, return_index=True)[1]] = False
        own.refuse(is_repeat, "interface {interface} already has a node at ({x_km}, {y_km})")
        depth_km = np.full((len(x_km), len(y_km)), np.nan)
        depth_km[row, column] = own.array("depth_km")
        if min(depth_km.shape) < 2:
            raise InputError(f"{nodes.source}: interface {shown(name)} needs at least two values each of x_km and y_km")
        if len(gaps := np.argwhere(np.isnan(depth_km))):
            raise InputError(
                f"{nodes.source}: interface {shown(name)} has no node at ({x_km[gaps[0, 0]]:g}, {y_km[gaps[0, 1]]:g}); "
                "the grid must be a full rectangle"
            )
        degrees = tuple(min(3, count - 1) for count in depth_km.shape)
        *knots, weights = RectBivariateSpline(x_km, y_km, depth_km, kx=degrees[0], ky=degrees[1]).tck
        splines[name] = NdBSpline(tuple(knots), weights.reshape(depth_km.shape), degrees)
    return splines
