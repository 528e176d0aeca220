"""Options that several commands share."""

import logging
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fastloc.errors import InputError, file_error

if TYPE_CHECKING:
    from fastloc.parallel.team import Team


def _load_config(context: typer.Context, path: Path | None) -> None:
    """Make the settings of a TOML file the defaults of this command.

    A key at the top serves each command that has such an option; a table named for a command serves it alone.
    """
    if path is None:
        return
    try:
        settings = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise file_error(path, None, str(error.strerror)) from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise file_error(path, None, f"not valid TOML: {error}") from error
    root = context.find_root().command
    own = _parameters(context.command)
    for_all = {key: value for key, value in settings.items() if not isinstance(value, dict)}
    for_this = settings.get(context.command_path.split(maxsplit=1)[-1].replace(" ", "-"), {})
    for keys, known in (
        (for_all, _parameters(root)),
        (for_this, own),
        (settings.keys() - for_all.keys(), _command_names(root)),
    ):
        if unknown := sorted(key for key in keys if key.replace("_", "-") not in known):
            raise file_error(path, None, f"unknown setting {unknown[0]!r}; known are {', '.join(sorted(known))}")
    context.default_map = {
        parameter.name: _as_typed(value, parameter)
        for key, value in (for_all | for_this).items()
        if (parameter := own.get(key.replace("_", "-")))
    }


def _parameters(command: Any) -> dict[str, Any]:
    """The options and arguments of a command and of those below it, by their long names."""
    found = {max(parameter.opts, key=len).lstrip("-").replace("_", "-"): parameter for parameter in command.params}
    for below in getattr(command, "commands", {}).values():
        found |= _parameters(below)
    return found


def _command_names(group: Any, prefix: str = "") -> set[str]:
    commands = getattr(group, "commands", {})
    return {prefix + name for name in commands}.union(
        *(_command_names(command, f"{prefix}{name}-") for name, command in commands.items())
    )


def _as_typed(value: Any, parameter: Any) -> str | list[str]:
    """A TOML value as it would be typed on the command line."""
    words = [str(item) for item in (value if isinstance(value, list) else [value])]
    return words if parameter.nargs == -1 or parameter.multiple else ",".join(words)


def _hush(quiet: bool) -> None:
    if quiet:
        logging.getLogger("fastloc").setLevel(logging.WARNING)


Config = Annotated[
    Path | None,
    typer.Option(callback=_load_config, is_eager=True, metavar="FILE", help="TOML file that supplies any option."),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", callback=_hush, help="Show warnings and errors only.")]
Threads = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Threads a process. Default: all cores, or 1 under mpirun.")
]
Model = Annotated[str, typer.Option(metavar="FILE", help="Velocity model.")]
Output = Annotated[Path, typer.Option("--output", "-o", metavar="OUT", help="Its suffix picks the format.")]


def numbers(option: str, text: str) -> list[float]:
    """The finite numbers of a comma-separated list, in which FIRST:LAST:STEP stands for a range."""
    import numpy as np

    values: list[float] = []
    for item in text.split(","):
        try:
            parts = [float(part) for part in item.split(":")]
        except ValueError:
            parts = []
        if len(parts) not in (1, 3) or not np.isfinite(parts).all():
            raise InputError(f"{option} takes numbers such as 5,10 or a range such as 0:100:10; got {item!r}")
        if len(parts) == 3:
            first, last, step = parts
            if step == 0 or not 0 <= (last - first) / step <= 1e7:
                raise InputError(f"{option}: steps of {step:g} do not lead from {first:g} to {last:g} in ten million")
            parts = (first + step * np.arange(int((last - first) / step + 1e-9) + 1)).tolist()
        values += parts
    return values


def launched_team(threads: int | None = None) -> "Team":
    """The ranks that mpirun started, or this process alone."""
    from fastloc.parallel.launch import world
    from fastloc.parallel.team import Team

    return Team(world(), threads)
