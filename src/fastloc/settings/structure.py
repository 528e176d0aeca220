"""Options that solve for, or allow for, the structure of the Earth."""

from dataclasses import dataclass

from fastloc.settings.option import OptionGroup


@dataclass(frozen=True, kw_only=True)
class Structure(OptionGroup):
    pass
