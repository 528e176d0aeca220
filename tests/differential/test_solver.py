"""The matrix-free step against dense algebra, with derivatives by finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import fastloc
from fastloc._kernels import kernel
from fastloc.joint.differential import fit, stage
from fastloc.joint.differential.clusters import Members, find_members
from fastloc.joint.differential.links import Runs
from fastloc.joint.differential.picks import inverted
from fastloc.joint.differential.scales import Sample, Scales, grades_of
from fastloc.parallel.team import Team
from fastloc.ragged import rows_of


def link_rows(state):
    """The derivatives of the predicted times by every member's parameters, and the residuals."""
    graph = state.graph
    everything = np.arange(len(graph.low))
    rows = np.zeros((len(graph.grade), len(state.sources), 4))
    for member, axis in np.ndindex(graph.members.n_linked, 4):
        for sign in (1, -1):
            sources, steps = state.sources.copy(), np.zeros((len(state.sources), 4))
            steps[member, axis] = sign * 1e-3
            kernel("locate").move_sources(sources, steps)
            graph.trace(sources)
            rows[:, member, axis] += sign * graph.batch(everything).predicted_s / 2e-3
    graph.trace(state.sources)
    return rows.reshape(len(rows), -1), graph.batch(everything).residual_s


@pytest.mark.parametrize("has_terms", [False, True])
def test_a_step_is_that_of_dense_least_squares(monkeypatch, has_terms):
    model = fastloc.VelocityModel(top_km=[0], vp_km_s=[6], vs_km_s=[3.5])
    made = fastloc.simulate(60, n_stations=6, picks_per_event=10, model=model, links_per_event=4)
    compared = []

    def compare(state):
        state._linearise()
        at, picks, n_members = state._hypocentres, state.picks, len(state.sources)
        links, residual_s = link_rows(state)
        chosen = rows_of(at.observations.first_pick, picks.events)
        member = np.repeat(picks.members, np.diff(at.observations.first_pick)[picks.events])
        own = np.zeros((len(chosen), n_members, 4))
        own[np.arange(len(chosen)), member] = at.slopes[chosen]
        n_terms = 12 * has_terms
        terms = np.eye(12)[at.observations.channel[chosen]][:, :n_terms]
        root = np.sqrt(state.graph.weight)[:, None]
        rows = [
            root * np.column_stack([links, np.zeros((len(links), n_terms)), residual_s]),
            at.row_weight[chosen, None] * np.column_stack([own.reshape(len(own), -1), terms, at.residual_s[chosen]]),
            1e-3 * np.eye(4 * n_members, 4 * n_members + n_terms + 1),
        ]
        if has_terms:
            prior = np.column_stack([np.zeros((12, 4 * n_members)), np.eye(12), -picks._terms_s])
            rows.append(np.sqrt(picks._prior_weight)[:, None] * prior)
        matrix = np.vstack(rows)
        expected = np.linalg.lstsq(matrix[:, :-1], matrix[:, -1], rcond=None)[0]
        steps, _ = state.equations.solve(state._gradient, 1e-9)
        compared.append((steps.ravel(), expected[: 4 * n_members]))
        if has_terms:
            before_s = picks._terms_s.copy()
            picks.move_terms(steps, 1.0)
            compared.append((picks._terms_s - before_s, expected[4 * n_members :]))

    monkeypatch.setattr(fit.LinkFit, "run", compare)
    monkeypatch.setattr(stage, "terms_are_loose", lambda *_: has_terms)
    fastloc.relocate(*made[:3], events=made.events, differential=made.differential, method="jhd", threads=1)
    assert len(compared) == 1 + has_terms
    for found, expected in compared:
        assert np.linalg.norm(found - expected) < 0.003 * np.linalg.norm(expected)


def test_blocks_are_inverted_around_held_parameters():
    factors = np.random.default_rng(0).normal(size=(20, 6, 4))
    factors[::2, :, 3] = 0
    blocks = factors.mT @ factors
    assert inverted(blocks) == pytest.approx(np.linalg.pinv(blocks), abs=1e-9)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 39), st.integers(0, 39)).filter(lambda pair: pair[0] != pair[1]), min_size=1))
def test_clusters_are_the_connected_components(pairs):
    first, second = np.array(pairs, np.int32).T.copy()
    parts = [Runs((0, 0), first, second, np.ones(len(first), np.int32), {})]
    members = find_members(parts, np.random.default_rng(0).random((40, 3)), np.zeros(40, bool), Team(threads=1))
    label = connected_components(coo_array((first + 1, (first, second)), (40, 40)), directed=False)[1][members.event]
    assert sorted(members.event) == sorted({*first, *second})
    assert ((label[:, None] == label) == (members.cluster[:, None] == members.cluster)).all()
    assert (np.diff(members.first_member, 2) <= 0).all()


def test_only_a_large_cluster_is_split():
    members = Members(np.arange(300), np.array([0, 195, 250, 300]), 300)
    assert members.cuts(np.ones(300, int), 3).tolist() == [0, 100, 195, 300]


def test_errors_are_learnt_by_separation_and_coefficient():
    rng, count = np.random.default_rng(0), 40_000
    separation_km, weight = 10 ** rng.uniform(-1.5, 0.5, count), rng.uniform(0.6, 1, count)
    error_s = np.hypot(0.002, 0.01 * separation_km) / weight**2
    grade = grades_of(np.zeros(count, np.uint8), np.zeros(count, np.uint8), weight)
    scales = Scales.first_guess()
    for _ in range(3):
        scales = scales.refitted(Sample(np.abs(rng.normal(0, error_s)), grade, separation_km), Team(threads=1))
    ratio = scales.errors_at(separation_km)[:, 0] * 2 ** scales.by_grade.ravel()[grade] / error_s
    assert np.percentile(ratio, [2, 98]) == pytest.approx(1, abs=0.15)
    assert (np.diff(scales.by_octave[0]) >= 0).all() and (np.diff(scales.by_grade[0]) <= 1e-12).all()
