"""The array commands that start from onsets."""

from pathlib import Path
from typing import Annotated, Any

from fastloc.cli.commands.array.frame import Band, Confidence, Encoding, Reference, listed_numbers, reporting
from fastloc.cli.declaring import Argument, Option
from fastloc.cli.options import Threads

Onsets = Annotated[list[Path], Argument(metavar="ONSETS...", help="Tables of onsets.")]
Stations = Annotated[Path, Option(metavar="FILE", help="Station table or StationXML.")]
Events = Annotated[Path | None, Option(metavar="FILE", help="Hypocentres, for distance and true back-azimuth.")]
SiteTerms = Annotated[Path | None, Option(metavar="FILE", help="Terms to subtract, as `array curve` saves them.")]
Phase = Annotated[str | None, Option(metavar="NAME", help="Where the table has several. Default: the first P.")]
Screen = Annotated[
    str, Option(metavar="auto|always|never", help="Cut residuals: if they fail a test of normality, or always.")
]
DateOrder = Annotated[str | None, Option(metavar="dmy|mdy", help="How to read a date such as 01/02/2024.")]
Cutoff = Annotated[float, Option(metavar="SD", help="Where residuals are cut.")]


@reporting("events", "onsets", "stations", "clusters", shown=("clusters", "events", "onsets", "stations"))
def slowness(
    inputs: Annotated[list[Path], Argument(metavar="WAVEFORMS...", help="Waveform files, or tables of onsets.")],
    stations: Stations,
    start: Annotated[
        str | None, Option(metavar="TIME", help="When the window opens at the array's centre, in UTC.")
    ] = None,
    window_s: Annotated[float | None, Option(metavar="S", help="Length of the window.")] = None,
    band_hz: Band = None,
    method: Annotated[
        str, Option(metavar="correlation|peak|zero-crossing", help="How onsets are read.")
    ] = "correlation",
    channel: Annotated[str | None, Option(metavar="PATTERN", help="Such as 'BH?'. Default: the vertical.")] = None,
    max_slowness_s_km: Annotated[
        float | None, Option(metavar="S", help="Limit of the search. Default: window / aperture, within 0.4-4.")
    ] = None,
    phase: Phase = None,
    events: Events = None,
    site_terms: SiteTerms = None,
    surface_velocity_km_s: Annotated[float, Option(metavar="V", help="For elevation delays; 0 leaves them out.")] = 4.5,
    reading_error_s: Annotated[
        float | None, Option(metavar="S", help="Least standard error of an onset. Default: the scatter alone.")
    ] = None,
    site_error_s: Annotated[float, Option(metavar="S", help="Error that a station repeats in every event.")] = 0.0,
    joint: Annotated[bool, Option("--joint", help="One slowness for all events, or for each cluster.")] = False,
    robust: Annotated[bool, Option(help="Leave out onsets that miss the plane wave of the rest.")] = True,
    confidence: Confidence = 0.9,
    encoding: Encoding = None,
    date_order: DateOrder = None,
) -> Any:
    """Slowness and back-azimuth, from waveforms or onsets.

    Waveforms need --start and --window-s. A table of onsets takes neither, and may hold many events.
    """
    options = locals() | {"band_hz": listed_numbers("--band-hz", band_hz)}
    from fastloc import array

    return array.slowness(options.pop("inputs"), **options)


@reporting(
    *("curve", "terms", "arrays", "recordings", "sections", "statistics", "onsets"),
    shown=("curve", "arrays", "statistics"),
    on_every_rank=True,
)
def curve(
    onsets: Onsets,
    stations: Stations,
    events: Events = None,
    bins_deg: Annotated[
        str | None, Option(metavar="LIST", help="Edges, such as 30:36:2,37:45:1. Default: every 2°.")
    ] = None,
    model: Reference = "ak135",
    depth_correction: Annotated[bool, Option(help="Bin by the distance of the same ray from the surface.")] = True,
    relative: Annotated[bool, Option("--relative", help="Solve for departures from the model's curve.")] = False,
    harmonics: Annotated[
        int | None, Option(metavar="0|1|2", help="Of the site terms in azimuth. Default: as the data demand.")
    ] = None,
    staged: Annotated[
        bool, Option("--staged", help="Fit azimuthal terms site by site, not jointly with the curve.")
    ] = False,
    site_terms: SiteTerms = None,
    surface_velocity_km_s: Annotated[
        float | None, Option(metavar="V", help="Keep height delays apart from the site terms.")
    ] = None,
    fix_first_s_deg: Annotated[float | None, Option(metavar="P", help="Hold the first bin.")] = None,
    fix_last_s_deg: Annotated[float | None, Option(metavar="P", help="Hold the last bin.")] = None,
    span_time_s: Annotated[float | None, Option(metavar="S", help="Hold the time across all the bins.")] = None,
    phase: Phase = None,
    screen: Screen = "auto",
    cutoff: Cutoff = 3.0,
    confidence: Confidence = 0.9,
    encoding: Encoding = None,
    date_order: DateOrder = None,
    threads: Threads = None,
) -> Any:
    """The slowness-distance curve and site terms of one or more arrays."""
    options = locals() | {"bins_deg": listed_numbers("--bins-deg", bins_deg)}
    from fastloc import array
    from fastloc.parallel.launch import world

    return array.slowness_curve(**options, comm=world())


@reporting("arrays", "sites", "onsets", shown=("arrays",))
def reading_error(
    onsets: Onsets,
    phase: Phase = None,
    screen: Screen = "auto",
    cutoff: Cutoff = 3.0,
    encoding: Encoding = None,
    date_order: DateOrder = None,
) -> Any:
    """Reading error, from repeated sources at one place."""
    options = locals().copy()
    from fastloc import array

    return array.reading_error(**options)
