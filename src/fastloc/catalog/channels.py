"""Giving each pick its channel, a site and a phase, or the reason why it cannot be used."""

from collections import Counter
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog import sites as matching
from fastloc.catalog.assemble import Catalog
from fastloc.catalog.sites import Name, Sites
from fastloc.earth.geodesy import distance_km, normals_at
from fastloc.earth.phases import PHASE_NAMES, WAVE_OF_PHASE
from fastloc.errors import InputError
from fastloc.parallel.team import Team
from fastloc.progress import log
from fastloc.ragged import tally

# Phases that may be a first arrival, and the wave of each.
_WAVE_OF_PHASE = {
    wave + branch: number for number, wave in enumerate((b"P", b"S")) for branch in (b"", b"G", b"B", b"N", b"*", b"1")
}
_NAMES_SHOWN = 12


class PickStatus(IntEnum):
    """Results spell these in lower case, with spaces."""

    USED = 0
    OUTLIER = 1
    ZERO_WEIGHT = 2
    REPEAT = 3
    UNSUPPORTED_PHASE = 4
    UNKNOWN_STATION = 5
    AMBIGUOUS_STATION = 6
    OUTSIDE_STATION_EPOCH = 7
    EVENT_NOT_LOCATED = 8
    NO_PHASE_FITS = 9
    NOT_SELECTED = 10
    NOT_SHARED = 11  # with the events that the method compares it with
    NO_TIME_GRID = 12

    @property
    def text(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Channels:
    """The same on every rank. `site` is a row of the station table, and `number` an index into PHASES."""

    sites: Sites
    site: NDArray[np.int64]
    number: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.site)

    @property
    def phase(self) -> NDArray[np.bytes_]:
        return PHASE_NAMES[self.number]

    @property
    def wave(self) -> NDArray[np.int64]:
        """As the phase reaches the sensor."""
        return WAVE_OF_PHASE[self.number]

    def names(self) -> list[Name]:
        parts = [self.sites.table.array(part, b"")[self.site].tolist() for part in Name._fields]
        return [Name.parse(*name) for name in zip(*parts, strict=True)]


def match_sites(catalog: Catalog, sites: Sites) -> NDArray[np.int32]:
    names = [Name.parse(*each[:3]) for each in catalog.labels]
    return sites.match(names, catalog.picks["label"], catalog.picks["time"].view(np.int64))


def first_arrivals(catalog: Catalog) -> NDArray[np.int8]:
    """Each pick's phase where the model has no others, or -1."""
    return np.array([_WAVE_OF_PHASE.get(each.phase.upper(), -1) for each in catalog.labels], np.int8)[
        catalog.picks["label"]
    ]


def assign_channels(
    sites: Sites, site: NDArray[np.int32], phase: NDArray[np.int8], team: Team
) -> tuple[Channels, NDArray[np.int32], NDArray[np.uint8]]:
    """The channels that have picks, each pick's channel (-1 if it has none) and its status.

    A phase of -1 is one that has no table, and any lower one a reading that fits none.
    """
    status = np.zeros(len(site), np.uint8)
    status[site == matching.UNKNOWN] = PickStatus.UNKNOWN_STATION
    status[site == matching.AMBIGUOUS] = PickStatus.AMBIGUOUS_STATION
    status[site == matching.OUT_OF_EPOCH] = PickStatus.OUTSIDE_STATION_EPOCH
    status[phase < 0] = PickStatus.UNSUPPORTED_PHASE
    status[phase < -1] = PickStatus.NO_PHASE_FITS

    has_channel, n_phases = status == PickStatus.USED, 1 + int(team.reduce(phase.max(initial=0), "max"))
    pair = np.where(has_channel, site * n_phases + phase, -1)
    pairs = np.flatnonzero(team.reduce(tally(pair, len(sites.table) * n_phases, has_channel)))
    channel_of_pair = np.full(len(sites.table) * n_phases + 1, -1, np.int32)
    channel_of_pair[pairs] = np.arange(len(pairs))
    return Channels(sites, *np.divmod(pairs, n_phases)), channel_of_pair[pair], status


def report_unused(catalog: Catalog, status: NDArray[np.uint8], team: Team) -> None:
    totals = team.reduce(tally(status, len(PickStatus), (status > 0) & (status != PickStatus.EVENT_NOT_LOCATED)))
    for reason in map(PickStatus, np.flatnonzero(totals).tolist()):
        if reason in (PickStatus.ZERO_WEIGHT, PickStatus.REPEAT, PickStatus.NOT_SELECTED):
            log.info("%s picks are not used: %s", f"{totals[reason]:,}", reason.text)
            continue
        counts: Counter[str] = Counter()
        by_label = team.reduce(tally(catalog.picks["label"], len(catalog.labels), status == reason))
        for code in np.flatnonzero(by_label):
            label = catalog.labels[code]
            is_of_phase = reason in (PickStatus.UNSUPPORTED_PHASE, PickStatus.NO_PHASE_FITS)
            name = label.phase if is_of_phase else b".".join(filter(None, label[:3]))
            counts[name.decode(errors="replace") or "(blank)"] += int(by_label[code])
        names = ", ".join(f"{name} ({count:,})" for name, count in counts.most_common(_NAMES_SHOWN))
        more = f", and {len(counts) - _NAMES_SHOWN} more that the picks table lists" * (len(counts) > _NAMES_SHOWN)
        log.warning("%s picks are not used: %s: %s%s", f"{totals[reason]:,}", reason.text, names, more)


def refuse_swapped_coordinates(catalog: Catalog, channels: Channels, team: Team) -> None:
    """A swap that leaves every latitude valid shows only against the trial epicentres."""
    trials = normals_at(catalog.events["latitude"], catalog.events["longitude"])
    centre = team.reduce(np.nansum(trials, axis=0))
    if not centre.any() or len(channels) == 0:
        return
    latitude, longitude = (channels.sites.table.array(name)[channels.site] for name in ("latitude", "longitude"))
    as_given, swapped = (
        np.sort(distance_km(normals_at(*position), centre / np.linalg.norm(centre)))[len(latitude) // 2]
        for position in ((latitude, longitude), (longitude, latitude))
    )
    if np.abs(longitude).max() <= 90 and as_given > 500 and swapped < as_given / 5:
        raise InputError(
            f"{channels.sites.table.source}: the stations lie {as_given:,.0f} km from the trial epicentres, but "
            f"{swapped:,.0f} km with latitude and longitude exchanged: are they swapped in one of the two tables?"
        )
