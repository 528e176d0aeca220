import numpy as np
import pandas as pd
import pytest
from dense_hdc import differences, random_rows
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import CRUST, RING, coverage, errors_km, network, picks_of, quakes

import fastloc
from fastloc._kernels import kernel
from fastloc.joint.f_test import f_tail
from fastloc.location import weights

STATIONS = network(RING)
TRUTH = quakes(np.random.default_rng(0).normal([0, 0, 11], [1.5, 1.5, 0.8], (30, 3)))
DELAYS_S = (np.random.default_rng(1).normal(0, 0.08, (len(RING), 1)) + 0.005 * np.array(RING)[:, :1]) * [1, 1.71]
PICKS = picks_of(TRUTH, STATIONS, CRUST, 0.01, delays_s=DELAYS_S)
CLEAN = picks_of(TRUTH, STATIONS, CRUST, 0.02)


def relocate(picks=PICKS, **options):
    return fastloc.relocate(picks, STATIONS, CRUST, threads=1, **options)


def locate(picks=CLEAN, **options):
    return fastloc.locate(picks, STATIONS, CRUST, threads=1, **options)


def miss_km(result, relative=False):
    errors = errors_km(result.events, TRUTH)
    return np.nanmedian(np.linalg.norm(errors - relative * np.nanmean(errors, axis=0), axis=1))


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from([3, 4]), st.sampled_from([0, 0.02]))
def test_hdc_matches_the_dense_formulas(seed, n_free, spread):
    found = differences(random_rows(seed, spread=spread), n_free, is_common=spread == 0)
    assert max(found.values()) < 1e-9, found


def test_the_sparse_products_allow_an_event_the_same_pair_twice():
    rng, first_row, pair = np.random.default_rng(0), np.array([0, 4, 7]), np.array([0, 2, 2, 3, 1, 1, 3])
    values, event, dense = rng.normal(size=(7, 4)), np.repeat([0, 1], [4, 3]), np.zeros((2, 4, 4))
    np.add.at(dense, (event, pair), values)
    gram, taken, product = np.einsum("epi,eqi->pq", dense, dense), np.zeros((4, 4)), np.empty_like(values)
    kernel("cluster").subtract_gram(first_row, pair, values, taken)
    kernel("cluster").times_symmetric(first_row, pair, values, gram, product)
    assert -taken == pytest.approx(np.triu(gram)) and product == pytest.approx((gram @ dense)[event, pair])


@given(st.floats(0, 50), st.integers(1, 5000), st.integers(1, 500_000))
def test_the_tail_of_f_agrees_with_scipy(ratio, upper, lower):
    from scipy.special import fdtrc

    assert f_tail(ratio, upper, lower) == pytest.approx(fdtrc(upper, lower, ratio), abs=1e-5)


def test_hdc_removes_path_anomalies_from_the_shape():
    picks = PICKS[np.random.default_rng(2).random(len(PICKS)) < 0.7]
    result = relocate(picks, method="hdc")
    assert result.summary["converged"]
    # The delays put the hypocentroid 1 km off, which tilts the depths; the epicentres keep their pattern.
    together_km, singly_km = (errors_km(each.events, TRUTH)[:, :2].std(axis=0) for each in (result, locate(picks)))
    assert (together_km < 0.5 * singly_km).all()
    assert result.picks.importance.sum() == pytest.approx(29 * 4, abs=1e-2)
    assert result.table("station_importances").importance.sum() == pytest.approx(4, abs=1e-3)
    assert not result.summary["point_test"]["could_be_a_point"]
    assert result.terms.reading_error_s.median() == pytest.approx(0.01, rel=0.35)


def test_hdc_finds_a_point_to_be_one_and_its_errors_honest():
    truth = quakes([(1, 1, 11)] * 60)
    result = relocate(picks_of(truth, STATIONS, CRUST, 0.02), method="hdc")
    assert result.summary["point_test"]["p_value"] > 0.01
    assert 0.78 < coverage(result.events, truth, "relative_")[0] < 0.99


def test_hdc_lists_the_events_that_share_nothing():
    apart = network([(east + 3, north - 4) for east, north in RING]).assign(station=lambda table: "T" + table.station)
    picks = pd.concat([PICKS[~PICKS.event_id.isin(["e0", "e1"])], picks_of(TRUTH[:2], apart, CRUST, 0.01)])
    events = fastloc.relocate(picks, pd.concat([STATIONS, apart]), CRUST, method="hdc").events
    assert events.status.value_counts()[["located", "not linked to the cluster"]].tolist() == [28, 2]


@pytest.mark.parametrize("options", [{}, {"master_fixed": "position,time"}, {"master_residuals": True}])
def test_a_master_pins_the_cluster(options):
    result = relocate(method="master", master="e3", events=TRUTH, **options)
    assert np.abs(errors_km(result.events, TRUTH)[3]).max() < 1e-3
    assert miss_km(result) < 0.25 < miss_km(locate(PICKS))
    if "master_fixed" in options:
        assert abs(result.events.time[3] - TRUTH.time[3]) < pd.Timedelta("2us")
        assert result.terms.term_s.to_numpy() == pytest.approx(DELAYS_S.ravel(), abs=0.03)


def test_a_master_may_hold_its_depth_alone():
    result = relocate(method="master", master="e3", master_fixed="depth", events=TRUTH)
    east, north, depth = errors_km(result.events, TRUTH)[3]
    assert abs(depth) < 1e-5 < np.hypot(east, north)
    with pytest.raises(fastloc.InputError, match="not in the input"):
        relocate(method="master", master="nobody")


def test_the_homogeneous_method_keeps_only_events_with_every_channel():
    picks = PICKS[~((PICKS.event_id == "e5") & (PICKS.station == "S1"))]
    result = relocate(picks, method="homogeneous", channels="S0:P,S0:S,S1,S2,S3,S4,S5,S6")
    events = result.events
    assert events.status[5] == "lacks a required channel"
    assert set(events.n_picks.drop(5)) == {8}
    assert result.summary["group_dof"] == (29 - 1) * (8 - 4)
    used = result.picks[result.picks.final_weight > 0]
    scatter = (used.residual_s * used.final_weight).groupby([used.station, used.phase], observed=True).var(ddof=0)
    assert result.summary["group_scatter_s"] == pytest.approx(np.sqrt(scatter.sum() * 29 / 112), rel=1e-3)
    assert len(relocate(picks, method="homogeneous").summary["channels"]) >= 16


@pytest.mark.parametrize("method", ["hdc", "jhd"])
def test_known_events_calibrate_a_cluster(method):
    exact, vague = (relocate(method=method, calibration=TRUTH[:3].assign(epicentre_error_km=km)) for km in (0, 3))
    assert miss_km(exact) < 0.2
    assert abs((exact.events.time - TRUTH.time).dt.total_seconds().median()) < 0.02
    assert exact.events.ellipse_major_km.median() < 0.3
    widening = np.sqrt(max(vague.summary["calibration"]["misfit_ratio"], 1))
    assert vague.events.ellipse_major_km.median() == pytest.approx(widening * 3 / np.sqrt(3), rel=0.15)


@pytest.mark.parametrize("constraint", ["prior", "sum"])
def test_tied_terms_keep_their_factor(constraint):
    ties = pd.DataFrame(
        {"station": ["*", "*", "S8"], "phase": ["P", "S", "*"], "term": "*", "factor": [1, 1.71, 1], "use": [1, 1, 0]}
    )
    result = relocate(method="jhd", ties=ties, constraint=constraint)
    terms = result.terms.pivot(index="station", columns="phase", values="term_s")
    assert terms.S.to_numpy() == pytest.approx(1.71 * terms.P.to_numpy(), abs=1e-6)
    assert set(result.picks.status[result.picks.station == "S8"]) == {"not selected"}
    assert miss_km(result, relative=True) < 0.15


def test_a_result_is_the_next_runs_input(tmp_path):
    first, path = relocate(method="jhd"), tmp_path / "run.h5"
    first.save(path)
    again = fastloc.locate(path, path, path, events=path, terms=path, select_ids=path)
    assert np.median(np.linalg.norm(errors_km(again.events, first.events), axis=1)) < 0.03
    assert again.picks.term_s.to_numpy() == pytest.approx(first.picks.term_s.to_numpy(), abs=1e-6)


def test_selection_leaves_a_row_and_a_reason(tmp_path):
    def kept(**options):
        events = locate(**options).events
        assert set(events.status) == {"located", "not selected"}
        return events.event_id[events.status == "located"].tolist()

    (tmp_path / "ids.txt").write_text("# two of them\ne2\ne7  deep\n")
    assert kept(select_ids="e2,e7") == kept(select_ids=tmp_path / "ids.txt") == ["e2", "e7"]
    assert kept(select_time="2024-05-01T12:27:30,") == ["e28", "e29"]
    found = locate().events
    assert kept(select_region=(40, 41, 19, 21)) == found.event_id[found.latitude > 40].tolist()
    assert kept(max_rms_s=0.017) == found.event_id[found.rms_s <= 0.017].tolist()
    assert "e0" not in kept(picks=CLEAN[2:], min_picks=18)


def test_weight_functions_have_their_published_values():
    assert weights.jeffreys(np.array([0, 2, 3, 4, 5, 1e6]), 0.002, 1) == pytest.approx(
        [0.998, 0.985, 0.847, 0.144, 0.0019, 0], abs=5e-4
    )
    assert weights.boxcar(np.array([-1, 2, 4.0]), 1, 2).tolist() == [1, 0.5, 0]
    factor = weights.by_sector(np.zeros(5, int), np.array([350, 10, 20, 100, 200.0]), np.ones(5), 4, -45)
    assert factor**2 == pytest.approx(np.array([1 / 3, 1 / 3, 1 / 3, 1, 1]) * 5 / 3)


def test_equal_weights_are_plain_least_squares_and_the_others_shut_out_a_blunder():
    picks = CLEAN.copy()
    picks.loc[4, "time"] += pd.Timedelta("1s")
    assert locate(picks, weights="equal").picks.residual_s[:18].sum() == pytest.approx(0, abs=2e-3)
    assert np.linalg.norm(errors_km(locate(picks, weights="equal").events, TRUTH)[0]) > 0.5
    for product in ("boxcar:0.2,0.1", "gaussian:0.2", "jeffreys:0.002,0.05", "azimuth:4,45*boxcar:0.3"):
        result = locate(picks, weights=product)
        assert result.picks.final_weight[4] < 1e-3
        assert np.linalg.norm(errors_km(result.events, TRUTH)[0]) < 0.3


def test_quality_classes_and_their_calibration():
    quality = np.random.default_rng(5).integers(0, 2, len(CLEAN))
    error_s = (
        0.02
        * np.where(CLEAN.phase == "S", 2.5, 1)
        * (1 + 2 * quality)
        * np.random.default_rng(6).normal(size=len(CLEAN))
    )
    picks = picks_of(TRUTH, STATIONS, CRUST).assign(quality=quality)
    picks["time"] += pd.to_timedelta(error_s, unit="s")
    assert locate(picks, weights="quality").picks.final_weight.to_numpy() == pytest.approx(1 - quality / 2, abs=1e-5)
    assert locate(picks, weights="classes").summary["class_weights"] == pytest.approx(
        {"S": 0.4, "emergent": 1 / 3}, rel=0.25
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"weights": "gaussian"}, "gaussian:WIDTH_S"),
        ({"weights": "heavy"}, "a product"),
        ({"method": "master"}, "needs the id"),
        ({"method": "hdc", "master": "e1"}, "master needs the method master"),
        ({"select_region": "1,2,3"}, "SOUTH,NORTH"),
        ({"select_ids": "nobody"}, "none of its events"),
        ({"phases": "Q"}, "must be among"),
        ({"calibration": TRUTH.iloc[[0, 0]]}, "listed twice"),
    ],
)
def test_bad_options_are_refused_with_the_cause(options, cause):
    with pytest.raises(fastloc.InputError, match=cause):
        relocate(**options)
