"""Figures as files."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from fastloc.atomic import replacing
from fastloc.io.outputs import output_suffix
from fastloc.suffixes import FIGURE_SUFFIXES

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def saved(figure: "Figure", path: str | PathLike[str] | None) -> "Figure":
    if path is not None:
        suffix = output_suffix(Path(path), FIGURE_SUFFIXES)
        with replacing(path) as partial:
            figure.savefig(partial, format=suffix[1:], dpi=110)
    return figure
