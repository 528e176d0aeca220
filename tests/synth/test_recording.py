"""Source functions, quantities, windows and instruments."""

import numpy as np
import obspy
import pytest
from scipy.signal import lsim
from scipy.special import erfc
from support import shared
from synth_support import GENERAL, MOD01, PULSE, UNIFORM, WHOLE_SPACE, compute, misfit, offset_of, to_zrt, whole_space

from fastloc import InputError, synth
from fastloc.parallel.team import Team
from fastloc.synth.integrate import Integral, dispersion_at, integrate, make_stack
from fastloc.synth.medium import Medium
from fastloc.synth.source_time import read_sampled
from fastloc.synth.terms import combine, radiation
from fastloc.synth.wavenumbers import Grid

IN_WHOLE_SPACE = {"model": UNIFORM, "partial": WHOLE_SPACE, "distance_km": 20, "azimuth_deg": 62}


def exact(time_s, pulse=PULSE):
    return to_zrt(whole_space(GENERAL, offset_of(20, 62, -12), time_s, pulse), 62)


def filtered(gain_at, time_s):
    """The velocity for a step, through a zero-phase filter: that for a narrow Gaussian, with the Gaussian undone."""
    step_s, sigma_s = 0.01, 0.03
    fine_s = np.arange(-100, 100, step_s)
    near = (fine_s > 2) & (fine_s < 9)
    pulse = synth.Gaussian(sigma_s, 0)
    velocity = np.zeros((3, len(fine_s)))
    velocity[:, near] = (exact(fine_s[near] + 1e-5, pulse) - exact(fine_s[near] - 1e-5, pulse)) / 2e-5
    hz = np.fft.rfftfreq(len(fine_s), step_s)
    spectrum = np.fft.rfft(velocity) * gain_at(hz) * np.exp(2 * (np.pi * np.minimum(hz, 8) * sigma_s) ** 2)
    return np.fft.irfft(spectrum)[:, np.round((time_s + 100) / step_s).astype(int)]


def anti_alias(hz):
    return erfc((hz / 5 - 0.8) / 0.05) / 2


def cosine(x, corners):
    return (1 - np.cos(np.pi * np.interp(x, corners, [0, 1, 1, 0]))) / 2


def test_velocity_and_acceleration_are_derivatives():
    time_s = 0.1 * np.arange(200)
    early, now, late = (exact(time_s + shift) for shift in (-1e-3, 0, 1e-3))
    for quantity, unit, expected in [
        ("velocity", "m/s", (late - early) / 2e-3),
        ("acceleration", "m/s^2", (early - 2 * now + late) / 1e-6),
    ]:
        result = compute(quantity=quantity, **IN_WHOLE_SPACE)
        assert misfit(result.data[0, 0], expected) < 2e-4
        assert (result.quantity, result.unit) == (quantity, unit)


@pytest.mark.parametrize("pulse", [synth.Gaussian(0.1, 1), synth.Gaussian(0.3, -4), synth.Gaussian(4, 0)])
def test_gaussians_that_are_narrow_early_or_wide(pulse):
    result = compute(source_time=pulse, **IN_WHOLE_SPACE)
    assert misfit(result.data[0, 0], exact(result.time_s[0], pulse)) < 2e-4


@pytest.mark.parametrize(
    ("options", "gain_at"),
    [
        ({"source_time": synth.Step(), "quantity": "velocity"}, anti_alias),
        ({"source_time": synth.Impulse()}, anti_alias),
        (
            {"source_time": synth.Triangle(1.2), "quantity": "velocity"},
            lambda hz: anti_alias(hz) * np.sinc(0.6 * hz) ** 2 * np.exp(-1.2j * np.pi * hz),
        ),
        ({"source_time": synth.Impulse(), "band_hz": [0.5, 1.5, 3, 5]}, lambda hz: cosine(hz, [0.5, 1.5, 3, 5])),
        ({"source_time": synth.Impulse(), "band_hz": [0, 2]}, lambda hz: cosine(hz, [-2, -1, 2, 2.5])),
    ],
)
def test_sharp_sources_and_bands(options, gain_at):
    result = compute(**IN_WHOLE_SPACE, **options)
    assert misfit(result.data[0, 0], filtered(gain_at, result.time_s[0])) < 3e-4


@pytest.mark.parametrize("step_s", [0.03, 0.1, 0.15])
def test_sampled_gaussian(step_s, tmp_path):
    time_s = np.arange(-1, 7, step_s)
    rows = "".join(f"{t:.3f};{5 * np.exp(-0.5 * ((t - 3) / 0.4) ** 2):.9e}\r\n" for t in time_s).replace(".", ",")
    (tmp_path / "rate.csv").write_text("time_s;rate\r\n" + rows, encoding="utf-16")
    result = compute(source_time=read_sampled(tmp_path / "rate.csv"), **IN_WHOLE_SPACE)
    assert misfit(result.data[0, 0], exact(result.time_s[0], synth.Gaussian(0.4, 3))) < 2e-4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0 0\n1 1\n2.5 0\n3.5 0\n", "line 3: the times, in the first column, must rise in equal steps"),
        ("0 0\n1 nan\n", "line 2: expected two numbers"),
        ("time rate\nn/a 0\n1 1\n2 0\n", "line 2: expected two numbers"),
        ("0 1\n1 -1\n", "positive area"),
        ("", "at least two rows"),
    ],
)
def test_faulty_source_function(content, message, tmp_path):
    (tmp_path / "rate.txt").write_text(content)
    with pytest.raises(InputError, match=message):
        read_sampled(tmp_path / "rate.txt")


@pytest.mark.parametrize(("start_s", "reduction_km_s"), [(-3.03, 6), (0.5, 3.3), (-30, None)])
def test_reduction_velocity_moves_the_window(start_s, reduction_km_s):
    result = compute(start_s=start_s, reduction_km_s=reduction_km_s, n_samples=400, **IN_WHOLE_SPACE)
    assert result.start_s == pytest.approx(start_s + 20 / (reduction_km_s or np.inf))
    assert np.abs(result.data[0, 0] - exact(result.time_s[0])).max() < 1e-4 * np.abs(exact(np.arange(0, 20, 0.1))).max()


def test_slowness_window_equals_an_undamped_integral():
    band, window = [0.5, 1, 2, 3], [0.1, 0.12, 0.24, 0.28]
    hz = np.fft.rfftfreq(2048, 0.1)
    inside = cosine(hz, band) > 0
    s, k = 2j * np.pi * hz[inside], 0.003 * np.arange(1, 1777)
    grid = Grid(
        k, np.full(len(k), 0.003), np.tile([0, len(k)], (len(s), 1)), lambda i, k: cosine(k / s[i, None].imag, window)
    )
    stack = make_stack(Medium(MOD01, False, 1e-4).layers(), np.array([12.0]), 0.0, synth.PartialResponse(), None)
    integral = Integral(stack, s, dispersion_at(s, True), grid, np.array([100.0]), 30.0)
    terms, _ = integrate(integral, np.ones(15, bool), lambda terms: terms, Team(None, 1))
    spectra = np.zeros((3, len(hz)), complex)
    spectra[:, inside] = 1e-15 * combine(radiation(GENERAL, np.array([25.0])), terms)[:, 0, 0].T / s
    expected = np.fft.irfft(spectra * cosine(hz, band))[:, :400] / 0.1
    result = compute(
        distance_km=100, azimuth_deg=25, n_samples=400, source_time=None, band_hz=band, slowness_s_km=window
    )
    assert misfit(result.data[0, 0], expected) < 1e-2


def test_instrument_equals_its_differential_equation():
    zeros, poles = [0, 0, 0], [-4.44 + 4.44j, -4.44 - 4.44j, -20]
    result = compute(response=synth.Response(zeros=zeros, poles=poles, gain=3e9), **IN_WHOLE_SPACE)
    fine_s = 0.002 * np.arange(6000)
    expected = np.array([lsim((zeros, poles, 3e9), motion, fine_s)[1][::50] for motion in exact(fine_s)])
    assert misfit(result.data[0, 0, :, :120], expected) < 2e-4
    assert result.unit == "counts"


@pytest.mark.parametrize(("channel", "unit"), [("GR.FUR..BHZ", "counts"), ("WET..HHN", "counts")])
def test_stationxml_and_sac_files_agree_with_evalresp(channel, unit, tmp_path):
    inventory = obspy.read_inventory()
    inventory.write(tmp_path / "stations[1].xml", format="STATIONXML")
    station, _, code = channel.split(".")[-3:]
    chosen = inventory.select(station=station, channel=code)
    chosen.write(str(tmp_path / "one.pz"), format="SACPZ")
    hz = np.array([0.01, 0.1, 1, 3])
    expected = chosen[0][0][0].response.get_evalresp_response_for_frequencies(hz, "DISP")
    for response in (
        synth.Response.read(tmp_path / "stations[1].xml", channel),
        synth.Response.read(tmp_path / "one.pz"),
    ):
        np.testing.assert_allclose(response._transfer(2j * np.pi * hz), expected, rtol=0.01)
        assert response.unit == unit


def test_stationxml_epochs_must_be_told_apart(tmp_path):
    obspy.read_inventory().write(tmp_path / "all.xml", format="STATIONXML")
    with pytest.raises(InputError, match=r"several responses fit.*BW\.RJOB\.\.EHZ from 2001"):
        synth.Response.read(tmp_path / "all.xml", "RJOB..EHZ")
    with pytest.raises(InputError, match="no response fits"):
        synth.Response.read(tmp_path / "all.xml", "XYZ")
    old, new = (synth.Response.read(tmp_path / "all.xml", "RJOB..EHZ", time) for time in ("2003-01-01", "2010-01-01"))
    assert len(old.poles) != len(new.poles)


def test_public_stationxml():
    path = shared("data/formats/stationxml/ABM1Y.xml")
    channel = obspy.read_inventory(path)[0][0][0]
    hz = np.array([1.0, 5, 10])
    found = synth.Response.read(path, channel.code)._transfer(2j * np.pi * hz)
    np.testing.assert_allclose(found, channel.response.get_evalresp_response_for_frequencies(hz, "DISP"), rtol=0.01)


def test_sac_file_with_unlisted_zeros_and_other_units(tmp_path):
    (tmp_path / "pz").write_text("\ufeff* INPUT UNIT : NM/S\rzeros 2\rPOLES 2\n−4.4 4.4\n-4.4 -4.4\nCONSTANT 2D0\n")
    assert synth.Response.read(tmp_path / "pz") == synth.Response(
        zeros=[0] * 3, poles=[-4.4 + 4.4j, -4.4 - 4.4j], gain=2e9
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("ZEROS 0\nPOLES 1\n-1 0\n-2 0\nCONSTANT 1", "line 4: more poles"),
        ("POLES 1\n-1 x\nCONSTANT 1", "line 2: expected"),
        ("POLES 1\n-1 0\n", "no CONSTANT"),
        ("POLES 1\n1 0\nCONSTANT 1", "positive real part"),
        ("POLES 1\n-1 1\nCONSTANT 1", "conjugate pairs"),
        ("ZEROS 1\nCONSTANT 1\nZEROS 1\nCONSTANT 2", "line 3: a second response"),
        ("* INPUT UNIT : PA\nZEROS 1\nCONSTANT 1", "not ground motion"),
        ("hello", "neither a SAC pole-zero file nor"),
    ],
)
def test_faulty_response_file(content, message, tmp_path):
    (tmp_path / "pz").write_text(content)
    with pytest.raises(InputError, match=message):
        synth.Response.read(tmp_path / "pz")
