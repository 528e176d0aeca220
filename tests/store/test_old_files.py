"""Files that earlier versions wrote keep opening. See fixtures/README.md."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastloc
from fastloc import array, synth

FIXTURES = Path(__file__).parent / "fixtures"
TABLES = ["events", "picks", "terms", "stations", "model"]
FIELD = [f"field_{name}" for name in ("nodes", "entries", "offsets", "levels", "frame", "axes")] + ["path_anomaly"]
# Of event 1: latitude, depth, relative major axis, first residual, and variance of its depth less that of event 2.
RESULTS = {
    "locate": ([-40.957172, 3.933455, 0.442182, -0.032531, 0.460656], []),
    "jhd": ([-40.964493, 4.005579, 0.211391, -0.002616, 0.099585], []),
    "hdc": ([-40.956905, 3.913595, 0.229835, 0.024218, 0.104288], ["hypocentroids", "station_importances"]),
    "differential": (
        [-40.964493, 4.005579, 0.212941, -0.002616, 0.101273],
        ["residuals_by_type", "residual_histogram"],
    ),
    "multiscale": ([-41.000791, 7.992602, 0.265118, 0.010736, 0.275851], FIELD),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("old")
    for packed in FIXTURES.glob("*.gz"):
        (folder / packed.stem).write_bytes(gzip.decompress(packed.read_bytes()))
    return folder


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole(folder, name):
    result, (expected, further_tables) = fastloc.load(folder / f"{name}.h5"), RESULTS[name]
    sizes = {table: len(result.table(table)) for table in TABLES + further_tables}
    n_events = 72 if name == "multiscale" else 12
    assert [sizes.pop(table) for table in TABLES] == [n_events, 14 * n_events, 0 if name == "locate" else 16, 8, 6]
    assert all(sizes.values()) and result.summary["events"]["located"] == n_events
    assert result.settings["confidence"] == 0.9 and result.model.vp_km_s[0] == 4.8
    first = result.events.iloc[0]
    found = [first.latitude, first.depth_km, first.relative_ellipse_major_km, result.picks.residual_s[0]]
    assert [*found, result.covariance.difference("1", "2")[3, 3]] == pytest.approx(expected, abs=2e-6)
    assert (first.event_id, first.status) == ("1", "located")


def test_times_terms_and_further_tables_keep_their_values(folder):
    jhd, hdc, linked = (fastloc.load(folder / f"{name}.h5") for name in ("jhd", "hdc", "differential"))
    assert jhd.events.time[0] == pd.Timestamp("2024-01-01T00:00:15.074892Z")
    assert jhd.terms.term_s[0] == pytest.approx(-0.110547, abs=1e-6)
    assert list(hdc.table("hypocentroids").latitude) == pytest.approx([-40.947339, -40.951164], abs=1e-6)
    assert list(linked.table("residuals_by_type").n_times) == [89, 79, 39, 36]


def test_a_saved_field_still_gives_its_terms(folder):
    path = folder / "multiscale.h5"
    saved, again = fastloc.load(path).picks, fastloc.locate(path, path, path, terms=path).picks
    variation_s = saved.term_s - saved.groupby(["station", "phase"]).term_s.transform("mean")
    assert (again.term_s - saved.term_s).abs().median() < 0.05 * variation_s.abs().median()


def test_a_catalog_opens(folder):
    picks = fastloc.read_picks(folder / "catalog.h5")
    assert len(picks) == 168 and len(fastloc.read_events(folder / "catalog.h5")) == 12
    assert list(picks.iloc[-1]) == ["12", "S8", "S", pd.Timestamp("2024-01-01T00:11:32.080884Z")]


def test_seismograms_open_and_the_library_gives_them_again(folder):
    saved = synth.Seismograms.load(folder / "seismograms.h5")
    assert (saved.data.shape, saved.dt_s, saved.unit) == ((1, 2, 3, 64), 0.25, "m")
    assert saved.data[0, 1, 2, 35] == pytest.approx(4.721231e-5, rel=1e-6)
    assert saved.source.moment_tensor_nm == (1e15, -1e15, 0, 5e14, 0, 2e14)
    library = synth.GreensLibrary.load(folder / "greens_library.h5")
    again = library.seismograms(saved.source, azimuth_deg=saved.azimuth_deg)
    np.testing.assert_allclose(again.data, saved.data, rtol=0, atol=1e-4 * np.abs(saved.data).max())


def test_an_array_result_opens(folder):
    wave = array.load(folder / "array.h5")
    assert {name: len(getattr(wave, name)) for name in wave.table_names} == {"events": 1, "onsets": 9, "stations": 9}
    found = [wave.back_azimuth_deg, wave.slowness_s_deg, wave.onsets.time_s[0]]
    assert found == pytest.approx([50.048500, 6.685676, -0.367960], abs=1e-6)
