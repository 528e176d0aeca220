"""The installed command, and the files that it writes."""

import h5py
import numpy as np
import obspy
import pytest
from matplotlib.figure import Figure
from support import run_fastloc
from synth_support import MOD01, compute, misfit

from fastloc import synth

TENSOR = ["--moment-tensor", "7e14,-1.1e15,9e14,5e14,-6e14,8e14"]
RECEIVERS = ["--distance-km", "8,30", "--azimuth-deg", "25,190"]
RECORD = ["--dt", "0.1", "--samples", "200", "--source-time", "gaussian:0.2:1.5"]


@pytest.fixture
def command(tmp_path):
    columns = {name: values for name, values in MOD01.columns().items() if "gradient" not in name}
    np.savetxt(tmp_path / "model.csv", np.c_[*columns.values()], delimiter=",", header=",".join(columns), comments="")

    def run(*arguments, **options):
        return run_fastloc("synth", "--model", "model.csv", "--depth-km", "12", *arguments, cwd=tmp_path, **options)

    return run


def test_hdf5_and_figure(command, tmp_path):
    done = command(*TENSOR, *RECEIVERS, *RECORD, "-o", "out.h5", "--plot", "section.png")
    assert "displacement in m" in done.stderr
    with h5py.File(tmp_path / "out.h5") as file:
        assert misfit(file["seismograms"][()], compute().data) < 1e-10
        assert file["seismograms"].shape == (1, 2, 3, 200)
        assert (file["seismograms"].attrs["quantity"], file["seismograms"].attrs["unit"]) == ("displacement", "m")
        assert file.attrs["format_version"] == 1
    assert (tmp_path / "section.png").read_bytes().startswith(b"\x89PNG")


def test_options_reach_the_function(command, tmp_path):
    (tmp_path / "pz").write_text("ZEROS 2\nPOLES 1\n-3 0\nCONSTANT 5\n")
    (tmp_path / "run.toml").write_text("[synth]\nband_hz = [0.5, 1, 2, 3]\nsurface_reflections = false\ndt = 0.1\n")
    command(
        *RECEIVERS, "--samples", 100, "--config", "run.toml", "--strike-dip-rake", "10,60,-80", "--magnitude", 3,
        "--force-n", "0,0,1e9", "--source-time", "triangle:0.8", "--receiver-depth-km", "0,2", "--response", "pz",
        "--reduction-km-s", 7, "--start-s", -1, "--slowness-s-km", "0,0.3", "--spherical", "--no-dispersion",
        "--accuracy", 1e-3, "--source-waves", "S", "--reflections-below", 2, "--separation-depth-km", 18,
        "--deep-zone", "once", "-o", "out.h5",
    )  # fmt: skip
    tensor = synth.Source.double_couple(10, 60, -80, magnitude=3).moment_tensor_nm
    partial = synth.PartialResponse(
        surface_reflections=False, source_waves="S", reflections_below=2, separation_depth_km=18, deep_zone="once"
    )
    expected = compute(
        source=synth.Source(moment_tensor_nm=tensor, force_n=[0, 0, 1e9]), n_samples=100, band_hz=[0.5, 1, 2, 3],
        source_time=synth.Triangle(0.8), receiver_depth_km=[0, 2],
        reduction_km_s=7, start_s=-1, slowness_s_km=[0, 0.3], spherical=True, dispersion=False, accuracy=1e-3,
        partial=partial, response=synth.Response(zeros=[0, 0], poles=[-3], gain=5),
    )  # fmt: skip
    found = synth.Seismograms.load(tmp_path / "out.h5")
    assert misfit(found.data, expected.data) < 1e-10
    assert (found.source, found.unit, found.settings) == (
        expected.source,
        "counts",
        expected.settings | {"response": found.settings["response"]},
    )
    np.testing.assert_array_equal(found.time_s, expected.time_s)
    np.testing.assert_array_equal(found.model.qs, MOD01.qs)


def test_library_made_on_two_ranks(command, tmp_path):
    command("--make-library", "--distance-km", "8,15,30", *RECORD, "-o", "greens.h5", ranks=2)
    run_fastloc("synth", "--library", "greens.h5", *TENSOR, *RECEIVERS, "-o", "out.mseed", cwd=tmp_path)
    traces = np.reshape([trace.data for trace in obspy.read(tmp_path / "out.mseed")], (1, 2, 3, 200))
    assert misfit(traces, compute().data) < 1e-4


def test_two_ranks_agree_with_one(command, tmp_path):
    command(*TENSOR, *RECEIVERS, *RECORD, "--threads", 2, "-o", "out.h5", ranks=2)
    assert misfit(synth.Seismograms.load(tmp_path / "out.h5").data, compute().data) < 1e-10


def test_more_ranks_than_frequencies(command, tmp_path):
    command(
        *TENSOR,
        *RECEIVERS,
        "--dt",
        1,
        "--samples",
        3,
        "--start-s",
        2,
        "--source-time",
        "gaussian:9:63",
        "-o",
        "out.h5",
        ranks=4,
    )
    found = synth.Seismograms.load(tmp_path / "out.h5")
    expected = compute(dt_s=1, n_samples=3, start_s=2, source_time=synth.Gaussian(9, 63))
    assert found.settings["n_frequencies"] < 4
    assert misfit(found.data, expected.data) < 1e-10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*TENSOR, *RECORD, "-o", "out.h5"], "missing --distance-km, --azimuth-deg"),
        ([*RECEIVERS, *RECORD, "--explosion", "-o", "out.h5"], "take one of --magnitude and --moment-nm"),
        ([*TENSOR, *RECEIVERS, *RECORD, "--source-time", "boxcar:1", "-o", "out.h5"], "--source-time takes gaussian"),
        ([*TENSOR, *RECEIVERS, *RECORD, "-o", "out.csv"], "the suffix picks the format"),
        ([*TENSOR, *RECEIVERS, *RECORD, "-o", "nowhere/out.h5"], "cannot be written"),
        ([*TENSOR, *RECEIVERS, *RECORD, "--library", "a.h5", "-o", "out.h5"], "--model cannot be used with --library"),
    ],
)
def test_refused(command, arguments, message, tmp_path):
    done = command(*arguments, check=False)
    assert done.returncode == 1 and message in done.stderr and "Traceback" not in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["model.csv"]


def test_sac_and_miniseed_headers(tmp_path):
    result = compute(depth_km=[12, 5], receiver_depth_km=0.3, start_s=-1, reduction_km_s=8, quantity="velocity")
    origin = obspy.UTCDateTime("2024-02-29T23:59:59.2504")
    for name in "out.sac", "out.mseed":
        result.save(tmp_path / name, origin)
    assert len(list(tmp_path.glob("*.sac"))) == len(obspy.read(tmp_path / "out.mseed")) == 12
    from_sac = obspy.read(tmp_path / "out.SY.00001.01.BXT.sac")[0]
    for trace in from_sac, obspy.read(tmp_path / "out.mseed").select(id="SY.00001.01.BXT")[0]:
        assert abs(trace.stats.starttime - (origin + 2.75)) < 1e-5 and trace.stats.delta == pytest.approx(0.1)
        np.testing.assert_allclose(trace.data, result.data[1, 1, 2], rtol=1e-6)
    sac = from_sac.stats.sac
    found = [sac.dist, sac.az, sac.baz, sac.evdp, sac.stdp, sac.cmpaz, sac.cmpinc, sac.b - sac.o]
    assert found == pytest.approx([30, 190, 10, 5, 300, 280, 90, 2.75], abs=1e-5)
    assert (sac.kuser0, sac.kuser1) == ("velocity", "m/s")


def test_stream_rotates_to_north_and_east():
    stream = compute(source=synth.Source.explosion(magnitude=3), distance_km=8, azimuth_deg=90).to_stream()
    radial = stream.select(component="R")[0].data.copy()
    np.testing.assert_allclose(stream.rotate("RT->NE").select(component="E")[0].data, radial)


def test_record_section_draws_on_given_axes():
    result, axes = compute(reduction_km_s=8, start_s=-1), Figure().subplots()
    assert result.plot("R", axes=axes, common_scale=True) is axes
    near, far = axes.collections[0].get_segments()
    np.testing.assert_allclose(far[:, 0], -1 + 0.1 * np.arange(200), atol=1e-12)
    drawn = np.array([near[:, 1] - 8, far[:, 1] - 30])
    assert misfit(drawn / np.abs(drawn).max(), result.data[0, :, 1] / np.abs(result.data[0, :, 1]).max()) < 1e-9
