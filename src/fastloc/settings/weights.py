"""The factors whose product weights a pick, as the option `weights` spells them."""

import math
import re
from dataclasses import dataclass
from typing import Any

from fastloc.errors import InputError

Numbers = tuple[float, ...]

_FLAGS = ("given", "learnt", "student", "classes")
# How each factor with numbers is written, and what they are if left out; None must be given.
_FORMS: dict[str, tuple[str, tuple[float | None, ...]]] = {
    "quality": ("W0,W1,W2,W3", (1, 0.5, 0.25, 0)),
    "boxcar": ("WIDTH_S,RAMP_S", (None, 0)),
    "gaussian": ("WIDTH_S", (None,)),
    "jeffreys": ("MU,SIGMA_S", (0.002, 0.35)),
    "azimuth": ("SECTORS,FIRST_DEG", (8, 0)),
}


@dataclass(frozen=True)
class Weighting:
    given: bool = True  # the weight, quality and uncertainty that a pick states
    learnt: bool = True  # errors by phase, distance and channel, from the residuals
    student: bool = True
    classes: bool = False
    quality: Numbers | None = None
    boxcar: Numbers | None = None
    gaussian: Numbers | None = None
    jeffreys: Numbers | None = None
    azimuth: Numbers | None = None

    @property
    def follows_fit(self) -> bool:
        return any([self.boxcar, self.gaussian, self.jeffreys, self.azimuth])

    @classmethod
    def parse(cls, text: str) -> "Weighting":
        """Such as "quality:1,0.5,0.25,0*gaussian:1.5". Only the factors named apply."""
        chosen: dict[str, Any] = dict.fromkeys(_FLAGS, False)
        for factor in re.sub(r"\s*([:,])\s*", r"\1", str(text).lower()).replace("*", " ").split() or [""]:
            name, _, numbers = factor.partition(":")
            if name in _FORMS:
                chosen[name] = _numbers(name, numbers)
            elif factor == "default":
                chosen |= {"given": True, "learnt": True, "student": True}
            elif factor in _FLAGS:
                chosen[factor] = True
            elif factor != "equal":
                names = ", ".join(["default", "equal", *_FLAGS, *_FORMS])
                raise InputError(f"weights must be a product, joined by *, of {names}; got {factor!r}")
        if chosen["classes"] and (chosen["learnt"] or chosen["given"] or "quality" in chosen):
            raise InputError(
                "the weight 'classes' does the work of 'learnt', 'given' and 'quality'; name it without them"
            )
        return cls(**chosen)


def _numbers(name: str, text: str) -> Numbers:
    form, defaults = _FORMS[name]
    try:
        given = [float(word) for word in text.split(",")] if text else []
        numbers = tuple(float(number) for number in (*given, *defaults[len(given) :]))  # type: ignore[arg-type]
    except (ValueError, TypeError):
        numbers = ()
    sizes = numbers[:1] if name == "azimuth" else numbers
    positive = {"quality": (), "jeffreys": sizes}.get(name, sizes[:1])
    is_valid = len(numbers) == len(defaults) and all(map(math.isfinite, numbers)) and min(sizes) >= 0 and all(positive)
    if not is_valid or (name == "azimuth" and numbers[0] not in range(1, 361)):
        raise InputError(f"the weight {name} is written {name}:{form}, with positive sizes; got {name}:{text}")
    return numbers
