from itertools import pairwise

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import errors_km

import fastloc
from fastloc.joint.multiscale import solver
from fastloc.joint.multiscale.grids import cells_of, node_positions_km
from fastloc.joint.multiscale.stored import StoredField
from fastloc.simulation.scoring import location_errors_km


@pytest.fixture(scope="module")
def region():
    return fastloc.simulate(1500, n_stations=16, picks_per_event=22, seed=3)


@pytest.fixture(scope="module")
def result(region):
    return fastloc.relocate(*region[:3], threads=1)


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    path = tmp_path_factory.mktemp("field") / "run.h5"
    result.save(path)
    return path


def test_beats_constant_terms(region, result):
    constant = fastloc.relocate(*region[:3], method="jhd", threads=1)
    errors, before = (location_errors_km(run.events, region.truth) for run in (result, constant))
    assert all(errors[kind][axis] < 0.9 * before[kind][axis] for kind in ("shape", "neighbour") for axis in (0, 1))
    assert result.summary["withheld_misfit_of_constant_terms_s"] == constant.summary["withheld_misfit_s"]
    assert result.summary["withheld_misfit_s"] < 0.85 * constant.summary["withheld_misfit_s"]


def test_threads_change_nothing(region, result):
    pd.testing.assert_frame_equal(fastloc.relocate(*region[:3], threads=3).events, result.events)


@pytest.mark.parametrize("recipe", [{"n_events": 400, "roughness_percent": 0}, {"n_events": 25}])
def test_falls_back_on_constant_terms(recipe):
    tables = fastloc.simulate(n_stations=12, picks_per_event=18, **recipe)[:3]
    varying, constant = (fastloc.relocate(*tables, method=method, threads=1) for method in ("multiscale", "jhd"))
    assert varying.summary["level_spacing_km"] == []
    assert np.abs(errors_km(varying.events, constant.events)).max() < 1e-3


def test_networks_that_share_nothing_and_stations_that_come_and_go():
    near, far = (fastloc.simulate(500, n_stations=14, picks_per_event=20, seed=seed) for seed in (1, 2))
    for table in (far.stations, far.truth):
        table["longitude"] -= 30
    for table, names in ((far.picks, ("event_id", "station")), (far.stations, ["station"]), (far.truth, ["event_id"])):
        for name in names:
            table[name] = "far" + table[name].astype(str)
    picks, stations, truth = (pd.concat([near[k], far[k]], ignore_index=True) for k in (0, 1, 3))
    is_early = picks.time < near.truth.time[250]
    picks = picks[~((picks.station.isin(["S01", "S02"]) & is_early) | (picks.station.isin(["S03", "S04"]) & ~is_early))]
    varying, constant = (fastloc.relocate(picks, stations, near.model, method=m) for m in ("multiscale", "jhd"))
    assert (varying.events.status == "located").all()
    for rows in (slice(500), slice(500, None)):
        errors, before = (location_errors_km(run.events[rows], truth[rows]) for run in (varying, constant))
        assert errors["neighbour"][0] < before["neighbour"][0]
        assert errors["shape"][0] < 1.1 * before["shape"][0]


def test_solver_reaches_the_dense_solution(monkeypatch):
    improve, differences = solver.FieldSolver.improve, []

    def compare(self, values, least_gain, on_iteration):
        if not differences:
            basis, at = self._basis, self._basis.hypocentres
            kept_s, columns = at.delay_s.copy(), []
            for unit in np.eye(len(values), dtype=np.float32):
                basis.set_delays(unit)
                columns.append(at.delay_s.copy())
            at.delay_s[...] = kept_s
            rows = np.column_stack([*columns, at.residual_s]).astype(float) * at.row_weight[:, None]
            is_free = np.isfinite(at.damping(True))
            for event, picks in enumerate(map(slice, at.observations.first_pick, at.observations.first_pick[1:])):
                q = np.linalg.qr((at.slopes[picks] * at.row_weight[picks, None])[:, is_free[event]].astype(float))[0]
                rows[picks] -= q @ (q.T @ rows[picks])
            normal, prior = rows.T @ rows, self._prior_precision.astype(float)
            matrix = normal[:-1, :-1] + np.diag(prior)
            step = np.linalg.solve(matrix, normal[:-1, -1] - prior * values)
            found = values.copy()
            improve(self, found, 1e-5, on_iteration)
            miss = found - values - step
            differences.append((miss @ matrix @ miss) / (step @ matrix @ step))
        return improve(self, values, least_gain, on_iteration)

    monkeypatch.setattr(solver.FieldSolver, "improve", compare)
    fastloc.relocate(*fastloc.simulate(200, n_stations=6, picks_per_event=11, roughness_percent=6)[:3], threads=1)
    assert differences[0] < 1e-4


@given(st.lists(st.floats(1, 4e4), min_size=3, max_size=3), st.sampled_from([0.25, 2.0, 64.0]))
def test_a_cell_surrounds_its_position(position_km, spacing_km):
    _, keys = cells_of(np.array([position_km]), 1, spacing_km)
    corners_km = node_positions_km(keys[0], np.array([0, spacing_km]))
    assert (corners_km.min(axis=0) <= position_km).all() and (position_km < corners_km.max(axis=0)).all()
    assert len(np.unique(corners_km, axis=0)) == 8


def test_field_has_no_steps(result):
    """Along a line through the catalogue, no weight changes by more than the step over the finest spacing."""
    field, events = StoredField(result._record.groups), result.events
    ends = fastloc.earth.geodesy.normals_at(events.latitude[:2].to_numpy(), events.longitude[:2].to_numpy())
    ends = np.c_[ends, events.depth_km[:2]]
    weights = [field.weights_at(source) for source in np.linspace(*ends, 300)]
    step_km = np.linalg.norm(errors_km(events[:1], events[1:2])) / 299
    changes = [abs(a.get(node, 0) - b.get(node, 0)) for a, b in pairwise(weights) for node in a | b]
    assert 0 < max(changes) < 2 * step_km / result.summary["level_spacing_km"][-1]


def test_saved_field_gives_back_the_locations(region, result, saved):
    again = fastloc.locate(*region[:3], terms=saved, threads=1)
    assert np.median(np.linalg.norm(errors_km(again.events, result.events), axis=1)) < 0.02
    assert np.nanmedian(np.abs(again.picks.term_s - result.picks.term_s)) < 0.002


def test_saved_field_locates_new_events(region, tmp_path):
    is_old = region.picks.event_id.astype(int) <= 1200
    old = fastloc.relocate(region.picks[is_old], *region[1:3], threads=1)
    old.save(tmp_path / "old.h5")
    errors = [
        location_errors_km(fastloc.locate(region.picks[~is_old], *region[1:3], terms=terms).events, region.truth[1200:])
        for terms in (tmp_path / "old.h5", old.terms, None)
    ]
    with_field, with_means, without = (each["shape"][0] for each in errors)
    assert with_field < 0.8 * with_means < 0.7 * without


def test_mean_terms_are_the_means_of_the_picks(result):
    picks = result.picks[result.picks.status.isin(["used", "outlier"])]
    means = picks.groupby(["station", "phase"], observed=True).term_s.agg(["mean", "std"]).reset_index()
    both = result.terms.astype({"station": str, "phase": str}).merge(means.astype({"station": str, "phase": str}))
    np.testing.assert_allclose(both.term_s, both["mean"], atol=1e-5)
    np.testing.assert_allclose(both.term_spread_s, both["std"], rtol=0.05)


def test_covariance_from_part_of_the_file(result, saved):
    part, (first, second) = fastloc.load(saved, events=slice(700, 710)).covariance, result.events.event_id[703:705]
    whole = result.covariance
    np.testing.assert_allclose(part.difference(first, second), whole.difference(first, second), rtol=1e-6)
    cross = whole.event_event(first, second)
    expected = whole.event(first) + whole.event(second) - cross - cross.T
    np.testing.assert_allclose(whole.difference(first, second), expected, rtol=1e-6, atol=1e-12)
    with h5py.File(saved) as file:
        assert file["field_nodes/n_entries"][:].sum() == len(file["field_factors/factor_s"]) > 1000
