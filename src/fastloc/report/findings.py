"""What a reader should know first: the headline numbers of a result, and anything in it that calls for a look."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastloc.assess.view import decoded
from fastloc.report.scene import Scene

_FLAGS = {
    "depth_unresolved": "have a depth that their picks do not resolve",
    "depth_at_ceiling": "were stopped at the shallowest depth allowed",
    "mirror": "fit almost as well on the other side of their stations",
    "not_converged": "did not converge",
}
# Causes that lie in the input and can be mended there.
_MENDABLE = ("unknown station", "ambiguous station", "outside station epoch", "unsupported phase")
_CONTRADICTIONS = {
    "sign": "their sign seems reversed (see --differential-sign)",
    "origin times": "they seem to count from the origin times of another catalogue",
    "pick residuals": "fitting them more than doubled the median residual of the picks",
}
_MANY_OUTLIERS = 0.05


def headlines(scene: Scene) -> list[tuple[str, str, str]]:
    """Each is a label, a figure and a remark."""

    def median_km(name: str) -> str:
        median = np.nanmedian(scene.of_located(name))
        return f"{median:.2g}" if median < 10 else f"{median:,.0f}"

    level = f"median at {100 * scene.settings['confidence']:g} %, epicentre / depth"
    fit, coverage = [], []
    if len(scene.is_used):
        among = f"of {len(scene.is_used):,}, at {np.count_nonzero(scene.picks_of_station):,} stations"
        fit.append(("Picks used", f"{np.count_nonzero(scene.is_used):,}", among))
        fit.append(("Rms residual", f"{np.nanmedian(scene.of_located('rms_s')):.3f} s", "median of the events"))
        gap = "Azimuthal gap", f"{np.nanmedian(scene.of_located('gap_deg')):.0f}°"
        coverage.append((*gap, f"median; nearest station {median_km('nearest_km')} km"))
    if links := scene.summary.get("differential"):
        remark = f"link {links['n_linked_events']:,} events; median rms {1000 * links['median_rms_s']:.1f} ms"
        fit.append(("Differential times", f"{links['n_times']:,}", remark))
    errors = [
        (label, f"{median_km(prefix + 'ellipse_major_km')} / {median_km(prefix + 'depth_error_km')} km", level)
        for label, prefix in (("Relative error", "relative_"), ("Absolute error", ""))
    ]
    return [("Events located", f"{len(scene.located):,}", f"of {len(scene.is_located):,}"), *fit, *errors, *coverage]


def findings(scene: Scene) -> Iterator[str]:
    summary, n_located = scene.summary, len(scene.located)
    n_events, n_picks = sum(summary["events"].values()), sum(summary["picks"].values())
    if summary.get("converged") is False:
        yield "The joint solution was still changing when it stopped."
    if links := summary.get("differential"):
        yield from _of_links(links)
    if reasons := [f"{count:,} with {status}" for status, count in summary["events"].items() if status != "located"]:
        lost = _share(n_events - summary["events"]["located"], n_events, "events")
        yield f"{lost} could not be located: {', '.join(reasons)}."
    for status in _MENDABLE:
        if count := summary["picks"].get(status):
            yield f"{_share(count, n_picks, 'picks')} were not used: {status}."
    if (count := summary["picks"].get("outlier", 0)) > _MANY_OUTLIERS * n_picks:
        yield f"{_share(count, n_picks, 'picks')} are outliers."
    if "skipped" in scene.groups and (count := len(next(iter(scene.groups["skipped"].values())))):
        yield f"The readers skipped records of the input: see the {count:,} rows under Rejected data."
    flags = scene.text("events", "flags")
    counts = np.bincount(flags.codes, minlength=len(flags.values))
    for flag, meaning in _FLAGS.items():
        if count := int(counts[[flag in names.split() for names in decoded(flags.values)]].sum()):
            yield f"{_share(count, n_located, 'events')} {meaning}."
    if count := np.count_nonzero(scene.of_located("gap_deg") > 180):
        yield f"{_share(count, n_located, 'events')} lie outside their stations, with a gap over 180°."
    yield from _common_shift(scene)


def _of_links(links: dict[str, Any]) -> Iterator[str]:
    for name in links["contradictions"]:
        yield f"The differential times contradict the picks or the trial positions: {_CONTRADICTIONS[name]}."
    if not links["converged"]:
        yield "The linked events were still moving when the fit stopped."
    for reason, count in links["unused"].items():
        share = _share(count, links["n_times"] + sum(links["unused"].values()), "differential times")
        yield f"{share} were not used: {reason}."


def _common_shift(scene: Scene) -> Iterator[str]:
    """A move of the whole catalogue by more than its relative errors, which a sharper picture can hide."""
    if scene.before is None:
        return
    shift_km = np.ma.masked_invalid(scene.after.points_km - scene.before.points_km)
    east, north, down = np.ma.median(shift_km, axis=0).filled(0)
    moves = []
    if np.hypot(east, north) > np.nanmedian(scene.of_located("relative_ellipse_major_km")):
        moves.append(f"{np.hypot(east, north):.2f} km towards {np.degrees(np.arctan2(east, north)) % 360:.0f}°")
    if abs(down) > max(np.nanmedian(scene.of_located("relative_depth_error_km")), 0.005):
        moves.append(f"{abs(down):.2f} km {'down' if down > 0 else 'up'}")
    if moves:
        yield f"The events moved together by a median of {' and '.join(moves)}."


def _share(count: int | np.integer, total: int, things: str) -> str:
    percent = 100 * count / total
    return (
        f"{count:,} of the {things} ({percent:.{0 if percent >= 10 else 1}f} %)"
        if percent >= 0.05
        else f"{count:,} of the {things}"
    )
