from pathlib import Path
from typing import Annotated

import typer

from fastloc.cli.options import Config, Quiet, launched_team


def export(
    result: Annotated[Path, typer.Argument(metavar="RUN.h5", help="A result of locate or relocate.")],
    output: Annotated[Path, typer.Argument(metavar="OUT", help="Its suffix picks the format.")],
    table: Annotated[str, typer.Option(metavar="events|picks|terms|stations|model", help="What to write.")] = "events",
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """Write one table of a result in another format."""
    from fastloc.io.outputs import check_output
    from fastloc.results.result import load
    from fastloc.results.saving import RESULT_SUFFIXES

    team = launched_team()
    check_output(output, RESULT_SUFFIXES, [result], team)
    if team.is_root:
        load(result).save(output, table=table)
