"""Options for differential times."""

from dataclasses import dataclass

from fastloc.settings.option import OptionGroup


@dataclass(frozen=True, kw_only=True)
class Differential(OptionGroup):
    pass
