"""Whole catalogues of the reference material, through the installed command."""

import runpy

import pandas as pd
import pytest
from support import run_fastloc, shared


def run_on(name, folder, *command, picks="picks.csv.gz", stations="stations.csv", events=None):
    data, output = shared(f"data/local/{name}"), folder / f"{command[0]}.csv"
    trial = ["--events", data / events] if events else []
    run_fastloc(
        *command, data / picks, "--stations", data / stations, "--model", data / "model.csv", *trial, "-o", output
    )
    return output


def scores(events, truth):
    return runpy.run_path(shared("tools/score_locations.py"))["score"](events, shared(f"data/local/{truth}"))


@pytest.mark.parametrize(
    "files",
    [{"events": "events.csv"}, {"picks": "original/Calaveras.pha.gz", "stations": "original/station.dat.gz"}],
    ids=["csv", "original"],
)
def test_calaveras_has_the_shape_that_correlation_gives(tmp_path, files):
    events = run_on("calaveras", tmp_path, "relocate", "--method", "jhd", **files)
    found = scores(events, "calaveras/reference/hypodd.csv")
    assert found["located"] >= 0.99 and found["shape_h"] <= 0.07 and found["shape_z"] <= 0.30, found


def test_rough_crust_with_no_trial_positions(tmp_path):
    events = run_on("rough_crust", tmp_path, "relocate", "--method", "jhd")
    found = scores(events, "rough_crust/truth.csv")
    assert (pd.read_csv(events).status == "located").all()
    assert found["neighbour_h"] <= 0.17 and found["neighbour_z"] <= 0.33, found


def test_alborz_in_one_piece(tmp_path):
    single, joint = (
        pd.read_csv(run_on("alborz", tmp_path, *command, events="events.csv"))
        for command in (["locate"], ["relocate", "--method", "jhd"])
    )
    is_located = joint.status == "located"
    assert len(joint) == 24_056 and is_located.sum() >= 23_000
    assert joint.status.notna().all() and joint.latitude.notna().equals(is_located)
    assert joint.rms_s.median() < single.rms_s.median()


@pytest.mark.parametrize(
    ("name", "truth", "limits"),
    [
        ("rough_crust", "truth.csv", {"neighbour_h": 0.1, "neighbour_z": 0.19, "shape_h": 0.33, "shape_z": 0.4}),
        ("ridgecrest_synthetic", "true_pair_separations.csv", {"separation_h": 0.135, "separation_z": 0.225}),
        ("calaveras", "reference/hypodd.csv", {"shape_h": 0.07, "shape_z": 0.3}),
    ],
)
def test_precision_of_the_default_method(tmp_path, name, truth, limits):
    events = run_on(name, tmp_path, "relocate", events=None if name == "rough_crust" else "events.csv")
    found = scores(events, f"{name}/{truth}")
    assert found["located"] >= 0.995 and all(found[key] <= limit for key, limit in limits.items()), found


@pytest.mark.parametrize("command", ["locate", "relocate"])
def test_absolute_errors_in_the_rough_crust(tmp_path, command):
    found = scores(run_on("rough_crust", tmp_path, command), "rough_crust/truth.csv")
    assert min(found["ellipse_coverage"], found["depth_coverage"]) >= 0.8 and found["ellipse_over_error"] <= 4, found
