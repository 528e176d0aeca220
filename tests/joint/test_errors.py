import numpy as np
import pytest
from scenes import CRUST, RING, coverage, errors_km, neighbour_coverage, network, picks_of, quakes
from scipy import stats

import fastloc
from fastloc.location.regions import ellipse_factor, interval_factor, pooled_scatter


def located_by(method, tables, **options):
    if method == "locate":
        return fastloc.locate(*tables[:3], **options)
    return fastloc.relocate(*tables[:3], method=method, **options)


@pytest.fixture(scope="module")
def right_model():
    return fastloc.simulate(
        2000, n_stations=16, picks_per_event=20, roughness_percent=0, station_delay_s=0, blunder_percent=0
    )


@pytest.mark.parametrize("method", ["locate", "jhd", "hdc"])
def test_regions_hold_nine_in_ten_with_the_right_model(right_model, method):
    result, truth = located_by(method, right_model), right_model.truth
    assert all(0.88 <= share <= 0.92 for share in coverage(result.events, truth))
    errors, ids = errors_km(result.events, truth), result.events.event_id
    offsets = errors - np.roll(errors, 1, axis=0)
    covariances = np.array(
        [result.covariance.difference(*pair)[1:, 1:] for pair in zip(ids, np.roll(ids, 1), strict=True)]
    )
    squares = np.einsum("ei,eij,ej->e", offsets, np.linalg.inv(covariances), offsets)
    # Each of the two variances has 8 prior degrees of freedom and 16 of its own.
    assert 0.88 <= np.mean(squares <= 3 * stats.f.ppf(0.9, 3, 48)) <= 0.92


@pytest.mark.parametrize("method", ["locate", "multiscale"])
@pytest.mark.parametrize(("roughness_percent", "seed"), [(1.5, 11), (7, 12)])
def test_regions_allow_for_a_wrong_model(method, roughness_percent, seed):
    simulation = fastloc.simulate(
        1200, n_stations=20, picks_per_event=24, roughness_percent=roughness_percent, seed=seed
    )
    events, truth = located_by(method, simulation).events, simulation.truth
    assert min(coverage(events, truth)) >= 0.8
    assert events.ellipse_major_km.median() <= 4 * np.median(np.hypot(*errors_km(events, truth)[:, :2].T))
    # Without terms, delays along straight lines are shared a little more than the estimate finds.
    most = 0.975 if method == "locate" else 0.95
    assert all(0.8 <= share <= most for share in neighbour_coverage(events, truth))
    assert (events.ellipse_major_km >= events.relative_ellipse_major_km).all()


@pytest.mark.parametrize(
    ("prior_dof", "published"),
    [
        (0, [57.48, 13.05, 10.47, 9.60, 8.88, 8.44, 8.13]),
        (8, [11.13, 9.87, 9.30, 8.97, 8.64, 8.34, 8.10]),
        (np.inf, [7.8] * 7),
    ],
)
def test_table_of_k(prior_dof, published):
    """Jordan and Sverdrup (1981): κ²/s² at 95 % for three parameters."""
    n_spare = np.array([5, 10, 15, 20, 30, 50, 100]) - 3.0
    scatter, dof = pooled_scatter(2 * n_spare, n_spare, prior_dof)
    many = np.minimum(dof, 1e7)
    np.testing.assert_allclose(3 * stats.f.ppf(0.95, 3, many), published, atol=0.05)
    np.testing.assert_allclose(scatter, 1 if np.isinf(prior_dof) else (prior_dof + 2 * n_spare) / dof)
    np.testing.assert_allclose(ellipse_factor(0.95, dof) ** 2, 2 * stats.f.ppf(0.95, 2, many), rtol=1e-5)
    np.testing.assert_allclose(interval_factor(0.95, dof) ** 2, stats.f.ppf(0.95, 1, many), rtol=1e-3)


@pytest.mark.parametrize("prior_dof", [0, float("inf")])
def test_either_limit_of_k_holds_nine_in_ten(right_model, prior_dof, tmp_path):
    result = located_by("locate", right_model, prior_dof=prior_dof)
    assert all(0.87 <= share <= 0.92 for share in coverage(result.events, right_model.truth))
    result.save(tmp_path / "run.h5")
    assert float(fastloc.load(tmp_path / "run.h5").settings["prior_dof"]) == prior_dof


def test_no_degree_of_freedom_gives_no_region():
    truth, stations = quakes([(2, 3, 6)]), network(RING[1:8:2])
    events = fastloc.locate(picks_of(truth, stations, CRUST, phases="P"), stations, CRUST, prior_dof=0).events
    assert events.status[0] == "located" and np.isnan(events.ellipse_major_km[0])


def test_what_a_master_holds_has_no_variance():
    simulation = fastloc.simulate(30, n_stations=10, picks_per_event=18)
    result = located_by("master", simulation, master="1", events=simulation.truth)
    assert not result.covariance.event("1")[1:].any() and result.covariance.event("2")[1:, 1:].all()
