"""Options for bulletin data: phases, weights, selection, and the methods of relative location."""

from dataclasses import dataclass

from fastloc.settings.option import OptionGroup, option


@dataclass(frozen=True, kw_only=True)
class Bulletins(OptionGroup):
    below: str | None = option(None, "NAME", "Whole-Earth model to put under a local one, such as ak135.")
