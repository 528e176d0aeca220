"""The `fastloc array` commands."""

from fastloc.cli.commands.array import curves, onsets, signals
from fastloc.cli.declaring import Group

app = Group(
    help="Seismic arrays: slowness, site terms, the slowness curve and its inversion.",
)

for command in (
    onsets.slowness,
    onsets.curve,
    onsets.reading_error,
    curves.smooth,
    curves.times,
    curves.invert,
    curves.elastic,
    curves.surface,
    curves.dip,
    signals.motion,
    signals.spectra,
    signals.filters,
    signals.anisotropy,
):
    app.command()(command)
