import signal
import subprocess
import time

import pandas as pd
import pytest
from support import BIN, run_fastloc

import fastloc
from fastloc.joint.checkpoints import Checkpoint


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("catalogue")
    run_fastloc("simulate", "-o", path, "--n-events", 800, "--n-stations", 14, "--picks-per-event", 20)
    run_fastloc(*command(path, path / "unbroken.csv"))
    return path


def command(folder, output, *more):
    tables = folder / "picks.csv", "--stations", folder / "stations.csv", "--model", folder / "model.csv"
    return ["relocate", *tables, "-o", output, *more]


def stop_after(stage, folder, checkpoint, monkeypatch, **options):
    save = Checkpoint.save

    def save_and_stop(self, state):
        save(self, state)
        if state.n_done == stage:
            raise KeyboardInterrupt

    tables = (folder / f"{name}.csv" for name in ("picks", "stations", "model"))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "save", save_and_stop)
        fastloc.relocate(*tables, checkpoint=checkpoint, checkpoint_every_s=0, **options)


@pytest.mark.parametrize(("stage", "ranks"), [(1, 1), (2, 2), (3, 3), (4, 1), (5, 2), (6, 1)])
def test_resumes_to_the_same_bytes(folder, tmp_path, monkeypatch, stage, ranks):
    stop_after(stage, folder, tmp_path / "run.csv.checkpoint", monkeypatch)
    done = run_fastloc(*command(folder, tmp_path / "run.csv"), ranks=ranks)
    assert f"resuming after stage {stage}" in done.stderr
    assert (tmp_path / "run.csv").read_bytes() == (folder / "unbroken.csv").read_bytes()
    assert [path.name for path in tmp_path.iterdir()] == ["run.csv"]


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_killed_run(folder, tmp_path, how):
    words = command(folder, tmp_path / "run.csv", "--checkpoint-every-s", 0)
    with subprocess.Popen([BIN / "fastloc", *map(str, words)], stderr=subprocess.PIPE, text=True) as process:
        while not (tmp_path / "run.csv.checkpoint").exists() and process.poll() is None:
            time.sleep(0.002)
        process.send_signal(how)
        said = process.stderr.read()
    assert process.returncode != 0 and "Traceback" not in said
    assert how == signal.SIGKILL or "the same command goes on" in said
    assert "resuming" in run_fastloc(*words).stderr
    assert (tmp_path / "run.csv").read_bytes() == (folder / "unbroken.csv").read_bytes()


def test_checkpoint_of_other_settings_is_not_used(folder, tmp_path, monkeypatch):
    stop_after(2, folder, tmp_path / "run.csv.checkpoint", monkeypatch, fix_depth_km=5.0)
    assert "starts afresh" in run_fastloc(*command(folder, tmp_path / "run.csv")).stderr
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "run.csv"), pd.read_csv(folder / "unbroken.csv"))


def test_another_file_is_never_taken_for_a_checkpoint(folder, tmp_path):
    (tmp_path / "notes").write_text("mine")
    done = run_fastloc(*command(folder, tmp_path / "run.csv", "--checkpoint", tmp_path / "notes"), check=False)
    assert done.returncode == 1 and "--checkpoint" in done.stderr
    assert (tmp_path / "notes").read_text() == "mine"
