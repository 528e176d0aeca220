"""Reading the tables of a run."""

from dataclasses import dataclass, field

from fastloc.catalog.assemble import Catalog, assemble
from fastloc.catalog.sites import Sites
from fastloc.catalog.table import Column
from fastloc.io.inputs import PickSource, TableSource, event_pieces, pick_pieces, station_table
from fastloc.parallel.team import Team
from fastloc.settings import Settings


@dataclass
class Inputs:
    catalog: Catalog
    sites: Sites
    groups: dict[str, dict[str, Column]] = field(default_factory=dict)  # for the result; the same on every rank


def read_inputs(
    picks: PickSource, stations: TableSource, events: "TableSource | None", settings: Settings, team: Team
) -> Inputs:
    sites, share = Sites(station_table(stations)), (team.rank, team.size)
    return Inputs(
        assemble(pick_pieces(picks, share), None if events is None else event_pieces(events, share), team), sites
    )
