"""Named arrivals, drawn over a record section."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from fastloc.earth.model import VelocityModel
from fastloc.errors import InputError
from fastloc.report.style import BLUE, FAINT_INK, HALO, RED
from fastloc.traveltime.named import branches

if TYPE_CHECKING:
    from fastloc.synth.result import Seismograms

_COLOURS = {"P": BLUE, "S": RED}
_DASHES: dict[str, Any] = {"direct": "-", "reflection": ":", "head": "--"}
# Labels keep this share of the axes' width and height apart.
_ROOM = np.array([0.07, 0.035])


def waves_of(arrivals: str, model: VelocityModel, multiples: int, settings: dict[str, Any]) -> list[str]:
    """Refuses what could not be drawn, so that a command can ask before it computes the traces."""
    if settings.get("spherical"):
        raise InputError("arrivals are named in flat layers only, and these seismograms are for a sphere")
    waves = [wave.strip().upper() for wave in arrivals.split(",")]
    for wave in waves:
        list(branches(model, 0, 0, wave, multiples))
    return waves


def draw_arrivals(
    axes: Axes, seismograms: "Seismograms", depth_km: float, reduction_km_s: float, arrivals: str, multiples: int
) -> None:
    """A curve is labelled with its wave, h or r and its layer, at the furthest place that is free."""
    waves = waves_of(arrivals, seismograms.model, multiples, seismograms.settings)
    if np.ptp(seismograms.receiver_depth_km) > 0:
        raise InputError("arrivals can be drawn only for receivers at one depth")
    low, high = np.transpose([axes.get_xlim(), axes.get_ylim()])
    distance_km, taken = np.linspace(high[1], max(low[1], 0), 400), [np.full(2, np.inf)]
    receiver_km = float(seismograms.receiver_depth_km[0])
    found = [
        (wave, each) for wave in waves for each in branches(seismograms.model, depth_km, receiver_km, wave, multiples)
    ]
    for wave, branch in sorted(found, key=lambda pair: pair[1].bounces):
        points = np.column_stack([branch.times(distance_km)[0] - distance_km / reduction_km_s, distance_km])
        style: dict[str, Any] = {"color": _COLOURS[wave], "alpha": 0.45 if branch.bounces else 0.9}
        axes.plot(*points.T, linestyle=_DASHES[branch.kind], linewidth=0.9, gid=branch.name, **style)
        shares = (points - low) / (high - low)
        is_free = (np.abs(shares - 0.5) < 0.5 - _ROOM / 2).all(axis=1)
        is_free &= (np.abs(shares[:, None] - taken) > _ROOM).any(axis=2).all(axis=1)
        if is_free.any():
            taken.append(shares[np.argmax(is_free)])
            label = (
                branch.name.replace(" reflection ", "r").replace(" head ", "h").replace(" direct", "").replace(" ", "")
            )
            axes.text(
                points[np.argmax(is_free), 0],
                distance_km[np.argmax(is_free)],
                label,
                size=7,
                ha="center",
                va="center",
                path_effects=HALO,
                color=style["color"],
            )
    keys = [Line2D([], [], color=FAINT_INK, linestyle=dash, linewidth=0.9) for dash in _DASHES.values()]
    axes.legend(keys, ["direct", "r: reflected", "h: head wave"], loc="lower right", fontsize=7)
