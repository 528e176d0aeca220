"""What the name on a reading may stand for, old and ambiguous spellings included."""

import re
from typing import NamedTuple

from fastloc.earth.phases import NUMBER_OF_PHASE, SYNONYMS
from fastloc.errors import InputError


class Meaning(NamedTuple):
    """`doubts` has each phase that the reading may be, with the log of the odds against it; the likeliest is first."""

    doubts: dict[str, float]
    must_fit: bool = False  # the name alone is no reason to believe the first


# Overruling the analyst needs a clearly better fit.
_AS_NAMED, _RENAMED = 0.3, 2.5
_CORE = ("PKPdf", "PKPbc", "PKPab", "PKiKP")


def _one_of(*names: str, others: tuple[str, ...] = (), must_fit: bool = False) -> Meaning:
    doubts = {name: _AS_NAMED * bool(place) for place, name in enumerate(names)}
    return Meaning(doubts | {name: _RENAMED for name in others if name not in doubts}, must_fit)


def _first_arrival(wave: str, *named: str) -> Meaning:
    beyond = _CORE if wave == "P" else ("SKSac",)
    return _one_of(wave, *named, others=(f"{wave}g", f"{wave}b", f"{wave}n", f"{wave}diff", *beyond))


_EXACT = {
    "pP": _one_of("pP", others=("sP", "pPKPdf")),
    "sP": _one_of("sP", others=("pP", "sPKPdf")),
    "pPKP": _one_of("pPKPdf", others=("sPKPdf",)),
    "sPKP": _one_of("sPKPdf", others=("pPKPdf",)),
    "sS": _one_of("sS"),
    "pS": _one_of("pS"),
    "PKiKP": _one_of("PKiKP", others=_CORE),
    "SKiKS": _one_of("SKiKS"),
    "pp": _one_of("pP", "PP", must_fit=True),
    "sp": _one_of("sP", must_fit=True),
    "ss": _one_of("sS", "SS", must_fit=True),
}
_OTHER_SPELLINGS = {
    "pP": "pPn pPb pPg pPdif pPdiff *PP AP",
    "sP": "sPn sPb sPg sPdif sPdiff *SP XP",
    "sS": "sSn sSb sSg *SS XS",
    "pPKP": "pPKPdf pPKIKP *PPKP APKP",
    "sPKP": "sPKPdf sPKIKP *SPKP XPKP",
}
_EXACT |= {other: _EXACT[name] for name, others in _OTHER_SPELLINGS.items() for other in others.split()}

_IN_CAPITALS = {
    "": _one_of("P", "S", others=("Pg", "Sg", *_CORE[:3], "PP", "PcP", "ScP", "SS", "ScS", "SKSac"), must_fit=True),
    "P/PKP": _first_arrival("P", *_CORE[:3]),
    "S/SKS": _first_arrival("S", "SKSac"),
    "SKS": _one_of("SKSac", others=("S", "SKSdf")),
    "PKP": _one_of(*_CORE[:3], others=("PKiKP", "P")),
    # Bulletins in capitals cannot tell these from depth phases.
    "PP": _one_of("PP", others=("pP",)),
    "SS": _one_of("SS", others=("sS",)),
    "SP": _one_of("sP", must_fit=True),
    "PNPN": _one_of("PP"),
    "SNSN": _one_of("SS"),
    "PKIKP": _one_of("PKPdf", "PKiKP", others=_CORE),
    "SKIKS": _one_of("SKSdf", "SKiKS"),
}
_IN_CAPITALS |= {name.upper(): _one_of(name) for name in ("PcP", "PcS", "ScP", "ScS", "SKSdf")}
_IN_CAPITALS |= {name.upper(): _one_of(name, others=_CORE) for name in _CORE[:3]}
_IN_CAPITALS |= {
    wave + mark: _first_arrival(wave, *[wave + branch] * bool(branch))
    for wave in "PS"
    for mark, branch in {"": "", "1": "", "G": "g", "B": "b", "*": "b", "N": "n", "DIF": "", "DIFF": ""}.items()
}
_IN_CAPITALS |= {
    other: _IN_CAPITALS[name]
    for other, name in {
        "P'": "PKP",
        "PKP1": "PKPBC",
        "PKP2": "PKPAB",
        "SKSAC": "SKS",
        "X": "",
        "E": "",
        "I": "",
    }.items()
}


def meaning_of(name: bytes) -> Meaning | None:
    """None for a phase that has no table, such as Lg, and for an amplitude."""
    # The onset, as in eP, and marks of doubt say nothing of the path.
    text = re.sub(r"^[eiqEIQ](?=[PSps])", "", re.sub(r"[\s()?]", "", name.decode(errors="replace")))
    if text in _EXACT:
        return _EXACT[text]
    is_depth_phase = re.match("[ps][PS]", text)
    return None if is_depth_phase else _IN_CAPITALS.get(text.upper())


def phase_numbers(option: str, names: list[str]) -> list[int]:
    """Of phases that a user names exactly."""
    numbers = [NUMBER_OF_PHASE.get(SYNONYMS.get(name, name), -1) for name in names]
    if -1 in numbers:
        raise InputError(f"{option} must be among {', '.join(NUMBER_OF_PHASE)}; got {names[numbers.index(-1)]!r}")
    return numbers
