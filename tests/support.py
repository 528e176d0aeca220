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


def run(*command, ranks=1, check=True, env=None, cwd=None, timeout=300):
    """Run a command, under mpirun if `ranks` is above 1."""
    words = [str(word) for word in command]
    if ranks > 1:
        mpirun = shutil.which("mpirun", path=f"{BIN}{os.pathsep}{os.environ['PATH']}")
        if mpirun is None:
            pytest.skip("mpirun not found; install the 'mpich' extra")
        words = [mpirun, "-n", str(ranks), *words]
    done = subprocess.run(words, capture_output=True, text=True, timeout=timeout, cwd=cwd, env=os.environ | (env or {}))
    assert not check or done.returncode == 0, done.stderr
    return done


def run_fastloc(*arguments, **options):
    """Run the installed command."""
    return run(BIN / "fastloc", *arguments, **options)
