from pathlib import Path
from typing import Annotated

from fastloc.cli.declaring import Argument, Option
from fastloc.cli.options import Config, Quiet, launched_team
from fastloc.progress import log


def export(
    result: Annotated[Path, Argument(metavar="RUN.h5", help="A result of locate or relocate.")],
    output: Annotated[Path, Argument(metavar="OUT", help="Its suffix picks the format.")],
    table: Annotated[
        str, Option(metavar="NAME", help="events, picks, terms, stations, model, skipped, or another it has.")
    ] = "events",
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """Write a result in another format.

    One table: .csv, .parquet, .geojson. Events with their picks: .xml (QuakeML), .pha (hypoDD), .cnv (VELEST).
    Events: .reloc (hypoDD). Stations: .sta (VELEST, with terms), .dat (hypoDD). Add .gz to compress text.
    """
    from fastloc.io.outputs import check_output
    from fastloc.results.result import load
    from fastloc.results.saving import RESULT_SUFFIXES

    team = launched_team()
    check_output(output, RESULT_SUFFIXES, [result], team)
    if team.is_root:
        load(result).save(output, table=table)
        log.info("wrote %s", output)
