import numpy as np
import pandas as pd
import pytest
from scenes import CRUST, HALF_SPACE, RING, errors_km, network, picks_of, quakes

import fastloc

DELAYS_S = np.random.default_rng(7).normal(0, 0.2, (len(RING), 2))


def cloud(count, seed=0, half_width_km=12, centre=(40.0, 20.0)):
    low, high = [-half_width_km, -half_width_km, 2], [half_width_km, half_width_km, 14]
    return quakes(np.random.default_rng(seed).uniform(low, high, (count, 3)), centre)


@pytest.mark.parametrize("constraint", ["prior", "sum"])
def test_exact_picks_give_the_hypocentres_and_the_terms(constraint):
    truth, stations = cloud(60), network(RING)
    picks = picks_of(truth, stations, CRUST, delays_s=DELAYS_S)
    result = fastloc.relocate(picks, stations, CRUST, method="jhd", constraint=constraint)
    assert np.abs(errors_km(result.events, truth)).max() < 0.01
    assert np.ptp(result.terms.term_s - DELAYS_S.ravel()) < 2e-3
    assert (abs(result.terms.term_s.sum()) < 1e-9) == (constraint == "sum")
    assert result.summary["converged"]


def test_pick_errors_and_prior_come_from_the_data():
    truth, stations = cloud(400), network(RING)
    summary = fastloc.relocate(
        picks_of(truth, stations, CRUST, 0.03, delays_s=DELAYS_S), stations, CRUST, method="jhd"
    ).summary
    assert summary["pick_error_s"] == pytest.approx([0.03, 0.03], rel=0.12)
    assert summary["term_prior_s"] == pytest.approx(np.sqrt(np.mean(DELAYS_S**2, axis=0)), rel=0.25)


@pytest.mark.parametrize("constraint", ["prior", "sum"])
def test_networks_with_no_station_in_common(constraint):
    truths = [cloud(40), cloud(40, 1, centre=(-20, 100)).assign(event_id=lambda table: "far" + table.event_id)]
    networks = [network(RING), network(RING, (-20, 100)).assign(station=lambda table: "F" + table.station)]
    picks = pd.concat(
        picks_of(truth, near, CRUST, delays_s=DELAYS_S + k)
        for k, (truth, near) in enumerate(zip(truths, networks, strict=True))
    )
    result = fastloc.relocate(picks, pd.concat(networks), CRUST, method="jhd", constraint=constraint)
    assert np.abs(errors_km(result.events, pd.concat(truths))).max() < 0.02


def test_compact_cluster_leaves_the_depth_that_its_delays_suggest():
    rng = np.random.default_rng(2)
    truth, stations = quakes(rng.normal([0, 0, 5.5], [0.8, 0.8, 1], (150, 3))), network(RING)
    deeper, true = (picks_of(quakes([(0, 0, depth)]), stations, CRUST).time for depth in (11, 5.5))
    picks = picks_of(
        truth, stations, CRUST, 0.005, delays_s=(deeper - true).dt.total_seconds().to_numpy().reshape(-1, 2)
    )
    result = fastloc.relocate(picks, stations, CRUST, method="jhd")
    assert result.events.start_depth_km.median() > 10
    assert np.abs(errors_km(result.events, truth)[:, 2]).mean() < 0.2


def test_covariance_blocks_of_a_saved_result_match_a_dense_inverse(tmp_path):
    truth, stations = cloud(12), network(RING)
    picks = picks_of(truth, stations, HALF_SPACE, 0.03, delays_s=DELAYS_S).sample(frac=0.9, random_state=1).sort_index()
    fastloc.relocate(picks, stations, HALF_SPACE, method="jhd", term_prior_s=0.3).save(tmp_path / "run.h5")
    result = fastloc.load(tmp_path / "run.h5")
    rows, event = result._record.groups["pick_factors"], pd.factorize(result.picks.event_id)[0]
    matrix = np.zeros((len(picks), 48 + 18))
    matrix[np.arange(len(picks))[:, None], 4 * event[:, None] + np.arange(4)] = np.c_[
        np.ones(len(picks)), rows["slowness_s_km"]
    ]
    matrix[np.arange(len(picks)), 48 + rows["term"]] = 1
    matrix *= rows["row_weight_per_s"][:, None]
    dense = np.linalg.inv(matrix.T @ matrix + np.diag([1e-6] * 48 + [0.3**-2] * 18)) * result.summary["variance_factor"]

    blocks = result.covariance
    np.testing.assert_allclose(blocks.terms(), dense[48:, 48:], atol=1e-11)
    np.testing.assert_allclose(blocks.event_terms("e1"), dense[4:8, 48:], atol=1e-11)
    np.testing.assert_allclose(blocks.event_event("e1", "e3"), dense[4:8, 12:16], atol=1e-11)
    both = blocks.event("e1") + blocks.event("e3") - dense[4:8, 12:16] - dense[12:16, 4:8]
    np.testing.assert_allclose(blocks.difference("e1", "e3"), both, atol=1e-11)
    # An event's own part is scaled to its own scatter.
    np.testing.assert_allclose(np.diag(blocks.event("e1")), np.diag(dense)[4:8], rtol=0.6)
    with pytest.raises(fastloc.InputError, match="no event with id 'nobody'"):
        blocks.event("nobody")
