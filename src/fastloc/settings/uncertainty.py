"""Options of the error estimates."""

from dataclasses import dataclass

from fastloc.settings.option import OptionGroup, check_range, option


@dataclass(frozen=True, kw_only=True)
class Uncertainty(OptionGroup):
    confidence: float = option(0.9, "P", "Probability of the error regions, as 0.9 or 90.")
    prior_dof: float = option(
        8.0, "K", "How many of an event's own picks the catalogue's scatter counts for in its errors: 0 to inf."
    )

    def __post_init__(self) -> None:
        if isinstance(self.confidence, int | float) and 1 < self.confidence < 100:
            object.__setattr__(self, "confidence", self.confidence / 100)
        check_range("confidence", self.confidence, 0.01, 0.9999)
        check_range("prior_dof", self.prior_dof, 0)
        super().__post_init__()
