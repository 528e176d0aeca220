"""What one stage of a joint fit hands to the next."""

from dataclasses import dataclass, field
from typing import Any, TypeVar

from numpy.typing import NDArray

from fastloc.joint.jhd import TermFit
from fastloc.location.hypocentres import Hypocentres


@dataclass
class State:
    """Of the fit between stages. `events` holds this rank's rows, in input order; the rest is alike on all ranks."""

    fit: TermFit
    events: dict[str, NDArray[Any]]
    n_done: int = 0
    summary: dict[str, Any] = field(default_factory=dict)
    is_finished: bool = False

    def take_events(self, hypocentres: Hypocentres) -> None:
        self.events |= {name: getattr(hypocentres, name).copy() for name in ("sources", "findings", "rival_km")}


AnyState = TypeVar("AnyState", bound=State)
