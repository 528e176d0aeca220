from pathlib import Path
from typing import Annotated

from fastloc.cli.declaring import Argument, Option
from fastloc.cli.options import Config, Quiet, launched_team


def convert(
    files: Annotated[
        list[Path],
        Argument(metavar="IN... [OUT]", help="Files, folders or archives; then OUT, unless -o gives it."),
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="OUT", help="Its suffix picks the format, as for export.")
    ] = None,
    table: Annotated[
        str | None, Option(metavar="picks|events|stations|model", help="What to write. Default: what IN holds.")
    ] = None,
    events: Annotated[Path | None, Option(metavar="FILE", help="Origins for the picks.")] = None,
    vp_vs: Annotated[
        float | None, Option(min=1.01, metavar="RATIO", help="For a model with no S speeds. Default: 1.73.")
    ] = None,
    skip_bad: Annotated[bool, Option("--skip-bad", help="Skip bad records; list them in OUT.skipped.csv.")] = False,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Code page of text that is not Unicode.")] = None,
    date_order: Annotated[str | None, Option(metavar="dmy|mdy", help="How to read 01/02/2024.")] = None,
    config: Config = None,
    quiet: Quiet = False,
) -> None:
    """Rewrite picks, events, stations or a model in another format."""
    from fastloc.errors import InputError
    from fastloc.io import conversion
    from fastloc.io.outputs import OUTPUT_SUFFIXES, check_output, write_table
    from fastloc.io.policy import Policy
    from fastloc.parallel.team import Team
    from fastloc.progress import log
    from fastloc.settings.reading import Reading

    if output is None:
        # With a pattern such as *.pha, the last input would be taken for the output and lost.
        if len(files) < 2 or (len(files) > 2 and files[-1].exists()):
            raise InputError("name the output with -o")
        *files, output = files
    policy, team = Policy(Reading(skip_bad=skip_bad, encoding=encoding, date_order=date_order), vp_vs), launched_team()
    check_output(output, OUTPUT_SUFFIXES, [*files, events], team)
    if team.is_root:
        kind = conversion.convert(files, output, table, events, policy)
        if len((skipped := policy.account(Team(threads=1)))["line"]):
            write_table([skipped], output.with_name(output.name + ".skipped.csv"), Team(threads=1))
        log.info("wrote %s to %s", kind, output)
