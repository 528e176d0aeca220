"""Onsets from waveforms, and the analyses of single stations."""

import json

import numpy as np
import obspy
import pandas as pd
import pytest
from array_support import KM_PER_DEG, ORIGIN, corbishley_stations, lever_deg, placed, wave_stream, wavelet
from pytest import approx
from support import run_fastloc, shared

from fastloc import InputError, array

STATIONS = corbishley_stations("WRA").assign(network="WR")
START = obspy.UTCDateTime(ORIGIN.isoformat())
WINDOW = {"start": START + 29.5, "window_s": 3.0, "band_hz": (0.4, 3.0)}


def onset_errors_s(found, slowness=7.3, azimuth=123.0):
    rows = found.onsets.merge(STATIONS, on="station").query("status == 'used'")
    errors = (rows.time.dt.tz_localize(None) - ORIGIN).dt.total_seconds() - slowness * lever_deg(rows, azimuth)
    return np.abs(errors - errors.mean())


@pytest.mark.parametrize("method", ["correlation", "peak", "zero-crossing"])
@pytest.mark.parametrize("band_hz", [(0.4, 3.0), None])
def test_onsets_are_read_to_a_hundredth_of_a_sample(method, band_hz):
    found = array.slowness(wave_stream(STATIONS, 7.3, 123.0), STATIONS, **WINDOW | {"band_hz": band_hz}, method=method)
    assert found.n_onsets == 20 and onset_errors_s(found).max() < 0.01 / 20
    assert (found.slowness_s_deg, found.back_azimuth_deg) == approx((7.3, 123.0), abs=2e-3)


def test_faulty_channels_are_handled_and_named(caplog):
    stream = wave_stream(STATIONS, 7.3, 123.0, rates_hz=[20, 40, 50, 100], noise=0.03)
    names = STATIONS.station.tolist()
    stream[0].data[:] = 512
    stream[1].data *= -1
    stream[2].data *= -3000
    stream[3].data = np.random.default_rng(0).normal(0, 1e-5, len(stream[3]))
    stream[5].data[1230] = np.nan
    stream[6].stats.starttime += 0.7
    stream[7].stats.station = "LOST"
    stream[8].trim(endtime=START + 5)
    # A gap in the window, a gap before it, and a file that ends in it where the next begins.
    for trace, (end, resume) in zip(stream[9:12], [(30.5, 31), (20, 24), (31, 31)], strict=True):
        stream += trace.slice(START + resume).copy()
        trace.trim(endtime=START + end)
    before = stream.copy()
    found = array.slowness(stream, STATIONS, **WINDOW)
    onsets = found.onsets.set_index("station")
    faults = {0: "dead", 3: "dead", 5: "gap", 6: "outlier", 8: "no data", 9: "gap"}
    expected = {names[k]: status for k, status in faults.items()} | {"LOST": "unknown station"}
    assert onsets.status[onsets.status != "used"].to_dict() == expected
    assert set(onsets.index[onsets.reversed]) == {names[1], names[2]}
    assert onset_errors_s(found).max() < 0.01 and found.slowness_s_deg == approx(7.3, abs=0.05)
    assert all(word in caplog.text for word in ("dead", "gap", "reversed", "sample rates differ", "LOST", "outliers"))
    assert all(np.array_equal(a.data, b.data, equal_nan=True) for a, b in zip(stream, before, strict=True))


@pytest.mark.parametrize("seed", range(6))
def test_no_cycle_is_skipped_at_a_small_array_with_a_reversed_channel(seed):
    rng = np.random.default_rng(seed)
    stations = placed(*rng.uniform(-1.5, 1.5, (2, 7)))
    slowness, azimuth = rng.uniform(5, 40), rng.uniform(0, 360)
    stream = wave_stream(stations, slowness, azimuth, 100.0, noise=0.05, frequency_hz=6, seed=seed)
    stream[seed].data *= -1
    found = array.slowness(stream, stations, start=START + 29.9, window_s=0.7, band_hz=(2, 15))
    assert found.slowness_s_deg == approx(slowness, abs=0.3) and found.n_onsets == 7
    assert np.flatnonzero(found.onsets.reversed).tolist() == [seed]


def test_vertical_incidence_and_a_line_from_waveforms():
    assert array.slowness(wave_stream(STATIONS, 0, 0, noise=0.02), STATIONS, **WINDOW).status == "azimuth undefined"
    line = placed(np.arange(8.0), np.arange(8.0))
    found = array.slowness(wave_stream(line, 8.0, 45.0), line, **WINDOW)
    assert found.status == "collinear" and found.line_slowness_s_deg == approx(8, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2021-01-01"}, "no samples in the window"),
        ({"start": "noon"}, "must be a UTC time"),
        ({"band_hz": (3, 1)}, "low then high"),
        ({"band_hz": (30, 40)}, "waveforms end at 10 Hz"),
        ({"window_s": 0.01}, "too short"),
        ({"window_s": None}, "need both"),
        ({"channel": "BHZ"}, "choose among SHZ"),
        ({"method": "guess"}, "method must be one of"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(InputError, match=message):
        array.slowness(wave_stream(STATIONS, 7.3, 123.0), STATIONS, **WINDOW | options)


@pytest.mark.parametrize(
    ("folder", "waveforms", "stations", "window", "expected", "tolerance"),
    [
        (
            "yellowknife_2012",
            "array_yellowknife_2012-08-14.mseed",
            "array_yellowknife.xml.gz",
            ("2012-08-14T03:07:53", 8, "0.5,2"),
            (306.5, 6.92),
            (2, 0.3),
        ),
        (
            "agfa_2008",
            "agfa_corrected.mseed",
            "agfainventory.xml",
            ("2008-02-17T11:05:25", 1, "1,8"),
            (277.8, 2.42 * KM_PER_DEG),
            (2, 0.05 * 2.42 * KM_PER_DEG),
        ),
    ],
    ids=["yellowknife", "agfa"],
)
def test_real_arrays_agree_with_frequency_wavenumber_analysis(folder, waveforms, stations, window, expected, tolerance):
    data = shared(f"data/arrays/{folder}")
    options = [word for pair in zip(("--start", "--window-s", "--band-hz"), window, strict=True) for word in pair]
    done = run_fastloc("array", "slowness", data / waveforms, "--stations", data / stations, *options, "--json")
    found = json.loads(done.stdout)
    assert found["back_azimuth_deg"] == approx(expected[0], abs=tolerance[0])
    assert found["slowness_s_deg"] == approx(expected[1], abs=tolerance[1])


def trace_of(data, channel="HHZ", rate=100.0):
    return obspy.Trace(data, {"station": "KSE", "channel": channel, "sampling_rate": rate, "starttime": START})


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("azimuth", [1.0, 56.0, 200.0, 359.0])
def test_polarisation_of_a_p_wave(azimuth, sign):
    pulse, incidence = sign * wavelet(np.arange(500) / 100 - 2, 5), np.radians(35)
    away = np.radians(azimuth + 180)
    parts = np.cos(incidence), np.sin(incidence) * np.cos(away), np.sin(incidence) * np.sin(away)
    stream = obspy.Stream([trace_of(part * pulse + 7, "HH" + name) for part, name in zip(parts, "ZNE", strict=True)])
    found = array.particle_motion(stream, START + 1.8, back_azimuth_deg=azimuth - 20)
    assert (found.back_azimuth_deg, found.incidence_deg, found.rectilinearity) == approx((azimuth, 35, 1))
    assert found.azimuth_anomaly_deg == approx(20)
    rotated = (
        stream.slice(START + 1.8, START + 2.8).detrend("demean").rotate("NE->RT", back_azimuth=(azimuth - 20) % 360)
    )
    for name in "RT":
        assert found.motion[name.lower()].to_numpy() == approx(rotated.select(component=name)[0].data, abs=1e-6)
    with pytest.raises(InputError, match="needs Z, N and E"):
        array.particle_motion(stream[:2], START + 1.8)


def two_bursts():
    t = np.arange(1200) / 100
    early, late = np.exp(-(((t - 3) / 0.3) ** 2)), 2 * np.exp(-(((t - 7) / 0.5) ** 2))
    return trace_of(early * np.cos(20 * np.pi * t) + late * np.cos(8 * np.pi * t))


def test_multiple_filter_check_values():
    found = array.multiple_filter(two_bursts(), START, 10, frequencies_hz=[4, 10])
    assert found.peaks.time_s.tolist() == approx([7.0, 3.0])
    assert found.peaks.envelope.tolist() == approx([1.328, 0.800], abs=5e-4)
    assert found.map.level_db.max() == 99


def test_window_spectra_match_the_fourier_transform():
    found = array.window_spectra(two_bursts(), START, [1, 5, 10]).windows
    assert found.peak_hz.tolist() == approx([10, 4], abs=0.06)
    assert found.peak_amplitude.tolist() == approx([0.3 * np.sqrt(np.pi) / 2, 0.5 * np.sqrt(np.pi)], rel=3e-3)
    with pytest.raises(InputError, match="gap, or too few"):
        array.window_spectra(two_bursts(), START, [1, 5, 20])


def test_pn_anisotropy_of_galea():
    rng = np.random.default_rng(0)
    azimuth, distance = rng.uniform(0, 360, 926), rng.uniform(600, 1800, 926)
    speed = 8.08 + 0.242 * np.sin(np.radians(2 * azimuth)) - 0.150 * np.cos(np.radians(2 * azimuth))
    time_s = distance / speed + 20 * np.sqrt(6.5**-2 - speed**-2)
    paths = pd.DataFrame({"azimuth_deg": azimuth, "distance_km": distance, "travel_time_s": time_s, "depth_km": 33.0})
    paths.loc[:9, ["depth_km", "travel_time_s"]] = 300.0, 90.0
    found = array.pn_anisotropy(paths, crust_km=20)
    assert (found.mean_speed_km_s, found.sin_2_km_s, found.cos_2_km_s) == approx((8.08, 0.242, -0.150), abs=1e-6)
    assert found.amplitude_km_s == approx(0.285, abs=5e-4) and found.fast_azimuth_deg == approx(60.9, abs=0.05)
    assert (found.n_paths, round(found.anisotropy_percent)) == (916, 7)
    assert found.fast_speed_km_s == approx(8.37, abs=0.006)
    fourfold = pd.DataFrame({"azimuth_deg": azimuth, "speed_km_s": speed + 0.05 * np.cos(np.radians(4 * azimuth))})
    assert array.pn_anisotropy(fourfold, four_phi=True).cos_4_km_s == approx(0.05)
    with pytest.raises(InputError, match="too alike"):
        array.pn_anisotropy(paths.query("azimuth_deg < 30"))
