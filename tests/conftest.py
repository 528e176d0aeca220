import os
import shlex
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"
# Matplotlib would keep its list of fonts in the user's cache.
os.environ["MPLCONFIGDIR"] = str(Path(__file__).parents[1] / "build" / "matplotlib")
# The tests start more ranks than a small machine has cores, which Open MPI would refuse.
os.environ.setdefault("OMPI_MCA_rmaps_base_oversubscribe", "1")
os.environ.setdefault("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")

import pytest
from hypothesis import settings

from fastloc.cli import run_command
from fastloc.progress import log

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def table_cache(tmp_path_factory):
    """The tests neither read nor fill the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FASTLOC_CACHE", str(tmp_path_factory.getbasetemp() / "cache"))
        yield


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a line of the command in `tmp_path` and in this process, to spare its start-up. Gives what it printed."""
    monkeypatch.chdir(tmp_path)
    level = log.level

    def run(line):
        run_command(shlex.split(line))
        return capsys.readouterr().out

    yield run
    log.setLevel(level)


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """The folder of a catalogue large enough for its terms to vary with the source."""
    folder = tmp_path_factory.mktemp("simulated")
    run_command(["simulate", "-o", str(folder), "--n-events", "600", "--n-stations", "16", "--picks-per-event", "20"])
    return folder


@pytest.fixture(scope="session")
def inputs(simulated):
    """Its files, as words of a command."""
    return f"{simulated}/picks.csv --stations {simulated}/stations.csv --model {simulated}/model.csv"
