"""Options of the error estimates."""

from dataclasses import dataclass

from fastloc.settings.option import OptionGroup, check_range, option


def as_probability(confidence: float) -> float:
    """90 stands for 0.9."""
    return confidence / 100 if isinstance(confidence, int | float) and 1 < confidence < 100 else confidence


@dataclass(frozen=True, kw_only=True)
class Uncertainty(OptionGroup):
    confidence: float = option(0.9, "P", "Probability of the error regions, as 0.9 or 90.")
    prior_dof: float = option(
        8.0, "K", "Scale an event's errors by its own residuals (0), the catalogue's (inf), or a blend."
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "confidence", as_probability(self.confidence))
        check_range("confidence", self.confidence, 0.01, 0.9999)
        check_range("prior_dof", self.prior_dof, 0)
        super().__post_init__()
