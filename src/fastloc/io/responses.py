"""Instrument responses from SAC pole-zero files and StationXML."""

import re
from fnmatch import fnmatchcase
from math import pi
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fastloc.errors import file_error
from fastloc.io.typed_text import number_in, read_text, words_of
from fastloc.progress import log

FilePath = str | PathLike[str]

_PER_METRE = {"M": 1.0, "CM": 1e2, "MM": 1e3, "UM": 1e6, "NM": 1e9}
_DERIVATIVES = {"": 0, "/S": 1, "/S**2": 2, "/S^2": 2, "/S2": 2, "/S/S": 2}
_MOST_ROOTS = 100


def read_response(path: FilePath, channel: str | None, time: str | None) -> dict[str, Any]:
    """The zeros, poles, gain and unit of the response to displacement."""
    text = read_text(path)
    if not re.search(r"^\W*(ZEROS|POLES)\b", text, re.IGNORECASE | re.MULTILINE) or text.lstrip().startswith("<"):
        return _from_inventory(path, channel, time)
    if channel or time:
        raise file_error(path, None, "a pole-zero file holds one response, so no channel or time can be chosen in it")
    return _from_sac(path, text)


def _for_displacement(path: FilePath, input_unit: str, zeros: list[complex], gain: float) -> dict[str, Any]:
    length, slash, rest = input_unit.upper().replace(" ", "").replace("SEC", "S").partition("/")
    if length not in _PER_METRE or slash + rest not in _DERIVATIVES:
        raise file_error(path, None, f"the instrument's input is in {input_unit!r}, which is not ground motion")
    return {"zeros": zeros + [0j] * _DERIVATIVES[slash + rest], "gain": gain * _PER_METRE[length]}


def _from_sac(path: FilePath, text: str) -> dict[str, Any]:
    """Roots that are counted but not listed lie at the origin."""
    counts: dict[str, float] = {}
    roots: dict[str, list[complex]] = {"ZEROS": [], "POLES": []}
    units, section = {"INPUT": "M", "OUTPUT": "counts"}, ""
    for line, content in enumerate(text.splitlines(), 1):
        if unit := re.match(r"\s*\*\s*(INPUT|OUTPUT) UNIT\s*:\s*(\S+)", content, re.IGNORECASE):
            units[unit[1].upper()] = unit[2]
        if not (words := words_of(re.split(r"[*#]", content)[0].upper())):
            continue
        values = [number_in(word) for word in words]
        if words[0] in counts:
            raise file_error(path, line, "a second response begins here: keep one in the file")
        if words[0] in (*roots, "CONSTANT") and len(words) == 2 and values[1] is not None:
            section, counts[words[0]] = words[0], values[1]
            if section in roots and values[1] not in range(_MOST_ROOTS + 1):
                raise file_error(path, line, f"{section} takes a count, from 0 to {_MOST_ROOTS}")
        elif section in roots and len(words) == 2 and values[0] is not None and values[1] is not None:
            roots[section].append(complex(values[0], values[1]))
            if len(roots[section]) > counts[section]:
                raise file_error(path, line, f"more {section.lower()} than the {counts[section]:g} announced")
        else:
            raise file_error(
                path, line, f"expected ZEROS, POLES, CONSTANT, or a real and an imaginary part; got {content[:60]!r}"
            )
    if "CONSTANT" not in counts:
        raise file_error(path, None, "has no CONSTANT line; it may be cut short")
    zeros, poles = (listed + [0j] * (int(counts.get(name, 0)) - len(listed)) for name, listed in roots.items())
    fields = _for_displacement(path, units["INPUT"], zeros, counts["CONSTANT"])
    return fields | {"poles": poles, "unit": _unit_name(units["OUTPUT"])}


def _unit_name(given: str | None) -> str:
    return "counts" if not given or given.lower() in ("count", "counts") else given


def _from_inventory(path: FilePath, channel: str | None, time: str | None) -> dict[str, Any]:
    from obspy import read_inventory

    from fastloc.io.waveforms import parse_time

    moment = parse_time(time) if time else None
    try:
        # Resolved and escaped, so that ObsPy takes the name for neither an address nor a pattern.
        inventory = read_inventory(re.sub(r"([*?[])", r"[\1]", str(Path(path).resolve())))
    except Exception as error:  # ObsPy's readers raise every kind.
        raise file_error(path, None, f"is neither a SAC pole-zero file nor readable StationXML ({error})") from error
    held = [
        (f"{network.code}.{station.code}.{epoch.location_code}.{epoch.code}", epoch)
        for network in inventory
        for station in network
        for epoch in station
        if epoch.response and epoch.response.response_stages
    ]
    if not held:
        raise file_error(path, None, "has no response stages: ask the data centre for level=response")
    chosen = [
        (name, epoch)
        for name, epoch in held
        if fnmatchcase(f".{name}", f"*.{channel or '*'}") and epoch.is_active(time=moment)
    ]
    if not chosen or any(_signature(epoch) != _signature(chosen[0][1]) for _, epoch in chosen):
        listed = [f"{name} from {str(epoch.start_date)[:10]}" for name, epoch in chosen or held]
        raise file_error(
            path,
            None,
            f"{'several responses fit' if chosen else 'no response fits'}; choose a channel, and if need be a time, "
            f"among {', '.join(listed[:8])}{f' and {len(listed) - 8} more' if len(listed) > 8 else ''}",
        )
    return _analogue_part(path, chosen[0][0], chosen[0][1].response)


def _signature(epoch: Any) -> list[Any]:
    return [
        (stage.stage_gain, getattr(stage, "zeros", None), getattr(stage, "poles", None))
        for stage in epoch.response.response_stages
    ]


def _analogue_part(path: FilePath, name: str, response: Any) -> dict[str, Any]:
    """The analogue poles and zeros, scaled to the channel's sensitivity."""
    zeros: list[complex] = []
    poles: list[complex] = []
    sign, n_digital = 1.0, 0
    for stage in response.response_stages:
        kind = getattr(stage, "pz_transfer_function_type", None) or getattr(stage, "cf_transfer_function_type", "")
        if kind.startswith("LAPLACE"):
            to_radians = 2 * pi if "HERTZ" in kind else 1
            zeros += [complex(zero) * to_radians for zero in stage.zeros]
            poles += [complex(pole) * to_radians for pole in stage.poles]
            sign *= -1 if stage.normalization_factor < 0 else 1
        elif kind.startswith("ANALOG") or type(stage).__name__.startswith(("Polynomial", "ResponseList")):
            raise file_error(
                path, None, f"stage {stage.stage_sequence_number} of {name} is not given as poles and zeros"
            )
        else:
            n_digital += any(len(getattr(stage, part, ())) > 1 for part in ("numerator", "coefficients"))
            if getattr(stage, "poles", None) or len(getattr(stage, "denominator", ())) > 1:
                log.warning(
                    "%s: the recursive digital filter of stage %d is left out", name, stage.stage_sequence_number
                )
    sensitivity = response.instrument_sensitivity
    if not (sensitivity and sensitivity.value):
        raise file_error(path, None, f"{name} has no overall sensitivity")
    s = 2j * pi * (sensitivity.frequency or 0)
    above, below = (abs(np.prod(s - np.array(roots, complex))) for roots in (zeros, poles))
    if not (above and below):
        raise file_error(path, None, f"the sensitivity of {name} is stated at a pole or a zero of its response")
    if n_digital:
        log.info("%s: using the analogue stages and the gain, without %d digital anti-alias filters", name, n_digital)
    fields = _for_displacement(path, sensitivity.input_units or "", zeros, sign * sensitivity.value * below / above)
    return fields | {"poles": poles, "unit": _unit_name(sensitivity.output_units)}
