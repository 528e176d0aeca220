"""Times in layers against finite differences of the tables, and against closed forms."""

import numpy as np
import pytest
from scenes import CRUST

from fastloc import VelocityModel
from fastloc.earth.geodesy import normals_at
from fastloc.traveltime.path_times import PathTimes
from fastloc.traveltime.tables import TravelTimeTable

MODELS = {
    "layers": CRUST,
    "slow layer": VelocityModel(top_km=[0, 5, 10, 18], vp_km_s=[5.5, 6.3, 5.6, 6.8], vs_km_s=[3, 3.6, 3.2, 3.9]),
    "gradients": VelocityModel(
        top_km=[0, 5, 30],
        vp_km_s=[4, 6, 8],
        vs_km_s=[2, 3.4, 4.6],
        vp_gradient_per_s=[0.3, 0.02, 0.002],
        vs_gradient_per_s=[0.2, 0.01, 0],
    ),
}


def rays_to(sensor_km, source_km):
    sources = np.zeros((len(source_km), 5))
    sources[:, 0], sources[:, 3] = 1, source_km
    count = len(sensor_km)
    return sources, np.arange(len(sources) + 1) * count, np.tile(np.arange(count, dtype=np.int32), len(sources))


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_the_time_in_a_layer_is_the_derivative_by_its_log_slowness(model):
    rng, n_layers = np.random.default_rng(0), len(model.top_km)
    sensors = normals_at(0, rng.uniform(0, 1.3, 24) ** 2), rng.choice([-1, 0, 0, 7, 12.0], 24), np.arange(24) % 2
    rays = rays_to(sensors[1], rng.uniform(0, 40, 15))
    found_s = np.zeros((len(rays[2]), n_layers), np.float32)
    time_s = PathTimes(model, TravelTimeTable(model, *sensors), sensors[2], model.top_km[1:]).fill(*rays, found_s)[:, 0]

    def slowed(slowing):
        columns = {name: of * (1 if name == "top_km" else np.exp(-slowing)) for name, of in model.columns().items()}
        return TravelTimeTable(VelocityModel(**columns), *sensors).rays(*rays)[:, 0]

    expected_s = np.column_stack([(slowed(step) - slowed(-step)) / 2e-5 for step in 1e-5 * np.eye(n_layers)])
    error = np.abs(found_s - expected_s).max(axis=1) / time_s
    assert np.percentile(error, 95) < 2e-4 and error.max() < 0.02
    np.testing.assert_allclose(found_s.sum(axis=1), time_s, rtol=1e-4)


def test_zones_need_not_be_layers():
    sensors = normals_at(0, [0.0]), np.array([-1.0]), np.array([0])
    found_s = np.zeros((1, 2), np.float32)
    PathTimes(CRUST, TravelTimeTable(CRUST, *sensors), sensors[2], np.array([5.0])).fill(*rays_to([0], [10]), found_s)
    np.testing.assert_allclose(found_s[0], [4 / 4.5 + 2 / 5.5, 3 / 5.5 + 2 / 6.1], rtol=1e-5)
