"""What the errors of the velocity model add to the covariance of each event.

A sample of events is fitted again with a statistical model of those errors. Their mean square distance from where they
may then lie, less what the formal covariance already allows, holds for all the events of their cell.
"""

import numpy as np
from numpy.typing import NDArray

from fastloc.joint.job import Job, Outcome
from fastloc.joint.model_error import ModelError, fit_model_error
from fastloc.joint.neighbours import NEIGHBOUR_KM, unshared_variance
from fastloc.joint.shifting import offsets

Floats = NDArray[np.float64]

# Puts origin time on the footing of the distances, for comparing covariances.
_KM_A_UNIT = np.array([6.0, 1.0, 1.0, 1.0])
# With the right model, the scatter of the two estimates alone takes the ratio of total to formal variance to the first.
_CHANCE_RATIO, _CLEAR_RATIO = 1.2, 1.5
# The rms, along one axis, of offsets that lie evenly within a sphere.
_AXIS_OF_OFFSET_KM = NEIGHBOUR_KM / np.sqrt(5)
_MOST_DEPTH_FACTOR = 9.0
_NEAR_DEG = 3.0


def add_model_error(job: Job, outcome: Outcome) -> None:
    at, team = job.hypocentres, job.team
    if _is_free_of_it(job, outcome):
        return
    model = outcome.fitted_model_error or fit_model_error(at, job.packed.channels)
    events, scale = np.flatnonzero(np.isin(at.observations.index, model.events)), np.outer(_KM_A_UNIT, _KM_A_UNIT)
    miss = offsets(team.gather_everywhere(at.sources[events]), model.sources)
    total = (model.covariance + miss[:, :, None] * miss[:, None]) * scale
    carried = np.broadcast_to(outcome.carried, at.inverse_triangles.shape)[events]
    formal = outcome.noise.variance_factor * (at.inverse_triangles[events] @ at.inverse_triangles[events].mT + carried)
    formal = team.gather_everywhere(formal * scale)
    ratio = np.median(np.diagonal(total / (formal + 1e-12), axis1=1, axis2=2), axis=0).max()
    evidence = float(np.clip((ratio - _CHANCE_RATIO) / (_CLEAR_RATIO - _CHANCE_RATIO), 0, 1))
    outcome.summary["model_error"] = {
        "variance_ratio": float(ratio),
        "anomaly_percent": 100 * model.anomaly_size,
        "station_delay_s": model.term_sizes_s.tolist(),
    }
    if evidence == 0:
        return
    if outcome.variance is None:
        outcome.unshared = 1 - evidence * (1 - unshared_variance(at, outcome.noise.variance_factor))
    cells, excess = _excess_by_cell(model.cell, total, formal)
    is_free = np.isfinite(at.damping())
    mask, stretch = is_free[:, :, None] & is_free[:, None], evidence * _stretch(model, formal)
    outcome.model_error = (evidence * excess / scale + stretch)[_nearest_cells(model, cells, at.sources)]
    outcome.model_error *= mask
    # The errors of linked events are for the much shorter offsets of their links.
    is_picked = True if outcome.variance is None else np.isnan(outcome.variance)[:, None, None]
    outcome.relative_model_error = (mask & is_picked) * stretch


def _is_free_of_it(job: Job, outcome: Outcome) -> bool:
    """Calibrated errors, those relative to a master, and a hypocentroid with path errors of its own."""
    has_own = job.settings.method == "hdc" and job.hypocentres.setting.family is not None
    if has_own and job.settings.path_error_s is None:
        # The scatter of far stations misses what they have in common, which is most of the bias.
        has_own = outcome.summary["hypocentroid_distance_deg"][1] <= _NEAR_DEG
    return has_own or "calibration" in outcome.summary or job.settings.method == "master"


def _stretch(model: ModelError, formal: Floats) -> Floats:
    """A wrong speed at the source stretches the offset of a pair, each event of which gets half of that variance."""
    typical = np.median(np.diagonal(formal, axis1=1, axis2=2), axis=0)
    # Depth is as much more sensitive to this as it is to reading errors.
    depth_factor = min(typical[3] / typical[1:3].mean(), _MOST_DEPTH_FACTOR)
    across_km = offsets(np.broadcast_to(model.sources[0], model.sources.shape), model.sources)[:, 1:3]
    # The offsets within a small cluster are shorter.
    offset_km = min(_AXIS_OF_OFFSET_KM, np.sqrt(across_km.var(axis=0).sum()))
    return np.diag([0, 1, 1, depth_factor]) * (model.anomaly_size * offset_km) ** 2 / 2


def _excess_by_cell(cell: NDArray[np.intp], total: Floats, formal: Floats) -> tuple[NDArray[np.intp], Floats]:
    cells, group = np.unique(cell, return_inverse=True)
    # An event that its picks barely hold must not speak for its neighbours.
    size = np.trace(formal, axis1=1, axis2=2)
    weight = 1 / (1 + (size / (3 * np.median(size))) ** 2) ** 2
    excess = np.zeros((len(cells), 4, 4))
    np.add.at(excess, group, weight[:, None, None] * (total - formal))
    variances, axes = np.linalg.eigh(excess / np.bincount(group, weight)[:, None, None])
    return cells, axes * np.maximum(variances, 0)[:, None] @ axes.mT


def _nearest_cells(model: ModelError, cells: NDArray[np.intp], sources: Floats) -> NDArray[np.intp]:
    """For each source, a place in `cells`."""
    grid = model.grid
    corners_km = np.column_stack(np.unravel_index(np.arange(grid.n_nodes), tuple(grid.shape))) * grid.spacing_km
    nearest = np.linalg.norm(corners_km[:, None] - corners_km[cells], axis=2).argmin(axis=1)
    return nearest[grid.cell_of(np.nan_to_num(sources))]
