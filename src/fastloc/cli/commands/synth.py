"""fastloc synth"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from fastloc.cli.declaring import Context, Option, sections
from fastloc.cli.options import Config, Output, Quiet, Threads, launched_team, numbers
from fastloc.errors import InputError

if TYPE_CHECKING:
    from fastloc.synth import PartialResponse, Source
    from fastloc.synth.source_time import SourceTime

_SOURCE_TIMES = "gaussian:SIGMA:CENTRE, triangle:DURATION, step, impulse or sampled:FILE"
_LISTS = ["depth_km", "distance_km", "azimuth_deg", "receiver_depth_km", "band_hz", "slowness_s_km"]
# Options by what they describe. A library has the first kind built in, and is made without the second.
_OF_MEDIUM = ["receiver_depth_km", "start_s", "reduction_km_s", "band_hz", "slowness_s_km", "accuracy"]
_OF_MEDIUM += ["spherical", "dispersion"]
_OF_PARTIAL = ["source_waves", "receiver_waves", "surface_reflections", "surface_amplification", "reflections_above"]
_OF_PARTIAL += ["reflections_below", "separation_depth_km", "shallow_zone", "deep_zone"]
_OF_SOURCE = ["moment_tensor", "strike_dip_rake", "explosion", "force_n", "magnitude", "moment_nm"]
_OF_RECORDING = ["azimuth_deg", "quantity", "response", "response_channel", "response_time", "origin_time", "plot"]


def _option(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text)


def _switch(flags: str, text: str) -> Any:
    return Option(flags, help=text)


@sections(
    {
        "source": [*_OF_SOURCE, "source_time"],
        "output": ["quantity", "response", "response_channel", "response_time", "origin_time"],
        "medium and accuracy": ["spherical", "dispersion", "band_hz", "slowness_s_km", "accuracy"],
        "parts of the response": _OF_PARTIAL,
        "libraries of Green's functions": ["make_library", "library"],
        "figures": ["plot", "arrivals", "multiples"],
        "running": ["config", "threads", "quiet"],
    }
)
def synth(
    context: Context,
    output: Output,
    model: Annotated[str | None, _option("FILE|NAME", "Velocity model; its first top is the free surface.")] = None,
    depth_km: Annotated[str | None, _option("LIST", "Source depths: 5,10 or FIRST:LAST:STEP.")] = None,
    distance_km: Annotated[str | None, _option("LIST", "Distances of the receivers.")] = None,
    azimuth_deg: Annotated[str | None, _option("LIST", "Their azimuths from the source, or one for all.")] = None,
    receiver_depth_km: Annotated[str | None, _option("LIST", "Their depths, or one. Default: the surface.")] = None,
    moment_tensor: Annotated[str | None, _option("NN,EE,DD,NE,ND,ED", "Source, in N m.")] = None,
    strike_dip_rake: Annotated[str | None, _option("S,D,R", "A double couple, in degrees; give its size too.")] = None,
    explosion: Annotated[bool | None, _switch("--explosion", "An isotropic source; give its size too.")] = None,
    magnitude: Annotated[float | None, _option("MW", "Size as a moment magnitude.")] = None,
    moment_nm: Annotated[float | None, _option("M0", "Size as a scalar moment.")] = None,
    force_n: Annotated[str | None, _option("N,E,D", "A force, alone or beside a moment.")] = None,
    source_time: Annotated[str | None, _option("SHAPE", f"Moment rate: {_SOURCE_TIMES}. Default: step.")] = None,
    dt: Annotated[float | None, _option("S", "Sample interval.")] = None,
    samples: Annotated[int | None, _option("N", "Samples in each trace.")] = None,
    start_s: Annotated[float | None, _option("S", "Reduced time of the first sample. Default: 0.")] = None,
    reduction_km_s: Annotated[float | None, _option("V", "Begin each trace later by distance / V.")] = None,
    quantity: Annotated[str | None, _option("KIND", "displacement (default), velocity or acceleration.")] = None,
    response: Annotated[Path | None, _option("FILE", "Instrument: SAC poles and zeros, or StationXML.")] = None,
    response_channel: Annotated[str | None, _option("ID", "Its channel, such as NZ.WEL.10.HHZ or HHZ.")] = None,
    response_time: Annotated[str | None, _option("TIME", "Its epoch. Default: --origin-time, if given.")] = None,
    band_hz: Annotated[str | None, _option("F1,F2,F3,F4", "Corners of a tapered band, or its flat part LO,HI.")] = None,
    slowness_s_km: Annotated[str | None, _option("P1,P2,P3,P4", "Likewise for slowness.")] = None,
    spherical: Annotated[
        bool | None, _switch("--spherical/--flat", "Flatten a spherical Earth. Default: flat.")
    ] = None,
    dispersion: Annotated[bool | None, _switch("--dispersion/--no-dispersion", "Causal Q. Default: on.")] = None,
    accuracy: Annotated[float | None, _option("ERROR", "Relative error to aim for. Default: 1e-4.")] = None,
    source_waves: Annotated[str | None, _option("P|S|both", "Waves that leave the source.")] = None,
    receiver_waves: Annotated[str | None, _option("P|S|both", "Waves that reach the receiver.")] = None,
    surface_reflections: Annotated[
        bool | None, _switch("--surface-reflections/--no-surface-reflections", "Waves sent back down. Default: on.")
    ] = None,
    surface_amplification: Annotated[
        bool | None, _switch("--surface-amplification/--no-surface-amplification", "At the receiver. Default: on.")
    ] = None,
    reflections_above: Annotated[
        str | None, _option("ORDER", "Above the source: none, primaries, all, or the order of multiples.")
    ] = None,
    reflections_below: Annotated[str | None, _option("ORDER", "Likewise below the source.")] = None,
    separation_depth_km: Annotated[float | None, _option("KM", "Parts a shallow zone from a deep one.")] = None,
    shallow_zone: Annotated[str | None, _option("KEEP", "Its reflections: none, primaries or all.")] = None,
    deep_zone: Annotated[str | None, _option("KEEP", "Its returns: none, once, one-bounce or all.")] = None,
    make_library: Annotated[bool | None, _switch("--make-library", "Write Green's functions for any source.")] = None,
    library: Annotated[Path | None, _option("FILE", "Take the Green's functions from this library.")] = None,
    origin_time: Annotated[str | None, _option("TIME", "Dates miniSEED and SAC. Default: 1970-01-01.")] = None,
    plot: Annotated[Path | None, _option("FILE", "Also draw record sections: .png, .pdf or .svg.")] = None,
    arrivals: Annotated[str | None, _option("P,S", "Draw the named arrivals of these waves over them.")] = None,
    multiples: Annotated[int | None, _option("N", "With up to so many reflections at the surface.")] = None,
    threads: Threads = None,
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """Compute seismograms in a layered Earth. OUT is .h5, .mseed, .sac or a figure."""
    from fastloc import synth as api
    from fastloc.parallel.launch import world
    from fastloc.progress import log
    from fastloc.synth.result import DEFAULT_ORIGIN_TIME, output_format

    given = {name: value for name, value in context.values.items() if value is not None}
    given |= {name: numbers(_flag(name), given[name]) for name in _LISTS if name in given}
    _check_combination(context, given)
    if is_root := launched_team(1).is_root:
        _check_outputs(output, plot, given)
    wanted = _among(given, ["depth_km", "distance_km"])
    if source_time is not None:
        wanted["source_time"] = _source_time(source_time)
    if not make_library:
        wanted |= _among(given, ["azimuth_deg", "quantity"]) | {"source": _source(given)}
        if response:
            is_xml = response.suffix.lower() in (".xml", ".gz")
            time = response_time or (origin_time if is_xml else None)
            wanted["response"] = api.Response.read(response, response_channel, time)
    if library:
        if not is_root:
            return
        stored = api.GreensLibrary.load(library, **_among(given, ["depth_km", "distance_km"]))
        result = stored.seismograms(**wanted)
    else:
        from fastloc.io.models import read_model

        wanted |= _among(given, _OF_MEDIUM) | {"partial": _partial(given), "dt_s": dt, "n_samples": samples}
        wanted |= {"model": read_model(given["model"]), "comm": world(), "threads": threads}
        if arrivals:
            from fastloc.synth.figures.arrivals import waves_of

            waves_of(arrivals, wanted["model"], multiples or 0, given)
        if make_library:
            made = api.greens_library(**wanted)
            if is_root:
                made.save(output)
                log.info("wrote %s: a library of %d x %d depths and distances", output, *made._spectra.shape[1:3])
            return
        result = api.seismograms(**wanted)
    if is_root:
        for path in filter(None, [output, plot]):
            if arrivals and output_format(path) == "figure":
                from fastloc.synth.figures.record_section import save_sections

                save_sections(path, result, arrivals, multiples or 0)
            else:
                result.save(path, origin_time or DEFAULT_ORIGIN_TIME)
        log.info(
            "wrote %s: %s in %s, %d x %d x %d x %d (depth, receiver, ZRT, time), up to %.3g Hz",
            output.with_suffix(f".*{output.suffix}") if output.suffix.lower() == ".sac" else output,
            result.quantity, result.unit, *result.data.shape, result.settings["highest_frequency_hz"],
        )  # fmt: skip


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _among(given: dict[str, Any], names: list[str]) -> dict[str, Any]:
    return {name: given[name] for name in names if name in given}


def _check_combination(context: Context, given: dict[str, Any]) -> None:
    """Refuse a missing option, and a typed one that would have no effect. One settings file may serve all uses."""
    needed, unused, reason = ["model", "depth_km", "distance_km", "dt", "samples", "azimuth_deg"], [], ""
    if given.get("make_library"):
        needed, unused = needed[:-1], [*_OF_SOURCE, *_OF_RECORDING, "library"]
        reason = "with --make-library: a library serves every source, and is given one when it is used"
    elif "library" in given:
        needed, unused = needed[-1:], ["model", "dt", "samples", *_OF_MEDIUM, *_OF_PARTIAL]
        reason = "with --library: it was settled when the library was made"
    elif "response" not in given:
        unused, reason = ["response_channel", "response_time"], "without --response"
    if missing := [_flag(name) for name in needed if name not in given]:
        raise InputError(f"missing {', '.join(missing)}")
    for name in _among(given, unused):
        if name in context.typed:
            raise InputError(f"{_flag(name)} cannot be used {reason}")


def _check_outputs(output: Path, plot: Path | None, given: dict[str, Any]) -> None:
    from fastloc.atomic import check_writable
    from fastloc.synth.result import output_format

    kind = output_format(output)
    if given.get("make_library") and kind != "hdf5":
        raise InputError(f"a library is written as HDF5, so OUT must end in .h5; got {output}")
    if "library" in given and not given.get("make_library") and Path(given["library"]).resolve() == output.resolve():
        raise InputError(f"{output} is the library itself: write the seismograms to another file")
    if plot and output_format(plot) != "figure":
        raise InputError(f"--plot must end in .png, .pdf or .svg; got {plot}")
    if "multiples" in given and "arrivals" not in given:
        raise InputError("--multiples has no effect without --arrivals")
    if "arrivals" in given and not plot and kind != "figure":
        raise InputError("--arrivals are drawn over a figure; add --plot")
    if kind in ("mseed", "sac"):
        from fastloc.io.waveforms import check_fits_miniseed, parse_time

        parse_time(given.get("origin_time", 0))
        if kind == "mseed":
            check_fits_miniseed(len(given.get("depth_km", [])), len(given.get("distance_km", [])))
    for path in filter(None, [output, plot]):
        check_writable(path)


def _source(given: dict[str, Any]) -> "Source":
    from fastloc.synth import Source
    from fastloc.synth.checks import finite

    def listed(name: str, count: int) -> tuple[float, ...]:
        return tuple(finite(_flag(name), numbers(_flag(name), given[name]), count)) if name in given else (0.0,) * count

    kinds = [name for name in ("moment_tensor", "strike_dip_rake", "explosion") if given.get(name)]
    size = _among(given, ["magnitude", "moment_nm"])
    if len(kinds) > 1 or not (kinds or "force_n" in given):
        raise InputError("give one of --moment-tensor, --strike-dip-rake and --explosion, or --force-n")
    if len(size) != (kinds in (["strike_dip_rake"], ["explosion"])):
        raise InputError(
            "--strike-dip-rake and --explosion, and no other source, take one of --magnitude and --moment-nm"
        )
    tensor = listed("moment_tensor", 6)
    if kinds == ["strike_dip_rake"]:
        tensor = Source.double_couple(*listed("strike_dip_rake", 3), **size).moment_tensor_nm
    elif kinds == ["explosion"]:
        tensor = Source.explosion(**size).moment_tensor_nm
    return Source(moment_tensor_nm=tensor, force_n=listed("force_n", 3))


def _source_time(text: str) -> "SourceTime":
    from fastloc.synth.source_time import KINDS, read_sampled

    kind, _, rest = text.partition(":")
    if kind == "sampled" and rest:
        return read_sampled(rest)
    try:
        values = [float(word) for word in rest.split(":")] if rest else []
    except ValueError:
        values = None
    if values is None or len(values) not in {"gaussian": (1, 2), "triangle": (1,), "step": (0,), "impulse": (0,)}.get(
        kind, ()
    ):
        raise InputError(f"--source-time takes {_SOURCE_TIMES}; got {text!r}")
    return KINDS[kind](*values)


def _partial(given: dict[str, Any]) -> "PartialResponse":
    from fastloc.synth import PartialResponse

    switches = _among(given, _OF_PARTIAL)
    orders: dict[str, Any] = {
        name: int(value) for name, value in switches.items() if name.startswith("reflections") and value.isdecimal()
    }
    return PartialResponse(**switches | orders)
