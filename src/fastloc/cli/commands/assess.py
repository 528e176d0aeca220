import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from fastloc.cli.declaring import Argument, Group, Option
from fastloc.cli.options import Config, Quiet, launched_team
from fastloc.progress import log

if TYPE_CHECKING:
    from fastloc.catalog.table import Columns

app = Group(help="Test results, and see what they rest on.")

Run = Annotated[Path, Argument(metavar="RUN.h5", help="A result of locate or relocate.")]
Output = Annotated[
    Path | None, Option("--output", "-o", metavar="OUT", help="Write the table to .csv or .parquet instead.")
]


@app.command()
def nested(
    simple: Annotated[Path, Argument(metavar="SIMPLE.h5", help="The result with fewer parameters.")],
    rich: Annotated[Path, Argument(metavar="RICH.h5", help="One with more, from the same picks.")],
    extra_parameters: Annotated[float | None, Option(metavar="N", help="Default: counted.")] = None,
    output: Output = None,
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """F test: are a result's extra parameters significant?"""
    import numpy as np

    from fastloc.assess import compare_fits

    def table() -> "Columns":
        test = compare_fits(simple, rich, extra_parameters=extra_parameters)
        cells = {"f": test.statistic, "extra_parameters": test.dof[0], "dof": test.dof[1], "p_value": test.p_value}
        return {name: np.array([cell]) for name, cell in cells.items()}

    _show(table, output, simple, rich)


@app.command()
def variances(
    first: Annotated[Path, Argument(metavar="FIRST.h5", help="A result.")],
    second: Annotated[Path, Argument(metavar="SECOND.h5", help="One from other picks.")],
    output: Output = None,
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """F test: do the residuals of two results scatter equally?"""
    from fastloc.assess.comparisons import variance_columns
    from fastloc.assess.view import View

    _show(lambda: variance_columns(View.of(first), View.of(second)), output, first, second)


@app.command()
def stations(result: Run, output: Output = None, config: Config = None, quiet: Quiet = False) -> None:
    """Bartlett's test: do residuals scatter equally at all stations?"""
    from fastloc.assess.comparisons import station_columns
    from fastloc.assess.view import View

    _show(lambda: station_columns(View.of(result)), output, result)


@app.command()
def changes(
    old: Annotated[Path, Argument(metavar="OLD", help="A result, or a table of terms.")],
    new: Annotated[Path, Argument(metavar="NEW", help="The same for a later period.")],
    confidence: Annotated[float, Option(metavar="P", help="Of each one-sided limit.")] = 0.9,
    output: Output = None,
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """Find the station terms that changed between two periods."""
    from fastloc.assess.changes import change_columns

    _show(lambda: change_columns(old, new, confidence), output, old, new)


@app.command()
def importance(
    result: Run,
    by: Annotated[str, Option(metavar="station|quadrant|event", help="What a row stands for.")] = "station",
    output: Output = None,
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """Sum the data importances by station or azimuth quadrant."""
    from fastloc.assess.influence import importance_columns
    from fastloc.assess.view import View

    _show(lambda: importance_columns(View.of(result), by), output, result)


@app.command()
def bias(
    result: Run,
    delays: Annotated[Path, Argument(metavar="DELAYS", help="A table of station, phase and delay_s.")],
    output: Output = None,
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """Find how far given delays would move each hypocentre."""
    from fastloc.assess.influence import bias_columns
    from fastloc.assess.view import View

    _show(lambda: bias_columns(View.of(result), delays), output, result, delays)


@app.command()
def jackknife(
    result: Run,
    by: Annotated[
        str, Option(metavar="station|sector|FILE", help="What is left out in turn. FILE has station and group.")
    ] = "station",
    output: Output = None,
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """Leave out each station or group in turn, and find how far each hypocentre moves."""
    from fastloc.assess.leaving_out import jackknife_columns
    from fastloc.assess.view import View

    _show(lambda: jackknife_columns(View.of(result), by), output, result, Path(by))


def _show(table: Callable[[], "Columns"], output: Path | None, *inputs: Path) -> None:
    """Aligned for the eye on a terminal, and as CSV to a pipe."""
    from fastloc.assess.view import cell_texts
    from fastloc.io.csv_tables import csv_bytes
    from fastloc.io.outputs import TABLE_SUFFIXES, check_output, in_parts, write_table
    from fastloc.parallel.team import Team

    team = launched_team(1)
    if output:
        check_output(output, TABLE_SUFFIXES, inputs, team)
    if not team.is_root:
        return
    columns = table()
    if output:
        write_table(in_parts(columns), output, Team(threads=1))
        log.info("wrote %s", output)
    elif sys.stdout.isatty():
        cells = [[name, *cell_texts(column)] for name, column in columns.items()]
        widths = [max(map(len, column)) for column in cells]
        for row in zip(*cells, strict=True):
            print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))
    else:
        for number, part in enumerate(in_parts(columns)):
            sys.stdout.buffer.write(csv_bytes(part, with_header=number == 0))
