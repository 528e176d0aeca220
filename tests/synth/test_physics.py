"""Seismograms against closed forms, physical laws and other programs."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import shared
from synth_support import (
    DENSITY,
    GENERAL,
    MOD01,
    NO_SURFACE,
    OCEAN,
    UNIFORM,
    VP,
    VS,
    WHOLE_SPACE,
    compute,
    misfit,
    offset_of,
    to_zrt,
    whole_space,
)

from fastloc import VelocityModel, synth
from fastloc.synth import PartialResponse, Source

EXPLOSION = Source.explosion(moment_nm=1e15)
FORCE = Source(force_n=[3e11, -2e11, 4e11])
CASES = ["buried", "buried_below", "crust", "crust_elastic", "lamb", "library", "ocean", "shallow", "slab"]


@pytest.mark.parametrize("name", CASES)
def test_reference_case(name):
    folder = shared(f"data/synthetics/{name}")
    case = json.loads((folder / "case.json").read_text())
    rows = list(csv.DictReader((folder / "model.csv").read_text().splitlines()))
    result = synth.seismograms(
        VelocityModel(**{key: [float(row[key]) for row in rows] for key in rows[0] if key != "thickness_km"}),
        Source(moment_tensor_nm=list(case["moment_tensor_Nm"].values())),
        depth_km=case["source_depths_km"],
        distance_km=case["distances_km"],
        azimuth_deg=case["azimuths_deg"],
        receiver_depth_km=case["receiver_depth_km"],
        dt_s=case["dt_s"],
        n_samples=case["n_samples"],
        source_time=synth.Gaussian(case["source_time_function"]["sigma_s"], case["source_time_function"]["tc_s"]),
    )
    assert misfit(result.data, np.load(folder / "waveforms.npz")[case["reference_peer"]]) < 1e-3


@pytest.mark.parametrize("source", [GENERAL, EXPLOSION, FORCE])
@pytest.mark.parametrize(
    ("distance_km", "below_km"), [(10, -6), (10, 6), (0, 3), (0, -3), (7, 0), (0.05, 0), (7, 1e-9), (2, -0.01)]
)
def test_whole_space(source, distance_km, below_km):
    geometry = {"distance_km": distance_km, "azimuth_deg": 62, "receiver_depth_km": 12 + below_km, "n_samples": 100}
    result = compute(UNIFORM, source, partial=NO_SURFACE, **geometry)
    expected = to_zrt(whole_space(source, offset_of(distance_km, 62, below_km), result.time_s[0]), 62)
    assert misfit(result.data[0, 0], expected) < 2e-4
    assert (result.quantity, result.unit) == ("displacement", "m")


@pytest.mark.parametrize("accuracy", [1e-2, 1e-4, 1e-6])
def test_accuracy_setting_bounds_the_error(accuracy):
    result = compute(UNIFORM, partial=WHOLE_SPACE, distance_km=20, azimuth_deg=62, accuracy=accuracy)
    expected = to_zrt(whole_space(GENERAL, offset_of(20, 62, -12), result.time_s[0]), 62)
    assert misfit(result.data[0, 0], expected) < 2 * accuracy


def test_static_offset_of_a_buried_explosion_over_a_long_record():
    """Mogi's solution, at wavenumbers thousands of times those of the longest waves."""
    result = compute(
        UNIFORM,
        EXPLOSION,
        depth_km=0.05,
        distance_km=[0, 0.1],
        dt_s=5,
        source_time=synth.Gaussian(10, 70),
        n_samples=60,
    )
    poisson = (VP**2 - 2 * VS**2) / (2 * (VP**2 - VS**2))
    strength = (1 - poisson) / np.pi * 1e15 / (1e9 * DENSITY * VP**2)
    expected = [strength * np.array([50, r, 0]) / np.hypot(50, r) ** 3 for r in (0, 100)]
    np.testing.assert_allclose(result.data[0, :, :, -1], expected, rtol=3e-4, atol=1e-9)


def test_static_offset_of_a_force_on_the_surface():
    """Boussinesq's solution."""
    result = compute(UNIFORM, Source(force_n=[0, 0, 1e12]), depth_km=0, distance_km=1, azimuth_deg=0)
    poisson = (VP**2 - 2 * VS**2) / (2 * (VP**2 - VS**2))
    expected = -1e12 / (4 * np.pi * 1e9 * DENSITY * VS**2 * 1e3) * np.array([2 - 2 * poisson, 1 - 2 * poisson])
    np.testing.assert_allclose(result.data[0, 0, :2, -1], expected, rtol=3e-4)


@pytest.mark.parametrize("receiver_km", [0, 1, 2, 3.5])
def test_explosion_in_deep_water_has_an_opposite_image(receiver_km):
    water = VelocityModel(top_km=[0], vp_km_s=[1.5], vs_km_s=[0], density_g_cm3=[1.0])
    result = compute(water, EXPLOSION, depth_km=2, distance_km=3, azimuth_deg=0, receiver_depth_km=receiver_km)
    expected = 0
    for sign in 1, -1:
        offset = 1e3 * offset_of(3, 0, receiver_km - 2 * sign)
        r = np.linalg.norm(offset)
        rate = np.exp(-0.5 * ((np.arange(-5, 20, 1e-3) - r / 1500 - 1.5) / 0.2) ** 2) / (0.2 * np.sqrt(2 * np.pi))
        history = (1e-3 * (np.cumsum(rate) - rate / 2) / r**2 + rate / (1500 * r))[5000::100]
        expected += sign * 1e15 / (4 * np.pi * 1e3 * 1500**2) * np.outer(offset / r, history)
    assert misfit(result.data[0, 0], to_zrt(expected, 0)) < 2e-4


def test_fluids_are_the_limit_of_soft_solids():
    """Two layers of water, and a melt under the source."""
    fluid = VelocityModel(
        top_km=[0, 1, 3, 9, 12],
        vp_km_s=[1.5, 1.9, 5, 4, 7],
        vs_km_s=[0, 0, 2.8, 0, 4],
        density_g_cm3=[1, 1.4, 2.5, 2.6, 3],
    )
    soft = replace(fluid, vs_km_s=np.maximum(fluid.vs_km_s, 1e-4))
    for receiver_km in 4, 15:
        geometry = {"depth_km": 6, "receiver_depth_km": receiver_km}
        assert misfit(compute(fluid, **geometry).data, compute(soft, **geometry).data) < 2e-3


def test_vertical_motion_is_continuous_at_the_sea_floor():
    result = compute(OCEAN, depth_km=5, distance_km=10, azimuth_deg=25, receiver_depth_km=[3 - 1e-7, 3])
    in_water, on_floor = result.data[0]
    assert misfit(in_water[:1], on_floor[:1]) < 1e-5
    assert misfit(in_water[1:2], on_floor[1:2]) > 0.1


def test_shot_in_water_is_reciprocal_to_a_force_in_rock():
    """A shot's vertical motion equals the dilatation at the shot, which in water is pressure, from a vertical force."""
    common = {"distance_km": 6, "azimuth_deg": 0, "accuracy": 1e-5}
    step_km = 1e-3
    depths = {"depth_km": [2 - step_km, 2 + step_km], "receiver_depth_km": 5}
    shots = compute(OCEAN, Source.explosion(moment_nm=1), quantity="displacement", **depths, **common).data[:, 0, 0]
    pushed = compute(
        OCEAN, Source(force_n=[0, 0, 1]), depth_km=5, receiver_depth_km=2, quantity="acceleration", **common
    )
    # In water the gradient of dilatation is acceleration over the speed squared.
    assert misfit((shots[1:] - shots[:1]) / (2e3 * step_km), pushed.data[0, 0, :1] / 1500**2) < 1e-3


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0, 40), st.floats(0, 40), st.floats(3, 40))
def test_forces_are_reciprocal(one_km, other_km, distance_km):
    def green(source_km, receiver_km, azimuth_deg):
        geometry = {
            "depth_km": source_km,
            "receiver_depth_km": receiver_km,
            "distance_km": distance_km,
            "n_samples": 120,
        }
        columns = [compute(source=Source(force_n=f), azimuth_deg=azimuth_deg, **geometry).data[0, 0] for f in np.eye(3)]
        return np.einsum("ci,jct->ijt", to_zrt(np.eye(3), azimuth_deg), columns)

    there, back = green(one_km, other_km, 30), green(other_km, one_km, 210)
    assert np.abs(there - back.swapaxes(0, 1)).max() < 1e-6 * np.abs(there).max()


def test_a_couple_is_the_derivative_of_a_force_with_depth():
    sideways = [
        compute(source=Source(force_n=[0, 0, 2]), distance_km=8 + shift, azimuth_deg=0, accuracy=1e-6).data[0, 0]
        for shift in (0.001, -0.001)
    ]
    inline = compute(
        source=Source(force_n=[2, 0, 1]), depth_km=[11.999, 12.001], distance_km=8, azimuth_deg=0, accuracy=1e-6
    )
    couple = compute(source=Source(moment_tensor_nm=[0, 0, 1, 0, 2, 0]), distance_km=8, azimuth_deg=0, accuracy=1e-6)
    assert misfit((inline.data[1, 0] - inline.data[0, 0] + sideways[1] - sideways[0]) / 2, couple.data[0, 0]) < 1e-4


def test_depths_in_any_order_share_a_sweep():
    depths_km = [20, 1.5, 5, 20, 0, 12]
    together = compute(depth_km=depths_km, receiver_depth_km=5).data
    alone = np.concatenate([compute(depth_km=depth, receiver_depth_km=5).data for depth in depths_km])
    assert misfit(together, alone) < 1e-4


def test_series_of_multiples_converges_on_the_whole():
    def kept(order):
        return compute(partial=PartialResponse(reflections_above=order, reflections_below=order)).data

    errors = [misfit(kept(order), compute().data) for order in ("none", "primaries", 1, 3, 60)]
    assert errors == sorted(errors, reverse=True)
    assert errors[1] > 0.01 and errors[-1] < 1e-4


def test_no_reflections_below_equals_a_half_space_under_the_source():
    cut = VelocityModel(**{name: values[:3] for name, values in MOD01.columns().items()})
    assert misfit(compute(partial=PartialResponse(reflections_below="none")).data, compute(cut).data) < 1e-4


def test_zone_series_converge():
    def zones(**keep):
        return compute(n_samples=400, partial=PartialResponse(separation_depth_km=27, **keep)).data

    for name, choices in ("deep_zone", ["none", "once", "one-bounce"]), ("shallow_zone", ["none", "primaries"]):
        errors = [misfit(zones(**{name: choice}), zones()) for choice in choices]
        assert errors == sorted(errors, reverse=True) and errors[-1] > 1e-5


def test_surface_doubles_a_wave_from_straight_below():
    geometry = {"depth_km": 200, "distance_km": 0, "azimuth_deg": 0, "n_samples": 400}
    doubled, single = (
        np.abs(compute(UNIFORM, EXPLOSION, partial=p, **geometry).data).max() for p in (None, WHOLE_SPACE)
    )
    assert doubled / single == pytest.approx(2, rel=0.02)


def test_gradient_equals_a_fine_staircase():
    graded = VelocityModel(
        top_km=[0, 20], vp_km_s=[4, 8], vs_km_s=[2.3, 4.5], density_g_cm3=[2.6, 3.3],
        vp_gradient_per_s=[0.14, 0], vs_gradient_per_s=[0.08, 0],
    )  # fmt: skip
    # The source is in the middle of a step.
    tops = np.append(0, np.arange(0.02, 20, 0.04))
    middles = (tops + np.append(tops[1:], 20)) / 2
    stairs = VelocityModel(
        top_km=[*tops, 20], vp_km_s=[*4 + 0.14 * middles, 8], vs_km_s=[*2.3 + 0.08 * middles, 4.5],
        density_g_cm3=[2.6] * len(tops) + [3.3],
    )  # fmt: skip
    coarse = {"dt_s": 0.2, "n_samples": 100, "source_time": synth.Gaussian(0.4, 2.8)}
    assert misfit(compute(graded, **coarse).data, compute(stairs, **coarse).data) < 2e-3


@pytest.mark.parametrize("source", [FORCE, GENERAL])
def test_flattened_uniform_sphere_is_a_whole_space(source):
    """Body waves go along the chord. Flattening does not keep the near field, so accelerations are compared."""
    radius, depth_km, angle, pulse = 6371, 600, np.radians(30), synth.Gaussian(6, 42)
    result = compute(
        UNIFORM, source, depth_km=depth_km, distance_km=radius * angle, azimuth_deg=0, spherical=True,
        partial=WHOLE_SPACE, dt_s=3, n_samples=340, source_time=pulse, quantity="acceleration",
    )  # fmt: skip
    chord = np.array([radius * np.sin(angle), 0, radius - depth_km - radius * np.cos(angle)])
    turn = np.array([[np.cos(angle), 0, np.sin(angle)], [0, 1, 0], [-np.sin(angle), 0, np.cos(angle)]])
    early, now, late = (whole_space(source, chord, result.time_s[0] + shift, pulse) for shift in (-0.1, 0, 0.1))
    expected = to_zrt(turn @ (early - 2 * now + late) / 0.01, 0)
    assert misfit(result.data[0, 0], expected) < 0.03


def test_whole_earth_is_cut_where_the_record_cannot_sense_it():
    earth = VelocityModel(
        top_km=[0, 35, 2890, 5150], vp_km_s=[6, 8, 8, 11], vs_km_s=[3.5, 4.5, 0, 3.5], density_g_cm3=[2.7, 4.4, 11, 13],
        vp_gradient_per_s=[0, 0.002, 0.001, 0], vs_gradient_per_s=[0, 0.001, 0, 0],
    )  # fmt: skip
    long_period = {"distance_km": 2000, "azimuth_deg": 25, "dt_s": 8, "source_time": synth.Gaussian(16, 112)}
    short, long = (compute(earth, spherical=True, n_samples=n, **long_period) for n in (60, 200))
    assert short.settings["n_layers"] < long.settings["n_layers"] / 2
    assert np.abs(short.data - long.data[..., :60]).max() < 1e-3 * np.abs(long.data).max()


def test_500_layers_at_20_hz_converge():
    random = np.random.default_rng(0)
    vs = np.linspace(2, 3.8, 500) * random.uniform(0.93, 1.07, 500)
    model = VelocityModel(top_km=0.01 * np.arange(500), vp_km_s=1.75 * vs, vs_km_s=vs, density_g_cm3=1.6 + 0.3 * vs)
    sharp = {"depth_km": 2, "distance_km": [1, 3], "dt_s": 0.02, "n_samples": 120, "source_time": synth.Step()}
    default, finer = (compute(model, accuracy=accuracy, **sharp) for accuracy in (1e-4, 1e-6))
    assert default.settings["highest_frequency_hz"] > 20
    assert misfit(default.data, finer.data) < 2e-4


def test_double_couple_has_the_textbook_elements():
    strike, dip, rake = np.radians([170, 35, 110])
    nn, ee, dd, ne, nd, ed = np.array(Source.double_couple(170, 35, 110, magnitude=4).moment_tensor_nm) / 10**15.1
    sin, cos = np.sin, np.cos
    assert nn == pytest.approx(-sin(dip) * cos(rake) * sin(2 * strike) - sin(2 * dip) * sin(rake) * sin(strike) ** 2)
    assert ne == pytest.approx(sin(dip) * cos(rake) * cos(2 * strike) + sin(2 * dip) * sin(rake) * sin(2 * strike) / 2)
    assert nd == pytest.approx(-cos(dip) * cos(rake) * cos(strike) - cos(2 * dip) * sin(rake) * sin(strike))
    assert ed == pytest.approx(-cos(dip) * cos(rake) * sin(strike) + cos(2 * dip) * sin(rake) * cos(strike))
    assert dd == pytest.approx(sin(2 * dip) * sin(rake)) and ee == pytest.approx(-nn - dd)
