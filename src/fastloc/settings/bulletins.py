"""Options for bulletin data: phases, weights, selection, and the methods of relative location."""

from dataclasses import dataclass

from fastloc.settings.option import OptionGroup


@dataclass(frozen=True, kw_only=True)
class Bulletins(OptionGroup):
    pass
