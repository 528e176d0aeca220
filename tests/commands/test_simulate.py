"""`fastloc simulate` and `fastloc demo`."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scenes import errors_km
from support import run_fastloc

import fastloc
from fastloc import InputError

EXACT = "--noise-s 0 --station-delay-s 0 --roughness-percent 0 --blunder-percent 0"


def test_exact_picks_lead_back_to_the_truth(command):
    command(f"simulate -o made --n-events 50 --n-stations 12 --picks-per-event 16 {EXACT}")
    command("locate made/picks.csv --stations made/stations.csv --model made/model.csv -o run.h5")
    result, truth = fastloc.load("run.h5"), pd.read_csv("made/truth.csv")
    assert (len(truth), len(result.stations), len(result.picks)) == (50, 12, 800)
    assert np.linalg.norm(errors_km(result.events, truth), axis=1).max() < 0.02


@pytest.mark.parametrize("pick_format", ["csv.gz", "parquet", "h5"])
def test_every_format_has_the_same_picks(command, pick_format):
    for each in ("csv", pick_format):
        command(f"simulate -o made --n-events 20 --format {each}")
    found, expected = (fastloc.read_picks(f"made/picks.{each}").astype(str) for each in (pick_format, "csv"))
    pd.testing.assert_frame_equal(found, expected)


def test_the_seed_alone_settles_the_catalogue(command):
    for folder, seed in (("first", 1), ("again", 1), ("other", 2)):
        command(f"simulate -o {folder} --n-events 20 --seed {seed}")
    first, again, other = (Path(folder, "picks.csv").read_bytes() for folder in ("first", "again", "other"))
    assert first == again != other


@pytest.mark.parametrize(
    "options",
    ["--n-events 0", "--n-stations 2", "--picks-per-event 61", "--noise-s nan", "--seed -1", "--format xml"],
)
def test_an_impossible_catalogue_is_refused_by_name(command, options):
    with pytest.raises(InputError, match=options.split()[0][2:].replace("-", ".")):
        command(f"simulate -o made {options}")
    assert not Path("made").exists()


def test_the_demo_prints_the_errors_that_its_result_has(tmp_path):
    printed = run_fastloc("demo", "--n-events", 500, "-o", "demo.h5", ranks=2, cwd=tmp_path).stdout
    assert printed.count("on 2 MPI ranks") == 1
    before, after = np.array(re.findall(r"([\d.]+) / ([\d.]+)", printed), float).reshape(2, 3, 2)
    assert (after < before).all()
    east, north, depth = errors_km(fastloc.load(tmp_path / "demo.h5").events, fastloc.simulate(500).truth).T
    np.testing.assert_allclose(after[0], [np.hypot(east, north).mean(), np.abs(depth).mean()], atol=0.002)
