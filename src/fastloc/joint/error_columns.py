"""The shared columns of the statistical model of a velocity model's error."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.channels import Channels
from fastloc.joint.paths import PathGrid
from fastloc.location.hypocentres import Hypocentres
from fastloc.ragged import starts_of, tally

_MOST_TERMS = 700
# The parts of the model, which each have one variance.
P_TERMS, S_TERMS, PATHS, LAYERS, DIRECTIONS = range(5)
_N_DIRECTIONS = 9


def error_columns(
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
    column_of_channel, column_of_node = (np.full(count + 1, -1, np.int32) for count in (len(channels), grid.n_nodes))
    column_of_channel[terms], column_of_node[nodes] = np.arange(len(terms)), first_node + np.arange(len(nodes))
    layer_of_entry = node_of_entry % n_layers + n_layers * np.arange(len(channel))[:, None]
    layer_values = np.bincount(layer_of_entry.ravel(), path_values.ravel(), n_layers * len(channel))
    columns: list[NDArray[Any]] = [
        column_of_channel[channel][:, None],
        column_of_node.take(node_of_entry),
        first_layer + n_layers * wave[:, None] + np.arange(n_layers),
        np.broadcast_to(first_direction + np.arange(sizes[3]), (len(channel), sizes[3])),
    ]
    values: list[NDArray[Any]] = [
        np.ones((len(channel), 1), np.float32),
        path_values,
        layer_values.reshape(-1, n_layers),
        _direction_waves(sample.slopes[:, 1:], wave),
    ]
    part = np.repeat([P_TERMS, PATHS, LAYERS, DIRECTIONS], sizes)
    part[: len(terms)][channels.wave[terms] > 0] = S_TERMS
    return np.hstack(columns, dtype=np.int32), np.hstack(values, dtype=np.float32), part, terms, nodes


def _direction_waves(slowness: NDArray[np.float32], wave: NDArray[np.int64]) -> NDArray[np.float32]:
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
    size = ((1 + 0.73 * wave[:, None]) / np.sqrt(_N_DIRECTIONS)).astype(np.float32)
    return np.hstack([np.cos(phase), np.sin(phase)]) * size
