"""The choices that shape a run of `locate` or `relocate`, one module a subject."""

import math
import os
from dataclasses import Field, dataclass, fields
from typing import Any

from fastloc.settings.bulletins import Bulletins
from fastloc.settings.differential import Differential
from fastloc.settings.fitting import Fitting
from fastloc.settings.reading import Reading
from fastloc.settings.structure import Structure
from fastloc.settings.uncertainty import Uncertainty


# Fields are listed from the last group to the first.
@dataclass(frozen=True, kw_only=True)
class Settings(Reading, Structure, Differential, Bulletins, Uncertainty, Fitting):
    @classmethod
    def fields_of(cls, command: str) -> list[Field[Any]]:
        return [field for field in fields(cls) if command in field.metadata["option"].commands]

    @classmethod
    def for_command(cls, command: str, options: dict[str, Any]) -> "Settings":
        if unknown := options.keys() - {field.name for field in cls.fields_of(command)}:
            from difflib import get_close_matches

            close = get_close_matches(min(unknown), [field.name for field in cls.fields_of(command)], 1, 0.75)
            advice = f"; did you mean {close[0]!r}?" if close else ""
            raise TypeError(f"{command}() got an unexpected keyword argument {min(unknown)!r}{advice}")
        return cls(**options, method="single") if command == "locate" else cls(**options)

    def recorded(self) -> dict[str, Any]:
        """Those that bear on the result, in values that JSON can hold."""
        return {
            field.name: _recorded(getattr(self, field.name)) for field in fields(self) if "checkpoint" not in field.name
        }


def _recorded(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_recorded(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if getattr(value, "shape", None) == ():
        return value.item()
    if isinstance(value, float) and math.isinf(value):
        return "inf"
    return value if isinstance(value, str | int | float | None) else f"<{type(value).__name__}>"
