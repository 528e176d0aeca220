"""The `fastloc` command. Each subcommand's module parses, calls the library and prints; it imports the library late."""

import os
import sys
import traceback
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated

import typer

from fastloc import __version__
from fastloc.cli import commands
from fastloc.cli.display import show_log
from fastloc.errors import FastlocError
from fastloc.parallel.launch import end_job, launched_as, world


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"fastloc {__version__}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

    @app.callback()
    def fastloc(
        version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
    ) -> None:
        """Locate and jointly relocate earthquakes. Every command also runs under mpirun."""

    for _, name, _ in iter_modules(commands.__path__):
        module = import_module(f"{commands.__name__}.{name}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name)(getattr(module, name))
    return app


def main() -> None:
    # fastloc's own threads and ranks fill the cores. Set before numpy loads, this also shortens start-up.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    rank, _ = launched_as()
    display = show_log(is_root=rank == 0)

    def fail(message: str, status: int = 1) -> None:
        display.clear()
        end_job(lambda: print(message, file=sys.stderr), status)

    try:
        world()
    except FastlocError as error:
        # With no MPI to end the job by, every rank gets here; the root alone reports.
        fail(f"error: {error}") if rank == 0 else end_job(lambda: None)
    try:
        status = typer.main.get_command(build_app()).main(prog_name="fastloc", standalone_mode=False)
    except FastlocError as error:
        fail(f"error: {error}")
    except MemoryError:
        fail("error: out of memory; spread the run over more nodes, or make it smaller")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        # Typer's usage errors know how to show themselves; their class moves between its versions.
        if show := getattr(error, "show", None):
            end_job(show, 2)
        fail(f"{traceback.format_exc()}error: this is a fault in fastloc, on rank {rank}; please report it")
    else:
        display.clear()
        if status:
            fail("error: interrupted", status)
