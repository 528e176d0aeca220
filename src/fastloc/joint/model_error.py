"""A statistical model of what the velocity model gets wrong, fitted to a few events from each part of a catalogue.

Its parts are a delay for each channel, a coarse 3-D anomaly along the paths, an error of each layer's P and S speed,
and delays that vary smoothly with the direction of the ray. The size of each comes from the data. Neighbouring events
count for less, as far as their residuals are alike.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.channels import Channels
from fastloc.joint.blocked import BlockedSystem, NormalEquations, carried_covariance
from fastloc.joint.error_columns import DIRECTIONS, LAYERS, P_TERMS, PATHS, error_columns
from fastloc.joint.error_sample import correlation_in_cells, fit_constants, sample_by_cell, with_neighbours
from fastloc.joint.paths import PathGrid, curvatures_per_km
from fastloc.joint.shifting import offsets
from fastloc.location.hypocentres import Effort, Hypocentres
from fastloc.parallel.exact import exact_sum
from fastloc.parallel.team import Team
from fastloc.ragged import count_in_groups, spread

Floats = NDArray[np.float64]

_BLUNDER_ERRORS = 7.0
_PASSES, _ROUNDS = 3, 2
_LONGEST_STEP_KM = 10.0
_DOUBT_OF_DEPTH = 0.5
# A term beyond this many deviations is a wrong clock or phase. Its prior widens to match, so that it moves no event.
_WILD_TERM = 2.5
# First guesses: the terms in units of a pick's error, and the anomalies as shares of the slowness.
_FIRST_TERM, _FIRST_ANOMALY = 3.0, 0.02


@dataclass(frozen=True)
class ModelError:
    """The same on every rank."""

    grid: PathGrid
    anomaly: Floats  # for P and for S, at each node of the grid
    terms_s: Floats  # of each channel, or NaN
    events: NDArray[np.int64]  # the indices of those that were sampled, in order
    cell: NDArray[np.intp]  # of each
    sources: Floats  # where the model puts them
    covariance: Floats  # of those positions, with every part of the model unknown
    term_sizes_s: Floats  # the standard deviations of the terms of P and S
    anomaly_size: float  # and of the anomaly at a node


def fit_model_error(hypocentres: Hypocentres, channels: Channels) -> ModelError:
    """A linear fit to the delays and residuals together. The hypocentres are left as they are."""
    team = hypocentres.team
    grid, events, cell, counts = sample_by_cell(hypocentres, channels)
    sample = hypocentres.subset(events)
    noise, terms_s = fit_constants(sample)
    curvatures = team.gather_everywhere(curvatures_per_km(sample, channels))
    grid = replace(grid, curvature_per_km=max(float(np.median(curvatures)), 0) if len(curvatures) else 0.0)
    correlation = correlation_in_cells(sample, cell, grid.n_nodes)
    # P and S cross the same rock, hence the 2.
    share = 1 / (1 + correlation * (2 * with_neighbours(counts, grid)[cell] - 1))
    fit = _Fit(np.array([*_FIRST_TERM * noise.typical_s, _FIRST_ANOMALY, _FIRST_ANOMALY, noise.typical_s[0]]))
    for _ in range(_PASSES):
        columns, values, part, terms, nodes = error_columns(sample, channels, grid)
        system = _system(sample, columns, values, len(part))
        fit = _fit_linearised(system, part, share, fit, np.nan_to_num(terms_s[terms]), team)
        terms_s = np.full(len(channels), np.nan)
        terms_s[terms] = fit.shared[: len(terms)]
        sample.move(fit.own * (np.abs(fit.own[:, 1:]).max(axis=1, keepdims=True) < _LONGEST_STEP_KM))
        sample.delay_s[...] = np.einsum("ij,ij->i", np.append(fit.shared, 0).astype(np.float32)[columns], values)
        sample.locate(Effort.NONE, 0.3)
        sample.linearise()
    anomaly = np.tile(fit.shared[part == LAYERS].reshape(2, -1), grid.n_nodes // grid.shape[2])
    anomaly[:, nodes] += fit.shared[part == PATHS]
    alone = sample.inverse_triangles @ sample.inverse_triangles.mT * fit.scatter * (1 + correlation)
    covariance = alone + carried_covariance(system, fit.factor, team)
    sources = sample.sources.copy()
    sample.delay_s[...] = np.append(np.nan_to_num(terms_s), 0)[sample.observations.channel]
    sample.locate(Effort.NONE, 0.3)
    # An arc has the azimuth of its ray, but only roughly the plunge, so what the anomaly does to depth is less sure.
    doubt = offsets(sample.sources, sources) * [1, 0, 0, 1] * _DOUBT_OF_DEPTH
    covariance += doubt[:, :, None] * doubt[:, None]
    index, cell, sources, covariance = map(
        team.gather_everywhere, (sample.observations.index, cell, sources, covariance)
    )
    return ModelError(
        grid, anomaly, terms_s, index, cell, sources, covariance, fit.sizes[:PATHS], float(fit.sizes[PATHS])
    )


class _Fit(NamedTuple):
    sizes: Floats
    scatter: float = 1.0  # the variance of what the model leaves, over that of the picks as they are weighted
    shared: Floats = np.zeros(0)
    factor: Floats = np.zeros(0)
    own: Floats = np.zeros(0)


def _system(
    sample: Hypocentres, columns: NDArray[np.int32], values: NDArray[np.float32], n_shared: int
) -> BlockedSystem:
    # Only blunders lose weight. Robust weights would favour whatever agrees with the present delays.
    misfit = np.nan_to_num(sample.residual_s * sample.precision) / np.float32(_BLUNDER_ERRORS)
    weight = sample.precision * np.maximum(1 - misfit**4, 0) * (sample.row_weight > 0)
    first_pick, delay_s = sample.observations.first_pick, sample.residual_s + sample.delay_s
    return BlockedSystem(first_pick, sample.slopes, columns, values, weight, delay_s, sample.damping(), n_shared)


def _fit_linearised(
    system: BlockedSystem, part: NDArray[np.intp], share: Floats, last: _Fit, terms_s: Floats, team: Team
) -> _Fit:
    """Each event counts as its `share` of one. `terms_s` are the last estimates, which show the wild ones."""
    root_share = np.sqrt(share)
    weight = system.weight * spread(root_share.astype(np.float32), system.first_row)
    equations = NormalEquations(replace(system, weight=weight, damping=system.damping * root_share[:, None]), team)
    n_spare = count_in_groups(weight > 0, system.first_row) - np.isfinite(system.damping).sum(axis=1)
    total_spare = exact_sum(team, share * np.maximum(n_spare, 0))
    mean_share = exact_sum(team, share**2) / exact_sum(team, share)
    sizes, scatter, shared = last.sizes, last.scatter, np.zeros(len(part))
    shared[part < PATHS] = terms_s
    for _ in range(_ROUNDS):
        widening = np.where(part < PATHS, np.maximum(np.abs(shared) / (_WILD_TERM * sizes[part]), 1), 1)
        prior = sizes[part] * widening
        shared, factor, sum_of_squares = equations.solve(prior, 1 / scatter)
        # MacKay's updates. A fraction of a parameter the size of the last guess steadies each where data are few.
        determined = 1 - np.einsum("ij,ij->i", factor, factor) / prior**2
        squares, n_determined = (np.bincount(part, of, len(sizes)) for of in ((shared / widening) ** 2, determined))
        sizes = np.sqrt((squares + 0.5 * sizes**2) / (n_determined + 0.5))
        # Residuals say little of a whole layer, which is no reason to trust it where its parts are so wrong.
        sizes[LAYERS] = max(sizes[LAYERS], sizes[PATHS] / 2)
        # Larger ones would cancel each other, to fit the biases of a bulletin's phases in its narrow cone of rays.
        sizes[DIRECTIONS] = min(sizes[DIRECTIONS], sizes[P_TERMS])
        scatter = (sum_of_squares + 4) / (max(total_spare - mean_share * determined.sum(), 0) + 4)
    return _Fit(sizes, scatter, shared, factor, equations.own(shared))
