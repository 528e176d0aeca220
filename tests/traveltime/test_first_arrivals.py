import io

import numpy as np
import pandas as pd
import pytest
from exact_rays import RADIUS_KM, first_arrival_s
from geographiclib.geodesic import Geodesic
from hypothesis import given
from hypothesis import strategies as st
from scenes import CRUST, HALF_SPACE
from support import run_fastloc

from fastloc import InputError, VelocityModel, travel_times
from fastloc._kernels import kernel
from fastloc.earth.geodesy import LocalFrame, normals_at
from fastloc.traveltime.tables import TravelTimeTable

SLOW_LAYER = VelocityModel(top_km=[0, 5, 10, 18], vp_km_s=[5.5, 6.3, 5.6, 6.8], vs_km_s=[3.2, 3.6, 3.1, 3.9])
STAIRCASE = VelocityModel(
    top_km=[0, 0.6, 1.2, 1.8, 2.4, 3, 4.2, 6, 8, 12, 26],
    vp_km_s=(vp := np.array([2.5, 3.2, 3.8, 4.5, 4.74, 4.8, 4.93, 5.1, 5.3, 5.8, 7.95])),
    vs_km_s=vp / 1.73,
)
GRADIENTS = VelocityModel(
    top_km=[0, 2, 12, 16, 30],
    vp_km_s=[4, 5, 6.2, 5.8, 8],
    vs_km_s=[2.2, 2.9, 3.6, 3.3, 4.5],
    vp_gradient_per_s=[0.5, 0.1, -0.1, 0.08, 0],
    vs_gradient_per_s=[0.35, 0.06, -0.07, 0.04, 0],
)


@pytest.mark.parametrize(("model", "n_pairs"), [(SLOW_LAYER, 30), (STAIRCASE, 24), (GRADIENTS, 6)])
def test_within_a_millisecond_of_exact_rays(model, n_pairs):
    rng, errors_s = np.random.default_rng(1), []
    for pair in range(n_pairs):
        source_km = rng.uniform(-1, 32) if pair % 3 else rng.choice(model.top_km) + rng.normal(0, 0.2)
        sensor_km = rng.uniform(-3, 1) if pair % 5 else rng.uniform(0, 14)
        distance_km, phase = np.r_[rng.uniform(0, 150, 150), rng.uniform(0, 20, 50)], "PS"[pair % 2]
        found = travel_times(model, distance_km, source_km, phase=phase, receiver_depth_km=sensor_km)
        errors_s.append(found.time_s - first_arrival_s(model, phase, source_km, sensor_km, distance_km))
    assert np.percentile(np.abs(errors_s), 99) < 1e-3
    assert np.abs(errors_s).max() < 5e-3


@pytest.mark.parametrize("source_km", [3, 7.5, 14, 17.9, 25])
def test_slow_layer_to_200_km(source_km):
    distance_km = np.arange(201.0)
    expected_s = first_arrival_s(SLOW_LAYER, "P", source_km, 0, distance_km)
    np.testing.assert_allclose(travel_times(SLOW_LAYER, distance_km, source_km).time_s, expected_s, atol=1e-3)


@given(st.floats(0, 1000), st.floats(-3, 600), st.floats(-4, 12))
def test_half_space_is_the_chord(distance_km, source_km, sensor_km):
    radii = (RADIUS_KM - source_km) * (RADIUS_KM - sensor_km)
    chord_km = np.sqrt((source_km - sensor_km) ** 2 + 4 * radii * np.sin(distance_km / RADIUS_KM / 2) ** 2)
    found_s = travel_times(HALF_SPACE, distance_km, source_km, receiver_depth_km=sensor_km).time_s
    assert found_s == pytest.approx(chord_km / 5, abs=2e-4, rel=2e-5)


def test_linear_gradient_near_the_source_is_the_circular_ray():
    model = VelocityModel(top_km=[0], vp_km_s=[4], vs_km_s=[2], vp_gradient_per_s=[0.15], vs_gradient_per_s=[0.05])
    distance_km, depth_km = np.meshgrid(np.linspace(0, 6, 13), np.linspace(0.2, 4, 9))
    flat_s = np.arccosh(1 + 0.15**2 * (distance_km**2 + depth_km**2) / (8 * (4 + 0.15 * depth_km))) / 0.15
    np.testing.assert_allclose(travel_times(model, distance_km, depth_km).time_s, flat_s, atol=6e-4)


@pytest.mark.parametrize(
    ("distance_km", "source_km", "sensor_km", "expected_s"), [(0, 3, -0.5, 0.7), (0, 3, 1, 0.4), (3, 1, -3, 1.0)]
)
def test_true_heights(distance_km, source_km, sensor_km, expected_s):
    assert travel_times(HALF_SPACE, distance_km, source_km, receiver_depth_km=sensor_km).time_s == pytest.approx(
        expected_s, abs=2e-4
    )


@given(st.floats(0, 150), st.floats(-2, 20), st.floats(-2, 20), st.sampled_from([SLOW_LAYER, CRUST, GRADIENTS]))
def test_swapping_the_ends_keeps_the_time(distance_km, first_km, second_km, model):
    there, back = (
        travel_times(model, distance_km, a, receiver_depth_km=b).time_s
        for a, b in ((first_km, second_km), (second_km, first_km))
    )
    assert there == pytest.approx(back, abs=2e-3)


@pytest.mark.parametrize("model", [SLOW_LAYER, GRADIENTS])
def test_derivatives_match_finite_differences(model):
    rng, frame, step_km = np.random.default_rng(2), LocalFrame(-62, 179.9), 1e-4
    n = 400
    table = TravelTimeTable(
        model, frame.to_normals(rng.uniform(-90, 90, (n, 2))), rng.uniform(-2, 12, n), np.arange(n) % 2
    )
    sources = np.c_[frame.to_normals(rng.uniform(-20, 20, (n, 2))), rng.uniform(-1, 25, n), np.zeros(n)]

    def rays(axis, step):
        moved = sources.copy()
        kernel("locate").move_sources(moved, np.tile(np.eye(4)[axis] * step, (n, 1)))
        return table.rays(moved, np.arange(n + 1), np.arange(n, dtype=np.int32))

    for axis in (1, 2, 3):
        difference = (rays(axis, step_km)[:, 0] - rays(axis, -step_km)[:, 0]) / (2 * step_km)
        np.testing.assert_allclose(rays(axis, 0)[:, axis], difference, atol=2e-6)


def test_distances_are_geodesic():
    rng = np.random.default_rng(3)
    for latitude, azimuth, length_km in zip(
        rng.uniform(-90, 90, 30), rng.uniform(0, 360, 30), rng.uniform(0, 300, 30), strict=True
    ):
        end = Geodesic.WGS84.Direct(latitude, 179, azimuth, 1000 * length_km)
        table = TravelTimeTable(HALF_SPACE, normals_at([end["lat2"]], [end["lon2"]]), np.zeros(1), np.zeros(1, int))
        ray = table.rays(np.array([[*normals_at(latitude, 179), 5, 0]]), np.array([0, 1]), np.zeros(1, np.int32))
        assert ray[0, 4] == pytest.approx(length_km, abs=5e-4)


def test_times_are_continuous_at_interfaces_and_at_distance_zero():
    distance_km = np.array([0, 1e-9, 0.3, 4, 11, 40, 140])[:, None]
    for top_km in SLOW_LAYER.top_km:
        time_s = travel_times(
            SLOW_LAYER, distance_km, top_km + np.array([-1e-9, 0, 1e-9]), receiver_depth_km=-0.3
        ).time_s
        assert np.ptp(time_s, axis=1).max() < 1e-3
        assert np.abs(time_s[0] - time_s[1]).max() < 1e-6


def test_equal_layers_are_one():
    split = VelocityModel(top_km=[0, 2, 7], vp_km_s=[5, 5, 5], vs_km_s=[2.9, 2.9, 2.9])
    distance_km, depth_km = np.meshgrid([0, 3, 80], [1, 2, 7, 9])
    np.testing.assert_allclose(
        travel_times(split, distance_km, depth_km), travel_times(HALF_SPACE, distance_km, depth_km), atol=1e-9
    )


def test_table_does_not_grow_with_the_stations():
    sizes, frame = [], LocalFrame(0, 0)
    for n_stations in (400, 4000):
        rng = np.random.default_rng(4)
        normals = frame.to_normals(rng.uniform(-60, 60, (n_stations, 2)))
        table = TravelTimeTable(CRUST, normals, rng.uniform(-2, 0, n_stations), np.arange(n_stations) % 2)
        sources = np.c_[frame.to_normals(rng.uniform(-40, 40, (200, 2))), np.linspace(0, 20, 200), np.zeros(200)]
        table.rays(sources, np.arange(201) * n_stations, np.tile(np.arange(n_stations, dtype=np.int32), 200))
        sizes.append(table.n_bytes)
    assert sizes[1] < 1.3 * sizes[0] < 8e6


def test_times_command_under_a_slow_cover(tmp_path):
    (tmp_path / "model.csv").write_text("top_km,vp_km_s,vs_km_s\n0,2.5,1.0\n1,6.0,3.5\n")
    printed = run_fastloc("times", "--model", tmp_path / "model.csv", "--distance-km", "0", "--depth-km", "7").stdout
    table = pd.read_csv(io.StringIO(printed)).set_index("phase")
    assert table.time_s.to_dict() == pytest.approx({"P": 1.4, "S": 2.714}, abs=5e-4)
    assert table.depth_slowness_s_km.to_dict() == pytest.approx({"P": 1 / 6, "S": 1 / 3.5}, abs=1e-4)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"vp_km_s": [3, 3.5], "vs_km_s": [5, 6]}, "swapped"),
        ({"vp_km_s": [5000, 6000], "vs_km_s": [3000, 3500]}, "m/s"),
        ({"top_km": [0, 12000]}, "metres"),
        ({"top_km": [4, 4]}, "increase"),
        ({"vp_km_s": [5, np.nan]}, "finite"),
        ({"vp_gradient_per_s": [-1, 0]}, "gradients"),
    ],
)
def test_faulty_models_are_refused_with_the_likely_cause(columns, cause):
    with pytest.raises(InputError, match=cause):
        VelocityModel(**{"top_km": [0, 10], "vp_km_s": [5, 6], "vs_km_s": [3, 3.5]} | columns)
