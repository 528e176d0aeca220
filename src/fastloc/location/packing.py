"""From a catalogue to the arrays that the kernels read, setting aside the events that cannot be located."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.assemble import Catalog
from fastloc.catalog.channels import Channels, PickStatus, assign_channels
from fastloc.catalog.sites import Sites
from fastloc.earth.geodesy import normals_at
from fastloc.earth.model import VelocityModel
from fastloc.errors import FastlocError
from fastloc.location.hypocentres import DEPTH, NORMAL, Hypocentres, Observations, Setting
from fastloc.parallel.team import Team
from fastloc.progress import log
from fastloc.ragged import count_in_groups, reduce_groups, spread
from fastloc.settings import Settings
from fastloc.traveltime.tables import TravelTimeTable

_FEWEST_SITES = 3


class EventStatus(IntEnum):
    LOCATED = 0
    NO_PICKS = 1
    NO_USABLE_PICKS = 2
    TOO_FEW_PICKS = 3
    TOO_FEW_STATIONS = 4

    @property
    def text(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass
class Packed:
    """What the tables of a result need besides the hypocentres."""

    catalog: Catalog
    channels: Channels
    pick_status: NDArray[np.uint8]
    event_status: NDArray[np.uint8]
    reference_time: NDArray[np.datetime64]  # of each event, from which the kernels count seconds


def pack(
    catalog: Catalog, sites: Sites, model: VelocityModel, settings: Settings, team: Team
) -> tuple[Packed, Hypocentres]:
    channels, channel, pick_status = assign_channels(catalog, sites, team)
    first_pick = catalog.first_pick
    event_status = _event_status(first_pick, channels, channel, pick_status == PickStatus.USED, settings)
    _report_unlocated(event_status, team)
    is_set_aside = spread(event_status != EventStatus.LOCATED, first_pick)
    pick_status[is_set_aside & (pick_status == PickStatus.USED)] = PickStatus.EVENT_NOT_LOCATED
    channel[is_set_aside] = -1

    is_used, time_ns = pick_status == PickStatus.USED, catalog.picks["time"].view(np.int64)
    reference_ns = _reference_times(time_ns, is_used, first_pick)
    n_events, uncertainty_s = len(event_status), catalog.picks.get("uncertainty_s")
    observations = Observations(
        index=catalog.first_event + np.arange(n_events),
        depth_is_fixed=np.full(n_events, settings.fix_depth_km is not None, np.uint8),
        first_pick=first_pick,
        channel=channel,
        time_s=(time_ns - spread(reference_ns, first_pick)) / 1e9,
        weight=is_used * catalog.picks.get("weight", np.float32(1)),
        uncertainty_s=None if uncertainty_s is None else np.nan_to_num(uncertainty_s),
    )
    sources = np.zeros((n_events, 5))
    sources[:, NORMAL] = normals_at(catalog.events["latitude"], catalog.events["longitude"])
    sources[:, DEPTH] = catalog.events["depth_km"] if settings.fix_depth_km is None else settings.fix_depth_km
    sources[event_status != EventStatus.LOCATED] = np.nan

    table = TravelTimeTable(model, sites.normals[channels.site], sites.depth_km[channels.site], channels.wave)
    # Without topography, the ground is known only to reach the highest station, and the sea floor at most sea level.
    ceiling_km = -float(sites.elevation_m[channels.site].max(initial=0)) / 1000 + 0.0
    setting = Setting(
        table, channels.wave, ceiling_km if settings.min_depth_km is None else settings.min_depth_km, team
    )
    packed = Packed(catalog, channels, pick_status, event_status, reference_ns.view("M8[ns]"))
    return packed, Hypocentres(setting, observations, sources, np.flatnonzero(event_status == EventStatus.LOCATED))


def _reference_times(
    time_ns: NDArray[np.int64], is_used: NDArray[np.bool_], first_pick: NDArray[np.int64]
) -> NDArray[np.int64]:
    """The earliest used pick of each event."""
    never = np.iinfo(np.int64).max
    earliest = reduce_groups(np.minimum, np.where(is_used, time_ns, never), first_pick, np.int64(never))
    return np.where(earliest == never, 0, earliest)


def _event_status(
    first_pick: NDArray[np.int64],
    channels: Channels,
    channel: NDArray[np.int32],
    is_used: NDArray[np.bool_],
    settings: Settings,
) -> NDArray[np.uint8]:
    n_used = count_in_groups(is_used, first_pick)
    status = np.zeros(len(n_used), np.uint8)
    if len(channels):
        # There are three sites exactly when some pick lies strictly between the lowest and the highest.
        site = channels.site.astype(np.int32)[channel]
        lowest = reduce_groups(np.minimum, np.where(is_used, site, np.int32(2**31 - 1)), first_pick, np.int32(0))
        highest = reduce_groups(np.maximum, np.where(is_used, site, np.int32(-1)), first_pick, np.int32(0))
        is_between = is_used & (site > spread(lowest, first_pick)) & (site < spread(highest, first_pick))
        status[count_in_groups(is_between, first_pick) == 0] = EventStatus.TOO_FEW_STATIONS
    status[n_used < (4 if settings.fix_depth_km is None else 3)] = EventStatus.TOO_FEW_PICKS
    status[n_used == 0] = EventStatus.NO_USABLE_PICKS
    status[np.diff(first_pick) == 0] = EventStatus.NO_PICKS
    return status


def _report_unlocated(status: NDArray[np.uint8], team: Team) -> None:
    counts = team.reduce(np.bincount(status, minlength=len(EventStatus)))
    reasons = ", ".join(f"{counts[reason]:,} with {reason.text}" for reason in EventStatus if reason and counts[reason])
    if counts[EventStatus.LOCATED] == 0:
        raise FastlocError(
            f"no event can be located: {reasons}. An event needs 4 usable picks (3 with a fixed depth) "
            f"from {_FEWEST_SITES} stations"
        )
    if reasons:
        log.warning("%s events cannot be located: %s", f"{counts[1:].sum():,}", reasons)
