"""From a catalogue to the arrays that the kernels read, setting aside the events that cannot be located."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels.grouping import mark_repeats
from fastloc.catalog import station_terms
from fastloc.catalog.assemble import Catalog
from fastloc.catalog.channels import (
    Channels,
    PickStatus,
    assign_channels,
    first_arrivals,
    match_sites,
    refuse_swapped_coordinates,
    report_unused,
)
from fastloc.catalog.phase_names import phase_numbers
from fastloc.catalog.sites import Sites
from fastloc.catalog.table import Table
from fastloc.earth.geodesy import normals_at
from fastloc.earth.model import VelocityModel
from fastloc.earth.phases import FAMILY_OF_PHASE
from fastloc.earth.spherical import is_spherical
from fastloc.errors import FastlocError
from fastloc.io.inputs import whole_table
from fastloc.location.hypocentres import DEPTH, NORMAL, Hypocentres, Observations, Setting, Ties
from fastloc.location.identify import Identifier, Identities
from fastloc.location.weights import stated_weights
from fastloc.parallel.team import Team
from fastloc.progress import log
from fastloc.ragged import chunks, count_in_groups, reduce_groups, spread
from fastloc.selection import chosen_beforehand
from fastloc.settings import Settings
from fastloc.settings.bulletins import listed
from fastloc.settings.weights import Weighting
from fastloc.traveltime.grids import GridTable, TimeGrids
from fastloc.traveltime.tables import TravelTimeTable

_FEWEST_SITES = 3
_LATE_NS = 1 << 50


class EventStatus(IntEnum):
    LOCATED = 0
    NO_PICKS = 1
    NO_USABLE_PICKS = 2
    TOO_FEW_PICKS = 3
    TOO_FEW_STATIONS = 4
    NOT_SELECTED = 5
    TOO_FEW_SHARED_PICKS = 6
    NOT_LINKED_TO_THE_CLUSTER = 7
    LACKS_A_REQUIRED_CHANNEL = 8
    ILL_CONDITIONED = 9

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
    known_terms: Table | None = None
    known_terms_s: NDArray[np.float64] | None = None  # of each channel; already taken from the picks' times
    known_delays_s: NDArray[np.float32] | None = None  # what a saved field adds to them for each pick; taken too
    branch: NDArray[np.int8] | None = None  # each pick's phase, where that had to be identified
    packer: "Packer | None" = None  # kept while phases are still to be identified


def pack(
    catalog: Catalog, sites: Sites, model: VelocityModel, settings: Settings, team: Team
) -> tuple[Packed, Hypocentres]:
    packer = Packer(catalog, sites, model, settings, team)
    if packer.identifier is None:
        packed, hypocentres = packer.pack(None)
    else:
        packed, hypocentres = packer.pack(packer.identifier.by_name())
        packed.packer = packer
    refuse_swapped_coordinates(catalog, packed.channels, team)
    if packed.packer is None or not team.reduce(len(hypocentres.located)):
        report(packed, settings, team)
    return packed, hypocentres


def report(packed: Packed, settings: Settings, team: Team) -> None:
    report_unused(packed.catalog, packed.pick_status, team)
    report_unlocated(packed.event_status, team, links_follow=settings.differential is not None)


class Packer:
    """What stays the same while the picks' phases change."""

    def __init__(self, catalog: Catalog, sites: Sites, model: VelocityModel, settings: Settings, team: Team) -> None:
        self._catalog, self._sites, self._model, self._settings, self._team = catalog, sites, model, settings, team
        self._site = match_sites(catalog, sites)
        self._grids = model if isinstance(model, TimeGrids) else None
        has_phases = self._grids is None and is_spherical(model)
        self.identifier = Identifier(catalog, sites, self._site, model, team) if has_phases else None
        self._is_chosen = chosen_beforehand(catalog.events, settings, team)
        self._phases = phase_numbers("phases", listed(settings.phases))
        self._weighting = Weighting.parse(settings.weights)
        self._terms, self._ties = (
            None if source is None else whole_table(source, schema, settings)
            for source, schema in ((settings.terms, station_terms.TERMS), (settings.ties, station_terms.TIES))
        )
        for table in filter(None, (self._terms, self._ties)):
            station_terms.warn_of_unlisted_stations(table, sites.table)

    def pack(self, identities: Identities | None) -> tuple[Packed, Hypocentres]:
        catalog, settings, first_pick = self._catalog, self._settings, self._catalog.first_pick
        phase = first_arrivals(catalog) if identities is None else identities.phase
        channels, channel, pick_status = assign_channels(self._sites, self._site, phase, self._team)
        is_wanted, ties = np.isin(channels.number, self._phases or channels.number), None
        if self._ties is not None:
            rows = _matching_rows(self._ties, channels)
            is_wanted &= station_terms.values_of_channels(self._ties, rows, "use", 1) > 0
            ties = Ties(*station_terms.tied_leaders(self._ties, rows, channels))
        if not is_wanted.all():
            pick_status[~np.append(is_wanted, True)[channel]] = PickStatus.NOT_SELECTED
        setting = self._setting(channels, ties)
        if isinstance(setting.table, GridTable):
            has_no_grid = ~np.append(setting.table.has_grid, True)[channel]
            pick_status[has_no_grid & (pick_status == PickStatus.USED)] = PickStatus.NO_TIME_GRID
            channel[has_no_grid] = -1
        weight = np.float32(1)
        if "weight" in catalog.picks:
            weight = stated_weights(catalog.picks["weight"], self._weighting)  # type: ignore[assignment]
            pick_status[(weight == 0) & (pick_status == PickStatus.USED)] = PickStatus.ZERO_WEIGHT
        time_ns = catalog.picks["time"].view(np.int64)
        # Of repeated readings the earliest holds, unless a later one fits and it does not.
        rank_ns = time_ns if identities is None else time_ns + _LATE_NS * ~identities.fits
        mark_repeats(first_pick, channel, len(channels), rank_ns, pick_status, PickStatus.REPEAT)

        event_status = _event_status(first_pick, channels, channel, pick_status == PickStatus.USED, settings)
        event_status[~self._is_chosen] = EventStatus.NOT_SELECTED
        is_set_aside = spread(event_status != EventStatus.LOCATED, first_pick)
        pick_status[is_set_aside & (pick_status == PickStatus.USED)] = PickStatus.EVENT_NOT_LOCATED
        channel[is_set_aside] = -1

        is_used = pick_status == PickStatus.USED
        reference_ns = _reference_times(time_ns, is_used, first_pick)
        n_events, uncertainty_s = (
            len(event_status),
            catalog.picks.get("uncertainty_s") if self._weighting.given else None,
        )
        observations = Observations(
            index=catalog.first_event + np.arange(n_events),
            depth_is_fixed=np.full(n_events, settings.fix_depth_km is not None, np.uint8),
            first_pick=first_pick,
            channel=channel,
            time_s=_seconds_since(time_ns, spread(reference_ns, first_pick)),
            weight=is_used * weight,
            uncertainty_s=None if uncertainty_s is None else np.nan_to_num(uncertainty_s),
        )
        sources = np.zeros((n_events, 5))
        sources[:, NORMAL] = normals_at(catalog.events["latitude"], catalog.events["longitude"])
        sources[:, DEPTH] = catalog.events["depth_km"] if settings.fix_depth_km is None else settings.fix_depth_km
        sources[event_status != EventStatus.LOCATED] = np.nan
        packed = Packed(catalog, channels, pick_status, event_status, reference_ns.view("M8[ns]"))
        packed.branch = None if identities is None else identities.branch
        packed.known_terms, packed.known_terms_s = self._terms, self._apply_known_terms(channels, observations)
        located = np.flatnonzero(event_status == EventStatus.LOCATED)
        return packed, Hypocentres(setting, observations, sources, located)

    def _setting(self, channels: Channels, ties: Ties | None) -> Setting:
        sites, site, family = self._sites, channels.site, None
        table: TravelTimeTable
        top_km = -np.inf
        if self._grids is not None:
            table = GridTable(self._grids, channels.names(), sites.normals[site], sites.depth_km[site], channels.number)
            table.warn_of_misplaced_stations()
            top_km = table.top_km
        elif self.identifier is None:
            table = TravelTimeTable(self._model, sites.normals[site], sites.depth_km[site], channels.number)
        else:
            table = self.identifier.table.of_sensors(self.identifier.sensor[site, channels.number])
            family = FAMILY_OF_PHASE[channels.number]
        ceiling_km = self._settings.min_depth_km
        if ceiling_km is None:
            # Without topography, the ground is known only to reach the highest station, and the sea floor sea level.
            ceiling_km = max(-float(sites.elevation_m[site].max(initial=0)) / 1000 + 0.0, top_km)
        return Setting(table, channels.wave, ceiling_km, self._team, family, ties=ties)

    def _apply_known_terms(self, channels: Channels, seen: Observations) -> NDArray[np.float64] | None:
        if self._terms is None:
            return None
        rows = _matching_rows(self._terms, channels)
        terms_s, errors_s = (
            station_terms.values_of_channels(self._terms, rows, name, 0) for name in ("term_s", "reading_error_s")
        )
        seen.time_s -= np.append(terms_s, 0)[seen.channel]
        if errors_s.any() and self._weighting.given:
            stated_s = 0 if seen.uncertainty_s is None else seen.uncertainty_s
            seen.uncertainty_s = np.maximum(stated_s, np.append(errors_s, 0).astype(np.float32)[seen.channel])
        return terms_s


def drop_picks(
    packed: Packed, hypocentres: Hypocentres, is_dropped: NDArray[np.bool_], reason: PickStatus, settings: Settings
) -> NDArray[np.bool_]:
    """Stop fitting some picks. Returns which events are then left with too few."""
    seen = hypocentres.observations
    packed.pick_status[is_dropped & (seen.weight > 0)] = reason
    seen.weight[is_dropped] = hypocentres.precision[is_dropped] = 0
    return _event_status(seen.first_pick, packed.channels, seen.channel, seen.weight > 0, settings) > 0


def set_aside(packed: Packed, hypocentres: Hypocentres, is_dropped: NDArray[np.bool_], reason: EventStatus) -> int:
    """Give up some located events. Returns how many, over all ranks."""
    is_dropped = is_dropped & (packed.event_status == EventStatus.LOCATED)
    n_dropped, n_located = hypocentres.team.reduce([np.count_nonzero(is_dropped), len(hypocentres.located)])
    if n_dropped == n_located:
        raise FastlocError(f"no event can be located: the last {n_dropped:,} are set aside as '{reason.text}'")
    if n_dropped:
        (log.info if reason == EventStatus.NOT_SELECTED else log.warning)(
            "%s events are left out: %s", f"{n_dropped:,}", reason.text
        )
    seen = hypocentres.observations
    picks = spread(is_dropped, seen.first_pick)
    packed.event_status[is_dropped] = reason
    packed.pick_status[picks & (seen.weight > 0)] = PickStatus.EVENT_NOT_LOCATED
    seen.channel[picks] = -1
    for values in (seen.weight, hypocentres.precision, hypocentres.row_weight, hypocentres.leverage):
        values[picks] = 0
    hypocentres.sources[is_dropped] = np.nan
    hypocentres.costs[is_dropped] = hypocentres.inverse_triangles[is_dropped] = 0
    hypocentres.located = np.flatnonzero(packed.event_status == EventStatus.LOCATED)
    return int(n_dropped)


def _matching_rows(table: Table, channels: Channels) -> NDArray[np.int64]:
    rows = station_terms.rows_of_channels(table, channels)
    if len(channels) and (rows < 0).all():
        raise FastlocError(f"{table.source}: none of its stations and phases has any pick")
    return rows


def _reference_times(
    time_ns: NDArray[np.int64], is_used: NDArray[np.bool_], first_pick: NDArray[np.int64]
) -> NDArray[np.int64]:
    """The earliest used pick of each event."""
    never = np.iinfo(np.int64).max
    earliest = reduce_groups(np.minimum, np.where(is_used, time_ns, never), first_pick, np.int64(never))
    return np.where(earliest == never, 0, earliest)


def _seconds_since(time_ns: NDArray[np.int64], start_ns: NDArray[np.int64]) -> NDArray[np.float64]:
    """Written over `start_ns`, since fresh memory costs more than the arithmetic."""
    time_s = start_ns.view(np.float64)
    for rows in chunks(len(time_ns)):
        time_s[rows] = (time_ns[rows] - start_ns[rows]) / 1e9
    return time_s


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


def report_unlocated(status: NDArray[np.uint8], team: Team, links_follow: bool = False) -> None:
    counts = team.reduce(np.bincount(status, minlength=len(EventStatus)))
    reasons = ", ".join(
        f"{counts[reason]:,} {'with ' * (reason != EventStatus.NOT_SELECTED)}{reason.text}"
        for reason in EventStatus
        if reason and counts[reason]
    )
    if counts[EventStatus.LOCATED] == 0:
        raise FastlocError(
            f"no event can be located: {reasons}. An event needs 4 usable picks (3 with a fixed depth) "
            f"from {_FEWEST_SITES} stations"
        )
    n_left = counts[1:].sum()
    if links_follow:
        return  # They may place these events, and whichever remain are reported then.
    if n_left > counts[EventStatus.NOT_SELECTED]:
        log.warning("%s event%s cannot be located: %s", f"{n_left:,}", "s" * int(n_left > 1), reasons)
    elif reasons:
        log.info("%s events are left out: not selected", f"{n_left:,}")
