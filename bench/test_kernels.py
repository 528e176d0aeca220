"""One pass of each kernel of location, on one core: pytest bench/test_kernels.py."""

import numpy as np
import pytest

import fastloc
from fastloc.io.reading import read_inputs
from fastloc.joint.blocked import NormalEquations
from fastloc.joint.jhd import StationTerms
from fastloc.location.hypocentres import Effort
from fastloc.location.packing import pack
from fastloc.location.single import FINE, locate_singly
from fastloc.parallel.team import Team
from fastloc.settings import Settings

# 100,000 picks, so that a time in ms is a tenth of that for one pick in ns.
N_EVENTS, PICKS_PER_EVENT = 3125, 32
TEAM = Team(threads=1)


@pytest.fixture(scope="module")
def hypocentres():
    picks, stations, model, _ = fastloc.simulate(N_EVENTS, picks_per_event=PICKS_PER_EVENT)
    inputs = read_inputs(picks, stations, None, Settings(), TEAM)
    _, hypocentres = pack(inputs.catalog, inputs.sites, model, Settings(), TEAM)
    locate_singly(hypocentres)
    hypocentres.linearise()
    return hypocentres


def test_travel_times(benchmark, hypocentres):
    seen = hypocentres.observations
    rays = benchmark(hypocentres.setting.table.rays, hypocentres.sources, seen.first_pick, seen.channel)
    np.testing.assert_allclose(rays[:, 4], hypocentres.distance_km, rtol=1e-6)


def test_times_and_householder(benchmark, hypocentres):
    benchmark(hypocentres.linearise)
    assert hypocentres.leverage.sum() == pytest.approx(4 * N_EVENTS, rel=0.01)


def test_location_from_picks(benchmark, hypocentres):
    copy = hypocentres.subset(hypocentres.located)
    benchmark(copy.locate, Effort.FROM_PICKS | Effort.OTHER_EPICENTRES | Effort.OTHER_DEPTHS, FINE)
    assert np.median(copy.costs) == pytest.approx(np.median(hypocentres.costs), rel=0.01)


def test_elimination(benchmark, hypocentres):
    equations = benchmark(NormalEquations, StationTerms(hypocentres, Settings()).system(False), TEAM)
    # A delay common to all channels only shifts the origin times.
    assert abs(equations.matrix.sum()) < 1e-6 * np.trace(equations.matrix)
