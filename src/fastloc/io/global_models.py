"""Whole-Earth models: those that ObsPy ships, by name, and TauP's .nd and .tvel files."""

import re
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from fastloc.earth.model import LayerError, VelocityModel
from fastloc.errors import FastlocError, file_error
from fastloc.io.typed_text import number_in, read_text, words_of

NAMED = {"ak135": "ak135.tvel", "iasp91": "iasp91.tvel", "jb": "jb.nd", "herrin": "herrin.nd", "prem": "prem.nd"}
SUFFIXES = (".nd", ".tvel")
_OPTIONAL = ("density_g_cm3", "qp", "qs")
_TITLE_LINES = 2


def file_of_name(name: str) -> Path:
    """Found without importing ObsPy, which takes a second."""
    spec = find_spec("obspy")
    if spec is None or spec.origin is None:
        raise FastlocError(f"the model {name} comes with ObsPy, which is not installed")
    return Path(spec.origin).parent / "taup" / "data" / NAMED[name]


def read_nodes(path: Path) -> VelocityModel:
    """Rows of depth, Vp, Vs and optionally density, Qp and Qs. Speeds are linear between rows."""
    lines, rows = _rows(path)
    depth_km = rows[:, 0]
    if (rises := np.diff(depth_km) < 0).any():
        at = int(np.argmax(rises)) + 1
        raise file_error(path, lines[at], f"depth must not decrease; got {depth_km[at]:g} after {depth_km[at - 1]:g}")
    tops = np.flatnonzero(np.diff(depth_km) > 0)
    if len(tops) == 0:
        raise file_error(path, None, "needs rows of depth, Vp and Vs at two depths or more")
    columns = {"top_km": depth_km[tops]}
    for column, wave in ((1, "vp"), (2, "vs")):
        gradient = np.diff(rows[:, column])[tops] / np.diff(depth_km)[tops]
        # The last layer has no bottom.
        gradient[-1] = max(gradient[-1], 0)
        columns |= {f"{wave}_km_s": rows[tops, column], f"{wave}_gradient_per_s": gradient}
    columns |= dict(zip(_OPTIONAL, (rows[tops, 3:] + rows[tops + 1, 3:]).T / 2, strict=False))
    try:
        return VelocityModel(**columns)
    except LayerError as error:
        raise file_error(path, lines[tops[error.layer]], error.cause) from None


def _rows(path: Path) -> tuple[list[int], np.ndarray]:
    lines: list[int] = []
    rows: list[list[float | None]] = []
    for line, text in enumerate(read_text(path).splitlines(), 1):
        words = words_of(re.split("#|//", text)[0])
        numbers = [number_in(word) for word in words]
        is_title = path.suffix.lower() == ".tvel" and not rows and (line <= _TITLE_LINES or not any(numbers))
        is_label = len(words) == 1 and numbers[0] is None
        if not words or is_label or (is_title and (None in numbers or len(numbers) < 3)):
            continue
        if None in numbers:
            raise file_error(path, line, f"expected a number; got {words[numbers.index(None)][:40]!r}")
        if not 3 <= len(numbers) <= 6 or (rows and len(numbers) != len(rows[0])):
            wanted = f"{len(rows[0])} numbers, as the first has" if rows else "depth, Vp, Vs and up to three more"
            raise file_error(path, line, f"a row needs {wanted}; got {len(numbers)}")
        lines.append(line)
        rows.append(numbers)
    return lines, np.array(rows or np.zeros((0, 3)), np.float64)
