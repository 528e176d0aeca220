"""The acceptance checks of the method after Galea (1994): whole space, identities, coefficients, published values."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import hilbert
from synth_support import (
    GENERAL,
    MOD01,
    OCEAN,
    WHOLE_SPACE,
    compute,
    misfit,
    offset_of,
    propagator_response,
    spectrum_at,
    tensor_of,
    to_zrt,
)

from fastloc import VelocityModel, synth
from fastloc._kernels import kernel
from fastloc.synth import PartialResponse
from fastloc.synth.integrate import make_stack
from fastloc.synth.medium import Layers, Medium
from fastloc.synth.terms import TERMS

THRUST = synth.Source.double_couple(170, 35, 110, moment_nm=1)
ELASTIC = Medium(replace(MOD01, qp=None, qs=None), False, 1e-4).layers()


def test_whole_space_spectrum():
    model = VelocityModel(top_km=[0], vp_km_s=[6.2], vs_km_s=[3.54], density_g_cm3=[2.6], qp=[100], qs=[50])
    omega, offset = 2 * np.pi, offset_of(20, 25, -12)
    r = np.linalg.norm(offset)
    g, tensor = offset / r, tensor_of(GENERAL)

    def derivatives(speed):
        """Of exp(ikr)/r: the tensor times its gradient, and times its third derivatives."""
        x = 1j * omega / speed * r
        wave = np.exp(x) / r**4
        third = (x**3 - 6 * x**2 + 15 * x - 15) * g * (g @ tensor @ g)
        third += (x**2 - 3 * x + 3) * (g * np.trace(tensor) + 2 * tensor @ g)
        return wave * r**2 * (x - 1) * tensor @ g, wave * third

    alpha, beta = 6.2 * (1 - 0.005j), 3.54 * (1 - 0.01j)
    (gradient, of_s), (_, of_p) = derivatives(beta), derivatives(alpha)
    expected = to_zrt(-((omega / beta) ** 2 * gradient + of_s - of_p) / (4 * np.pi * 2.6 * omega**2), 25)
    np.testing.assert_allclose(spectrum_at(model, GENERAL, 1, 12.0, 20.0, 25, 1, WHOLE_SPACE), expected, rtol=1e-5)


def assert_matches_propagator(layers, depth_km, s, k, tolerance):
    stack = make_stack(layers, np.array([depth_km]), 0.0, PartialResponse(), None)
    out = np.empty((len(TERMS), 1, 1, 2, 16))
    kernel("reflectivity").integrands(
        stack.table, stack.sources, 0, stack.switches, np.arange(len(TERMS), dtype=np.intc),
        np.array([s]), np.zeros(1, complex), np.full(16, k), np.array([[0, 16]]), np.inf, out,
    )  # fmt: skip
    term = dict(zip(TERMS, (out[:, 0, 0, 0, 0] + 1j * out[:, 0, 0, 1, 0]) / 2, strict=True))
    _, vp, vs, density = stack.table[stack.sources[0], :4]
    ratio = 1 - 2 * (vs / vp) ** 2
    found = np.array(
        [
            [(term["m1_sum"] + term["m1_difference"]) / 2, term["m1_down"]],
            [ratio * -term["hh_radial"] - term["dd_radial"], term["dd_down"] + ratio * term["hh_down"]],
            [-term["hh_radial"], term["hh_down"]],
            [term["f0_radial"], -term["f0_down"]],
        ]
    ).T * [density * vs**2, density * vp**2, 1 / k, 1]
    expected = propagator_response(stack.table, stack.sources[0], s, k)
    assert (np.abs(found - expected) <= tolerance * np.abs(expected).max(axis=0)).all()


@pytest.mark.parametrize("slowness_s_km", [0.02, 0.1, 0.12, 0.17, 0.21])
def test_recursion_equals_propagator(slowness_s_km):
    assert_matches_propagator(ELASTIC, 12.0, 0.01 + 0.6j * np.pi, 0.6 * np.pi * slowness_s_km, 1e-10)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.floats(0.01, 0.8), st.floats(-4, 0.3))
def test_random_layers_equal_propagator_down_to_the_static_limit(seed, k, log_omega):
    random = np.random.default_rng(seed)
    vs = random.uniform(1.5, 4.5, 5)
    materials = np.c_[vs * random.uniform(1.5, 2.2, 5), vs, random.uniform(2, 3.3, 5), np.zeros((5, 2))]
    layers = Layers(np.append(0, np.cumsum(random.uniform(0.1, 1.5, 4))), materials)
    assert_matches_propagator(layers, random.uniform(0.05, 5), 10**log_omega * (0.1 + 1j), k, 1e-5)


@pytest.mark.parametrize(("model", "separation_km"), [(MOD01, 18), (MOD01, 27.5), (OCEAN, 6)])
def test_zones_sum_to_the_whole(model, separation_km):
    def zones(**keep):
        return compute(model, depth_km=[2 + model.top_km[1], 5.5], partial=PartialResponse(**keep)).data

    split = {"separation_depth_km": separation_km}
    assert misfit(zones(**split), zones()) < 1e-10
    shallow, direct = zones(**split, deep_zone="none"), zones(**split, deep_zone="none", shallow_zone="none")
    deep = zones(**split, shallow_zone="none") - direct
    assert misfit(shallow + deep, zones()) < 1e-10
    assert misfit(shallow, zones()) > 1e-3


@pytest.mark.parametrize("receiver_km", [0, 5, 20])
def test_wave_types_sum_to_the_whole(receiver_km):
    parts = [
        compute(receiver_depth_km=receiver_km, partial=PartialResponse(source_waves=one, receiver_waves=other)).data
        for one, other in product("PS", "PS")
    ]
    assert misfit(sum(parts), compute(receiver_depth_km=receiver_km).data) < 1e-10


def test_coefficients():
    omega, p = 2 * np.pi, 0.1

    def in_displacement(matrix, layers, outgoing, incident):
        """From amplitudes of P and (S − P)/κ to unit displacements, given each wave's layer."""

        def basis(layer):
            _, vp, vs, *_ = layers[layer]
            kappa = (omega / vs) ** 2
            return np.diag([1 / vp, 1j / vs]) @ np.array([[1, -1 / kappa], [0, 1 / kappa]])

        return basis(outgoing) @ np.array(matrix) @ np.linalg.inv(basis(incident))

    table = np.c_[ELASTIC.thickness_km, ELASTIC.materials]
    deep, top = np.ascontiguousarray(table[5:]), np.ascontiguousarray(table[:2])
    (r_down, r_sh), (t_down, _), *_ = kernel("reflectivity").coefficients(deep, 1j * omega, omega * p)
    surface, _ = kernel("reflectivity").coefficients(top, 1j * omega, omega * p)[4]
    for found, expected in [
        (in_displacement(r_down, deep, 0, 0), [[0.076966, -0.044189], [-0.052181, 0.016448]]),
        (in_displacement(t_down, deep, 1, 0), [[1.011424, 0.079450], [-0.080640, 0.922867]]),
        (r_sh, -0.075226),
        (in_displacement(surface, top, 0, 0), [[-0.767196, 0.499124], [0.824263, 0.767196]]),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("frequency_hz", "expected"),
    [
        (1, [-13.3241 - 1.0381j, 17.6097 - 20.2042j, 4.2496 - 4.1994j]),
        (5, [2.8695 - 3.5519j, -1.0031 + 1.3227j, -2.9996 + 5.8224j]),
    ],
)
def test_spectrum(frequency_hz, expected):
    up, radial, transverse = 1e6 * spectrum_at(MOD01, THRUST, frequency_hz, 12.0, 175.0, 190, 0.8, PartialResponse())
    np.testing.assert_allclose([radial, transverse, -up], expected, rtol=1e-3)


@cache
def galea_vertical(**switches):
    sensor, anti_alias = np.roots([1, 2 * 0.587 * 6.58, 6.58**2]), np.roots([1, 2**0.5 * 60 * np.pi, (60 * np.pi) ** 2])
    earss = synth.Response(zeros=[0] * 4, poles=[*sensor, -1, *anti_alias], gain=1.563e10 * (60 * np.pi) ** 2)
    result = synth.seismograms(
        MOD01, THRUST, depth_km=12, distance_km=175, azimuth_deg=190, dt_s=0.02, n_samples=1024, reduction_km_s=8,
        band_hz=[1, 2, 7, 9], slowness_s_km=[0.1, 0.108, 0.282, 0.29], response=earss, dispersion=False,
        partial=PartialResponse(**switches), accuracy=1e-3, threads=1,
    )  # fmt: skip
    return result.data[0, 0, 0]


REDUCED_S = 0.02 * np.arange(1024)


def test_pn_time():
    envelope = np.abs(hilbert(galea_vertical()))
    is_pn = REDUCED_S < 4.2
    assert REDUCED_S[envelope[is_pn].argmax()] + 175 / 8 == pytest.approx(25.9, abs=0.15)
    assert envelope[is_pn].max() / envelope[REDUCED_S < 17].max() == pytest.approx(0.11, abs=0.02)
    assert np.abs(galea_vertical()[REDUCED_S < 3]).max() < 0.05 * envelope[is_pn].max()


@pytest.mark.parametrize(
    ("switches", "expected"),
    [
        ({"surface_reflections": False}, [0.99, 0.91, 0.13]),
        ({"separation_depth_km": 18, "deep_zone": "once"}, [1.00, 0.91, 0.68]),
        ({"source_waves": "P", "receiver_waves": "P"}, [0.97, 0.93, 0.40]),
        ({"source_waves": "S", "receiver_waves": "P"}, [0.21, 0.38, 0.92]),
        ({"source_waves": "S", "receiver_waves": "P", "surface_reflections": False}, [0.21, 0.36, 0.10]),
        ({"source_waves": "P", "receiver_waves": "S"}, [0.08, 0.14, 0.06]),
    ],
)
def test_partial_responses(switches, expected):
    windows = [(begin <= REDUCED_S) & (end > REDUCED_S) for begin, end in [(3.5, 7), (7, 9), (9, 17)]]
    ratios = [
        np.linalg.norm(galea_vertical(**switches)[inside]) / np.linalg.norm(galea_vertical()[inside])
        for inside in windows
    ]
    np.testing.assert_allclose(ratios, expected, atol=0.05)
