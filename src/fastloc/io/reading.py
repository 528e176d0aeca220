"""Reading the tables of a run."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from fastloc.catalog.assemble import Catalog, assemble
from fastloc.catalog.sites import Sites
from fastloc.catalog.table import Column, Namer, Piece
from fastloc.io.inputs import PickSource, TableSource, event_pieces, pick_pieces, station_table
from fastloc.io.policy import Policy
from fastloc.parallel.team import Team
from fastloc.progress import log
from fastloc.settings.reading import Reading

_NAMES_SHOWN = 8


@dataclass
class Inputs:
    catalog: Catalog
    sites: Sites
    groups: dict[str, dict[str, Column]] = field(default_factory=dict)  # for the result; the same on every rank


def read_inputs(
    picks: PickSource, stations: PickSource, events: "TableSource | None", settings: Reading, team: Team
) -> Inputs:
    policy = Policy(settings)
    sites = Sites(station_table(stations, policy))
    if overridden := sites.overridden():
        names = b", ".join(overridden[:_NAMES_SHOWN]).decode() + ", …" * (len(overridden) > _NAMES_SHOWN)
        log.info(
            "%s stations are listed again at another place, and the first listing holds: %s", len(overridden), names
        )
    catalog = read_catalog(picks, events, policy, team)
    skipped = policy.account(team)
    return Inputs(catalog, sites, {"skipped": skipped} if settings.skip_bad or len(skipped["line"]) else {})


def read_catalog(
    picks: PickSource, events: "TableSource | None", policy: Policy, team: Team, keeps_signs: bool = False
) -> Catalog:
    share = (team.rank, team.size)
    listed = None if events is None else _named(event_pieces(events, share, policy), team)
    return assemble(_named(pick_pieces(picks, share, policy), team), listed, team, keeps_signs)


def _named(pieces: Iterable[Piece], team: Team) -> Iterator[Piece]:
    """Pieces with unnamed events wait until every rank has counted its own."""
    waiting = {}
    for piece in pieces:
        if piece.unnamed:
            waiting[piece.place] = piece
        else:
            yield piece
    namer, by_rank = Namer(), team.share([(place, piece.unnamed) for place, piece in waiting.items()])
    for place, suggested in sorted(each for of_rank in by_rank for each in of_rank):
        if place in waiting:
            yield namer.named(waiting.pop(place))
        else:
            namer.ids(suggested)
