"""A statistical model of what the velocity model gets wrong, fitted to a few events from each part of a catalogue.

Its parts are a delay for each channel, a coarse 3-D anomaly along the paths, and optionally delays that vary smoothly
with the direction of the ray. The size of each comes from the data. Neighbouring events share their model error, so
each cell of the grid counts as one event, however many it holds.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.channels import Channels
from fastloc.earth.geodesy import LocalFrame, degrees_of
from fastloc.joint.blocked import BlockedSolution, BlockedSystem, SharedPrior, solve
from fastloc.joint.paths import LONGEST_KM, PathGrid
from fastloc.location.hypocentres import DEPTH, NORMAL, Hypocentres
from fastloc.location.noise import sample_events, scattered
from fastloc.parallel.exact import exact_sum
from fastloc.ragged import count_in_groups, rows_of, spread, tally

Floats = NDArray[np.float64]

_SURVEY_PICKS = 100_000
_SAMPLE_PICKS = 12_000
_ROUNDS = 4
_MOST_TERMS = 700
# The parts of the model, which each have one variance.
_P_TERMS, _S_TERMS, _PATHS, _DIRECTIONS = range(4)
_N_DIRECTIONS = 12
# First guesses: the terms in units of a pick's error, and the anomalies as shares of the slowness.
_FIRST_TERM, _FIRST_ANOMALY = 3.0, 0.02


@dataclass(frozen=True)
class ModelError:
    grid: PathGrid
    anomaly: Floats  # at each node of the grid
    sample: Hypocentres
    cell: NDArray[np.intp]  # of each event of the sample
    share: Floats  # of its cell that each stands for
    system: BlockedSystem  # its rows have unit variance, before they are shared out within cells
    solution: BlockedSolution
    scatter: float  # the variance of what the model leaves, over that of the picks as they were weighted
    sizes: Floats  # the standard deviation of each part


def fit_model_error(
    hypocentres: Hypocentres, channels: Channels, typical_s: Floats, with_directions: bool = False
) -> ModelError:
    """A linear fit to the delays and residuals, together, at the present hypocentres."""
    team = hypocentres.team
    grid, sample, cell, share = _sample_by_cell(hypocentres, channels)
    sample.linearise()
    columns, values, part, nodes = _columns(sample, channels, grid, with_directions)
    seen = sample.observations
    weight = sample.row_weight * spread(np.sqrt(share).astype(np.float32), seen.first_pick)
    damping = sample.damping()
    system = BlockedSystem(
        seen.first_pick,
        sample.slopes,
        columns,
        values,
        weight,
        sample.residual_s + sample.delay_s,
        damping * np.sqrt(share)[:, None],
        len(part),
    )
    n_spare = np.maximum(count_in_groups(weight > 0, seen.first_pick) - np.isfinite(damping).sum(axis=1), 0)
    total_spare = exact_sum(team, share * n_spare)
    mean_share = exact_sum(team, share**2) / exact_sum(team, share)

    guesses = np.array([*_FIRST_TERM * typical_s, _FIRST_ANOMALY, typical_s[0]])
    sizes, scatter = guesses, 1.0
    for round_ in range(_ROUNDS):
        scaled = replace(system, weight=weight / np.float32(np.sqrt(scatter)))
        solution = solve(scaled, SharedPrior(1 / sizes[part], np.zeros(len(part))), team, accuracy=1e-3)
        if round_ < _ROUNDS - 1:
            # MacKay's updates. A fraction of a parameter the size of the last guess steadies each where data are few.
            determined = 1 - np.sum(solution.shared_factor**2, axis=1) / sizes[part] ** 2
            squares, counts = (np.bincount(part, of, len(sizes)) for of in (solution.shared**2, determined))
            sizes = np.sqrt((squares + 0.5 * sizes**2) / (counts + 0.5))
            left = max(total_spare - mean_share * determined.sum(), 0)
            scatter = (scatter * solution.sum_of_squares + 4) / (left + 4)
    anomaly = np.zeros(grid.n_nodes)
    anomaly[nodes] = solution.shared[part == _PATHS]
    return ModelError(grid, anomaly, sample, cell, share, scaled, solution, scatter, sizes)


def _sample_by_cell(
    hypocentres: Hypocentres, channels: Channels
) -> tuple[PathGrid, Hypocentres, NDArray[np.intp], Floats]:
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
    return grid, hypocentres.subset(survey[is_chosen]), cell[is_chosen], 1 / counts[cell[is_chosen]]


def _columns(
    sample: Hypocentres, channels: Channels, grid: PathGrid, with_directions: bool
) -> tuple[NDArray[np.int32], NDArray[np.float32], NDArray[np.intp], NDArray[np.intp]]:
    """The shared columns and values of each pick, the part of each column, and the nodes that have one."""
    team, channel, is_used = sample.team, sample.observations.channel, sample.row_weight > 0
    counts = team.reduce(tally(channel, len(channels), is_used))
    commonest = np.argsort(-counts, kind="stable")[:_MOST_TERMS]
    terms = np.sort(commonest[counts[commonest] > 1])
    node_of_entry, values = grid.entries(sample, channels)
    nodes = np.flatnonzero(team.reduce(np.bincount(node_of_entry[is_used].ravel() + 1, minlength=grid.n_nodes + 1))[1:])
    column_of_channel, column_of_node = np.full(len(channels) + 1, -1), np.full(grid.n_nodes + 1, -1)
    column_of_channel[terms], column_of_node[nodes] = np.arange(len(terms)), len(terms) + np.arange(len(nodes))
    columns = [column_of_channel[channel][:, None], column_of_node[node_of_entry]]
    entries: list[NDArray[Any]] = [np.ones((len(channel), 1)), values]
    part = [np.where(channels.wave[terms] == 0, _P_TERMS, _S_TERMS), np.full(len(nodes), _PATHS)]
    if with_directions:
        entries.append(_direction_waves(sample.slopes[:, 1:], channels.wave[channel]))
        columns.append(np.broadcast_to(len(terms) + len(nodes) + np.arange(2 * _N_DIRECTIONS), entries[-1].shape))
        part.append(np.full(2 * _N_DIRECTIONS, _DIRECTIONS))
    return np.hstack(columns, dtype=np.int32), np.hstack(entries, dtype=np.float32), np.concatenate(part), nodes


def _direction_waves(slowness: NDArray[np.float32], wave: NDArray[np.int64]) -> Floats:
    """Smooth functions on the sphere of directions, whose squares add up to 1 for P.

    A shift of the source is their gentlest part, which no residual shows; the rest tell how large it is likely to be.
    """
    number = np.arange(_N_DIRECTIONS) + 0.5
    up, turn = number / _N_DIRECTIONS, number * np.pi * (3 - np.sqrt(5))
    axes = np.array([np.sqrt(1 - up**2) * np.cos(turn), np.sqrt(1 - up**2) * np.sin(turn), up])
    direction = slowness / (np.linalg.norm(slowness, axis=1, keepdims=True) + 1e-9)
    phase = (direction[:, :, None] * axes).sum(axis=1) * (1 + np.arange(_N_DIRECTIONS) % 3)
    return np.hstack([np.cos(phase), np.sin(phase)]) * (1 + 0.73 * wave[:, None]) / np.sqrt(_N_DIRECTIONS)
