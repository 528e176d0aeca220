"""`relocate --invert-model`."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import CRUST
from support import run_fastloc

import fastloc
from fastloc.structure import layer_fit, samples, velocities
from fastloc.structure.layer_limits import held_below, held_to

TRUE_KM_S = np.append(CRUST.vp_km_s, CRUST.vs_km_s)


def scaled(model, factor):
    return fastloc.VelocityModel(top_km=model.top_km, vp_km_s=model.vp_km_s * factor, vs_km_s=model.vs_km_s * factor)


def invert(simulation, model, **options):
    return fastloc.relocate(simulation.picks, simulation.stations, model, invert_model=True, method="jhd", **options)


@pytest.fixture(scope="module")
def simulation():
    return fastloc.simulate(300, model=CRUST, roughness_percent=0)


@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_sampled_layers_return_from_a_start_a_tenth_out(simulation, factor):
    result = invert(simulation, scaled(CRUST, factor))
    table = result.table("velocities")
    is_sampled = table.n_rays > 1000
    assert is_sampled.sum() >= 6 and (table.resolution[is_sampled] > 0.99).all()
    np.testing.assert_allclose(table.speed_km_s[is_sampled], TRUE_KM_S[is_sampled], rtol=0.01)
    assert (np.abs(table.speed_km_s - TRUE_KM_S) < 4 * table.error_km_s).all()
    np.testing.assert_array_equal(np.append(result.model.vp_km_s, result.model.vs_km_s), table.speed_km_s)
    assert np.median(np.abs(result.events.depth_km - simulation.truth.depth_km)) < 0.15


def test_a_large_catalogue_is_finished_with_all_its_events(simulation, monkeypatch):
    whole = invert(simulation, scaled(CRUST, 1.05)).table("velocities")
    monkeypatch.setattr(velocities, "SAMPLE_PICKS", 2000)
    staged = invert(simulation, scaled(CRUST, 1.05)).table("velocities")
    assert (np.abs(staged.speed_km_s - whole.speed_km_s) < whole.error_km_s).all()
    np.testing.assert_allclose(staged.error_km_s, whole.error_km_s, rtol=0.15)


def test_events_with_few_picks_shape_the_model_only_where_they_must(simulation, monkeypatch):
    picks = simulation.picks
    is_poor = picks.event_id.isin(simulation.truth.event_id[:100])
    thinned = simulation._replace(picks=picks[~is_poor | (picks.groupby("event_id").cumcount() < 9)])
    assert invert(thinned, CRUST).summary["n_model_events"] == 300
    monkeypatch.setattr(samples, "_ENOUGH_IN_ALL", 3000)
    result = invert(thinned, CRUST)
    assert result.summary["n_model_events"] == 200 and result.summary["events"]["located"] == 300


def test_errors_grow_where_regions_disagree(monkeypatch):
    rough = fastloc.simulate(300, model=CRUST, roughness_percent=3)
    regional = invert(rough, CRUST).table("velocities").error_km_s
    monkeypatch.setattr(layer_fit, "regional_variances", lambda at, sample, system, _: np.zeros(system.n_shared))
    assert np.median(regional / invert(rough, CRUST).table("velocities").error_km_s) > 1.5


def test_a_layer_that_only_a_stray_ray_reaches_is_not_resolved():
    simulation = fastloc.simulate(1000, roughness_percent=0)
    table = invert(simulation, scaled(simulation.model, 1.1)).table("velocities")
    miss_km_s = np.abs(table.speed_km_s - np.append(simulation.model.vp_km_s, simulation.model.vs_km_s))
    assert table.n_rays.between(1, 10).any() and (miss_km_s < 4 * table.error_km_s).all()


def test_damping_holds_the_layers_and_unsampled_ones_say_so(simulation):
    start = fastloc.VelocityModel(top_km=[0, 300], vp_km_s=[5.7, 8.5], vs_km_s=[3.3, 4.8])
    table = invert(simulation, start, model_prior_percent=0.001).table("velocities")
    np.testing.assert_allclose(table.speed_km_s, table.start_km_s, rtol=1e-3)
    assert table.resolution.max() < 0.01 and list(table.n_rays[table.top_km == 300]) == [0, 0]


def test_a_new_slow_layer_must_be_allowed_and_takes_several_starts():
    truth = fastloc.VelocityModel(top_km=[0, 4, 9], vp_km_s=[5.8, 5.4, 6.3], vs_km_s=[3.4, 3.1, 3.6])
    start = fastloc.VelocityModel(top_km=[0, 4, 9], vp_km_s=[5.5, 5.8, 6.1], vs_km_s=[3.2, 3.3, 3.5])
    simulation = fastloc.simulate(100, model=truth, roughness_percent=0)
    assert np.diff(invert(simulation, start).model.vp_km_s).min() > -1e-6
    found = invert(simulation, start, low_velocity_layers=True, n_starts=3).model
    np.testing.assert_allclose(found.vp_km_s, truth.vp_km_s, rtol=0.01)


def test_water_keeps_its_speed_and_a_gradient_scales_with_its_layer():
    truth = fastloc.VelocityModel(top_km=[-5, -2], vp_km_s=[1.5, 5], vs_km_s=[0, 3], vp_gradient_per_s=[0, 0.05])
    start = fastloc.VelocityModel(top_km=[-5, -2], vp_km_s=[1.5, 5.4], vs_km_s=[0, 3], vp_gradient_per_s=[0, 0.054])
    found = invert(fastloc.simulate(100, model=truth, roughness_percent=0), start).model
    for name, values in truth.columns().items():
        np.testing.assert_allclose(getattr(found, name), values, rtol=0.005)


def test_many_starts_give_the_same_on_any_ranks_and_the_model_is_read_back(tmp_path):
    simulation = fastloc.simulate(60, n_stations=12, picks_per_event=20, model=CRUST, roughness_percent=0)
    simulation.picks.to_csv(tmp_path / "picks.csv", index=False)
    simulation.stations.to_csv(tmp_path / "stations.csv", index=False)
    pd.DataFrame(scaled(CRUST, 1.05).columns()).to_csv(tmp_path / "start.csv", index=False)
    (tmp_path / "coarse.csv").write_text("top_km,vp_km_s,vs_km_s\n0,5.5,3.2\n")
    common = "relocate", "picks.csv", "--stations", "stations.csv", "--method", "jhd"
    starts = "--model", "start.csv", "--invert-model", "--n-starts", 3, "--start-models", "coarse.csv"
    for ranks in (1, 2):
        run_fastloc(*common, *starts, "-o", f"{ranks}.h5", ranks=ranks, cwd=tmp_path)
    run_fastloc(*common, "--model", "1.h5", "-o", "again.h5", cwd=tmp_path)
    one, two, again = (fastloc.load(tmp_path / f"{name}.h5") for name in (1, 2, "again"))
    for name in ("velocities", "velocity_starts", "events"):
        pd.testing.assert_frame_equal(one.table(name), two.table(name))
    pd.testing.assert_frame_equal(one.events, again.events)
    misfit = one.table("velocity_starts").groupby("start").excess_misfit.first()
    assert misfit[2] > 0.2 and misfit[[1, 3, 4]].max() < 0.05


def test_options_of_the_inversion_need_it(simulation):
    with pytest.raises(fastloc.InputError, match="n_starts has no effect without invert_model"):
        fastloc.relocate(simulation.picks, simulation.stations, CRUST, n_starts=4)


@given(st.integers(0, 10**6))
@settings(max_examples=40, deadline=None, derandomize=True)
def test_the_active_set_finds_the_best_of_all_feasible_ties(seed):
    rng = np.random.default_rng(seed)
    root, step, limits = rng.normal(size=(5, 7)), rng.normal(size=5), rng.uniform(0, 0.3, 4)
    covariance, rows = root @ root.T, np.diff(np.eye(5), axis=0)
    ties = (list(tie) for count in range(5) for tie in combinations(range(4), count))
    feasible = [
        x for tie in ties if (rows @ (x := held_to(step, covariance, rows[tie], limits[tie])[0]) < limits + 1e-9).all()
    ]
    best = min(feasible, key=lambda x: (x - step) @ np.linalg.solve(covariance, x - step))
    np.testing.assert_allclose(held_below(step, covariance, rows, limits), best, atol=1e-8)
