"""Keeping a run in time grids honest about where the grids end."""

import numpy as np

from fastloc.catalog.channels import PickStatus
from fastloc.joint.job import Job, Outcome
from fastloc.location.packing import EventStatus, drop_picks, set_aside
from fastloc.progress import log
from fastloc.traveltime.grids import GridTable


def drop_distant_picks(job: Job, table: GridTable) -> bool:
    """Stop fitting the picks that lie beyond their 2-D grids. Returns whether any rank had some."""
    at = job.hypocentres
    is_far = table.is_too_far(at.observations.channel, at.distance_km) & (at.observations.weight > 0)
    if count := int(job.team.reduce(np.count_nonzero(is_far))):
        log.warning("%s picks are not used: they lie beyond the end of their time grids", f"{count:,}")
        is_short = drop_picks(job.packed, at, is_far, PickStatus.NO_TIME_GRID, job.settings)
        set_aside(job.packed, at, is_short, EventStatus.TOO_FEW_PICKS)
    return count > 0


def mark_events(job: Job, outcome: Outcome, table: GridTable) -> None:
    is_outside = table.is_outside(job.hypocentres.sources)
    outcome.columns["events"] = outcome.columns.get("events", {}) | {"is_off_grid": is_outside}
    if count := int(job.team.reduce(np.count_nonzero(is_outside))):
        log.warning(
            "%s events lie outside the time grids, where times are only extrapolated; see is_off_grid", f"{count:,}"
        )
    if len(holed := np.flatnonzero(job.team.reduce(table.has_holes().astype(np.int32)))):
        name = table.files[holed[0]].path.name
        log.warning(
            "%d grids, such as %s, hold no time at nodes that were read; straight rays stood in", len(holed), name
        )
