"""Green's function libraries."""

import numpy as np
import pytest
from synth_support import GENERAL, MOD01, OCEAN, PULSE, compute, misfit

from fastloc import InputError, synth

GRID = {"depth_km": [12, 4], "distance_km": [8, 30, 15], "dt_s": 0.1, "n_samples": 200}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("library") / "greens.h5"
    synth.greens_library(MOD01, reduction_km_s=8, **GRID).save(path)
    return path


@pytest.mark.parametrize(
    "options",
    [
        {"source": GENERAL, "source_time": PULSE},
        {"source": synth.Source(force_n=[1, 2, 3]), "source_time": synth.Triangle(1), "quantity": "acceleration"},
        {
            "source": synth.Source.explosion(magnitude=3),
            "source_time": None,
            "response": synth.Response(zeros=[0], poles=[-1]),
        },
        {"source": GENERAL, "source_time": synth.Gaussian(0.5, 0)},
    ],
)
def test_library_serves_any_source(stored, options):
    places = {"depth_km": [4, 12], "distance_km": [30, 8, 30], "azimuth_deg": [10, 100, 250]}
    direct = compute(reduction_km_s=8, **places, **options)
    for library in synth.GreensLibrary.load(stored), synth.GreensLibrary.load(stored, distance_km=[30, 8]):
        served = library.seismograms(**places, **options)
        assert misfit(served.data, direct.data) < 2e-4
        np.testing.assert_array_equal(served.time_s, direct.time_s)


def test_library_defaults_to_its_whole_grid_and_its_own_source_function():
    library = synth.greens_library(MOD01, source_time=PULSE, band_hz=[0.5, 2], **GRID)
    direct = compute(azimuth_deg=40, band_hz=[0.5, 2], **GRID)
    assert misfit(library.seismograms(GENERAL, azimuth_deg=40).data, direct.data) < 2e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distance_km": 16}, "distance_km 16 was not computed; the nearest is 15"),
        ({"source_time": synth.Step()}, "reach past the library's"),
        ({"source_time": synth.Gaussian(2, 0)}, "centre it later"),
        ({"depth_km": 2}, "can only be an explosion"),
    ],
)
def test_library_refuses_what_it_cannot_serve(options, message):
    library = synth.greens_library(OCEAN, source_time=synth.Gaussian(0.5, 3), **GRID | {"depth_km": [2, 5]})
    with pytest.raises(InputError, match=message):
        library.seismograms(GENERAL, **{"azimuth_deg": 0, "depth_km": 5} | options)


def test_a_library_is_not_read_as_seismograms(stored):
    with pytest.raises(InputError, match="is a greens library file"):
        synth.Seismograms.load(stored)


@pytest.mark.parametrize("vertical_nm", [0, 1e-300, 1e-10, -3e15])
def test_axial_terms_summed_in_the_kernel_equal_those_kept_apart(vertical_nm):
    source = synth.Source(moment_tensor_nm=[2e15, 1e15, vertical_nm, 0, 1e14, 0])
    apart = synth.greens_library(MOD01, source_time=PULSE, **GRID).seismograms(source, azimuth_deg=40)
    assert misfit(apart.data, compute(source=source, azimuth_deg=40, **GRID).data) < 2e-4
