"""Writing QuakeML 1.2."""

import re
from collections.abc import Iterator
from itertools import pairwise
from xml.sax.saxutils import escape

import numpy as np

from fastloc.catalog.sites import Name
from fastloc.catalog.table import Columns, plain
from fastloc.io.bulletin import Bulletin, Part, alias_of, is_placed, longitudes, numbers, station_names, texts
from fastloc.io.csv_tables import iso_times
from fastloc.io.quakeml import ID_PREFIX, OWN_NAMESPACE
from fastloc.ragged import spread

OPENING = f"""<?xml version="1.0" encoding="UTF-8"?>
<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" \
xmlns:fastloc="{OWN_NAMESPACE}">
<eventParameters publicID="smi:local/fastloc/catalog">
""".encode()
CLOSING = b"</eventParameters>\n</q:quakeml>\n"

_HOME = "smi:local/fastloc"
_RESOURCE_NAME = re.compile(
    rb"(smi|quakeml):[A-Za-z0-9][-\w.*()~']{2,}/[-\w.*()~'][-\w.*()+?~'=,;/&]*(#[-\w.*()+?~'=,;/&]*)?"
)
_LONGEST_CODE = 8
_KM_PER_DEGREE = 111.19492664455873


def _as_text(text: bytes) -> str:
    """XML has no way to write a control character."""
    return escape(re.sub("[\0-\x1f\ufffe\uffff]", "\ufffd", text.decode(errors="replace")), {'"': "&quot;"})


def _as_key(event_id: bytes) -> str:
    return re.sub(rb"[^-\w.]", lambda found: b"~%02X" % found[0][0], event_id).decode()


def _public_id(event_id: bytes) -> str:
    is_usable = _RESOURCE_NAME.fullmatch(event_id) and not event_id.startswith(ID_PREFIX.encode())
    return _as_text(event_id) if is_usable else ID_PREFIX + _as_key(event_id)


def _tagged(tag: str, values: np.ndarray, digits: int = 7) -> list[str]:
    """An element for each value, or nothing where it is missing."""
    return [f"<{tag}>{value:.{digits}g}</{tag}>" if value == value else "" for value in values.tolist()]


def _times(columns: Columns) -> list[str]:
    return [time.decode() for time in iso_times(plain(columns["time"])).tolist()]


def events_xml(bulletin: Bulletin) -> Iterator[bytes]:
    for part in bulletin.parts():
        events, keys = part.events, texts(part.events, "event_id", _as_key)
        picks, arrivals = _picks(part, keys)
        notes = [""] * len(keys)
        if "status" in events:
            status = zip(texts(events, "status", _as_text), texts(events, "flags", _as_text), strict=True)
            notes = [f"<comment><text>{'; '.join(filter(None, each))}</text></comment>" for each in status]
        magnitudes, origins = _tagged("value", numbers(events, "magnitude")), _origins(events, bulletin.confidence)
        rows = zip(texts(events, "event_id", _public_id), keys, origins, magnitudes, notes, strict=True)
        out = []
        for (public_id, key, origin, magnitude, note), (first, stop) in zip(
            rows, pairwise(part.starts.tolist()), strict=True
        ):
            out.append(f'<event publicID="{public_id}">{note}\n')
            if origin:
                origin_id = f"{_HOME}/origin/{key}"
                out.append(f' <preferredOriginID>{origin_id}</preferredOriginID>\n <origin publicID="{origin_id}">')
                out += [origin, *arrivals[first:stop], " </origin>\n"]
            if magnitude:
                magnitude_id = f"{_HOME}/magnitude/{key}"
                out.append(f" <preferredMagnitudeID>{magnitude_id}</preferredMagnitudeID>\n")
                out.append(f' <magnitude publicID="{magnitude_id}"><mag>{magnitude}</mag></magnitude>\n')
            out += [*picks[first:stop], "</event>\n"]
        yield "".join(out).encode()


def _origins(events: Columns, confidence: float | None) -> list[str]:
    """The content of each event's origin but for its arrivals; nothing if it has no position."""

    def tagged(tag: str, name: str, factor: float = 1) -> list[str]:
        return _tagged(tag, factor * numbers(events, name))

    level = "" if confidence is None else f"<confidenceLevel>{100 * confidence:g}</confidenceLevel>"

    def errors(name: str, factor: float = 1) -> list[str]:
        return [error and error + level for error in tagged("uncertainty", name, factor)]

    time = [
        f"<time><value>{at}Z</value>{error}</time>"
        for at, error in zip(_times(events), errors("time_error_s"), strict=True)
    ]
    depths = zip(_tagged("value", 1000 * numbers(events, "depth_km"), 12), errors("depth_error_km", 1000), strict=True)
    flags = texts(events, "flags") if "flags" in events else [None] * len(time)
    ellipse = zip(
        tagged("minHorizontalUncertainty", "ellipse_minor_km", 1000),
        tagged("maxHorizontalUncertainty", "ellipse_major_km", 1000),
        tagged("azimuthMaxHorizontalUncertainty", "ellipse_azimuth_deg"),
        strict=True,
    )
    described = f"<preferredDescription>uncertainty ellipse</preferredDescription>{level}"
    quality = zip(
        tagged("associatedPhaseCount", "n_readings"),
        tagged("usedPhaseCount", "n_picks"),
        tagged("standardError", "rms_s"),
        tagged("azimuthalGap", "gap_deg"),
        strict=True,
    )
    parts = (
        time,
        [f"<latitude>{value}</latitude>" for value in _tagged("value", numbers(events, "latitude"), 12)],
        [f"<longitude>{value}</longitude>" for value in _tagged("value", longitudes(events), 12)],
        [value and f"<depth>{value}{error}</depth>" for value, error in depths],
        [
            ""
            if each is None
            else f"<depthType>{'operator assigned' if 'depth_fixed' in each else 'from location'}</depthType>"
            for each in flags
        ],
        [f"<originUncertainty>{''.join(axes)}{described}</originUncertainty>" if all(axes) else "" for axes in ellipse],
        [f"<quality>{''.join(measures)}</quality>\n" for measures in quality],
    )
    return ["".join(each) if has else "" for has, *each in zip(is_placed(events).tolist(), *parts, strict=True)]


def _stream(name: Name) -> tuple[str, str]:
    """The waveformID, and for a code too long for the schema an element of our own that keeps it whole."""
    codes = [alias_of(part, _LONGEST_CODE) if len(part) > _LONGEST_CODE else _as_text(part) for part in name]
    location = f' locationCode="{codes[2]}"' * bool(codes[2])
    whole = '<fastloc:stream network="{}" station="{}" location="{}"/>'.format(*map(_as_text, name))
    is_cut = max(map(len, name)) > _LONGEST_CODE
    return f'<waveformID networkCode="{codes[0]}" stationCode="{codes[1]}"{location}/>', whole * is_cut


def _picks(part: Part, keys: list[str]) -> tuple[list[str], list[str]]:
    """An arrival's weight is that which it had in the solution. Where the pick was given another, it keeps that."""
    picks, starts = part.picks, part.starts
    given = numbers(picks, "weight", 1)
    used = np.abs(given) * numbers(picks, "final_weight", 1)
    is_implied = np.where(spread(is_placed(part.events), starts), used, 1) == given
    own_weights = _tagged("fastloc:weight", np.where(is_implied, np.nan, given))
    names, which = station_names(picks)
    streams, phases = [_stream(name) for name in names], texts(picks, "phase", _as_text)
    ids = [
        f"{key}/{number}" for key, count in zip(keys, np.diff(starts).tolist(), strict=True) for number in range(count)
    ]
    errors = _tagged("uncertainty", numbers(picks, "uncertainty_s"))
    pick_texts = [
        f' <pick publicID="{_HOME}/pick/{id_}"><time><value>{time}Z</value>{error}</time>{streams[name][0]}'
        f"{phase and f'<phaseHint>{phase}</phaseHint>'}{weight}{streams[name][1]}</pick>\n"
        for id_, time, error, name, phase, weight in zip(
            ids, _times(picks), errors, which.tolist(), phases, own_weights, strict=True
        )
    ]
    measures = zip(
        _tagged("timeCorrection", numbers(picks, "term_s")),
        _tagged("azimuth", numbers(picks, "azimuth_deg")),
        _tagged("distance", numbers(picks, "distance_km") / _KM_PER_DEGREE),
        _tagged("timeResidual", numbers(picks, "residual_s")),
        _tagged("timeWeight", used),
        strict=True,
    )
    arrival_texts = [
        f'  <arrival publicID="{_HOME}/arrival/{id_}"><pickID>{_HOME}/pick/{id_}</pickID><phase>{phase}</phase>'
        f"{''.join(measure)}</arrival>\n"
        for id_, phase, measure in zip(ids, phases, measures, strict=True)
    ]
    return pick_texts, arrival_texts
