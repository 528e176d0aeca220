import gzip
import io

import numpy as np
import pandas as pd
import pytest
from bulletin_checks import table_differences_s
from support import run_fastloc, shared
from taup_reference import Reference

import fastloc
from fastloc.earth.geodesy import ECCENTRICITY_2, KM_PER_DEGREE, normals_at
from fastloc.earth.phases import NUMBER_OF_PHASE
from fastloc.store.table_cache import cached
from fastloc.traveltime.tables import TravelTimeTable

AK135 = fastloc.read_model("ak135")


@pytest.fixture(scope="module")
def taup():
    return Reference("ak135")


@pytest.mark.parametrize("phase", NUMBER_OF_PHASE)
def test_times_and_slownesses_agree_with_taup(taup, phase):
    depths_km = [depth for depth in (12.3, 561.0) if depth < taup.deepest_km(phase)]
    degrees, depth_km, time_s, slowness = taup.sample(phase, depths_km, 4, np.random.default_rng(3)).T
    found = fastloc.travel_times(AK135, degrees * KM_PER_DEGREE, depth_km, phase=phase)
    assert len(time_s) > 0
    assert found.time_s == pytest.approx(time_s, abs=0.02)
    assert found.slowness_s_km * KM_PER_DEGREE == pytest.approx(slowness, abs=0.1)


@pytest.mark.parametrize("name", ["P_shallow", "P_deep", "S_shallow", "S_deep", "PcP", "ScP", "ScS", "PKIKP"])
def test_times_agree_with_the_published_tables(name):
    assert np.abs(table_differences_s(name)).max() < 0.06


@pytest.mark.parametrize(("phase", "degrees"), [("P", 47), ("Pn", 7), ("sP", 60), ("PKPab", 160), ("ScP", 30)])
def test_derivatives_match_finite_differences(phase, degrees):
    def time_s(further_km, deeper_km):
        return fastloc.travel_times(AK135, degrees * KM_PER_DEGREE + further_km, 27 + deeper_km, phase=phase)

    assert time_s(0, 0).slowness_s_km == pytest.approx(time_s(0.5, 0).time_s - time_s(-0.5, 0).time_s, abs=1e-4)
    assert time_s(0, 0).depth_slowness_s_km == pytest.approx(time_s(0, 0.5).time_s - time_s(0, -0.5).time_s, abs=1e-4)


def test_a_station_on_a_hill_is_late_by_the_vertical_slowness():
    low, high = (fastloc.travel_times(AK135, 4000, 10, phase="ScP", receiver_depth_km=depth) for depth in (0, -2))
    assert high.time_s - low.time_s == pytest.approx(2 * np.sqrt(5.8**-2 - low.slowness_s_km**2), abs=1e-3)


def test_a_phase_is_missing_where_it_does_not_exist():
    for phase, degrees, depth_km in (("PKPdf", 60, 10), ("Pg", 1, 100), ("Pdiff", 50, 10), ("PKPbc", 170, 10)):
        assert np.isnan(fastloc.travel_times(AK135, degrees * KM_PER_DEGREE, depth_km, phase=phase).time_s)


def correction_s(phase, degrees, depth_km, latitude, azimuth):
    """The time on the ellipsoid less that on the sphere, for geocentric angles."""
    source, turn, angle = normals_at(latitude, 0), np.radians(azimuth), np.radians(degrees)
    heading = np.cos(turn) * normals_at(latitude + 90, 0) + np.sin(turn) * normals_at(0, 90)
    ends = np.array([source, np.cos(angle) * source + np.sin(angle) * heading]) / [1, 1, 1 - ECCENTRICITY_2]
    ends /= np.linalg.norm(ends, axis=1, keepdims=True)
    table = TravelTimeTable(AK135, ends[1:], np.zeros(1), np.array([NUMBER_OF_PHASE[phase]]))
    time_s = table.rays(np.array([[*ends[0], depth_km, 0]]), np.array([0, 1]), np.zeros(1, np.int32))[0, 0]
    return time_s - fastloc.travel_times(AK135, degrees * KM_PER_DEGREE, depth_km, phase=phase).time_s


@pytest.mark.parametrize(
    ("phase", "degrees"), [("P", 10), ("S", 70), ("pP", 50), ("PKIKP", 170), ("ScP", 40), ("PP", 110)]
)
def test_ellipticity_agrees_with_ellipticipy(taup, phase, degrees):
    ellipticipy = pytest.importorskip("ellipticipy")
    from obspy.taup.seismic_phase import SeismicPhase

    ray = min(SeismicPhase(phase, taup.model.depth_correct(12.3)).calc_path(degrees), key=lambda each: each.time)
    for latitude, azimuth in ((70, 20), (-35, 130), (5, 265)):
        expected_s = ellipticipy.ellipticity_correction(ray, azimuth=azimuth, source_latitude=latitude)
        found_s = correction_s(phase.replace("PKIKP", "PKPdf"), degrees, 12.3, latitude, azimuth)
        assert found_s == pytest.approx(expected_s, abs=0.035)


def test_ellipticity_of_a_diffraction_agrees_with_kennett_and_gudmundsson():
    lines = gzip.decompress(shared("data/teleseismic/reference_tables/ELCOR.dat.gz").read_bytes()).decode().splitlines()
    at = next(k for k, line in enumerate(lines) if line.startswith("Pdiff")) + 1 + 4 * 5
    zonal = float(lines[at + 1].split()[0])
    assert correction_s("Pdiff", float(lines[at]), 0, 89.99, 0) == pytest.approx(zonal, abs=0.05)


def test_a_crust_over_a_global_model_keeps_its_local_times_and_has_no_seam():
    crust = fastloc.VelocityModel(top_km=[0, 4, 30], vp_km_s=[4.5, 6.1, 7.9], vs_km_s=[2.6, 3.5, 4.4])
    both, distance_km = fastloc.read_model(crust, below="ak135"), np.array([0, 3, 40, 180, 205, 210, 600])
    for phase in "PS":
        alone, over = (
            fastloc.travel_times(model, distance_km, 7, phase=phase, receiver_depth_km=-1.2) for model in (crust, both)
        )
        assert over.time_s == pytest.approx(alone.time_s, abs=1e-3)
    with pytest.raises(fastloc.InputError, match="reaches the core"):
        fastloc.travel_times(crust, 5000, 7, phase="PcP")


@pytest.mark.parametrize("name", ["iasp91", "jb", "herrin", "prem"])
def test_named_models_reach_the_centre(name):
    model = fastloc.read_model(name)
    assert model.top_km[-1] > 6200
    assert 12.5 < model.density_g_cm3[-1] < 13.5


def test_a_fault_in_a_model_file_names_its_line(tmp_path):
    (tmp_path / "m.nd").write_text("0 5.8 3.4\n20 5.8 3.4\nmantle\n20 8.0 x\n")
    with pytest.raises(fastloc.InputError, match="line 4"):
        fastloc.read_model(tmp_path / "m.nd")


def test_ranks_that_start_at_once_share_one_whole_cache_file(tmp_path):
    words = "times", "--model", "jb", "--distance-deg", 35, "--depth-km", 10, "--phase", "P"
    first = run_fastloc(*words, ranks=2, env={"FASTLOC_CACHE": str(tmp_path)})
    assert len(list(tmp_path.iterdir())) == 1
    assert run_fastloc(*words, env={"FASTLOC_CACHE": str(tmp_path)}).stdout == first.stdout
    jb = Reference("jb")
    expected_s = jb.arrival("P", jb.phases("P", 10), 10, 35).time
    assert pd.read_csv(io.StringIO(first.stdout)).time_s[0] == pytest.approx(expected_s, abs=0.01)


def test_a_damaged_or_unwritable_cache_only_costs_time(tmp_path, monkeypatch):
    monkeypatch.setenv("FASTLOC_CACHE", str(tmp_path))
    cached("k", lambda: {"a": np.arange(3.0)})
    assert cached("k", lambda: pytest.fail("computed again"))["a"].tolist() == [0, 1, 2]
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:900])
    assert cached("k", lambda: {"a": np.ones(1)})["a"] == 1
    monkeypatch.setenv("FASTLOC_CACHE", str(path / "under a file"))
    assert cached("k", lambda: {"a": np.zeros(1)})["a"] == 0
