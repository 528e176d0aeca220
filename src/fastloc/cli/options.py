"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from fastloc.cli.declaring import Option
from fastloc.errors import InputError

if TYPE_CHECKING:
    from fastloc.parallel.team import Team


Config = Annotated[Path | None, Option(metavar="FILE", help="TOML file that supplies any option.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show warnings and errors only.")]
Threads = Annotated[
    int | None, Option(min=1, metavar="N", help="Threads a process. Default: all cores, or 1 under mpirun.")
]
Model = Annotated[str, Option(metavar="FILE|NAME", help="Velocity model, or a name such as ak135.")]
Output = Annotated[Path, Option("--output", "-o", metavar="OUT", help="Its suffix picks the format.")]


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
