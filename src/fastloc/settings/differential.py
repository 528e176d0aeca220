"""Options for differential times."""

from dataclasses import dataclass
from pathlib import Path

from fastloc.errors import InputError
from fastloc.settings.option import OptionGroup, check_choice, option

SIGNS = ("1-2", "2-1")


@dataclass(frozen=True, kw_only=True)
class Differential(OptionGroup):
    # From Python also one path or a DataFrame.
    differential: list[Path] | None = option(  # noqa: RUF009
        None, "FILE", "Differential times: dt.cc, dt.ct, GrowClust's or a table; may be repeated.", only="relocate"
    )
    differential_sign: str = option(
        SIGNS[0], "|".join(SIGNS), "A time is the first event's less the second's, or the reverse.", only="relocate"
    )

    def __post_init__(self) -> None:
        check_choice("differential_sign", self.differential_sign, SIGNS)
        if isinstance(self.differential, list | tuple) and not self.differential:
            object.__setattr__(self, "differential", None)
        if self.differential is None and self.differential_sign != SIGNS[0]:
            raise InputError("differential_sign has no meaning without differential times")
        super().__post_init__()
