from pathlib import Path
from typing import Annotated

from fastloc.cli.declaring import Argument, Option
from fastloc.cli.options import Config, Quiet, launched_team
from fastloc.progress import log


def report(
    result: Annotated[Path, Argument(metavar="RUN.h5", help="A result of locate or relocate.")],
    output: Annotated[Path, Argument(metavar="OUT", help="A page (.html), or figures (.pdf, .png, .svg).")],
    figure: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Save one figure: relocation, sections, errors, stations, terms, source-terms, residuals, "
            "residual-types, convergence, coverage or model. Default: all in a .pdf, else relocation.",
        ),
    ] = None,
    event_id: Annotated[
        list[str] | None, Option(metavar="ID", help="An event whose details the page must hold. Repeatable.")
    ] = None,
    max_events: Annotated[int, Option(metavar="N", help="The most events whose details it holds.")] = 30_000,
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """Show a result as one self-contained HTML page, or save its figures."""
    from fastloc.io.outputs import check_output
    from fastloc.report.writing import SUFFIXES, write_report

    team = launched_team(1)
    check_output(output, SUFFIXES, [result], team)
    if team.is_root:
        write_report(result, output, figure=figure, event_ids=event_id or (), max_events=max_events)
        log.info("wrote %s", output)
