"""The seismic phases that a spherical model gives times for, each as the legs of its path."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np


class Family(IntEnum):
    """Phases whose picks have like errors."""

    P = 0
    S = 1
    CORE_P = 2
    DEPTH = 3
    LATER_P = 4
    LATER_S = 5


class Phase(NamedTuple):
    """In `legs`, "P>" goes down from sea level until it turns or meets the core, and "<P" comes back up. So do S, and K
    and I in the outer and the inner core. "p" and "s" go up from the source.

    `bottom` names the two boundaries between which the ray turns, and `bottom_wave` is its wave there.
    """

    name: str
    legs: tuple[str, ...]
    bottom: tuple[str, str]
    bottom_wave: int
    family: Family
    may_rise: bool = False  # a ray that leaves upward belongs to it too
    creeps_km: float = 0.0  # how far it may run level past its last ray, as a head wave or a diffraction
    sense: int = 0  # 1 for the prograde branch alone, -1 for the retrograde

    @property
    def source_wave(self) -> int:
        return int(self.legs[0][0] in "Ss")

    @property
    def sensor_wave(self) -> int:
        return int(self.legs[-1][-1] == "S")

    @property
    def is_depth_phase(self) -> bool:
        return self.legs[0].islower()


_DIFFRACTED_KM, _GUIDED_KM = 6700.0, 1000.0
_MANTLE, _OUTER, _INNER = ("sky", "core"), ("core", "inner_core"), ("inner_core", "centre")
_OFF_CORE, _OFF_INNER = ("core", "reflected"), ("inner_core", "reflected")
_P, _S = ("P>", "<P"), ("S>", "<S")
_PKP, _SKS = ("P>", "K>", "<K", "<P"), ("S>", "K>", "<K", "<S")
_PKIKP, _SKIKS = ("P>", "K>", "I>", "<I", "<K", "<P"), ("S>", "K>", "I>", "<I", "<K", "<S")


def _branches(wave: int) -> list[Phase]:
    name, legs, family = "PS"[wave], (_P, _S)[wave], (Family.LATER_P, Family.LATER_S)[wave]
    return [
        Phase(f"{name}g", legs, ("sky", "conrad"), wave, family, True, _GUIDED_KM),
        Phase(f"{name}b", legs, ("conrad", "moho"), wave, family, True, _GUIDED_KM),
        Phase(f"{name}n", legs, ("moho", "transition"), wave, family, True, 1.0),
        Phase(f"{name}diff", legs, ("core", "core"), wave, Family(wave), False, _DIFFRACTED_KM),
        Phase(name * 2, legs * 2, _MANTLE, wave, family),
        Phase(f"{name}c{name}", legs, _OFF_CORE, wave, family),
        Phase(f"p{name}", ("p", *legs), _MANTLE, wave, Family.DEPTH if wave == 0 else family),
        Phase(f"s{name}", ("s", *legs), _MANTLE, wave, Family.DEPTH if wave == 0 else family),
    ]


# P and S are first arrivals, whatever their branch. They come first, so that their numbers are those of the waves.
PHASES = (
    Phase("P", _P, _MANTLE, 0, Family.P, True, _DIFFRACTED_KM),
    Phase("S", _S, _MANTLE, 1, Family.S, True, _DIFFRACTED_KM),
    *_branches(0),
    *_branches(1),
    Phase("ScP", ("S>", "<P"), _OFF_CORE, 0, Family.LATER_P),
    Phase("PcS", ("P>", "<S"), _OFF_CORE, 0, Family.LATER_S),
    Phase("PKPab", _PKP, _OUTER, 0, Family.CORE_P, sense=-1),
    Phase("PKPbc", _PKP, _OUTER, 0, Family.CORE_P, sense=1),
    Phase("PKPdf", _PKIKP, _INNER, 0, Family.CORE_P),
    Phase("PKiKP", _PKP, _OFF_INNER, 0, Family.CORE_P),
    Phase("pPKPdf", ("p", *_PKIKP), _INNER, 0, Family.DEPTH),
    Phase("sPKPdf", ("s", *_PKIKP), _INNER, 0, Family.DEPTH),
    Phase("SKSac", _SKS, _OUTER, 0, Family.LATER_S),
    Phase("SKSdf", _SKIKS, _INNER, 0, Family.LATER_S),
    Phase("SKiKS", _SKS, _OFF_INNER, 0, Family.LATER_S),
)
NUMBER_OF_PHASE = {phase.name: number for number, phase in enumerate(PHASES)}
# Other spellings that mean exactly one of them.
SYNONYMS = {
    "PKIKP": "PKPdf",
    "SKIKS": "SKSdf",
    "pPKIKP": "pPKPdf",
    "sPKIKP": "sPKPdf",
    "Pdif": "Pdiff",
    "Sdif": "Sdiff",
}
PHASE_NAMES = np.array([phase.name.encode() for phase in PHASES])
WAVE_OF_PHASE = np.array([phase.sensor_wave for phase in PHASES])
FAMILY_OF_PHASE = np.array([int(phase.family) for phase in PHASES])
