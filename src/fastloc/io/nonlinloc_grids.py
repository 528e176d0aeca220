"""NonLinLoc's grids of travel times: a text header ROOT.PHASE.STATION.time.hdr, and the numbers in a .buf beside it."""

import math
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.earth.projections import ELLIPSOIDS, KINDS, Projection
from fastloc.errors import file_error
from fastloc.progress import log
from fastloc.traveltime.grids import GridFile, TimeGrids
from fastloc.traveltime.tables import WAVES

_ENDING = ".time.hdr"
_N_PROBES = 33


def grid_headers(source: object) -> list[Path]:
    """Those that a folder, a root as in LOCFILES, or any one file of a set stands for. Other models have none."""
    if not isinstance(source, str | PathLike):
        return []
    path = Path(source)
    if path.is_dir():
        return _listed(path, "")
    if path.suffix in (".hdr", ".buf") and path.is_file():
        return _listed(path.parent, _header(path.with_suffix(".hdr"))[0] + ".")
    return [] if path.exists() or not path.parent.is_dir() else _listed(path.parent, path.name + ".")


def _listed(folder: Path, start: str) -> list[Path]:
    """Hidden files are the copies that macOS leaves on other disks."""
    try:
        names = (path.name for path in folder.iterdir())
        return sorted(
            folder / name for name in names if name.startswith(start) and name.endswith(_ENDING) and name[0] != "."
        )
    except OSError as error:
        raise file_error(folder, None, str(error.strerror)) from error


def read_grids(source: str | PathLike[str], vp_over_vs: float | None = None) -> TimeGrids:
    found = [_header(path) for path in grid_headers(source)]
    roots = sorted({root for root, _, _ in found})
    if len(roots) > 1:
        wanted = next((root for root in roots if Path(source).name == root), None)
        if wanted is None:
            raise file_error(source, None, f"holds several sets of grids; name one root of {', '.join(roots)}")
        found = [each for each in found if each[0] == wanted]
    if others := sorted({phase for _, phase, _ in found} - set(WAVES)):
        log.warning("%s: only grids of P and S are used, not those of %s", source, ", ".join(others))
    files = {(grid.label, WAVES.index(phase)): grid for _, phase, grid in found if phase in WAVES}
    if not files:
        raise file_error(source, None, "has no time grids of P or S")
    solid = [grid for grid in files.values() if not grid.is_section]
    if odd := next((grid for grid in solid if grid.projection != solid[0].projection), None):
        raise file_error(odd.path, None, f"its TRANSFORM differs from that of {solid[0].path.name}")
    return TimeGrids(str(source), files, _times, vp_over_vs)


def _header(path: Path) -> tuple[str, str, GridFile]:
    """The root and phase in its name, and what it says."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise file_error(path, None, str(error.strerror)) from error
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    lines = [(number, line.split()) for number, line in enumerate(text.splitlines(), start=1) if line.strip()]
    (first, shape), (second, sensor) = [*lines, (1, []), (2, [])][:2]
    if len(shape) < 10:
        raise file_error(path, first, "a grid's header must give 3 counts, 3 origins, 3 steps and the kind of grid")
    if shape[9] not in ("TIME", "TIME2D"):
        raise file_error(path, first, f"this is a grid of {shape[9]}, not of times; Grid2Time makes those from it")
    if shape[10:11] not in ([], ["FLOAT"], ["DOUBLE"]):
        raise file_error(path, first, f"the numbers must be FLOAT or DOUBLE; got {shape[10]!r}")
    counts, origin_km, step_km = np.reshape(_numbers(path, first, shape[:9]), (3, 3))
    is_section = shape[9] == "TIME2D"
    if (counts % 1).any() or (counts < [2 - is_section, 2, 2]).any() or (step_km[int(is_section) :] <= 0).any():
        raise file_error(path, first, "a grid needs at least two nodes along each axis, and positive steps")
    if len(sensor) != 4:
        raise file_error(path, second, "a grid of times must give its station's name, x, y and z on its second line")
    if line := next((number for number, words in lines if words[0] == "CASCADING_GRID"), None):
        raise file_error(path, line, "cascading grids are not read; use the full grid from which it was made")
    line, transform = next(((number, words[1:]) for number, words in lines if words[0] == "TRANSFORM"), (None, []))
    projection = _projection(path, line, transform)
    if projection is None and not is_section:
        raise file_error(path, line, f"a 3-D grid needs a TRANSFORM line that places it, one of {', '.join(KINDS)}")
    stem, label = path.name.removesuffix(_ENDING), sensor[0]
    root, _, phase = stem.removesuffix("." + label).rpartition(".")
    if not stem.endswith("." + label) or not root:
        raise file_error(path, second, f"the grid of station {label} must be named ROOT.PHASE.{label}{_ENDING}")
    grid = GridFile(
        path=path,
        label=label,
        counts=tuple(map(int, counts)),
        origin_km=origin_km,
        step_km=step_km,
        sensor_km=np.array(_numbers(path, second, sensor[1:])),
        is_section=is_section,
        is_double=shape[10:11] == ["DOUBLE"],
        projection=projection,
    )
    return root, phase, grid


def _numbers(path: Path, line: int | None, words: list[str]) -> list[float]:
    numbers = []
    for word in words:
        try:
            numbers.append(float(word))
        except ValueError:
            numbers.append(math.nan)
        if not math.isfinite(numbers[-1]):
            raise file_error(path, line, f"{word!r} is not a finite number")
    return numbers


def _projection(path: Path, line: int | None, words: list[str]) -> Projection | None:
    if words[:1] in ([], ["NONE"]):
        return None
    if words[0] == "GLOBAL":
        raise file_error(path, line, "GLOBAL grids are not read; for the whole Earth give a model such as ak135")
    if words[0] not in KINDS:
        raise file_error(path, line, f"the TRANSFORM must be one of {', '.join(KINDS)}; got {words[0]!r}")
    given = dict(zip(words[1::2], words[2::2], strict=False))

    def number(name: str, otherwise: float | None = None) -> float:
        if name not in given and otherwise is None:
            raise file_error(path, line, f"the TRANSFORM {words[0]} lacks {name}")
        return _numbers(path, line, [given.get(name, str(otherwise))])[0]

    ellipsoid = given.get("RefEllipsoid", "WGS-84")
    if ellipsoid not in ELLIPSOIDS:
        raise file_error(path, line, f"RefEllipsoid must be one of {', '.join(ELLIPSOIDS)}; got {ellipsoid!r}")
    parallels = (number("FirstStdParal"), number("SecondStdParal")) if words[0] == "LAMBERT" else (0.0, 0.0)
    if max(map(abs, (number("LatOrig"), *parallels))) > 90 or (words[0] == "LAMBERT" and sum(parallels) == 0):
        raise file_error(path, line, "latitudes must lie in -90…90, and standard parallels not mirror each other")
    easting_km = number("UseFalseEasting", 0) * number("FalseEasting", 500_000) / 1000
    origin = number("LatOrig"), number("LongOrig"), number("RotCW", 0)
    return Projection(words[0], *origin, ellipsoid, parallels, easting_km, number("ScaleFactor", 1))


def _times(grid: GridFile) -> NDArray[np.floating]:
    """Mapped into memory, unless their bytes must be turned round."""
    path, kind = grid.path.with_suffix(".buf"), np.dtype(np.float64 if grid.is_double else np.float32)
    try:
        size, plane = path.stat().st_size, kind.itemsize * grid.counts[1] * grid.counts[2]
        # Grid2Time writes two planes for a 2-D grid, whatever its header says, and only the first has the times.
        if size not in (plane * grid.counts[0], *[plane, 2 * plane] * grid.is_section):
            raise file_error(path, None, f"has {size:,} bytes, but its header describes {plane * grid.counts[0]:,}")
        times_s = np.frombuffer(kernel("grids").MappedFile(path), kind).reshape(-1, *grid.counts[1:])
    except OSError as error:
        raise file_error(path, None, str(error.strerror)) from error
    times_s = times_s[:1] if grid.is_section else times_s
    probes = times_s.reshape(-1)[np.linspace(0, times_s.size - 1, _N_PROBES).astype(np.int64)]
    with np.errstate(invalid="ignore"):
        as_read, turned = (float(np.mean((each > 1e-6) & (each < 1e4))) for each in (probes, probes.byteswap()))
    if turned > max(as_read, 0.5):
        log.warning("%s: has the other byte order, so each rank holds a copy", path)
        return times_s.byteswap()
    if as_read < 0.25:
        raise file_error(path, None, "does not hold travel times in seconds")
    return times_s
