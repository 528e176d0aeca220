"""Outputs that cannot be written, and runs that end while writing."""

import fcntl
import os
import signal
import time
from pathlib import Path

import pytest
from support import only_error, run_altered

import fastloc
from fastloc import InputError
from fastloc.store.files import create_file

OLDER = b"an older output"


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("absent/run.h5", "No such file or directory"),
        ("file/run.h5", "Not a directory"),
        ("folder.h5", "it is a folder"),
        ("pipe.csv", "it is a device or a pipe"),
        ("x" * 300 + ".h5", "name too long"),
        ("run.docx", "must end in one of .h5"),
        ("picks.csv", "is an input of this run"),
    ],
    ids=lambda text: text[:20],
)
def test_an_impossible_output_is_refused_before_any_input_is_read(command, name, reason):
    Path("file").touch()
    Path("folder.h5").mkdir()
    os.mkfifo("pipe.csv")
    with pytest.raises(InputError, match=reason):
        command(f"relocate picks.csv --stations absent.csv --model absent.csv -o {name}")


@pytest.mark.parametrize(("locked", "reason"), [(".", "Permission denied"), ("run.h5", "it is read-only")])
def test_an_output_without_permission_is_refused(tmp_path, locked, reason):
    (tmp_path / "run.h5").write_bytes(OLDER)
    (tmp_path / "run.h5").chmod(0o666)
    tmp_path.chmod(0o777)
    (tmp_path / locked).chmod(0o555)
    # Permissions do not bind root, so the check runs as nobody, in a folder that it need not find by name.
    setup = """
import os
from fastloc.io import outputs
os.path.realpath = str
check = outputs.check_writable
outputs.check_writable = lambda path: (os.getuid() or os.setuid(65534), check(path))
"""
    done = run_altered(setup, "export", "absent.h5", "run.h5", cwd=tmp_path, check=False)
    assert only_error(done) == f"error: run.h5: cannot be written: {reason}"


def disk_of(n_bytes):
    return f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({n_bytes}, {n_bytes}))"


def test_a_disk_that_is_full_already_is_found_before_the_work(inputs, tmp_path):
    done = run_altered(disk_of(0), *f"locate {inputs} -o run.h5".split(), cwd=tmp_path, check=False)
    assert done.stderr.startswith("error: run.h5: cannot be written") and only_error(done)


@pytest.mark.parametrize("name", ["run.h5", "run.csv", "run.parquet", "run.xml"])
def test_a_disk_that_fills_leaves_the_older_output_whole(inputs, tmp_path, name):
    (tmp_path / name).write_bytes(OLDER)
    done = run_altered(disk_of(70_000), *f"locate {inputs} -o {name}".split(), cwd=tmp_path, check=False)
    assert f"{name}: could not be written (File too large)" in only_error(done) == done.stderr.splitlines()[-1]
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [OLDER]


def test_a_full_disk_behind_standard_output_is_no_fault_of_fastloc(simulated, tmp_path):
    setup = f"{disk_of(1000)}; import os; os.dup2(os.open('times.csv', os.O_WRONLY | os.O_CREAT), 1)"
    words = f"times --model {simulated}/model.csv --distance-km 1:100:1 --depth-km 5".split()
    done = run_altered(setup, *words, cwd=tmp_path, check=False, env={"PYTHONUNBUFFERED": ""})
    assert "File too large" in only_error(done)


def signalled_while_writing(number, inputs, folder):
    (folder / "run.h5").write_bytes(OLDER)
    setup = f"""
import os, signal
from fastloc.store import results
signal.signal(signal.SIGINT, signal.default_int_handler)
write = results.write_columns
results.write_columns = lambda *arguments: (write(*arguments), signal.raise_signal({number}))
"""
    done = run_altered(setup, *f"locate {inputs} -o run.h5".split(), cwd=folder, check=False)
    assert (folder / "run.h5").read_bytes() == OLDER
    return done


def test_an_interrupted_run_leaves_only_the_older_output(inputs, tmp_path):
    done = signalled_while_writing(int(signal.SIGINT), inputs, tmp_path)
    assert done.returncode == 130 and done.stderr.endswith("error: interrupted\n")
    assert len(list(tmp_path.iterdir())) == 1


def test_a_killed_run_leaves_the_older_output_and_a_draft_that_is_cleared_later(command, inputs, tmp_path):
    assert signalled_while_writing(int(signal.SIGKILL), inputs, tmp_path).returncode == -signal.SIGKILL
    [draft] = tmp_path.glob(".*")
    command(f"locate {inputs} -o run.h5")
    assert draft.exists(), "it could be that of a run that is still writing"
    os.utime(draft, (time.time() - 86400,) * 2)
    command(f"locate {inputs} -o run.h5")
    assert not draft.exists() and len(fastloc.load("run.h5").events) == 600


def test_no_file_is_locked_and_no_lock_is_heeded(command, inputs, tmp_path):
    with create_file("new.h5", "result", 1) as file, Path(file.filename).open("rb") as other:
        fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
    command(f"locate {inputs} -o run.h5")
    with Path("run.h5").open("rb") as other:
        fcntl.flock(other, fcntl.LOCK_EX)
        assert len(fastloc.load("run.h5").events) == 600


def test_a_replaced_output_keeps_its_links_and_permissions(command, inputs):
    private = Path("é" * 120 + ".csv")
    private.touch(0o600)
    Path("link.csv").symlink_to(private)
    command(f"locate {inputs} -o link.csv")
    assert Path("link.csv").is_symlink() and private.stat().st_mode & 0o777 == 0o600
    assert private.read_text().count("\n") == 601
