import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from fastloc._kernels import kernel

SHAPE, SPACING_KM = np.array([6, 5, 4]), np.array([9.0, 9.0, 4.0])
ANOMALY = np.random.default_rng(0).normal(0, 0.05, (2, SHAPE.prod()))
PLACES = st.tuples(*(st.floats(-1, size) for size in SHAPE.tolist()))


def follow(source, sensor, wave, curvature_per_km, *outputs):
    picks = np.array([source]), np.array([0, 1]), np.zeros(1, np.int32), np.array([[*sensor, 0.2, wave]])
    kernel("field_layout").follow_paths(0, 1, *picks, SPACING_KM, SHAPE, curvature_per_km, 500.0, *outputs)


@given(PLACES, PLACES, st.sampled_from([0, 1]), st.floats(0, 0.03))
def test_delay_and_its_derivatives_match_scipy(source, sensor, wave, curvature_per_km):
    offset, share = np.subtract(sensor, source), np.array([1, 3, 5, 7]) / 8
    places, offset_km = source + share[:, None] * offset, offset * SPACING_KM
    places[:, 2] += curvature_per_km / 2 * np.sum(offset_km[:2] ** 2) * share * (1 - share) / SPACING_KM[2]
    anomaly_at = RegularGridInterpolator([np.arange(size) for size in SHAPE], ANOMALY[wave].reshape(SHAPE))
    expected_s = 0.2 * np.linalg.norm(offset_km) * anomaly_at(places.clip(0, SHAPE - 1)).mean()
    delay_s, nodes, values = np.zeros(1, np.float32), np.full((1, 32), -1, np.int32), np.zeros((1, 32), np.float32)
    follow(source, sensor, wave, curvature_per_km, ANOMALY, delay_s, None, None)
    follow(source, sensor, wave, curvature_per_km, None, None, nodes, values)
    np.testing.assert_allclose([delay_s[0], values[0] @ ANOMALY[wave, nodes[0]]], expected_s, atol=1e-5)
