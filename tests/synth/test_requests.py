"""Requests that are refused, and those that are filled in."""

from dataclasses import replace

import numpy as np
import pytest
from synth_support import MOD01, OCEAN, UNIFORM, compute, misfit

from fastloc import InputError, synth


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source_time": synth.Gaussian(0.05, 1)}, "would alias.*sample every 0.025 s"),
        ({"band_hz": [1, 2, 5, 6]}, "would alias.*sample every 0.0833 s"),
        ({"band_hz": [1, 5]}, "would alias"),
        ({"band_hz": [1, 1, 3, 4]}, "room for each taper"),
        ({"slowness_s_km": [0.3, 0.1]}, "must ascend"),
        ({"n_samples": 10**11}, "would take .* GB.*shorter"),
        ({"dt_s": 1e-12, "start_s": 100}, "would take .* GB"),
        ({"distance_km": [1e-9, 50], "receiver_depth_km": 12}, "Bessel functions.*almost at the source"),
        ({"distance_km": 0, "receiver_depth_km": 12}, "at the source itself"),
        ({"distance_km": [1, 2, 3]}, "3 of distance_km, 2 of azimuth_deg"),
        ({"distance_km": -1}, "must not be negative"),
        ({"distance_km": 50000}, "in metres"),
        ({"distance_km": 19000, "spherical": True}, "antipode"),
        ({"depth_km": np.nan}, "depth_km must be finite"),
        ({"depth_km": []}, "one or more"),
        ({"depth_km": -1}, "above the free surface"),
        ({"depth_km": 12000}, "in metres"),
        ({"n_samples": 0}, "at least 1"),
        ({"dt_s": 0}, "must be positive"),
        ({"accuracy": 0.5}, "accuracy must lie between"),
        ({"quantity": "strain"}, "one of displacement"),
        ({"quantity": "velocity", "response": synth.Response()}, "settles what is recorded"),
        ({"model": OCEAN, "depth_km": 1}, "can only be an explosion"),
        ({"model": replace(UNIFORM, density_g_cm3=[2700])}, "layer 1.*kg/m"),
        ({"model": replace(UNIFORM, qs=[0.004])}, "is it 1/Q"),
        ({"model": replace(UNIFORM, vs_km_s=[5.5])}, "bulk modulus"),
        ({"partial": synth.PartialResponse(separation_depth_km=5)}, "must be below the source"),
        ({"partial": synth.PartialResponse(surface_amplification=False), "receiver_depth_km": 1}, "on the surface"),
    ],
)
def test_refused(options, message):
    with pytest.raises(InputError, match=message):
        compute(**options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: synth.Source(), "neither moment nor force"),
        (lambda: synth.Source(moment_tensor_nm=np.triu(np.ones((3, 3)))), "symmetric"),
        (lambda: synth.Source.double_couple(0, 100, 0, magnitude=3), "dip must lie"),
        (lambda: synth.Source.explosion(), "either as a magnitude"),
        (lambda: synth.Source.explosion(magnitude=1e15), "is it a moment"),
        (lambda: synth.PartialResponse(deep_zone="once"), "need a separation depth"),
        (lambda: synth.PartialResponse(reflections_above=-1), "whole number"),
        (lambda: synth.Triangle(0), "must be positive"),
    ],
)
def test_refused_parts(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_memory_limit_can_be_set(monkeypatch):
    monkeypatch.setenv("FASTLOC_MEMORY_GB", "0.01")
    with pytest.raises(InputError, match=r"has 0\.01 GB to use: ask for fewer"):
        compute(distance_km=np.arange(1, 1000), azimuth_deg=0)


def test_missing_properties_are_filled_in(caplog):
    bare = replace(MOD01, density_g_cm3=None, qs=None)
    assert misfit(compute(bare).data, compute(replace(MOD01, density_g_cm3=0.252 + 0.379 * MOD01.vp_km_s)).data) < 1e-12
    assert "no densities" in caplog.text


def test_free_surface_is_the_first_top():
    raised = compute(replace(MOD01, top_km=MOD01.top_km - 2), depth_km=10)
    assert misfit(raised.data, compute().data) < 1e-10
    assert (raised.receiver_depth_km == -2).all()


def test_record_that_ends_before_the_waves_come(caplog):
    early = compute(distance_km=[8, 300]).data[0]
    assert "ends before any wave reaches 300 km" in caplog.text
    assert np.abs(early[1]).max() < 1e-5 * np.abs(early[0]).max()
