"""The commands under mpirun."""

import sys

import numpy as np
import pandas as pd
import pytest
from scenes import errors_km
from support import launcher, only_error, run, run_altered, run_fastloc

import fastloc

METHODS = {"single": "locate", "jhd": "relocate --method jhd", "multiscale": "relocate"}
# Several blocks of text, so that each rank reads some.
SMALL_BLOCKS = "import fastloc.io.text_blocks as blocks; blocks.BLOCK_BYTES = 50_000"
NO_MPI_LIBRARY = {"MPI4PY_LIBMPI": "libmpi-that-is-not-there.so"}


def assert_same(path, other):
    found, expected = fastloc.load(path), fastloc.load(other)
    assert found.events.event_id.tolist() == expected.events.event_id.tolist()
    assert found.events.status.tolist() == expected.events.status.tolist()
    assert np.linalg.norm(errors_km(found.events, expected.events), axis=1).max() < 1e-3
    for name in ("picks", "terms"):
        pd.testing.assert_frame_equal(found.table(name), expected.table(name), atol=1e-3, rtol=1e-3)
    np.testing.assert_allclose(found.events.depth_error_km, expected.events.depth_error_km, rtol=1e-3)


@pytest.mark.parametrize("ranks", [2, 3, 5])
@pytest.mark.parametrize("method", METHODS)
def test_any_number_of_ranks_agrees_within_a_metre(command, inputs, method, ranks):
    line = f"{METHODS[method]} {inputs} -o"
    command(f"{line} one.h5")
    run_altered(SMALL_BLOCKS, *line.split(), "many.h5", ranks=ranks)
    assert_same("many.h5", "one.h5")
    result = fastloc.load("many.h5")
    assert result.summary["n_ranks"] == ranks
    terms_vary = result.picks.groupby(["station", "phase"], observed=True).term_s.std().max() > 0.005
    assert terms_vary == (method == "multiscale")


def test_three_events_on_eight_ranks(command, simulated):
    pd.read_csv(simulated / "picks.csv").query("event_id <= 3").to_csv("picks.csv", index=False)
    line = f"relocate picks.csv --stations {simulated}/stations.csv --model {simulated}/model.csv -o"
    command(f"{line} one.h5")
    run_fastloc(*line.split(), "eight.h5", ranks=8)
    assert_same("eight.h5", "one.h5")
    assert fastloc.load("eight.h5").events.status.tolist() == ["located"] * 3


def test_messages_over_the_limit_go_in_pieces(command, inputs):
    setup = """
from mpi4py import MPI
from fastloc.parallel import team
team.MESSAGE_LIMIT_BYTES = 4099

class Narrow(MPI.Intracomm):
    pass

def limited(name):
    def call(self, *arguments):
        assert max(getattr(each, "nbytes", 0) for each in arguments) <= team.MESSAGE_LIMIT_BYTES, name
        return getattr(MPI.Intracomm, name)(self, *arguments)
    return call

for name in ("Allreduce", "Bcast", "Irecv", "Isend", "Recv", "Send"):
    setattr(Narrow, name, limited(name))
MPI.COMM_WORLD = Narrow(MPI.COMM_WORLD)
"""
    command(f"relocate {inputs} -o one.h5")
    run_altered(setup, *f"relocate {inputs} -o two.h5".split(), ranks=2)
    assert_same("two.h5", "one.h5")


def test_a_table_from_three_ranks_has_the_same_bytes(command, inputs, tmp_path):
    command(f"locate {inputs} -o one.csv")
    done = run_fastloc(*f"locate {inputs} -o three.csv".split(), ranks=3)
    assert (tmp_path / "three.csv").read_bytes() == (tmp_path / "one.csv").read_bytes()
    assert done.stderr.count("located 600 of 600 events") == 1


def failing_on_rank(rank, error):
    return f"""
import fastloc
from fastloc.methods import single
from fastloc.parallel.launch import launched_as

def fail(job):
    raise {error}

if launched_as()[0] == {rank}:
    single.run = fail
"""


def test_an_error_on_rank_two_of_four_ends_the_job_with_one_message(inputs, tmp_path):
    setup = failing_on_rank(2, "fastloc.FastlocError('this rank cannot go on')")
    done = run_altered(setup, *f"locate {inputs} -o run.h5".split(), ranks=4, cwd=tmp_path, check=False)
    assert only_error(done) == "error: this rank cannot go on"
    assert not list(tmp_path.iterdir())


def test_a_fault_on_one_rank_is_traced_and_names_it(inputs, tmp_path):
    words = f"locate {inputs} -o run.h5".split()
    done = run_altered(failing_on_rank(1, "ZeroDivisionError"), *words, ranks=2, cwd=tmp_path, check=False)
    assert done.returncode == 1 and done.stderr.count("Traceback") == 1 and "on rank 1" in done.stderr


def test_an_error_on_every_rank_is_told_once(inputs, tmp_path):
    done = run_fastloc("locate", "absent.csv", *inputs.split(), "-o", "run.h5", ranks=3, cwd=tmp_path, check=False)
    assert "absent.csv" in only_error(done)


def test_help_is_printed_once():
    assert run_fastloc("export", "--help", ranks=2).stdout.count("usage:") == 1


def test_a_script_gets_the_whole_result_on_each_rank_and_ends_when_one_raises(simulated, tmp_path):
    script = f"""
import fastloc
from mpi4py import MPI
comm = MPI.COMM_WORLD
result = fastloc.locate(*(f"{simulated}/{{name}}.csv" for name in ("picks", "stations", "model")), comm=comm)
result.events.to_csv(f"rank{{comm.rank}}.csv")
comm.Barrier()
assert comm.rank == 0, "rank 1 gives up"
comm.Barrier()
"""
    done = run(sys.executable, "-c", script, ranks=2, cwd=tmp_path, check=False)
    assert done.returncode == 1 and "rank 1 gives up" in done.stderr
    first, second = (pd.read_csv(tmp_path / f"rank{rank}.csv") for rank in range(2))
    assert len(first) == 600 and first.equals(second)


@pytest.mark.parametrize(
    ("variable", "reason"),
    [("SLURM_STEP_NUM_TASKS", "started 4 ranks, but MPI sees 1"), ("OMPI_COMM_WORLD_SIZE", "started 4 ranks")],
)
def test_a_launcher_of_another_mpi_stops_the_run_before_it_writes(inputs, tmp_path, variable, reason):
    launcher(4)
    done = run_fastloc(*f"locate {inputs} -o run.h5".split(), env={variable: "4"}, cwd=tmp_path, check=False)
    assert reason in only_error(done) and "different MPI installations" in only_error(done)
    assert not list(tmp_path.iterdir())


def test_only_a_launched_run_needs_an_mpi_library(inputs, tmp_path):
    words = f"relocate {inputs} -o run.h5".split()
    done = run_fastloc(*words, env=NO_MPI_LIBRARY | {"PMI_SIZE": "2", "PMI_RANK": "0"}, cwd=tmp_path, check=False)
    assert "no MPI library could be loaded" in only_error(done)
    run_altered("import sys; sys.modules['mpi4py'] = None", *words, env=NO_MPI_LIBRARY, cwd=tmp_path)
    assert fastloc.load(tmp_path / "run.h5").summary["events"] == {"located": 600}
