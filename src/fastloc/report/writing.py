"""Writing a report, or its figures, in the format that the file's suffix names."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from io import BytesIO
from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure

from fastloc.assess.view import ResultSource
from fastloc.atomic import check_writable, replacing
from fastloc.errors import InputError
from fastloc.io.outputs import output_suffix
from fastloc.progress import report_progress
from fastloc.report import details, hypocentres, network, quality, residuals
from fastloc.report.page import page
from fastloc.report.scene import NothingToPlot, Scene
from fastloc.settings.option import check_choice, check_range

SUFFIXES = (".html", ".htm", ".pdf", ".png", ".svg")
FIGURES: dict[str, Callable[[Scene], Figure]] = {
    "relocation": hypocentres.plot_relocation,
    "sections": hypocentres.plot_sections,
    "errors": quality.plot_errors,
    "stations": network.plot_stations,
    "terms": network.plot_terms,
    "source-terms": network.plot_source_terms,
    "residuals": residuals.plot_residuals,
    "residual-types": residuals.plot_residual_types,
    "convergence": quality.plot_convergence,
    "coverage": quality.plot_coverage,
    "model": quality.plot_model,
}
_DPI = 150


def write_report(
    result: ResultSource,
    path: str | PathLike[str],
    *,
    figure: str | None = None,
    event_ids: Iterable[str] = (),
    max_events: int = 30_000,
) -> None:
    """Write a self-contained .html page, a .pdf of every figure, or one figure as .png, .svg or .pdf.

    Options:
        figure: The name of one figure, such as "residuals". Default for .png and .svg: "relocation".
        event_ids: Events whose details the page must hold.
        max_events: The most events whose details it holds besides those.
    """
    suffix = output_suffix(Path(path), SUFFIXES)
    check_range("max_events", max_events, 0)
    if figure is not None:
        check_choice("figure", figure, tuple(FIGURES))
        if suffix.startswith(".htm"):
            raise InputError(f"{path}: a page holds every figure; to save one, name a .png, .svg or .pdf file")
    check_writable(path)
    scene = Scene.of(result)
    with warnings.catch_warnings(), replacing(path) as partial:
        # A name in a script that the font lacks shows as boxes in a figure; the page's tables have it whole.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        if suffix.startswith(".htm"):
            chosen = details.chosen_events(
                scene, [event_ids] if isinstance(event_ids, str) else event_ids, int(max_events)
            )
            images = {name: _png(drawn) for name, drawn in _figures(scene)}
            partial.write_text(page(scene, images, chosen), encoding="utf-8")
        elif suffix == ".pdf" and figure is None:
            from matplotlib.backends.backend_pdf import PdfPages

            with PdfPages(partial) as pages:
                for _, drawn in _figures(scene):
                    pages.savefig(drawn, dpi=2 * _DPI)
        else:
            FIGURES[figure or "relocation"](scene).savefig(
                partial, format=suffix[1:], dpi=_DPI if suffix == ".png" else 2 * _DPI
            )


def _figures(scene: Scene) -> Iterator[tuple[str, Figure]]:
    for done, (name, plot) in enumerate(FIGURES.items()):
        report_progress("drawing", done, len(FIGURES), name)
        with suppress(NothingToPlot):
            yield name, plot(scene)


def _png(figure: Figure) -> bytes:
    file = BytesIO()
    figure.savefig(file, format="png", dpi=_DPI, metadata={"Software": None})
    return file.getvalue()
