"""The array commands that look at single stations, and the fit of anisotropy."""

from pathlib import Path
from typing import Annotated, Any

from fastloc.cli.commands.array.frame import Band, Confidence, listed_numbers, reporting
from fastloc.cli.declaring import Argument, Option

Waveforms = Annotated[list[Path], Argument(metavar="WAVEFORMS...", help="Files of any format that ObsPy reads.")]
Start = Annotated[str, Option(metavar="TIME", help="Start of the window, in UTC.")]
Window = Annotated[float, Option(metavar="S", help="Length of the window.")]
Station = Annotated[str | None, Option(metavar="PATTERN", help="STA, NET.STA or NET.STA.LOC.")]
Channel = Annotated[str | None, Option(metavar="PATTERN", help="Default: the vertical.")]


@reporting("motion", shown=())
def motion(
    waveforms: Waveforms,
    start: Start,
    window_s: Window = 1.0,
    station: Station = None,
    channel: Annotated[str, Option(metavar="PATTERN", help="Such as 'HH?', where there are several sensors.")] = "*",
    back_azimuth_deg: Annotated[
        float | None, Option(metavar="DEG", help="Towards the source. Default: that of the motion.")
    ] = None,
    band_hz: Band = None,
) -> Any:
    """Particle motion and polarisation at a three-component station."""
    options = locals() | {"band_hz": listed_numbers("--band-hz", band_hz)}
    from fastloc import array

    return array.particle_motion(**options)


@reporting("spectra", "windows", shown=("windows",))
def spectra(
    waveforms: Waveforms,
    start: Start,
    edges_s: Annotated[str, Option(metavar="LIST", help="Edges of the windows, after --start.")] = "0,4,9",
    station: Station = None,
    channel: Channel = None,
) -> Any:
    """Amplitude spectra of successive windows."""
    options = locals() | {"edges_s": listed_numbers("--edges-s", edges_s)}
    from fastloc import array

    return array.window_spectra(**options)


@reporting("map", "peaks", shown=("peaks",))
def filters(
    waveforms: Waveforms,
    start: Start,
    window_s: Window,
    station: Station = None,
    channel: Channel = None,
    frequencies_hz: Annotated[
        str | None, Option(metavar="LIST", help="Centres of the filters. Default: 60, over the usable band.")
    ] = None,
    sharpness: Annotated[float, Option(metavar="A", help="The filter is exp(-A((f - fc)/fc)²).")] = 50.0,
) -> Any:
    """Multiple-filter analysis: energy against time and frequency."""
    options = locals() | {"frequencies_hz": listed_numbers("--frequencies-hz", frequencies_hz)}
    from fastloc import array

    return array.multiple_filter(**options)


@reporting("bins", "paths", shown=())
def anisotropy(
    paths: Annotated[Path, Argument(metavar="PATHS", help="Table of azimuths with speeds or travel times.")],
    bin_deg: Annotated[float, Option(metavar="DEG", help="Width of the bins; 0 fits every path.")] = 5.0,
    four_phi: Annotated[bool, Option("--four-phi", help="Fit the 4φ terms too.")] = False,
    crust_km: Annotated[float, Option(metavar="KM", help="Under the receiver, where the table has none.")] = 0.0,
    crust_velocity_km_s: Annotated[float, Option(metavar="V", help="P speed of that crust.")] = 6.5,
    max_depth_km: Annotated[float, Option(metavar="KM", help="Deeper sources are left out.")] = 100.0,
    max_distance_km: Annotated[float, Option(metavar="KM", help="Longer paths are left out.")] = 1890.0,
    confidence: Confidence = 0.9,
) -> Any:
    """Azimuthal anisotropy of Pn."""
    options = locals().copy()
    from fastloc import array

    return array.pn_anisotropy(**options)
