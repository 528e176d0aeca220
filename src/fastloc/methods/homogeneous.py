"""Smith's homogeneous station method (1977, chapter IV): one set of channels and weights for all events, and no terms.

Neighbours are then mislocated alike, so that model error cancels in their offsets.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.channels import PickStatus
from fastloc.catalog.phase_names import phase_numbers
from fastloc.catalog.sites import Name
from fastloc.earth.geodesy import surface_points
from fastloc.errors import InputError
from fastloc.joint.job import Job, Outcome
from fastloc.location.hypocentres import DEPTH, NORMAL, Effort
from fastloc.location.noise import Noise, estimate_noise, sample_events
from fastloc.location.packing import EventStatus, drop_picks, set_aside
from fastloc.location.regions import region_columns
from fastloc.location.single import FINE
from fastloc.parallel.exact import exact_sum, exact_sums
from fastloc.progress import log
from fastloc.ragged import count_in_groups, spread, tally
from fastloc.settings.bulletins import listed
from fastloc.settings.weights import Weighting
from fastloc.start import start

Floats = NDArray[np.float64]

_WORST_CONDITION = 1e3
_GROUP_RADIUS_KM = 40.0
_BLUNDER_ERRORS = 5.0
_FEWEST_CHANNELS, _MOST_CHANNELS = 5, 200


def run(job: Job) -> Outcome:
    noise = start(job, FINE)
    at, seen, packed = job.hypocentres, job.hypocentres.observations, job.packed
    job.started_at = at.sources.copy()
    is_good = _is_good(job)
    required = _best_channels(job, is_good) if job.settings.channels is None else _named_channels(job)
    is_required = np.isin(seen.channel, required)
    is_short = drop_picks(packed, at, ~is_required, PickStatus.NOT_SHARED, job.settings)
    is_lacking = count_in_groups(is_good & is_required, seen.first_pick) < len(required)
    set_aside(packed, at, is_lacking, EventStatus.LACKS_A_REQUIRED_CHANNEL)
    set_aside(packed, at, is_short, EventStatus.TOO_FEW_PICKS)

    noise = _locate_alike(job, noise)
    # Smith's limit was set for regional networks; the slownesses of distant readings are several times smaller.
    condition = at.describe()[1]["condition_number"]
    limit = max(_WORST_CONDITION, 10 * float(np.median(job.team.gather_everywhere(condition[at.located]))))
    is_distant = job.team.reduce(float(at.distance_km[seen.weight > 0].max(initial=0)), "max") > 2000
    set_aside(packed, at, condition > (limit if is_distant else _WORST_CONDITION), EventStatus.ILL_CONDITIONED)
    return _with_group_errors(job, noise, required)


def scatter_about_groups(job: Job, group: NDArray[np.int64], required: NDArray[np.int64]) -> tuple[float, int]:
    """The sum of squares of the weighted residuals about their groups' means, and its degrees of freedom."""
    at, seen, team = job.hypocentres, job.hypocentres.observations, job.team
    is_used, n_groups = seen.weight > 0, 1 + int(team.reduce(group.max(initial=-1), "max"))
    cell = spread(group, seen.first_pick)[is_used] * len(required) + np.searchsorted(required, seen.channel[is_used])
    misfit = (at.residual_s * at.row_weight)[is_used].astype(np.float64)
    sizes = team.reduce(np.bincount(group[at.located], minlength=n_groups))
    means = exact_sums(team, misfit, cell, n_groups * len(required)) / np.repeat(sizes, len(required))
    n_spare = int(team.reduce((len(required) - 4 + seen.depth_is_fixed[at.located].astype(np.int64)).sum()))
    return exact_sum(team, (misfit - means[cell]) ** 2), int(n_spare * (sizes.sum() - n_groups) // sizes.sum())


def group_events(places_km: Floats, radius_km: float) -> NDArray[np.int64]:
    """The event nearest the middle of those left gathers all within the radius, until none is left."""
    group = np.full(len(places_km), -1)
    while len(left := np.flatnonzero(group < 0)):
        seed = left[np.argmin(np.linalg.norm(places_km[left] - np.median(places_km[left], axis=0), axis=1))]
        group[left[np.linalg.norm(places_km[left] - places_km[seed], axis=1) <= radius_km]] = group.max() + 1
    return group


def _is_good(job: Job) -> NDArray[np.bool_]:
    """A delay that all picks of a channel share is what the method cancels, and no blunder."""
    at, n_channels = job.hypocentres, len(job.packed.channels)
    at.linearise()
    is_used = at.observations.weight > 0
    channel, weight = at.observations.channel[is_used], at.row_weight[is_used].astype(np.float64) ** 2
    total_s, total = (exact_sums(job.team, of, channel, n_channels) for of in (weight * at.residual_s[is_used], weight))
    usual_s = np.append(total_s / np.maximum(total, 1e-30), 0)[at.observations.channel]
    return is_used & (np.abs(at.residual_s - usual_s) * at.precision < _BLUNDER_ERRORS)


def _locate_alike(job: Job, noise: Noise) -> Noise:
    """By least squares, with weights that depend on the kind of phase alone."""
    at, seen = job.hypocentres, job.hypocentres.observations
    seen.weight[seen.weight > 0], seen.uncertainty_s = 1, None
    weighting = Weighting(
        given=False, learnt=False, student=False, classes=at.setting.weighting.learnt or at.setting.weighting.classes
    )
    at.setting = replace(at.setting, weighting=weighting)
    at.linearise()
    noise = estimate_noise(at, sample_events(at))
    noise.weigh(at)
    at.locate(Effort.NONE, FINE / 10)
    at.linearise()
    last = estimate_noise(at, sample_events(at))
    return replace(noise, variance_factor=last.variance_factor, mean_chi_squared=last.mean_chi_squared)


def _with_group_errors(job: Job, noise: Noise, required: NDArray[np.int64]) -> Outcome:
    at, team, channels = job.hypocentres, job.team, job.packed.channels
    normals, depth_km = at.sources[at.located, NORMAL], at.sources[at.located, DEPTH, None]
    radius_km = _GROUP_RADIUS_KM if job.settings.group_radius_km is None else job.settings.group_radius_km
    groups = group_events(team.gather_everywhere(surface_points(normals) - depth_km * normals), radius_km)
    group, first = np.full(len(at.sources), -1), sum(team.share(len(at.located))[: team.rank])
    group[at.located] = groups[first : first + len(at.located)]
    sum_of_squares, dof = scatter_about_groups(job, group, required)
    names = [
        b"%s:%s" % (b".".join(filter(None, name[:2])), phase)
        for name, phase in zip(channels.names(), channels.phase, strict=True)
    ]
    outcome = Outcome(noise, columns={"events": {"group": group.astype(np.int32)}})
    outcome.summary = {
        "channels": [names[each].decode() for each in required],
        "n_groups": int(groups.max()) + 1,
        "group_dof": dof,
    }
    if dof <= 0:
        log.warning("no group has spare readings, so the relative errors are those of single events")
        return outcome
    covariance = sum_of_squares / dof * at.inverse_triangles @ at.inverse_triangles.swapaxes(1, 2)
    covariance[group < 0] = np.nan
    regions = region_columns(covariance, np.full(len(group), float(dof)), job.settings.confidence, "relative_")
    outcome.columns["events"] |= {name: values.astype(np.float32) for name, values in regions.items()}
    outcome.summary["group_scatter_s"] = float(np.sqrt(sum_of_squares / dof) * noise.typical_s[0])
    return outcome


def _named_channels(job: Job) -> NDArray[np.int64]:
    channels, found = job.packed.channels, []
    names = channels.names()
    for entry in listed(job.settings.channels):
        station, _, phase = entry.partition(":")
        name, (number,) = (
            Name.parse(b"", station.encode(), b""),
            phase_numbers("the phases of channels", [phase or "P"]),
        )
        fitting = [k for k in np.flatnonzero(channels.number == number) if name.agrees_with(names[k])]
        if len(fitting) != 1:
            raise InputError(f"channels: {entry!r} {'stands for more than one place' if fitting else 'has no picks'}")
        found += fitting
    return np.unique(found)


def _best_channels(job: Job, is_good: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Add the channel that loses fewest events, and stop where the spare readings of all events are most."""
    seen, n_channels = job.hypocentres.observations, len(job.packed.channels)
    picks = np.flatnonzero(is_good)
    event, channel = spread(np.arange(len(seen.index)), seen.first_pick)[picks], seen.channel[picks]
    chosen, merits = [], []
    for n_chosen in range(1, _MOST_CHANNELS + 1):
        counts = job.team.reduce(tally(channel, n_channels, np.ones(len(channel), bool)))
        if counts.max() == 0:
            break
        chosen.append(int(np.argmax(counts)))
        # The square favours keeping events, which is what the method is for, over adding channels.
        merits.append(int(counts.max()) ** 2 * (n_chosen - _FEWEST_CHANNELS + 1))
        is_left = np.isin(event, event[channel == chosen[-1]]) & (channel != chosen[-1])
        event, channel = event[is_left], channel[is_left]
    if len(chosen) < _FEWEST_CHANNELS:
        raise InputError(
            f"the homogeneous method needs events with {_FEWEST_CHANNELS} channels in common; these have {len(chosen)}"
        )
    log.info("%d channels are required of every event", np.argmax(merits) + 1)
    return np.sort(chosen[: np.argmax(merits) + 1])
