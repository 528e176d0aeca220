"""The commands `locate` and `relocate`, whose options are the fields of the settings."""

import re
import signal
from collections.abc import Callable
from dataclasses import Field
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any, NoReturn, get_args

from fastloc.cli.declaring import Argument, Option, sections
from fastloc.cli.options import Config, Model, Output, Quiet, Threads, launched_team
from fastloc.errors import FastlocError, InputError
from fastloc.progress import log
from fastloc.settings import Settings

_SECTIONS = {
    "depths and errors": "fix_depth_km min_depth_km confidence prior_dof",
    "reading the input": "skip_bad encoding date_order below grid_vp_vs",
    "which picks, and their weights": "phases distance_deg weights",
    "which events": "select_ids select_region select_depth_km select_time min_picks min_magnitude max_gap_deg "
    "max_rms_s",
    "station terms and known events": "terms calibration constraint term_prior_s ties",
    "differential times": "differential differential_sign",
    "layer velocities": "invert_model model_prior_percent low_velocity_layers n_starts start_models",
    "with --method hdc": "hypocentroid_phases hypocentroid_distance_deg path_error_s",
    "with --method master": "master master_fixed master_residuals",
    "with --method homogeneous": "channels group_radius_km",
    "with --method slab": "groups paths solve_time_scales source_velocity moho_km",
    "running": "config threads checkpoint checkpoint_every_s quiet",
}


def locating_command(name: str, purpose: str) -> Callable[..., None]:
    @sections({heading: names.split() for heading, names in _SECTIONS.items()})
    def command(
        picks: Annotated[list[Path], Argument(metavar="PICKS...", help="Their format is told from their content.")],
        stations: Annotated[list[Path], Option(metavar="FILE", help="Station file; may be repeated.")],
        model: Model,
        output: Output,
        events: Annotated[
            Path | None, Option(metavar="FILE", help="Origin times, magnitudes and trial positions.")
        ] = None,
        *,
        threads: Threads = None,
        config: Config = None,
        quiet: Quiet = False,
        **options: Any,
    ) -> None:
        from fastloc.atomic import check_writable
        from fastloc.io.outputs import check_output
        from fastloc.pipeline import run
        from fastloc.results.saving import RESULT_SUFFIXES, save_record

        if name == "relocate" and options["checkpoint"] is None:
            options["checkpoint"] = output.with_name(output.name + ".checkpoint")
        settings, team = _settings(name, options), launched_team(threads)
        values = (each for value in options.values() for each in (value if isinstance(value, list) else [value]))
        named_files = [value for value in values if isinstance(value, Path)]
        check_output(output, RESULT_SUFFIXES, [*picks, *stations, model, events, *named_files], team)
        if settings.checkpoint is not None and team.is_root:
            check_writable(settings.checkpoint)
        signal.signal(signal.SIGTERM, lambda *_: _stop(settings))
        record = run(picks, stations if len(stations) > 1 else stations[0], model, events, settings, team)
        save_record(record, output, "events", team)
        if settings.checkpoint is not None and team.is_root:
            settings.checkpoint.unlink(missing_ok=True)
        for line in summary_lines(record.summary):
            log.info("%s", line)
        log.info("wrote %s", output)

    *leading, threads, config, quiet, _ = signature(command).parameters.values()
    parameters = [*leading, *map(_parameter, Settings.fields_of(name)), threads, config, quiet]
    command.__signature__ = signature(command).replace(parameters=parameters)  # type: ignore[attr-defined]
    command.__doc__ = f"{purpose}\n\nOUT.h5 holds everything; another suffix, such as .csv, gives the events table."
    return command


def _settings(command: str, options: dict[str, Any]) -> Settings:
    """Errors name the options as they are typed, where the library names its keywords."""
    try:
        return Settings.for_command(command, options)
    except InputError as error:
        flags = {field.name: _flag(field) for field in Settings.fields_of(command)}
        cause, *value = str(error).partition("; got ")
        cause = re.sub(r"^\w+|\w+_\w+", lambda word: flags.get(word[0], word[0]), cause)
        raise InputError("".join([cause, *value])) from None


def _flag(field: Field[Any]) -> str:
    return field.metadata["option"].flag or "--" + field.name.replace("_", "-")


def _stop(settings: Settings) -> NoReturn:
    """Unwinding removes a file that was half written."""
    advice = f"; the same command goes on from {settings.checkpoint}" if settings.has_checkpoint() else ""
    raise FastlocError(f"stopped by SIGTERM{advice}")


def _parameter(field: Field[Any]) -> Parameter:
    option, kinds = field.metadata["option"], get_args(field.type)
    kind: Any = next((kind | None for kind in (Path, str) if kind in kinds and type(None) in kinds), field.type)
    declared = Option(_flag(field), metavar=option.metavar, help=option.help)
    return Parameter(field.name, Parameter.KEYWORD_ONLY, default=field.default, annotation=Annotated[kind, declared])


def summary_lines(summary: dict[str, Any]) -> list[str]:
    events, picks = summary["events"], summary["picks"]
    lines = [
        f"located {events['located']:,} of {sum(events.values()):,} events; median rms {summary['median_rms_s']:.3f} s",
    ]
    if picks:
        beyond = " beyond those given" * summary.get("has_given_errors", False)
        errors = "pick errors{}: P {:.3f} s, S {:.3f} s".format(beyond, *summary["pick_error_s"])
        lines.append(f"{errors}; {picks.get('outlier', 0):,} outliers")
    if summary.get("withheld_misfit_s") is not None:
        lines.append(f"misfit of {summary['n_withheld_picks']:,} withheld picks: {summary['withheld_misfit_s']:.4f} s")
    if "withheld_misfit_of_constant_terms_s" in summary:
        lines[-1] += f", against {summary['withheld_misfit_of_constant_terms_s']:.4f} s with constant terms"
    return lines
