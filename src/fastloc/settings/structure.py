"""Options that solve for, or allow for, the structure of the Earth."""
# `option` makes a field, not a shared default.
# ruff: noqa: RUF009

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fastloc.errors import InputError
from fastloc.settings.option import OptionGroup, check_range, option


def _option(default: Any, metavar: str | None, help: str) -> Any:
    return option(default, metavar, help, only="relocate")


@dataclass(frozen=True, kw_only=True)
class Structure(OptionGroup):
    grid_vp_vs: float | None = option(None, "RATIO", "With time grids: make the S times that they lack from P.")
    invert_model: bool = _option(False, None, "First solve for the P and S velocity of each layer.")
    model_prior_percent: float = _option(10.0, "%", "Damping: how far a layer may well be from its given velocity.")
    low_velocity_layers: bool = _option(False, None, "Let a layer become slower than the one above it.")
    n_starts: int = _option(1, "N", "Start from the model and from N - 1 drawn about it, and keep the best.")
    start_models: str | None = _option(None, "FILES", "More models to start from, parted by commas.")
    groups: Path | None = _option(None, "FILE", "A table of each event's group.")
    paths: Path | None = _option(None, "FILE", "A table of each path's class and mantle time scale.")
    solve_time_scales: bool = _option(False, None, "Solve for the time scale of each class of path.")
    source_velocity: bool = _option(False, None, "Solve for the velocity within each group.")
    moho_km: float | None = _option(None, "KM", "Top of the mantle. Default: of the first layer with Vp over 7.6.")

    def __post_init__(self) -> None:
        check_range("grid_vp_vs", self.grid_vp_vs, 1.01, 10)
        check_range("model_prior_percent", self.model_prior_percent, 0.001, 100)
        check_range("n_starts", self.n_starts, 1, 10_000)
        if self.n_starts != int(self.n_starts):
            raise InputError(f"n_starts must be a whole number; got {self.n_starts!r}")
        self._refuse_unless(
            self.invert_model, "invert_model", "model_prior_percent", "n_starts", "start_models", "low_velocity_layers"
        )
        check_range("moho_km", self.moho_km, 0, 800)
        is_slab = getattr(self, "method", None) == "slab"
        self._refuse_unless(
            is_slab, "the method slab", "groups", "paths", "solve_time_scales", "source_velocity", "moho_km"
        )
        if is_slab and getattr(self, "constraint", None) == "sum":
            raise InputError("the method slab holds its terms by a wide prior, and takes no constraint 'sum'")
        super().__post_init__()

    def listed_starts(self) -> list[Any]:
        """From Python, `start_models` may be a list of paths and models."""
        given: Any = self.start_models
        if isinstance(given, str):
            return [name.strip() for name in given.split(",")]
        return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]

    def _refuse_unless(self, is_met: bool, condition: str, *names: str) -> None:
        for name in () if is_met else names:
            value, default = getattr(self, name), getattr(Structure, name)
            if value is not None if default is None else value != default:
                raise InputError(f"{name} has no effect without {condition}")
