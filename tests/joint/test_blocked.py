"""R0 and R8 are worked cases of the method of Smith (1977), PhD thesis, Victoria University of Wellington."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from dense_reference import dense_solution, sum_constraint, system_of
from hypothesis import given
from hypothesis import strategies as st

from fastloc.joint import triangles
from fastloc.joint.blocked import NormalEquations, SharedPrior, UndeterminedError, carried_covariance, solve
from fastloc.parallel.team import Team

ALONE = Team(threads=1)
REDUCTIONS = pytest.mark.parametrize("reduction", ["gram", "triangles"])
NETWORK = np.array([(0, 0, 0), (100, 0, 0), (0, 100, 0), (-100, 0, 0), (0, -100, 0), (150, 150, 0), (-200, 100, 0)])
R0 = np.array([20.0, 10, 100])
CORNERS = np.array(list(product([-1, 1], repeat=3)))
R8_TERMS = np.array([0.5, -0.5, 1, -1, 0.3, -0.3, 0])
NO_PRIOR = SharedPrior(np.zeros(0), np.zeros(0))


def straight_rays(sources):
    offsets = (sources[:, None] - NETWORK).reshape(-1, 3)
    length = np.linalg.norm(offsets, axis=1)
    return length / 8, np.c_[np.ones(len(length)), offsets / (8 * length[:, None])]


def cluster_system(sources, rhs, fixed=()):
    block, channel = np.divmod(np.arange(7 * len(sources)), 7)
    return system_of(straight_rays(sources)[1], channel, rhs, block, 7, np.full(len(rhs), 10.0), fixed=fixed)


def random_system(seed, n_blocks=12, n_shared=10, extra_columns=0, fixed=()):
    rng = np.random.default_rng(seed)
    block, channel = np.nonzero(
        rng.permuted(np.arange(n_shared) < rng.integers(7, n_shared + 1, (n_blocks, 1)), axis=1)
    )
    n = len(block)
    columns = np.c_[channel, rng.integers(-1, extra_columns, (n, 2)) + n_shared] if extra_columns else channel
    values = np.c_[np.ones(n), rng.normal(size=(n, 2))] if extra_columns else None
    if extra_columns:
        columns[:, 1:][columns[:, 1:] < n_shared] = -1
    weight = rng.choice([0, 0.2, 0.4, 1, 3], n, p=[0.02, 0.18, 0.3, 0.3, 0.2])
    own = np.c_[np.ones(n), rng.normal(0, 0.15, (n, 3))]
    return system_of(own, columns, rng.normal(size=n), block, n_shared + extra_columns, weight, values, fixed)


class Blocks:
    """Blocks of the covariance, from the factors that the kernel gives."""

    def __init__(self, system, shared_factor):
        self.view, self.factor = system.view(), shared_factor

    def factors(self, block):
        inverse, columns, gain = self.view.factors(block)
        return inverse @ inverse.T, gain @ self.factor[columns]

    def shared(self):
        return self.factor @ self.factor.T

    def own_with_shared(self, block):
        return -self.factors(block)[1] @ self.factor.T

    def own(self, first, second=None):
        second, (alone, carried) = first if second is None else second, self.factors(first)
        return (first == second) * alone + carried @ self.factors(second)[1].T

    def difference(self, first, second):
        (one, one_carried), (other, other_carried) = self.factors(first), self.factors(second)
        carried = one_carried - other_carried
        return (first != second) * (one + other) + carried @ carried.T


def assert_matches_dense(system, prior, reduction, team=ALONE):
    found = solve(system, prior, team, reduction=reduction)
    solution, covariance, sum_of_squares = dense_solution(system, prior)
    blocks, n_own = Blocks(system, found.shared_factor), 4 * system.n_blocks

    def close(ours, theirs, size=None):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-10 * (np.abs(theirs).max() if size is None else size))

    close(np.append(found.own, found.shared), solution)
    close(found.sum_of_squares, sum_of_squares)
    close(blocks.shared(), covariance[n_own:, n_own:])
    carried = carried_covariance(system, found.shared_factor, team)
    for first in range(system.n_blocks):
        a, alone = slice(4 * first, 4 * first + 4), blocks.factors(first)[0]
        close(blocks.own_with_shared(first), covariance[a, n_own:])
        close(alone + carried[first], covariance[a, a])
        for second in range(system.n_blocks):
            b = slice(4 * second, 4 * second + 4)
            close(blocks.own(first, second), covariance[a, b])
            difference = covariance[a, a] + covariance[b, b] - covariance[a, b] - covariance[b, a]
            close(
                blocks.difference(first, second),
                difference,
                np.abs(difference).max() + 1e-5 * np.abs(covariance[a, a]).max(),
            )
    return found


@REDUCTIONS
@pytest.mark.parametrize("fixed", [(), [(0, slice(1, 4))], [(3, 3), (5, 3)]])
@pytest.mark.parametrize("holding", ["sum", "one term", "weighted sum", "prior"])
def test_random_systems_match_the_dense_solution(reduction, fixed, holding):
    prior = {
        "sum": sum_constraint(10, -21.0),
        "one term": replace(sum_constraint(10), constraints=np.eye(10)[[4]]),
        "weighted sum": replace(sum_constraint(10, 2.0), constraints=np.arange(10.0)[None]),
        "prior": SharedPrior(np.linspace(0.5, 3, 10), np.linspace(-1, 1, 10)),
    }[holding]
    assert assert_matches_dense(random_system(1, fixed=fixed), prior, reduction).reduction == reduction


@REDUCTIONS
def test_master_with_fixed_time_needs_no_constraint(reduction):
    assert_matches_dense(random_system(2, fixed=[0]), SharedPrior(np.zeros(10), np.zeros(10)), reduction)


@given(st.integers(0, 10**6), st.sampled_from(["gram", "triangles"]))
def test_general_shared_columns_with_damping(seed, reduction):
    system = random_system(seed, n_blocks=6, extra_columns=3)
    system.damping[:] = np.random.default_rng(seed).uniform(0.01, 0.5, system.damping.shape)
    assert_matches_dense(system, SharedPrior(np.full(13, 0.3), np.ones(13)), reduction)


@REDUCTIONS
def test_compact_cluster_is_as_accurate(reduction):
    system = cluster_system(R0 + 0.4 * CORNERS, np.random.default_rng(3).normal(0, 0.1, 56))
    found = assert_matches_dense(system, sum_constraint(7), reduction)
    assert np.linalg.cond(found.shared_factor) ** 2 > 1e5
    assert found.reduction == "triangles"


def test_refinement_rescues_the_gram_solution():
    system = cluster_system(R0 + 0.1 * CORNERS, np.random.default_rng(3).normal(0, 0.1, 56))
    found = solve(system, sum_constraint(7), ALONE, accuracy=1e-5)
    assert found.reduction == "gram"
    expected = dense_solution(system, sum_constraint(7))[0][-7:]
    assert np.linalg.norm(found.shared - expected) < 2e-7 * np.linalg.norm(expected)


@REDUCTIONS
def test_a_tree_of_small_leaves_on_threads(reduction, monkeypatch):
    monkeypatch.setattr(triangles, "ROWS_PER_LEAF", 20)
    assert_matches_dense(random_system(4, n_blocks=25, n_shared=14), sum_constraint(14), reduction, Team(threads=3))


def test_threads_give_the_same_bits():
    system, prior = random_system(5, n_blocks=300), SharedPrior(np.ones(10), np.zeros(10))
    one, several = (solve(system, prior, Team(threads=threads)) for threads in (1, 3))
    assert np.array_equal(one.shared, several.shared)


@REDUCTIONS
def test_free_terms_are_refused(reduction):
    with pytest.raises(UndeterminedError):
        solve(random_system(6), SharedPrior(np.zeros(10), np.zeros(10)), ALONE, reduction=reduction)


def test_smiths_event_r0():
    time_s, rows = straight_rays(R0[None])
    assert time_s == pytest.approx([12.8087, 16.0565, 17.0018, 19.5656, 18.7500, 26.9548, 32.2345], abs=1e-4)
    system = system_of(rows, np.full(7, -1), np.eye(7)[1], np.zeros(7, int), 0, np.full(7, 10.0))
    found = solve(system, NO_PRIOR, ALONE)
    covariance = Blocks(system, found.shared_factor).own(0)
    assert np.sqrt(np.diag(covariance)) == pytest.approx([0.1645, 0.584, 0.727, 1.852], abs=6e-4)
    assert np.linalg.cond(covariance) == pytest.approx(2524.3, abs=0.1)
    assert np.linalg.cond(covariance / np.outer([1, 10, 10, 10], [1, 10, 10, 10])) == pytest.approx(75.55, abs=0.01)
    assert found.own[0] == pytest.approx([0.1118, -2.979, 1.195, 1.109], abs=6e-4)
    assert system.rhs - rows @ found.own[0] == pytest.approx(
        [-0.189, 0.537, -0.060, 0.076, -0.264, -0.304, 0.204], abs=6e-4
    )


def iterate_r8(start, fixed, reduction, n_steps):
    observed_s = straight_rays(R0 + 30 * CORNERS)[0] + np.tile(R8_TERMS, 8)
    events, terms_s = np.c_[np.zeros(8), start], np.zeros(7)
    for _ in range(n_steps + 1):
        residual_s = observed_s - straight_rays(events[:, 1:])[0] - np.repeat(events[:, 0], 7) - np.tile(terms_s, 8)
        found = solve(cluster_system(events[:, 1:], residual_s, fixed), sum_constraint(7), ALONE, reduction=reduction)
        events, terms_s = events + found.own, terms_s + found.shared
    return events[:, 1:] - (R0 + 30 * CORNERS), terms_s, residual_s


@REDUCTIONS
def test_smiths_cluster_r8(reduction):
    error_km, terms_s, _ = iterate_r8(np.tile(R0, (8, 1)) + 20 * CORNERS, (), reduction, 5)
    assert np.abs(error_km).max() < 1e-8
    assert terms_s == pytest.approx(R8_TERMS, abs=1e-9)

    def deviations(fixed):
        system = cluster_system(R0 + 30 * CORNERS, np.zeros(56), fixed)
        blocks = Blocks(system, solve(system, sum_constraint(7), ALONE, reduction=reduction).shared_factor)
        return [np.sqrt(np.diag(block)) for block in (blocks.own(0), blocks.shared(), blocks.difference(0, 7))]

    master = [(7, slice(1, 4))]
    corner, terms, difference = deviations(())
    assert corner == pytest.approx([0.243, 1.907, 2.033, 3.300], abs=6e-4)
    assert terms == pytest.approx([0.1243, 0.1947, 0.1698, 0.1720, 0.2305, 0.2526, 0.2005], abs=6e-5)
    assert difference == pytest.approx([0.325, 1.309, 1.328, 4.012], abs=6e-4)
    assert deviations(master)[0] == pytest.approx([0.163, 0.715, 0.937, 2.092], abs=6e-4)

    error_km, _, residual_s = iterate_r8(R0 + 30 * CORNERS + [5, 0, 0], master, reduction, 12)
    assert error_km[:7].mean(axis=0) == pytest.approx([4.10, -0.12, 1.70], abs=6e-3)
    assert np.sqrt(np.mean(residual_s**2)) == pytest.approx(0.028, abs=6e-4)


@pytest.mark.parametrize("n_consecutive", [1, 3, 9])
def test_normal_equations_of_rows_that_end_in_consecutive_columns(n_consecutive):
    rng, n, n_shared = np.random.default_rng(n_consecutive), 400, 110
    runs = rng.integers(0, n_shared - n_consecutive, (n, 1)) + np.arange(n_consecutive)
    # The scattered entries may repeat a column of the run.
    columns = np.c_[rng.integers(-1, n_shared, (n, 4)), runs]
    own, weight = np.c_[np.ones(n), rng.normal(size=(n, 3))], rng.uniform(0.5, 2, n)
    values, deviations = rng.normal(size=columns.shape), np.geomspace(1e-3, 10, n_shared)
    system = system_of(own, columns, rng.normal(size=n), np.arange(n) // 20, n_shared, weight, values)
    shared, factor, _ = NormalEquations(system, ALONE).solve(deviations, 1.0)
    solution, covariance, _ = dense_solution(system, SharedPrior(1 / deviations, np.zeros(n_shared)))
    np.testing.assert_allclose(shared, solution[-n_shared:], rtol=0, atol=1e-10)
    np.testing.assert_allclose(factor @ factor.T, covariance[-n_shared:, -n_shared:], rtol=0, atol=1e-11)
