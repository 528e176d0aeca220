"""Copies of some events, as the searches for structure need them."""

from dataclasses import fields, replace

import numpy as np
from numpy.typing import NDArray

from fastloc.location.hypocentres import Hypocentres, Observations
from fastloc.parallel.team import Team
from fastloc.ragged import starts_of


def gathered(hypocentres: Hypocentres, events: NDArray[np.int64]) -> Hypocentres:
    """Every rank's `events` on each rank, which then works on them alone."""
    team, part = hypocentres.team, hypocentres.subset(events)
    columns = {field.name: getattr(part.observations, field.name) for field in fields(Observations)}
    columns["first_pick"] = np.diff(columns["first_pick"])
    columns = {name: None if column is None else team.gather_everywhere(column) for name, column in columns.items()}
    columns["first_pick"] = starts_of(columns["first_pick"])
    sources = team.gather_everywhere(part.sources)
    setting = replace(hypocentres.setting, team=Team(threads=team.threads))
    return Hypocentres(setting, Observations(**columns), sources, np.arange(len(sources)))
