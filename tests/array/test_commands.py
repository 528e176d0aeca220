"""The `fastloc array` commands, their files and their figures."""

import json

import h5py
import numpy as np
import obspy
import pandas as pd
import pytest
from array_support import ORIGIN, corbishley_stations, noisy_ak135, wave_stream
from pytest import approx
from support import run_fastloc

import fastloc
from fastloc import InputError, array
from fastloc.cli import run_command

CURVE = "curve onsets.csv --stations stations.csv"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path, stations = tmp_path_factory.mktemp("arrays"), corbishley_stations()
    onsets = noisy_ak135(0, (0.015, 0.008))
    onsets.loc[100, "time_s"] += 1
    onsets.to_csv(path / "onsets.csv", index=False)
    onsets.query("event_id == 'YKA1'").to_csv(path / "one.csv", index=False)
    stations.to_csv(path / "stations.csv", index=False)
    wra = corbishley_stations("WRA").assign(network="WR")
    wra.to_csv(path / "wra.csv", index=False)
    wave_stream(wra, 7.3, 123.0, noise=0.05).write(path / "wra[1].mseed", "MSEED")
    obspy.read().write(path / "three.mseed", "MSEED")
    azimuth = np.arange(0, 360, 3.0)
    paths = pd.DataFrame({"azimuth_deg": azimuth, "speed_km_s": 8 + 0.2 * np.sin(np.radians(2 * azimuth))})
    paths.to_csv(path / "paths.csv", index=False)
    (path / "run.toml").write_text('[array-dip]\narray = "WRA"\nupper_km_s = 4\nlower_km_s = 6\n')
    run_fastloc("array", *CURVE.split(), "-o", "curve.h5", "--save", "terms=terms.csv", "--threads", 1, cwd=path)
    return path


@pytest.fixture
def command(folder, monkeypatch, capsys):
    """Runs a command in this process, which spares its start-up, and returns what it printed."""
    monkeypatch.chdir(folder)

    def run(line):
        run_command(["array", *line.split()])
        return capsys.readouterr().out

    return run


def test_any_number_of_ranks_gives_the_same_bits(folder):
    run_fastloc("array", *CURVE.split(), "-o", "three.h5", ranks=3, cwd=folder)
    serial, parallel = array.load(folder / "curve.h5"), array.load(folder / "three.h5")
    assert serial.summary == parallel.summary and serial.harmonics == 2 and serial.n_outliers >= 1
    for name in serial.table_names:
        pd.testing.assert_frame_equal(getattr(serial, name), getattr(parallel, name), check_exact=True)
    with h5py.File(folder / "curve.h5") as file:
        assert file.attrs["format_version"] == 1 and file["tables/curve/slowness_s_deg"].attrs["units"] == "s/degree"


def test_from_the_curve_to_a_model_that_other_commands_read(command):
    assert "chi_square" in command("smooth curve.h5 -o smooth.h5 --plot smooth.png")
    assert json.loads(command("times smooth.h5 --json --plot times.png"))["span_time_error_s"] > 0
    command("invert smooth.h5 --monotonic -o inverted.h5 --save model=model.csv --plot invert.png")
    model = fastloc.read_model("model.csv")
    assert np.interp(1500, model.top_km, model.vp_km_s) == approx(12.17, abs=0.08)
    assert "poisson_ratio" in command("elastic inverted.h5 --plot elastic.png")
    assert "gamma" in command("elastic model.csv")


@pytest.mark.parametrize(
    ("line", "key", "expected"),
    [
        (f"slowness wra[1].mseed --stations wra.csv --start {ORIGIN:%FT%H:%M}:29.5 --window-s 3", "n_onsets", 20),
        ("slowness one.csv --stations stations.csv --site-terms terms.csv --joint", "n_events", 1),
        (f"{CURVE} --bins-deg 30:100:5 --staged --harmonics 1", "n_bins", 14),
        ("reading-error onsets.csv --screen never", "n_arrays", 4),
        ("surface curve.h5 --array EKA --exclude R9,R10", "n_sites", 18),
        ("dip terms.csv --config run.toml", "n_sites", 20),
        ("motion three.mseed --start 2009-08-24T00:20:07.5 --band-hz 1,15", "station", "BW.RJOB"),
        ("spectra three.mseed --start 2009-08-24T00:20:07.5", "n_channels", 1),
        ("filters three.mseed --start 2009-08-24T00:20:05 --window-s 12", "channel", "BW.RJOB..EHZ"),
        ("anisotropy paths.csv", "fast_azimuth_deg", approx(45)),
    ],
    ids=lambda value: str(value).split()[0],
)
def test_each_command_prints_saves_and_draws(command, folder, line, key, expected):
    found = json.loads(command(f"{line} --json -o result.h5 --plot figure.svg"), parse_constant=pytest.fail)
    assert found[key] == expected == array.load("result.h5").summary[key]
    assert (folder / "figure.svg").stat().st_size > 5000
    (folder / "figure.svg").unlink()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("smooth curve.h5 -o curve.h5", "is an input"),
        ("smooth curve.h5 --plot x.doc", "must end in"),
        ("smooth curve.h5 --save nothing=x.csv", "TABLE is one of curve"),
        ("smooth curve.h5 --ranges-deg 20,33,110", "needs three"),
        ("smooth stations.csv", "distance_deg"),
        ("slowness one.csv --stations stations.csv --start 2020-01-01 --window-s 1", "no waveform format"),
        ("slowness three.mseed --stations stations.csv", "need both start and window_s"),
        ("slowness absent.csv --stations stations.csv", "absent.csv"),
        ("curve onsets.csv --stations wra.csv", "no onset can be used"),
    ],
)
def test_refusals(command, line, message):
    with pytest.raises(InputError, match=message):
        command(line)
