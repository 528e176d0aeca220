"""Options of the fit itself."""
# `option` makes a field, not a shared default.
# ruff: noqa: RUF009

from dataclasses import dataclass
from pathlib import Path
from pkgutil import iter_modules

from fastloc.errors import InputError
from fastloc.settings.option import OptionGroup, check_choice, check_range, option

# `locate` is the method "single"; each other module of fastloc.methods is a method of `relocate`.
METHODS = tuple(name for _, name, _ in iter_modules([str(Path(__file__).parents[1] / "methods")]) if name != "single")
DEFAULT_METHOD = "multiscale"
CONSTRAINTS = ("prior", "sum")


@dataclass(frozen=True, kw_only=True)
class Fitting(OptionGroup):
    method: str = option(DEFAULT_METHOD, "|".join(METHODS), "How the events are tied together.", only="relocate")
    fix_depth_km: float | None = option(None, "KM", "Hold every event at this depth.", flag="--fix-depth")
    min_depth_km: float | None = option(
        None, "KM", "Keep events below this depth. Default: the highest station, or sea level.", flag="--min-depth"
    )
    constraint: str = option(
        "prior", "|".join(CONSTRAINTS), "Hold the terms by a prior, or by a sum of zero.", only="relocate"
    )
    term_prior_s: float | None = option(
        None, "S", "Standard deviation of the prior on the terms. Default: from the data.", only="relocate"
    )
    checkpoint: Path | None = option(
        None,
        "FILE",
        "Where a long run saves its state, and resumes from. The command's default: OUT.checkpoint.",
        only="relocate",
    )
    checkpoint_every_s: float = option(30.0, "S", "Least time between checkpoints.", only="relocate")

    def has_checkpoint(self) -> bool:
        return self.checkpoint is not None and Path(self.checkpoint).exists()

    def __post_init__(self) -> None:
        if self.method != "single":
            check_choice("method", self.method, METHODS)
        check_choice("constraint", self.constraint, CONSTRAINTS)
        check_range("fix_depth_km", self.fix_depth_km, -10, 800)
        check_range("min_depth_km", self.min_depth_km, -10, 700)
        check_range("term_prior_s", self.term_prior_s, 1e-4, 1e3)
        check_range("checkpoint_every_s", self.checkpoint_every_s, 0)
        if self.constraint == "sum" and self.term_prior_s is not None:
            raise InputError("term_prior_s has no meaning with the constraint 'sum'; give one or the other")
        super().__post_init__()
