"""The builds of the kernel, and the sharing of work."""

from importlib import import_module

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import jv
from synth_support import GENERAL, MOD01, OCEAN, compute, misfit

from fastloc import synth
from fastloc._kernels import builds
from fastloc.synth import integrate

BUILDS = builds("reflectivity")


@pytest.mark.parametrize("build", [build for build in BUILDS if build != "portable"])
@pytest.mark.parametrize(
    "options",
    [
        {"model": MOD01, "depth_km": [0, 3, 20], "receiver_depth_km": 3},
        {"model": OCEAN, "source": synth.Source(moment_tensor_nm=GENERAL.moment_tensor_nm, force_n=[1e12] * 3)},
        {
            "partial": synth.PartialResponse(
                source_waves="S", reflections_above=1, separation_depth_km=18, deep_zone="once"
            )
        },
    ],
)
def test_build_agrees_with_the_portable_one(build, options, monkeypatch):
    def traces(name):
        monkeypatch.setattr(integrate, "kernel", lambda _: import_module(BUILDS[name]))
        return compute(**options).data

    assert misfit(traces(build), traces("portable")) < 1e-9


@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize("distance_km", [0, 1e-6, 1, 300])
def test_bessel_table(build, distance_km):
    wavenumbers, table = np.geomspace(1e-5, 300, 1600), np.empty((4, 1600))
    import_module(BUILDS[build]).bessel_table(wavenumbers, np.full(1600, 2.0), distance_km, table)
    np.testing.assert_allclose(table, 2 * jv(np.arange(4)[:, None], wavenumbers * distance_km), atol=1e-13)


@settings(deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 9)), min_size=1, max_size=6), st.integers(1, 40))
def test_every_point_goes_to_one_rank(groups, size):
    ranges = 16 * np.cumsum(groups, axis=1)
    taken, loads = np.zeros((len(ranges), 16 * 14), int), []
    for rank in range(size):
        frequencies, pieces = integrate._share_of(rank, size, ranges)
        loads.append(np.diff(pieces).sum())
        for frequency, (first, stop) in zip(frequencies, pieces, strict=True):
            taken[frequency, first:stop] += 1
    points = np.arange(16 * 14)
    assert (taken == (ranges[:, :1] <= points) & (points < ranges[:, 1:])).all()
    assert size <= len(ranges) or np.ptp(loads) <= 16


def test_threads_and_small_buffers_change_nothing(monkeypatch):
    expected = compute(distance_km=[8, 300], n_samples=600).data
    monkeypatch.setattr(integrate, "_BUFFER_BYTES", 1)
    assert misfit(compute(distance_km=[8, 300], n_samples=600, threads=3).data[:, :1], expected[:, :1]) < 1e-10
