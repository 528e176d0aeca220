"""Options of reading the input."""

from dataclasses import dataclass

from fastloc.settings.option import OptionGroup


@dataclass(frozen=True, kw_only=True)
class Reading(OptionGroup):
    pass
