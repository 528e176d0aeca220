"""The events to which the model of the error is fitted, and how much each of them adds to its neighbours."""

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.channels import Channels
from fastloc.earth.geodesy import LocalFrame, degrees_of
from fastloc.joint.paths import LONGEST_KM, PathGrid
from fastloc.location.hypocentres import DEPTH, NORMAL, Effort, Hypocentres
from fastloc.location.noise import Noise, estimate_noise, sample_events, scattered
from fastloc.parallel.exact import exact_means
from fastloc.ragged import rows_of, spread, tally

Floats = NDArray[np.float64]

_SURVEY_PICKS = 100_000
_SAMPLE_PICKS = 12_000


def fit_constants(sample: Hypocentres) -> tuple[Noise, Floats]:
    """Locate and weigh the sample with one term a channel, so that the fit starts alike after every method."""
    channel, n_channels = sample.observations.channel, len(sample.setting.wave)
    everyone = np.arange(len(sample.sources))
    sample.linearise()
    for _ in range(2):
        is_used = sample.row_weight > 0
        weight = sample.row_weight[is_used].astype(np.float64) ** 2
        delay_s = (sample.residual_s + sample.delay_s)[is_used]
        counts = sample.team.reduce(tally(channel, n_channels, is_used))
        terms_s = np.where(counts > 1, exact_means(sample.team, delay_s, weight, channel[is_used], n_channels), 0)
        sample.delay_s[...] = np.append(terms_s, 0)[channel]
        sample.linearise()
        noise = estimate_noise(sample, everyone, np.where(counts > 1, 1 - 1 / np.maximum(counts, 1), 1))
        noise.weigh(sample)
        sample.locate(Effort.NONE, 0.3)
        sample.linearise()
    return noise, terms_s


def with_neighbours(counts: NDArray[np.intp], grid: PathGrid) -> Floats:
    """Of each cell. What the grid cannot follow reaches into the next cells, which count half along each axis."""
    total = counts.reshape(grid.shape).astype(np.float64)
    for axis, size in enumerate(grid.shape):
        nearness = np.eye(size) + (np.eye(size, k=1) + np.eye(size, k=-1)) / 2
        total = np.moveaxis(np.tensordot(nearness, total, (1, axis)), 0, axis)
    return total.ravel()


def correlation_in_cells(sample: Hypocentres, cell: NDArray[np.intp], n_cells: int) -> float:
    """Between the residuals of two events of one cell at one channel."""
    seen, team, is_used = sample.observations, sample.team, sample.row_weight > 0
    keys = team.gather_everywhere((seen.channel * np.int64(n_cells) + spread(cell, seen.first_pick))[is_used])
    misfit = team.gather_everywhere(np.rint(4096 * (sample.row_weight * sample.residual_s)[is_used]).astype(float))
    _, group, counts = np.unique(keys, return_inverse=True, return_counts=True)
    sums, squares = (np.bincount(group, of)[counts > 1] for of in (misfit, misfit**2))
    if squares.sum() == 0:
        return 1.0
    return float(np.clip(np.sum((sums**2 - squares) / (counts[counts > 1] - 1)) / squares.sum(), 0, 1))


def sample_by_cell(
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
