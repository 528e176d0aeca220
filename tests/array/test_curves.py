"""What follows from a slowness curve and from site terms, against Corbishley (1969) and closed forms."""

import numpy as np
import pandas as pd
import pytest
from array_support import corbishley_terms, published
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad

import fastloc
from fastloc import InputError, VelocityModel, array
from fastloc.array.shells import Shells
from fastloc.array.smoothing import cubic_interpolation
from fastloc.earth.speeds import speeds_at

NAMES = {"delta_deg": "distance_deg", "delta_mid_deg": "distance_deg", "slowness_s_per_deg": "slowness_s_deg"}
DEGREES = published("corbishley_slowness_1deg").rename(columns=NAMES)
BINNED = published("corbishley_slowness_binned").rename(columns=NAMES)
SUMMARY = published("corbishley_slowness_summary_values").rename(columns=NAMES)
UNIFORM = VelocityModel(top_km=[0], vp_km_s=[10], vs_km_s=[5])


def uniform_sphere(step_deg=0.5):
    distance = np.arange(0, 90.1, step_deg)
    return pd.DataFrame(
        {"distance_deg": distance, "slowness_s_deg": np.radians(637.1) * np.cos(np.radians(distance / 2))}
    )


def test_published_summary_values():
    points = BINNED.assign(slowness_sd_s_deg=BINNED.cl95_s_per_deg / 2)
    wide = points.distance_deg == 40.5
    points = pd.concat([points[~wide], points[wide].assign(distance_deg=39.5), points[wide].assign(distance_deg=41.0)])
    found = array.smooth_curve(points, ranges_deg=[*SUMMARY.range_min_deg.unique(), 104], shift_s_deg=-0.023)
    assert found.summary_values.distance_deg.tolist() == approx(SUMMARY.distance_deg.tolist(), abs=1e-3)
    assert found.summary_values.slowness_sd_s_deg.tolist() == approx(SUMMARY.std_error_s_per_deg.tolist(), abs=1e-3)
    # The unsmoothed values are not published; the smoothed ones nearly reproduce their own summary.
    assert found.summary_values.slowness_s_deg.tolist() == approx(SUMMARY.slowness_s_deg.tolist(), abs=0.025)
    assert found.chi_square_dof == 16 and (found.chi_square_low, found.chi_square_high) == approx((8.0, 26.3), abs=0.05)


def test_published_interpolation():
    def interpolated(distance):
        return cubic_interpolation(SUMMARY.distance_deg.to_numpy(), distance) @ SUMMARY.slowness_s_deg + 0.023

    assert interpolated(BINNED.distance_deg.replace(40.5, 40).to_numpy()) == approx(BINNED.slowness_s_deg, abs=0.002)
    assert interpolated(np.arange(31.0, 105)) == approx(DEGREES.slowness_s_deg[1:], abs=0.012)


@given(st.integers(0, 1000), st.integers(3, 9))
def test_summary_values_lie_on_the_line_and_the_parabola(seed, count):
    rng = np.random.default_rng(seed)
    x, y, sd = 30 + np.cumsum(rng.uniform(1, 3, count)), rng.uniform(5, 9, count), rng.uniform(0.02, 0.2, count)
    curve = pd.DataFrame({"distance_deg": x, "slowness_s_deg": y, "slowness_sd_s_deg": sd})
    found = array.smooth_curve(curve, ranges_deg=[0, 100], step_deg=0.5).summary_values
    for degree in (1, 2):
        assert found.slowness_s_deg.tolist() == approx(
            np.polyval(np.polyfit(x, y, degree, w=1 / sd), found.distance_deg)
        )


def test_published_times_and_anomalies():
    assert array.curve_times(DEGREES[:61]).span_time_s == approx(414.53, abs=0.01)
    found = array.curve_times(DEGREES, model="herrin", first_time_s=300)
    assert found.span_time_s == approx(477.65, abs=0.01) and found.times.time_s[60] == approx(714.53, abs=0.01)
    assert found.times.residual_s[60] - found.times.residual_s[0] == approx(414.53 - 411.2, abs=0.06)
    assert found.anomalies.distance_deg.tolist() == [35, 48, 60, 68, 84]
    assert (-found.anomalies.second_derivative_s_deg2).tolist() == approx([0.145, 0.125, 0.104, 0.114, 0.167], abs=6e-4)


def test_uniform_sphere():
    table = array.curve_times(uniform_sphere(), model=UNIFORM).times[2:-1]
    chord_km = 2 * 6371 * np.sin(np.radians(table.distance_deg / 2))
    assert table.amplitude_per_km.tolist() == approx((1 / chord_km).tolist(), rel=1e-4)
    assert table.time_s.tolist() == approx((chord_km / 10).tolist(), rel=1e-5)
    rays = array.invert_curve(uniform_sphere(), model=UNIFORM).rays.set_index("distance_deg")
    assert rays.depth_km[[30, 60, 90]].tolist() == approx([217.09, 853.56, 1866.03], abs=0.02)
    assert rays.vp_km_s.tolist() == approx([10] * 180, abs=1e-4)


def test_published_inversion():
    curve = DEGREES.copy()
    curve.loc[[10, 11], "slowness_s_deg"] = np.interp([40, 41], [39, 42], curve.slowness_s_deg[[9, 12]])
    found = array.invert_curve(curve, model="herrin", strip_km=600)
    reference = published("corbishley_inversion_reference")
    assert found.rays.depth_km.tolist() == approx(reference.turning_depth_km.tolist(), abs=1)
    assert found.rays.vp_km_s.tolist() == approx(reference.vp_km_per_s.tolist(), abs=0.002)
    assert found.anomalies.distance_deg.tolist() == [35, 48, 60, 68, 84]
    assert found.anomalies.depth_km.tolist() == approx([857, 1186, 1530, 1786, 2486], abs=1)


def test_a_rising_curve_is_refused_or_mended_aloud(caplog):
    with pytest.raises(InputError, match="rises with distance at 41°"):
        array.invert_curve(DEGREES)
    found = array.invert_curve(DEGREES, monotonic=True)
    assert "pooled" in caplog.text and "40-41°" in caplog.text
    published_km = published("corbishley_anomalies")
    assert (found.anomalies.depth_km > published_km.depth_min_km - 30).all()
    assert (found.anomalies.depth_km < published_km.depth_max_km + 30).all()


def test_a_triplication_inverts_and_the_model_can_be_read(tmp_path):
    speeds = {"vp_km_s": [8, 8.8, 9.8], "vs_km_s": [4, 4, 4], "vp_gradient_per_s": [0.002, 0.02, 0.001]}
    truth = VelocityModel(top_km=[0, 400, 450], **speeds)
    slowness = np.radians(637.1 / 0.8) * (1 - np.linspace(0, 0.6, 400) ** 2)
    distance = 2 * Shells(truth).leg(slowness, 3000.0)[0]
    assert (np.diff(distance) < 0).any()
    curve = pd.DataFrame({"distance_deg": distance.round(6), "slowness_s_deg": slowness})
    array.invert_curve(curve, model=VelocityModel(top_km=[0], vp_km_s=[8], vs_km_s=[4])).save(tmp_path / "model.csv")
    depth = np.arange(10.0, 800, 10)
    assert speeds_at(fastloc.read_model(tmp_path / "model.csv"), depth)[0] == approx(
        speeds_at(truth, depth)[0], rel=2e-3
    )


def test_velocity_limits_match_the_misses_of_inversions():
    curve, rng = uniform_sphere(5.0)[6:].assign(slowness_sd_s_deg=0.02), np.random.default_rng(0)
    options = {"model": UNIFORM, "strip_km": 100}
    rays = array.invert_curve(curve, **options, confidence=0.6827).rays
    speeds = []
    for noise in rng.normal(0, 0.02, (60, len(curve))):
        drawn = array.invert_curve(
            curve[["distance_deg"]].assign(slowness_s_deg=curve.slowness_s_deg + noise), **options
        )
        speeds.append(np.interp(rays.depth_km[1:-1], drawn.rays.depth_km, drawn.rays.vp_km_s))
    miss_km_s = np.sqrt(np.mean((np.array(speeds) - 10) ** 2, axis=0))
    assert np.mean(rays.vp_error_km_s[1:-1] / miss_km_s) == approx(1, abs=0.15)


def test_elastic_parameters():
    model = VelocityModel(top_km=[1000], vp_km_s=[11.0], vs_km_s=[6.3], vp_gradient_per_s=[0.001])
    table = array.elastic_parameters(model, from_km=1000, to_km=2000, density_g_cm3=4.5).elastic
    assert (table.phi_km2_s2[0], table.poisson_ratio[0]) == approx((68.08, 0.2559), abs=1e-4)
    assert table.gamma[10] == approx(1 + 2 * 11.5 * 0.001 / 0.01)
    growth = quad(lambda depth: 0.01 / ((11 + 0.001 * depth) ** 2 - 4 / 3 * 6.3**2), 0, 1000)[0]
    assert table.density_g_cm3[20] == approx(4.5 * np.exp(growth), rel=1e-5)
    assert 3 < array.elastic_parameters("ak135").median_gamma < 4


def test_near_surface_velocity_at_eka():
    found = array.near_surface_velocity(corbishley_terms(1), array="EKA", exclude=["R9", "R10"], confidence=95)
    assert (found.correlation, found.velocity_km_s, found.velocity_error_km_s) == approx(
        (0.768, 2.909, 1.287), abs=1e-3
    )
    assert found.oblique_velocity_km_s == approx(2.87, abs=0.005)
    assert found.sites.set_index("station").residual_s["R5"] == approx(-0.035, abs=0.001)
    with pytest.raises(InputError, match="one elevation"):
        array.near_surface_velocity(corbishley_terms(1), array="WRA")
    with pytest.raises(InputError, match=r"choose an array.*EKA, GBA, WRA, YKA"):
        array.near_surface_velocity(corbishley_terms(1))


def test_dipping_interfaces():
    terms = corbishley_terms(1)
    wra = array.dipping_interface(terms, 0.7 * 6.1, 6.1, array="WRA")
    assert wra.gradient_s_km == approx(0.00447, abs=5e-6)
    assert (wra.dip_deg, wra.dip_direction_deg) == approx((3.64, 194.72), abs=0.01)
    assert array.dipping_interface(terms, 5.42, 6.1, array="WRA").dip_deg == approx(12, abs=0.3)
    assert array.dipping_interface(terms, 6.1, 4.27, array="WRA").dip_direction_deg == approx(14.72, abs=0.01)
    assert array.dipping_interface(terms, 4.27, 6.1, array="WRA", slowness_s_deg=7).dip_deg == approx(3.44, abs=0.01)
    gba = array.dipping_interface(terms, 4, 6, array="GBA")
    assert (gba.dip_deg, gba.dip_direction_deg) == approx((1.6, 307.5), abs=0.05)


def test_the_limits_of_a_smooth_curve_allow_for_the_choice_of_its_ranges():
    distance, rng, inside = np.arange(30.0, 90, 2), np.random.default_rng(0), []
    truth = 11 - 0.07 * distance + 0.06 * np.sin(distance / 3)
    for noise in rng.normal(0, 0.05, (40, len(distance))):
        curve = pd.DataFrame({"distance_deg": distance, "slowness_s_deg": truth + noise, "slowness_sd_s_deg": 0.05})
        found = array.smooth_curve(curve, step_deg=2, confidence=0.95).curve
        inside.append(np.abs(found.slowness_s_deg - truth) < found.slowness_error_s_deg)
    assert np.mean(inside) == approx(0.95, abs=0.03)
