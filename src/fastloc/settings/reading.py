"""Options of reading the input."""

from dataclasses import dataclass

from fastloc.errors import InputError
from fastloc.settings.option import OptionGroup, check_choice, option


@dataclass(frozen=True, kw_only=True)
class Reading(OptionGroup):
    skip_bad: bool = option(False, None, "Skip bad records, and list them in the result's table 'skipped'.")
    encoding: str | None = option(None, "NAME", "Code page of text that is not Unicode, such as cp1252.")
    date_order: str | None = option(None, "dmy|mdy", "How to read a date such as 01/02/2024.")

    def __post_init__(self) -> None:
        if self.date_order is not None:
            check_choice("date_order", self.date_order, ("dmy", "mdy"))
        try:
            "a".encode("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, TypeError, ValueError):
            raise InputError(f"encoding must name a code page, such as cp1252; got {self.encoding!r}") from None
        super().__post_init__()
