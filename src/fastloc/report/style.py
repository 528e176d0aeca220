"""The look that the figures of a result share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

INK, FAINT_INK, RULE = "#1f2933", "#66727f", "#d5dae0"
BLUE, ORANGE, GREEN, RED = "#1f63a8", "#d9711c", "#2e8b6b", "#c0392b"
# Without its palest end, which is lost on white.
DEPTHS = LinearSegmentedColormap.from_list("depths", matplotlib.colormaps["plasma_r"](np.linspace(0.12, 1, 64)))
DELAYS = matplotlib.colormaps["RdBu_r"]
HALO = [withStroke(linewidth=2, foreground="white", alpha=0.85)]
WIDTH_IN = 11.0
_LONGEST_LABEL = 24

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.edgecolor": FAINT_INK,
    "axes.linewidth": 0.6,
    "axes.labelcolor": INK,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "text.color": INK,
    "text.usetex": False,
    "grid.color": RULE,
    "grid.linewidth": 0.5,
    "legend.edgecolor": "none",
    "legend.framealpha": 0.85,
    "legend.fontsize": 8,
}


@contextmanager
def drawing(figure: Figure | None, height_in: float) -> Iterator[Figure]:
    """The figure given, or a new one that needs no pyplot and no screen."""
    with matplotlib.rc_context(_STYLE):
        if figure is None:
            figure = Figure((WIDTH_IN, height_in))
        figure.set_layout_engine("constrained")
        yield figure
        # Ticks are made when the figure is drawn, by which time the style has lapsed.
        for axes in figure.axes:
            axes.tick_params(which="both", labelsize=8, color=FAINT_INK, labelcolor=INK, width=0.6)


def literal(text: str) -> str:
    """A user's name for something, kept short and kept from being read as mathematics."""
    text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
    return text.replace("$", r"\$")


def note(axes: Axes, text: str) -> None:
    """A remark in the lower right corner."""
    box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1.5}
    axes.text(
        0.99,
        0.015,
        text,
        transform=axes.transAxes,
        ha="right",
        va="bottom",
        size=7.5,
        color=FAINT_INK,
        bbox=box,
        zorder=9,
    )


def logarithmic_x(axes: Axes, low: float, high: float) -> None:
    """With plain numbers on the ticks."""
    axes.set(xscale="log", xlim=(low, high))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 150 * low else (1,)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
