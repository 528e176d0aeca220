"""Helpers that the tests share."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

BIN = Path(sys.executable).parent
SHARED = Path(os.environ.get("FASTLOC_SHARED", Path(__file__).parents[2] / "shared"))


def shared(relative):
    """A path in the reference material, which is not part of the project. Skips the test where it is absent."""
    if not (SHARED / relative).exists():
        pytest.skip(f"reference data {relative} not found; set FASTLOC_SHARED to its folder")
    return SHARED / relative


def launcher(ranks):
    """The words that start so many ranks. Skips the test where there is no MPI."""
    mpirun = shutil.which("mpirun", path=f"{BIN}{os.pathsep}{os.environ['PATH']}")
    if mpirun is None:
        pytest.skip("mpirun not found; install the 'mpich' extra")
    return [mpirun, "-n", str(ranks)]


def run(*command, ranks=1, check=True, env=None, cwd=None, timeout=300):
    """Run a command, under mpirun if `ranks` is above 1."""
    words = [*(launcher(ranks) if ranks > 1 else []), *map(str, command)]
    done = subprocess.run(words, capture_output=True, text=True, timeout=timeout, cwd=cwd, env=os.environ | (env or {}))
    assert not check or done.returncode == 0, done.stderr
    return done


def run_fastloc(*arguments, **options):
    """Run the installed command."""
    return run(BIN / "fastloc", *arguments, **options)


def run_altered(setup, *arguments, **options):
    """Run the command after the Python statements `setup`, which stage a fault or lower a limit."""
    return run(sys.executable, "-c", f"{setup}\nfrom fastloc.cli import main\nmain()", *arguments, **options)


def only_error(done):
    """The message of a run that must have failed with one, and with no traceback."""
    errors = [line for line in done.stderr.splitlines() if line.startswith("error: ")]
    assert done.returncode in (1, 2) and len(errors) == 1 and "Traceback" not in done.stderr, done.stderr
    return errors[0]
