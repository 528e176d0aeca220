"""The figure of each kind of array result. Matplotlib is imported only to draw one."""

from importlib import import_module
from os import PathLike
from typing import TYPE_CHECKING

from fastloc.io.figures import saved

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fastloc.array.result import ArrayResult

DATA, FITTED, MUTED, FLAGGED = "#1f5fa8", "#d95f02", "#8a8a8a", "#c1121f"

# The module whose function, named for the kind, draws it.
_HOMES = {
    **dict.fromkeys(("slowness", "reading-error", "surface", "dip"), "sites"),
    **dict.fromkeys(("curve", "smooth", "times", "invert", "elastic"), "curves"),
    **dict.fromkeys(("motion", "spectra", "filters", "anisotropy"), "signals"),
}
_STYLE = {"font.size": 9, "axes.titlesize": 10, "axes.spines.top": False, "axes.spines.right": False}


def draw(result: "ArrayResult", path: str | PathLike[str] | None) -> "Figure":
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE | {"legend.frameon": False}):  # type: ignore[arg-type]
        figure = Figure(figsize=(10, 4.2), layout="constrained")
        getattr(import_module(f"{__name__}.{_HOMES[result.kind]}"), result.kind.replace("-", "_"))(figure, result)
        return saved(figure, path)


def label(name: bytes | str) -> str:
    """A user's name, kept from being read as a formula or hidden from a legend."""
    text = name.decode(errors="replace") if isinstance(name, bytes) else name
    return text.replace("$", r"\$").replace("_", " _", text.startswith("_"))


def with_limit(value: float, error: float, digits: int) -> str:
    return f"{value:.{digits}f}" + f" ± {error:.{digits}f}" * (error >= 0) if value == value else "undefined"
