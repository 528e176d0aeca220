"""A result as plain columns, which is how it is passed around and stored."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastloc.catalog.table import Column, Columns, Text, plain
from fastloc.parallel.team import Team
from fastloc.settings.option import check_choice

NO_LAYERS = "was located in time grids, and keeps only their names; give the grids themselves as the model"


@dataclass(frozen=True)
class Record:
    groups: Mapping[str, Columns]
    settings: dict[str, Any]
    summary: dict[str, Any]
    # Every rank has the whole of these groups. Of the others each has some rows, which follow in order of rank.
    replicated: frozenset[str] = frozenset()

    def whole(self, team: Team) -> "Record":
        """With all ranks' rows on every rank."""

        def gathered(column: Column) -> Column:
            if isinstance(column, Text):
                return Text(team.gather_everywhere(column.codes), column.values)
            return team.gather_everywhere(column)

        groups = {
            group: columns if group in self.replicated else {name: gathered(column) for name, column in columns.items()}
            for group, columns in self.groups.items()
        }
        return Record(groups, self.settings, self.summary)

    def table(self, name: str) -> Columns:
        """A group as users see it. Picks are stored grouped by event, and shown with its id."""
        check_choice("table", name, tuple(group for group in self.groups if not group.endswith("_factors")))
        columns = self.groups[name]
        if name != "picks":
            return columns
        events = self.groups["events"]
        n_readings = plain(events["n_readings"])
        ids = Text(np.repeat(np.arange(len(n_readings), dtype=np.int32), n_readings), plain(events["event_id"]))
        return {"event_id": ids, **columns}
