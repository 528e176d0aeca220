"""Locating and relocating from Python."""

from collections.abc import Callable
from inspect import Parameter, cleandoc, signature
from typing import TYPE_CHECKING, Any, TypeVar

from fastloc.io.inputs import PickSource, TableSource
from fastloc.io.models import ModelSource
from fastloc.parallel.team import Team
from fastloc.pipeline import run
from fastloc.results.result import Result
from fastloc.settings import Settings

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

Function = TypeVar("Function", bound=Callable[..., Result])


def _spelling_out_options(function: Function) -> Function:
    """Show `**options` by name in the function's signature and help."""
    fields = Settings.fields_of(function.__name__)
    *named, _ = signature(function).parameters.values()
    named += [
        Parameter(each.name, Parameter.KEYWORD_ONLY, default=each.default, annotation=each.type) for each in fields
    ]
    function.__signature__ = signature(function).replace(parameters=named)  # type: ignore[attr-defined]
    lines = [f"    {each.name}: {each.metadata['option'].help}" for each in fields]
    function.__doc__ = "\n".join([cleandoc(function.__doc__ or ""), "", "Options:", *lines])
    return function


@_spelling_out_options
def locate(
    picks: PickSource,
    stations: TableSource,
    model: ModelSource,
    *,
    events: "TableSource | None" = None,
    comm: "Intracomm | None" = None,
    threads: int | None = None,
    **options: Any,
) -> Result:
    """Locate each event by itself.

    Each table is a DataFrame or a path, and `picks` may be a list of paths. `events` gives ids, order, magnitudes,
    trial positions and the origin times that `travel_time_s` counts from. With `comm`, every rank makes the same call
    and gets the whole result.
    """
    return _run("locate", (picks, stations, model, events), options, Team(comm, threads))


@_spelling_out_options
def relocate(
    picks: PickSource,
    stations: TableSource,
    model: ModelSource,
    *,
    events: "TableSource | None" = None,
    comm: "Intracomm | None" = None,
    threads: int | None = None,
    **options: Any,
) -> Result:
    """Locate all events together. The tables, `comm` and `threads` are as for `locate`."""
    return _run("relocate", (picks, stations, model, events), options, Team(comm, threads))


def _run(command: str, inputs: tuple[Any, Any, Any, Any], options: dict[str, Any], team: Team) -> Result:
    return Result(run(*inputs, Settings.for_command(command, options), team).whole(team), team.is_root)
