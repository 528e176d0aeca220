"""The HTML report of a result, and its figures. Matplotlib is imported when one of them is first used."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fastloc.report.hypocentres import plot_relocation, plot_sections
    from fastloc.report.network import plot_source_terms, plot_stations, plot_terms
    from fastloc.report.quality import plot_convergence, plot_coverage, plot_errors, plot_model
    from fastloc.report.residuals import plot_residual_types, plot_residuals
    from fastloc.report.writing import write_report

__all__ = [
    "plot_convergence",
    "plot_coverage",
    "plot_errors",
    "plot_model",
    "plot_relocation",
    "plot_residual_types",
    "plot_residuals",
    "plot_sections",
    "plot_source_terms",
    "plot_stations",
    "plot_terms",
    "write_report",
]

_HOMES = {
    "plot_convergence": "quality",
    "plot_coverage": "quality",
    "plot_errors": "quality",
    "plot_model": "quality",
    "plot_relocation": "hypocentres",
    "plot_residual_types": "residuals",
    "plot_residuals": "residuals",
    "plot_sections": "hypocentres",
    "plot_source_terms": "network",
    "plot_stations": "network",
    "plot_terms": "network",
    "write_report": "writing",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fastloc.report' has no attribute {name!r}")
    return getattr(import_module(f"fastloc.report.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
