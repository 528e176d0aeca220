"""What the array commands share: each prints its result, and can save and draw it."""

import inspect
import json
import math
import sys
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from fastloc.cli.declaring import Option
from fastloc.cli.options import Config, Quiet, launched_team, numbers
from fastloc.errors import InputError
from fastloc.progress import log

if TYPE_CHECKING:
    from fastloc.array import ArrayResult

Confidence = Annotated[float, Option(metavar="P", help="Probability of the limits, as 0.9 or 90.")]
Reference = Annotated[str, Option(metavar="FILE|NAME", help="Reference Earth model.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="Code page of tables that are not Unicode.")]
Band = Annotated[str | None, Option(metavar="LO,HI", help="Corners of a zero-phase band-pass. Default: none.")]

_ROWS_SHOWN = 80
_LINE_WIDTH = 150
_NOT_PRINTED = ("latitude", "longitude", "toward_source_km", "slowness_s_km")


def listed_numbers(option: str, text: str | None) -> Any:
    return None if text is None else numbers(option, text)


def _shared(
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="OUT", help=".h5 holds everything; .csv or .parquet the first table."),
    ] = None,
    save: Annotated[
        list[str] | None, Option(metavar="TABLE=FILE", help="Write a table to .csv or .parquet. Repeatable.")
    ] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the result to .png, .pdf or .svg.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """The options that every array command has."""


def reporting(*tables: str, shown: tuple[str, ...], on_every_rank: bool = False) -> Callable[..., Callable[..., None]]:
    """Give a function that returns a result the shared options. It may have `tables`, and `shown` are printed."""

    def decorate(compute: "Callable[..., ArrayResult]") -> Callable[..., None]:
        @wraps(compute)
        def command(
            *, output: Path | None, save: list[str] | None, plot: Path | None, as_json: bool, **own: Any
        ) -> None:
            del own["config"], own["quiet"]
            files = _checked_outputs(output, save or [], plot, tables, own)
            is_root = launched_team(1).is_root
            result = compute(**own) if is_root or on_every_rank else None
            if result is None or not is_root:
                return
            for table, path in files:
                result.save(path, table=table)
                log.info("wrote %s", path)
            if plot is not None:
                result.plot(plot)
                log.info("wrote %s", plot)
            (_print_json if as_json else _print_text)(result, [name for name in shown if name in result.table_names])

        parameters = [*inspect.signature(compute).parameters.values(), *inspect.signature(_shared).parameters.values()]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__doc__ = f"{inspect.getdoc(compute)}\n\nTables: {', '.join(tables)}."
        return command

    return decorate


def _checked_outputs(
    output: Path | None, save: list[str], plot: Path | None, tables: tuple[str, ...], given: dict[str, Any]
) -> list[tuple[str | None, Path]]:
    from fastloc.io.outputs import TABLE_SUFFIXES, check_output
    from fastloc.suffixes import FIGURE_SUFFIXES, HDF5_SUFFIXES

    files: list[tuple[str | None, Path]] = [] if output is None else [(None, output)]
    for item in (part for each in save for part in (each.split(",") if each.count("=") > 1 else [each])):
        name, _, path = item.partition("=")
        if name not in tables or not path:
            raise InputError(f"--save takes TABLE=FILE, where TABLE is one of {', '.join(tables)}; got {item!r}")
        files.append((name, Path(path)))
    values = [each for value in given.values() for each in (value if isinstance(value, list) else [value])]
    inputs, team = [value for value in values if isinstance(value, str | Path)], launched_team(1)
    for table, target in files:
        check_output(target, TABLE_SUFFIXES if table else HDF5_SUFFIXES + TABLE_SUFFIXES, inputs, team)
    if len({target.resolve() for _, target in files}) < len(files):
        raise InputError("two outputs have the same name")
    if plot is not None:
        check_output(plot, FIGURE_SUFFIXES, inputs, team)
    return files


def _records(result: "ArrayResult", table: str, most: int | None = None) -> list[dict[str, Any]]:
    from fastloc.array.result import columns_of, native

    columns = {name: values[:most] for name, values in columns_of(result, table).items()}
    return [dict(zip(columns, map(native, row), strict=True)) for row in zip(*columns.values(), strict=True)]


def _print_json(result: "ArrayResult", tables: list[str]) -> None:
    def finite(record: dict[str, Any]) -> dict[str, Any]:
        return {name: None if _is_missing(value) else value for name, value in record.items()}

    found = finite(result.summary) | {name: [finite(row) for row in _records(result, name)] for name in tables}
    json.dump(found, sys.stdout, indent=2)
    print()


def _print_text(result: "ArrayResult", tables: list[str]) -> None:
    from fastloc.array.result import n_rows_of

    summary = {name: value for name, value in result.summary.items() if value != "" and name != "errors_are_correlated"}
    for name, value in summary.items():
        print(f"{name:<{max(map(len, summary))}}  {_cell(value)}")
    for table in tables:
        count = n_rows_of(result, table)
        rows = _records(result, table, _ROWS_SHOWN if count <= _ROWS_SHOWN else _ROWS_SHOWN // 4)
        # A lone row may be the summary itself; the onsets of many events belong in a file.
        if count == 0 or rows[0].keys() <= result.summary.keys() or (table == "onsets" and count > _ROWS_SHOWN):
            continue
        if table == "stations" and all(_is_missing(row["residual_sd_s"]) for row in rows):
            continue
        filled = [name for name in rows[0] if name not in _NOT_PRINTED]
        filled = [name for name in filled if not all(_is_missing(row[name]) or row[name] == "" for row in rows)]
        cells = [[name, *(_cell(row[name]) for row in rows)] for name in filled]
        cells = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
        while len(cells) > 1 and sum(len(column[0]) + 2 for column in cells) > _LINE_WIDTH:
            cells.pop()
        print(f"\n{table}:", *("  ".join(line) for line in zip(*cells, strict=True)), sep="\n")
        left_off = [f"{count - len(rows):,} rows"] * (count > len(rows))
        left_off += [f"{len(filled) - len(cells)} of the columns"] * (len(filled) > len(cells))
        if left_off:
            print(f"(not shown: {' and '.join(left_off)}; use --save {table}=FILE.csv or --json)")


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and not math.isfinite(value))


def _cell(value: Any) -> str:
    if _is_missing(value):
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1e5 else f"{value:.5g}" if abs(value) >= 1 else f"{value:.3g}"
    return str(value)
