"""A statistical model of what the velocity model gets wrong, fitted to a few events from each part of a catalogue.

Its parts are a delay for each channel, a coarse 3-D anomaly along the paths, an error of each layer's P and S speed,
and delays that vary smoothly with the direction of the ray. The size of each comes from the data. Neighbouring events
count for less, as far as their residuals are alike.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.channels import Channels
from fastloc.earth.geodesy import LocalFrame, degrees_of
from fastloc.joint.blocked import BlockedCovariance, BlockedSystem, NormalEquations
from fastloc.joint.paths import LONGEST_KM, PathGrid, curvatures_per_km
from fastloc.joint.shifting import offsets
from fastloc.location.hypocentres import DEPTH, NORMAL, Effort, Hypocentres
from fastloc.location.noise import Noise, estimate_noise, sample_events, scattered
from fastloc.parallel.exact import exact_sum, exact_sums
from fastloc.parallel.team import Team
from fastloc.ragged import count_in_groups, rows_of, spread, starts_of, tally

Floats = NDArray[np.float64]

_SURVEY_PICKS = 100_000
_SAMPLE_PICKS = 12_000
_BLUNDER_ERRORS = 7.0
_PASSES, _ROUNDS = 3, 2
_LONGEST_STEP_KM = 10.0
_DOUBT_OF_DEPTH = 0.5
# A term beyond this many deviations is a wrong clock or phase. Its prior widens to match, so that it moves no event.
_WILD_TERM = 2.5
_MOST_TERMS = 700
# The parts of the model, which each have one variance.
_P_TERMS, _S_TERMS, _PATHS, _LAYERS, _DIRECTIONS = range(5)
_N_DIRECTIONS = 9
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
    grid, events, cell, counts = _sample_by_cell(hypocentres, channels)
    sample = hypocentres.subset(events)
    noise, terms_s = _fit_constants(sample)
    curvatures = team.gather_everywhere(curvatures_per_km(sample, channels))
    grid = replace(grid, curvature_per_km=max(float(np.median(curvatures)), 0) if len(curvatures) else 0.0)
    correlation = _correlation_in_cells(sample, cell, grid.n_nodes)
    # P and S cross the same rock, hence the 2.
    share = 1 / (1 + correlation * (2 * _with_neighbours(counts, grid)[cell] - 1))
    fit = _Fit(np.array([*_FIRST_TERM * noise.typical_s, _FIRST_ANOMALY, _FIRST_ANOMALY, noise.typical_s[0]]))
    for _ in range(_PASSES):
        columns, values, part, terms, nodes = _columns(sample, channels, grid)
        system = _system(sample, columns, values, len(part))
        fit = _fit_linearised(system, part, share, fit, np.nan_to_num(terms_s[terms]), team)
        terms_s = np.full(len(channels), np.nan)
        terms_s[terms] = fit.shared[: len(terms)]
        sample.move(fit.own * (np.abs(fit.own[:, 1:]).max(axis=1, keepdims=True) < _LONGEST_STEP_KM))
        sample.delay_s[...] = np.einsum("ij,ij->i", np.append(fit.shared, 0).astype(np.float32)[columns], values)
        sample.locate(Effort.NONE, 0.3)
        sample.linearise()
    anomaly = np.tile(fit.shared[part == _LAYERS].reshape(2, -1), grid.n_nodes // grid.shape[2])
    anomaly[:, nodes] += fit.shared[part == _PATHS]
    alone = sample.inverse_triangles @ sample.inverse_triangles.mT * fit.scatter * (1 + correlation)
    covariance = alone + BlockedCovariance(system, fit.factor).carried_by_all(team)
    sources = sample.sources.copy()
    sample.delay_s[...] = np.append(np.nan_to_num(terms_s), 0)[sample.observations.channel]
    sample.locate(Effort.NONE, 0.3)
    # An arc has the azimuth of its ray, but only roughly the plunge, so what the anomaly does to depth is less sure.
    doubt = offsets(sample.sources, sources) * [1, 0, 0, 1] * _DOUBT_OF_DEPTH
    covariance += doubt[:, :, None] * doubt[:, None]
    of_events = [team.gather_everywhere(each) for each in (sample.observations.index, cell, sources, covariance)]
    index, cell, sources, covariance = (each[np.argsort(of_events[0])] for each in of_events)
    return ModelError(
        grid, anomaly, terms_s, index, cell, sources, covariance, fit.sizes[:_PATHS], float(fit.sizes[_PATHS])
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
    shared[part < _PATHS] = terms_s
    for _ in range(_ROUNDS):
        widening = np.where(part < _PATHS, np.maximum(np.abs(shared) / (_WILD_TERM * sizes[part]), 1), 1)
        prior = sizes[part] * widening
        shared, factor, sum_of_squares = equations.solve(prior, 1 / scatter)
        # MacKay's updates. A fraction of a parameter the size of the last guess steadies each where data are few.
        determined = 1 - np.einsum("ij,ij->i", factor, factor) / prior**2
        squares, n_determined = (np.bincount(part, of, len(sizes)) for of in ((shared / widening) ** 2, determined))
        sizes = np.sqrt((squares + 0.5 * sizes**2) / (n_determined + 0.5))
        # Residuals say little of a whole layer, which is no reason to trust it where its parts are so wrong.
        sizes[_LAYERS] = max(sizes[_LAYERS], sizes[_PATHS] / 2)
        # Larger ones would cancel each other, to fit the biases of a bulletin's phases in its narrow cone of rays.
        sizes[_DIRECTIONS] = min(sizes[_DIRECTIONS], sizes[_P_TERMS])
        scatter = (sum_of_squares + 4) / (max(total_spare - mean_share * determined.sum(), 0) + 4)
    return _Fit(sizes, scatter, shared, factor, equations.own(shared))


def _fit_constants(sample: Hypocentres) -> tuple[Noise, Floats]:
    """Locate and weigh the sample with one term a channel, so that the fit starts alike after every method."""
    channel, n_channels = sample.observations.channel, len(sample.setting.wave)
    everyone = np.arange(len(sample.sources))
    sample.linearise()
    for _ in range(2):
        is_used = sample.row_weight > 0
        weight = sample.row_weight[is_used].astype(np.float64) ** 2
        delay_s = (sample.residual_s + sample.delay_s)[is_used]
        totals, weights = (
            exact_sums(sample.team, each, channel[is_used], n_channels) for each in (weight * delay_s, weight)
        )
        counts = sample.team.reduce(tally(channel, n_channels, is_used))
        terms_s = np.where(counts > 1, totals, 0) / np.where(weights > 0, weights, 1)
        sample.delay_s[...] = np.append(terms_s, 0)[channel]
        sample.linearise()
        noise = estimate_noise(sample, everyone, np.where(counts > 1, 1 - 1 / np.maximum(counts, 1), 1))
        noise.weigh(sample)
        sample.locate(Effort.NONE, 0.3)
        sample.linearise()
    return noise, terms_s


def _with_neighbours(counts: NDArray[np.intp], grid: PathGrid) -> Floats:
    """Of each cell. What the grid cannot follow reaches into the next cells, which count half along each axis."""
    total = counts.reshape(grid.shape).astype(np.float64)
    for axis, size in enumerate(grid.shape):
        nearness = np.eye(size) + (np.eye(size, k=1) + np.eye(size, k=-1)) / 2
        total = np.moveaxis(np.tensordot(nearness, total, (1, axis)), 0, axis)
    return total.ravel()


def _correlation_in_cells(sample: Hypocentres, cell: NDArray[np.intp], n_cells: int) -> float:
    """Between the residuals of two events of one cell at one channel."""
    seen, team, is_used = sample.observations, sample.team, sample.row_weight > 0
    keys = team.gather_everywhere((seen.channel * np.int64(n_cells) + spread(cell, seen.first_pick))[is_used])
    misfit = team.gather_everywhere(np.rint(4096 * (sample.row_weight * sample.residual_s)[is_used]).astype(float))
    _, group, counts = np.unique(keys, return_inverse=True, return_counts=True)
    sums, squares = (np.bincount(group, of)[counts > 1] for of in (misfit, misfit**2))
    if squares.sum() == 0:
        return 1.0
    return float(np.clip(np.sum((sums**2 - squares) / (counts[counts > 1] - 1)) / squares.sum(), 0, 1))


def _sample_by_cell(
    hypocentres: Hypocentres, channels: Channels
) -> tuple[PathGrid, NDArray[np.int64], NDArray[np.intp], NDArray[np.intp]]:
    team, seen = hypocentres.team, hypocentres.observations
    survey = sample_events(hypocentres, _SURVEY_PICKS)
    picks = rows_of(seen.first_pick, survey)
    picks = picks[(hypocentres.precision[picks] > 0) & (hypocentres.distance_km[picks] < LONGEST_KM)]
    distance_km = team.gather_everywhere(hypocentres.distance_km[picks])
    site = channels.site[team.reduce(np.bincount(seen.channel[picks], minlength=len(channels))) > 0]
    sources = team.gather_everywhere(hypocentres.sources[survey])
    centre_deg = np.array(degrees_of(sources[:, NORMAL].mean(axis=0)))
    frame = LocalFrame(*centre_deg)
    events_km = np.column_stack([frame.to_km(sources[:, NORMAL]), sources[:, DEPTH]])
    # A few wild locations must not stretch the grid.
    places_km = [np.percentile(events_km, [1, 99], axis=0)]
    places_km.append(np.column_stack([frame.to_km(channels.sites.normals[site]), channels.sites.depth_km[site]]))
    typical_ray_km = float(np.median(distance_km)) if len(distance_km) else LONGEST_KM
    grid = PathGrid.around(centre_deg, np.vstack(places_km), events_km[:, 2], typical_ray_km)

    cell = grid.cell_of(hypocentres.sources[survey])
    counts = team.reduce(np.bincount(cell, minlength=grid.n_nodes))
    n_wanted = _SAMPLE_PICKS * counts.sum() / team.reduce(np.diff(seen.first_pick)[survey].sum())
    # The most events a cell that keeps the sample within bounds.
    quotas = np.geomspace(0.05, counts.max(), 60)
    quota = quotas[max(np.searchsorted(np.minimum(counts, quotas[:, None]).sum(axis=1), n_wanted, side="right") - 1, 0)]
    is_chosen = scattered(seen.index[survey] + (1 << 40)) * counts[cell] <= quota
    counts = team.reduce(np.bincount(cell[is_chosen], minlength=grid.n_nodes))
    return grid, survey[is_chosen], cell[is_chosen], counts


def _columns(
    sample: Hypocentres, channels: Channels, grid: PathGrid
) -> tuple[NDArray[np.int32], NDArray[np.float32], NDArray[np.intp], NDArray[np.intp], NDArray[np.intp]]:
    """The shared columns and values of each pick, the part of each column, and the channels and nodes that have one."""
    team, channel, is_used = sample.team, sample.observations.channel, sample.row_weight > 0
    counts = team.reduce(tally(channel, len(channels), is_used))
    commonest = np.argsort(-counts, kind="stable")[:_MOST_TERMS]
    terms = np.sort(commonest[counts[commonest] > 1])
    node_of_entry, path_values = grid.entries(sample, channels)
    nodes = np.flatnonzero(team.reduce(np.bincount(node_of_entry[is_used].ravel() + 1, minlength=grid.n_nodes + 1))[1:])
    n_layers, wave = int(grid.shape[2]), channels.wave[channel]
    sizes = len(terms), len(nodes), 2 * n_layers, 2 * _N_DIRECTIONS
    _, first_node, first_layer, first_direction, _ = starts_of(np.array(sizes))
    column_of_channel, column_of_node = np.full(len(channels) + 1, -1), np.full(grid.n_nodes + 1, -1)
    column_of_channel[terms], column_of_node[nodes] = np.arange(len(terms)), first_node + np.arange(len(nodes))
    layer_of_entry = node_of_entry % n_layers + n_layers * np.arange(len(channel))[:, None]
    layer_values = np.bincount(layer_of_entry.ravel(), path_values.ravel(), n_layers * len(channel))
    columns = [
        column_of_channel[channel][:, None],
        column_of_node[node_of_entry],
        first_layer + n_layers * wave[:, None] + np.arange(n_layers),
        np.broadcast_to(first_direction + np.arange(sizes[3]), (len(channel), sizes[3])),
    ]
    values: list[NDArray[Any]] = [
        np.ones((len(channel), 1)),
        path_values,
        layer_values.reshape(-1, n_layers),
        _direction_waves(sample.slopes[:, 1:], wave),
    ]
    part = np.repeat([_P_TERMS, _PATHS, _LAYERS, _DIRECTIONS], sizes)
    part[: len(terms)][channels.wave[terms] > 0] = _S_TERMS
    return np.hstack(columns, dtype=np.int32), np.hstack(values, dtype=np.float32), part, terms, nodes


def _direction_waves(slowness: NDArray[np.float32], wave: NDArray[np.int64]) -> Floats:
    """Smooth functions on the sphere of directions, whose squares add up to 1 for P.

    A shift of the source is their gentlest part, which no residual shows; the rest tell how large it is likely to be.
    """
    number = np.arange(_N_DIRECTIONS, dtype=np.float32) + 0.5
    up, turn = number / _N_DIRECTIONS, number * np.float32(np.pi * (3 - np.sqrt(5)))
    axes = np.array([np.sqrt(1 - up**2) * np.cos(turn), np.sqrt(1 - up**2) * np.sin(turn), up])
    direction = slowness / (np.linalg.norm(slowness, axis=1, keepdims=True) + 1e-9)
    axes *= 1 + np.arange(_N_DIRECTIONS) % 3
    # BLAS would round differently on different shares of the rows.
    phase = direction[:, :1] * axes[0] + direction[:, 1:2] * axes[1] + direction[:, 2:] * axes[2]
    return np.hstack([np.cos(phase), np.sin(phase)]) * (1 + 0.73 * wave[:, None]) / np.sqrt(_N_DIRECTIONS)
