import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import CRUST, HALF_SPACE, RING, coverage, errors_km, network, picks_of, quakes
from scipy import stats
from scipy.optimize import least_squares

import fastloc
from fastloc.location.regions import ellipse_factor, interval_factor


def located(truth, stations, model, noise_s=0.0, phases="PS", **options):
    return fastloc.locate(
        picks_of(truth, stations, model, noise_s, phases), stations, model, threads=1, **options
    ).events


@settings(max_examples=25)
@given(st.floats(-25, 25), st.floats(-25, 25), st.floats(0.5, 30))
def test_exact_picks_give_the_source(east, north, depth):
    truth = quakes([(east, north, depth)])
    found = located(truth, network(RING), CRUST)
    assert np.abs(errors_km(found, truth)).max() < 0.03
    assert abs((found.time - truth.time).dt.total_seconds()[0]) < 0.005


def test_minimum_is_that_of_scipy():
    stations, truth = network(RING), quakes([(3, -4, 5.5)] * 30)
    picks = picks_of(truth, stations, HALF_SPACE, 0.05)
    result = fastloc.locate(picks, stations, HALF_SPACE)
    error_s = result.picks.phase.map(dict(zip("PS", result.summary["pick_error_s"], strict=True)))[:18].to_numpy()

    def misfit(x):
        predicted = picks_of(quakes([x[1:]]), stations, HALF_SPACE).time
        return ((picks.time[:18] - predicted).dt.total_seconds().to_numpy() - x[0]) / error_s

    # Cauchy's loss of scale 2 is Student's t with 4 degrees of freedom.
    best = least_squares(misfit, [0.1, 3, -4, 5], loss="cauchy", f_scale=2, diff_step=1e-3).x
    assert np.abs(errors_km(result.events[:1], quakes([best[1:]]))).max() < 0.01


def test_smiths_event_r0():
    stations = network([(0, 0), (100, 0), (0, 100), (-100, 0), (0, -100), (150, 150), (-200, 100)])
    truth, model = quakes([(20, 10, 100)]), fastloc.VelocityModel(top_km=[0], vp_km_s=[8], vs_km_s=[4.6])
    found = located(truth, stations, model, phases="P")
    assert np.abs(errors_km(found, truth)).max() < 0.01
    # Smith's 75.55 is for a flat Earth (see test_blocked). These are his rows on a sphere, by differences over 100 m.
    moved = [
        picks_of(quakes([step + np.array([20, 10, 100])]), stations, model, phases="P").time
        for step in np.eye(4, 3) / 10
    ]
    rows = np.c_[np.ones(7), 100 * np.transpose([(time - moved[3]).dt.total_seconds() for time in moved[:3]])]
    assert found.condition_number[0] == pytest.approx(np.linalg.cond(rows.T @ rows), rel=0.005)


def test_gap_and_nearest_station():
    found = located(quakes([(0, 0, 6)]), network([(0, 10), (20, 0), (0, -30), (15, 15)]), CRUST).iloc[0]
    assert (found.gap_deg, found.secondary_gap_deg, found.nearest_km) == pytest.approx((180, 270, 10), abs=0.05)


@pytest.mark.parametrize("confidence", [0.5, 0.68, 0.9, 0.95, 0.99])
def test_region_factors_are_the_quantiles(confidence):
    dof = np.array([8, 9.5, 20, 114, 1e9])
    np.testing.assert_allclose(ellipse_factor(confidence, dof), np.sqrt(2 * stats.f.ppf(confidence, 2, dof)), rtol=1e-6)
    np.testing.assert_allclose(interval_factor(confidence, dof), stats.t.ppf((1 + confidence) / 2, dof), rtol=2e-4)
    assert ellipse_factor(0.9, np.array([3.0, 114.0])) == pytest.approx([3.305, 2.168], abs=1e-3)


def test_fixed_depth_needs_only_three_picks():
    truth, stations = quakes([(2, 3, 7)]), network([(-15, -10), (20, -5), (0, 22)])
    found = located(truth, stations, CRUST, phases="P", fix_depth_km=7)
    assert np.abs(errors_km(found, truth)).max() < 0.01
    assert (found.depth_error_km[0], found["flags"][0]) == (0, "depth_fixed")
    with pytest.raises(fastloc.FastlocError, match="1 with too few picks"):
        located(truth, stations, CRUST, phases="P")


@pytest.mark.parametrize("blunder_s", [60, -60, 3600, -3600, 4e7])
def test_one_blunder_is_flagged_and_harmless(blunder_s):
    truth, stations = quakes([(4, -3, 9)]), network(RING)
    picks = picks_of(truth, stations, CRUST, 0.01)
    picks.loc[14, "time"] += pd.Timedelta(seconds=blunder_s)
    result = fastloc.locate(picks, stations, CRUST)
    assert np.abs(errors_km(result.events, truth)).max() < 0.15
    assert result.picks.index[result.picks.status == "outlier"].tolist() == [14]


def test_stated_uncertainties_steer_the_fit():
    truth, stations = quakes([(4, -3, 9)] * 200), network(RING)
    picks = picks_of(truth, stations, CRUST)
    picks["uncertainty_s"] = np.where(np.arange(len(picks)) % 3, 0.01, 0.1)
    picks["time"] += pd.to_timedelta(np.random.default_rng(0).normal(0, picks.uncertainty_s), unit="s")
    told, untold = (
        fastloc.locate(table, stations, CRUST).events for table in (picks, picks.drop(columns="uncertainty_s"))
    )
    assert errors_km(told, truth).std() < 0.85 * errors_km(untold, truth).std()


class TestHeights:
    def test_source_above_sea_floor_stations(self):
        stations, truth = network(RING, elevation_m=np.linspace(-4523, -3000, 9)), quakes([(2, 1, 2.0)])
        result = fastloc.locate(picks_of(truth, stations, HALF_SPACE), stations, HALF_SPACE)
        assert np.abs(errors_km(result.events, truth)).max() < 0.02
        assert result.stations.elevation_m[0] == -4523

    def test_volcano(self):
        stations = network(np.array(RING) / 4, elevation_m=np.linspace(3500, 2000, 9))
        truth = quakes([(0.5, 0.2, -1.5), (0.5, 0.2, -9.0)])
        found = located(truth, stations, HALF_SPACE, min_depth_km=None)
        assert np.abs(errors_km(found, truth)[0]).max() < 0.02
        assert found.depth_km[1] >= -3.5

    def test_best_fit_in_the_air_is_bounded_and_flagged(self):
        stations = network(np.array(RING) / 4, elevation_m=np.linspace(3500, 2000, 9))
        found = located(quakes([(0.5, 0.2, -3.8)]), stations, HALF_SPACE).iloc[0]
        assert (found.depth_km, found.status) == (-3.5, "located")
        assert "depth_at_ceiling" in found["flags"]

    def test_borehole_sensors_below_the_source(self):
        stations, truth = (
            network(np.array(RING) / 5, elevation_m=500.0, burial_m=np.linspace(0, 4000, 9)),
            quakes([(1, 1, 1.2)]),
        )
        assert np.abs(errors_km(located(truth, stations, CRUST), truth)).max() < 0.02

    def test_trial_depth_does_not_matter(self):
        stations, truth = network(RING), quakes(np.random.default_rng(0).uniform([-20, -20, 1], [20, 20, 18], (60, 3)))
        without = located(truth, stations, CRUST, 0.03)
        for depth_km in (0, 1, 8, 15):
            found = located(
                truth, stations, CRUST, 0.03, events=truth.assign(depth_km=depth_km, latitude=truth.latitude + 0.1)
            )
            assert np.abs(errors_km(found, without)).max() < 1e-6

    @pytest.mark.parametrize("seed", range(5))
    def test_blast_seen_by_three_stations(self, seed):
        stations = network([(14, 0), (-9, 15), (-10, -18)])
        picks = picks_of(quakes([(0, 0, 0)]), stations, CRUST, 0.05, seed=seed)
        found = fastloc.locate(picks, stations, CRUST).events.iloc[0]
        assert "depth_unresolved" in found["flags"] or found.depth_km - found.depth_error_km <= 0

    def test_no_stripes_in_depth(self):
        rng = np.random.default_rng(0)
        truth = quakes(np.c_[rng.uniform(-18, 18, (5000, 2)), np.linspace(0.5, 20, 5000)])
        depth_km = located(truth, network(RING), CRUST, 0.05).depth_km
        counts, _ = np.histogram(depth_km, np.arange(1.95, 18, 0.1))
        assert stats.chisquare(counts).pvalue > 0.001
        assert (np.abs(depth_km.to_numpy()[:, None] - CRUST.top_km[1:]) < 0.005).sum() < 20


class TestGeometry:
    def test_offshore_event_has_large_errors(self):
        coast = network([(0, -40), (-3, -20), (2, 0), (-2, 22), (1, 41)])
        offshore, inside = (
            located(quakes([(80, 5, 10)] * 50), coast, CRUST, 0.05),
            located(quakes([(3, 5, 10)] * 50), network(RING), CRUST, 0.05),
        )
        assert offshore.ellipse_major_km.median() > 3 * inside.ellipse_major_km.median()
        assert (offshore.gap_deg > 300).all()

    @pytest.mark.parametrize("east_km", [80, 12])
    def test_line_of_stations_has_a_mirror(self, east_km):
        line, truth = network([(0, north) for north in (-40, -20, 0, 22, 41)]), quakes([(east_km, 5, 10)])
        found = located(truth, line, CRUST, 0.01, fix_depth_km=10)
        assert "mirror" in found["flags"][0]
        assert min(np.abs(errors_km(found, quakes([(side, 5, 10)]))).max() for side in (east_km, -east_km)) < 0.5

    def test_surrounded_event_has_none(self):
        assert located(quakes([(3, 5, 10)]), network(RING), CRUST, 0.02)["flags"][0] == ""

    @pytest.mark.parametrize("centre", [(-17.0, 179.99), (90.0, 0.0), (-89.95, 33.0), (-0.5, -0.5)])
    @pytest.mark.parametrize("wrap", [False, True])
    def test_network_turned_elsewhere(self, centre, wrap):
        places = [(3, -4, 6), (-8, 2, 12), (0, 0, 4)]
        stations = network(RING, centre)
        if wrap:
            stations["longitude"] %= 360
        runs = [
            fastloc.locate(picks_of(truth, sites, CRUST, 0.03), sites, CRUST, threads=1)
            for truth, sites in ((quakes(places), network(RING)), (quakes(places, centre), stations))
        ]
        here, there = (run.events for run in runs)
        sizes = [
            np.linalg.norm(errors_km(found, quakes(places, at)), axis=1)
            for found, at in ((here, (40, 20)), (there, centre))
        ]
        np.testing.assert_allclose(*sizes, atol=0.005)
        # The estimate of the model's error is made on a grid, which turns with the meridians.
        np.testing.assert_allclose(here.ellipse_major_km, there.ellipse_major_km, rtol=0.05)
        variances = [[np.linalg.eigvalsh(run.covariance.event(name)) for name in here.event_id] for run in runs]
        np.testing.assert_allclose(*np.sqrt(variances), rtol=0.02)

    def test_swapped_coordinates_are_refused(self):
        truth, stations = quakes([(3, 5, 10)]), network(RING)
        picks = picks_of(truth, stations, CRUST)
        swapped = stations.rename(columns={"latitude": "longitude", "longitude": "latitude"})
        with pytest.raises(fastloc.InputError, match="swapped"):
            fastloc.locate(picks, swapped, CRUST, events=truth)
        with pytest.raises(fastloc.InputError, match="swapped"):
            fastloc.locate(picks, stations.assign(latitude=-117.0), CRUST)


def test_every_event_keeps_a_row_and_a_reason():
    truth, stations = quakes([(1, 1, 5)] * 5), network(RING)
    picks = picks_of(truth, stations, CRUST)
    picks.loc[picks.event_id == "e1", "station"] = "NOWHERE"
    place = picks.groupby("event_id").cumcount()
    picks = picks[(place < picks.event_id.map({"e0": 18, "e1": 18, "e2": 3, "e3": 4, "e4": 0}))]
    result = fastloc.locate(picks, stations, CRUST, events=truth)
    assert result.events.status.tolist() == [
        "located",
        "no usable picks",
        "too few picks",
        "too few stations",
        "no picks",
    ]
    assert result.events.latitude.notna().tolist() == [True, False, False, False, False]
    assert len(result.picks) == len(picks)


def test_regions_hold_the_truth_as_often_as_they_say():
    truth = quakes(np.random.default_rng(1).uniform([-15, -15, 3], [15, 15, 14], (2000, 3)))
    # Fisher's quantile makes up for a robust fit's wider scatter in the tail, but less so near the centre.
    for confidence, tolerance in ((0.9, 0.03), (0.68, 0.045)):
        shares = coverage(located(truth, network(RING), HALF_SPACE, 0.03, confidence=confidence), truth, "relative_")
        assert shares == pytest.approx((confidence, confidence), abs=tolerance)
