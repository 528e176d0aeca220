"""The `fastloc` command. Each subcommand's module parses, calls the library and prints; it imports the library late."""

import atexit
import gc
import logging
import os
import signal
import sys
import traceback
from contextlib import nullcontext, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import NoReturn

from fastloc import __version__
from fastloc.cli.declaring import Group
from fastloc.cli.display import show_log
from fastloc.cli.menu import entry_of, listing, names_in
from fastloc.cli.parsing import UsageError, arguments_of, unknown
from fastloc.errors import FastlocError
from fastloc.parallel.launch import BLAS_THREAD_VARIABLES, end_job, launched_as, world
from fastloc.progress import log


def run_command(words: list[str]) -> None:
    """Do what the words after `fastloc` ask for."""
    # Every rank reads the command line, and one of them is enough to print any help.
    with nullcontext() if launched_as()[0] == 0 else redirect_stdout(StringIO()):
        if words == ["--version"]:
            print(f"fastloc {__version__}")
            return
        entry, path = None, list[str]()
        while entry is None or isinstance(entry, Group):
            name, *words = words or ["--help"]
            if name == "help" and words:
                name, *words = *words, "--help"
            if name in ("--help", "-h", "help"):
                print(listing(entry, path))
                return
            if name not in names_in(entry):
                program = " ".join(["fastloc", *path])
                raise UsageError(f"{unknown('command', name, names_in(entry))}; see {program} --help")
            entry, path = entry_of(entry, name), [*path, name]
        arguments = arguments_of(entry, path, words)
    if arguments.get("quiet"):
        log.setLevel(logging.WARNING)
    entry(**arguments)


def main() -> None:
    # fastloc's own threads and ranks fill the cores. Set before numpy loads, this also shortens start-up.
    for name in BLAS_THREAD_VARIABLES:
        os.environ.setdefault(name, "1")
    # Imports make many objects that all stay; searching them for cycles as they come, and at exit, is wasted.
    gc.set_threshold(100_000)
    rank, _ = launched_as()
    display = show_log(is_root=rank == 0)

    def fail(message: str, status: int = 1) -> NoReturn:
        display.clear()
        end_job(lambda: print(message, file=sys.stderr), status)

    try:
        world()
    except FastlocError as error:
        # With no MPI to end the job by, every rank gets here; the root alone reports.
        fail(f"error: {error}") if rank == 0 else end_job(lambda: None)
    try:
        run_command(sys.argv[1:])
        sys.stdout.flush()
    except FastlocError as error:
        fail(f"error: {error}", 2 if isinstance(error, UsageError) else 1)
    except MemoryError:
        fail("error: out of memory; spread the run over more nodes, or make it smaller")
    except KeyboardInterrupt:
        fail("error: interrupted", 128 + signal.SIGINT)
    except OSError as error:
        # Files report their own faults, so this is most likely standard output, which must not be flushed again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            fail(f"error: {error}")
    except Exception:
        fail(f"{traceback.format_exc()}error: this is a fault in fastloc, on rank {rank}; please report it")
    display.clear()
    _leave_quickly()


def _leave_quickly() -> None:
    """Taking every module apart costs a twentieth of a small run, and all files are closed by now.

    MPI must be shut down properly, and any other program that called `main`, such as a profiler, must go on.
    """
    gc.freeze()
    is_script = Path(getattr(sys.modules["__main__"], "__file__", "")).name == "fastloc"
    if is_script and "mpi4py.MPI" not in sys.modules:
        atexit._run_exitfuncs()
        sys.stderr.flush()
        os._exit(0)
