"""The multi-array regression, site terms, screening and the reading error."""

import numpy as np
import pandas as pd
import pytest
from array_support import (
    ak135_scene,
    ak135_with_published_terms,
    corbishley_recordings,
    corbishley_stations,
    corbishley_terms,
    every_onset,
    lever_deg,
    noisy_ak135,
    published,
    site_delays,
    taup_first_p,
)
from pytest import approx
from scipy import stats

from fastloc import InputError, VelocityModel, array, read_model
from fastloc.array import screening
from fastloc.array.shells import Shells
from fastloc.earth.speeds import speeds_at

STATIONS = corbishley_stations()
BINNED = published("corbishley_slowness_binned")
EDGES = [*BINNED.delta_min_deg, 104]
THESIS = {"bins_deg": EDGES, "depth_correction": False, "confidence": 0.95, "threads": 1}


def thesis_onsets(noise_s=0.0, seed=0):
    """The published curve and constant terms, at every site of the published recordings."""
    onsets, rng = every_onset(corbishley_recordings()), np.random.default_rng(seed)
    terms = corbishley_terms(1)
    onsets["delay_s"] = (terms.delay_s - terms.groupby("array").delay_s.transform("mean")).to_numpy()[onsets.site]
    onsets["bin"] = np.searchsorted(EDGES, onsets.distance_deg, side="right").clip(max=39) - 1
    onsets["lever"] = lever_deg(onsets, onsets.back_azimuth_deg)
    moveout_s = BINNED.slowness_s_per_deg.to_numpy()[onsets.bin] * onsets.lever
    return onsets.assign(time_s=5 + onsets.delay_s + moveout_s + noise_s * rng.standard_normal(len(onsets)))


def test_exact_onsets_return_the_curve_and_the_terms():
    onsets = thesis_onsets()
    # Times on the very maps that the fit will use, so that only the solver's rounding is left.
    sites = array.slowness_curve(onsets, STATIONS, **THESIS).terms
    moved = onsets.assign(
        east_km=sites.east_km.to_numpy()[onsets.site], north_km=sites.north_km.to_numpy()[onsets.site]
    )
    onsets["time_s"] += BINNED.slowness_s_per_deg.to_numpy()[onsets.bin] * (
        lever_deg(moved, moved.back_azimuth_deg) - onsets.lever
    )
    found = array.slowness_curve(onsets, STATIONS, **THESIS)
    assert (found.n_onsets, found.n_sites + found.n_bins, found.n_free_parameters) == (7230, 109, 105)
    assert np.abs(found.curve.slowness_s_deg - BINNED.slowness_s_per_deg).max() < 1e-9
    assert found.terms.delay_s.to_numpy() == approx(onsets.groupby("site").delay_s.first().to_numpy(), abs=1e-9)
    assert found.recordings.time_s.to_numpy() == approx(5, abs=1e-9)


def test_limits_on_the_published_geometry():
    found = array.slowness_curve(thesis_onsets(0.02), STATIONS, **THESIS)
    assert found.harmonics == 0 and found.sigma_s == approx(0.02, rel=0.02)
    limits = found.curve.slowness_error_s_deg * 0.02 / found.sigma_s
    assert (limits.min(), limits.median(), limits.max()) == approx((0.036, 0.065, 0.127), abs=1e-3)
    times = array.curve_times(found, confidence=0.95)
    assert times.span_time_error_s * 0.02 / found.sigma_s == approx(0.99, abs=0.01)
    assert limits @ np.diff(EDGES) == approx(5.1, abs=0.05)


@pytest.mark.parametrize("ties", [{}, {"fix_first_s_deg": 9.0, "span_time_s": 200.0}], ids=["free", "tied"])
def test_agreement_with_dense_normal_equations(ties):
    onsets = thesis_onsets(0.02).query("distance_deg < 55").sample(frac=0.8, random_state=0)
    edges = EDGES[:14]
    onsets["uncertainty_s"] = np.where(onsets.site % 3, 0.01, 0.02)
    found = array.slowness_curve(onsets, STATIONS, **THESIS | {"bins_deg": edges}, harmonics=0, screen="never", **ties)
    bins = np.eye(13)[onsets.bin] * onsets.lever.to_numpy()[:, None]
    design = np.column_stack([bins, np.eye(70)[onsets.site], pd.get_dummies(onsets.event_id)]).astype(float)
    weight = 0.01 / onsets.uncertainty_s.to_numpy()
    design, time_s = design * weight[:, None], onsets.time_s.to_numpy() * weight
    rows, totals = np.zeros((4 + len(ties), design.shape[1])), np.array([0, 0, 0, 0, *ties.values()])
    rows[:4, 13:83] = pd.get_dummies(STATIONS.network).T
    if ties:
        rows[4, 0], rows[5, :13] = 1, np.diff(edges)
    inverse = np.linalg.inv(np.block([[design.T @ design, rows.T], [rows, np.zeros((len(rows),) * 2)]]))
    solution = (inverse @ np.append(design.T @ time_s, totals))[: design.shape[1]]
    dof = len(design) - design.shape[1] + len(rows)
    covariance = np.sum((time_s - design @ solution) ** 2) / dof * inverse
    assert found.dof == dof and found.curve.slowness_s_deg.to_numpy() == approx(solution[:13], abs=1e-5)
    assert found.covariance == approx(covariance[:13, :13], rel=1e-4, abs=1e-10)
    factor = stats.t.ppf(0.975, dof)
    assert found.terms.delay_error_s.to_numpy() == approx(factor * np.sqrt(np.diag(covariance)[13:83]), rel=1e-4)
    step = factor * np.sqrt(covariance[2, 2] + covariance[3, 3] - 2 * covariance[2, 3])
    assert found.curve.step_error_s_deg[3] == approx(step, rel=1e-4)


def test_focal_depth_correction():
    crust = Shells(VelocityModel(top_km=[0, 15, 40], vp_km_s=[6.0, 6.75, 8.049], vs_km_s=[3.5, 3.9, 4.5]))
    assert crust.leg(8.966, [33.0, 100.0])[0] == approx([0.1808, 0.6967], abs=1e-4)
    shells, distance = Shells(read_model("ak135")), np.array([33.0, 50.0, 70.0, 88.0, 103.0])
    slowness, time_s = taup_first_p(distance)
    assert shells.slowness(distance) == approx(slowness, abs=0.005)
    assert shells.time_s(distance) == approx(time_s, abs=0.01)
    corrected = shells.surface_distance(distance[:4], np.full(4, 583.0))
    assert taup_first_p(corrected)[0] == approx(taup_first_p(distance[:4], 583.0)[0], abs=0.005)
    assert np.isnan(shells.surface_distance(np.array([2.0]), np.array([583.0]))).all()


@pytest.mark.parametrize("harmonic_s", [(0, 0), (0.015, 0.008)], ids=["constant", "azimuthal"])
def test_closed_loop_returns_ak135(harmonic_s):
    truth, ak135, inside, misses = ak135_scene()[1], read_model("ak135"), [], []
    for seed in range(8):
        found = array.slowness_curve(noisy_ak135(seed, harmonic_s), STATIONS, confidence=0.95, threads=1)
        assert found.harmonics == (2 if harmonic_s[0] else 0)
        curve = found.curve
        inside += list(np.abs(curve.slowness_s_deg - truth(curve.distance_deg)) < curve.slowness_error_s_deg)
        if seed < 3:
            layers = VelocityModel(**array.invert_curve(array.smooth_curve(found), monotonic=True).model)
            depth = np.arange(800.0, 2501.0, 10)
            misses.append(np.abs(speeds_at(layers, depth)[0] / speeds_at(ak135, depth)[0] - 1).max())
    assert np.mean(inside) == approx(0.95, abs=0.04) and np.median(misses) < 0.005


def test_the_limits_of_a_staged_curve_allow_for_a_shift_of_its_level():
    truth, onsets = ak135_scene()[1], noisy_ak135(0, harmonic_s=(0.03, 0.008))
    curve = array.slowness_curve(onsets, STATIONS, staged=True, confidence=0.95).curve
    assert np.mean(np.abs(curve.slowness_s_deg - truth(curve.distance_deg)) < curve.slowness_error_s_deg) > 0.85


@pytest.mark.parametrize("staged", [False, True])
def test_azimuthal_terms_are_recovered_and_can_be_applied(staged):
    onsets, rng = thesis_onsets(0.005).query("network != 'EKA'"), np.random.default_rng(5)
    onsets["time_s"] += site_delays(onsets, rng, 0, (0.02, 0.01))
    found = array.slowness_curve(onsets, STATIONS, **THESIS, harmonics=2, staged=staged)
    assert found.sigma_s == approx(0.005, rel=0.15 if staged else 0.03)
    if not staged:
        assert (found.harmonic_1_scatter_s, found.harmonic_2_scatter_s) == approx((0.02, 0.01), rel=0.2)
        sines = found.terms.amplitude_1_s * np.cos(np.radians(found.terms.phase_1_deg))
        assert np.abs(sines.groupby(found.terms.array).sum()).max() < 1e-8
    bare, mended = (
        array.slowness(onsets, STATIONS, site_terms=terms, surface_velocity_km_s=0) for terms in (None, found)
    )
    assert mended.events.rms_s.median() < 0.0055 and bare.events.rms_s.median() > 0.02
    again = array.slowness_curve(onsets, STATIONS, **THESIS, site_terms=found.terms, harmonics=0)
    assert again.curve.slowness_s_deg.to_numpy() == approx(found.curve.slowness_s_deg.to_numpy(), abs=0.005)


def test_terms_that_mimic_a_faster_wave_widen_the_limits(caplog):
    onsets, truth = ak135_with_published_terms(0), ak135_scene()[1]
    found = array.slowness_curve(onsets, STATIONS, confidence=0.95, threads=1)
    offset = (found.curve.slowness_s_deg - truth(found.curve.distance_deg)).mean()
    assert 0.05 < abs(offset) < found.level_error_s_deg and "shift the whole curve" in caplog.text
    tied = array.slowness_curve(onsets, STATIONS, bins_deg=range(30, 105, 2), span_time_s=truth.integrate(30, 104))
    assert abs((tied.curve.slowness_s_deg - truth(tied.curve.distance_deg)).mean()) < 0.01


def test_narrow_coverage_drops_to_a_lower_order(caplog):
    onsets = thesis_onsets(0.02).query("distance_deg < 58")
    terms = array.slowness_curve(onsets, STATIONS, **THESIS | {"bins_deg": EDGES[:16]}, harmonics=2, staged=True).terms
    assert terms.groupby("array").harmonics.max().to_dict() == {"EKA": 0, "GBA": 2, "WRA": 2, "YKA": 2}
    assert terms.delay_s.abs().max() < 0.2 and "too narrow a range of azimuths" in caplog.text


def test_options_that_only_move_what_is_known():
    onsets, events = noisy_ak135(0), corbishley_recordings()
    plain = array.slowness_curve(onsets, STATIONS)
    expected = plain.curve.slowness_s_deg.to_numpy()
    for options in ({"relative": True}, {"surface_velocity_km_s": 3.0}):
        found = array.slowness_curve(onsets, STATIONS, **options)
        assert found.curve.slowness_s_deg.to_numpy() == approx(expected, abs=0.01)
    assert np.ptp(found.terms.height_delay_s) > 0.03
    assert (found.terms.delay_s + found.terms.height_delay_s).tolist() == approx(plain.terms.delay_s.tolist(), abs=5e-4)
    located = array.slowness_curve(onsets[["event_id", "network", "station", "time_s"]], STATIONS, events)
    assert located.recordings.distance_deg.tolist() == approx(plain.recordings.distance_deg.tolist(), abs=0.25)


def test_blunders_are_flagged_and_do_no_harm():
    onsets, rng = thesis_onsets(0.02), np.random.default_rng(2)
    clean = array.slowness_curve(onsets, STATIONS, **THESIS)
    wrong = rng.choice(len(onsets), 100, replace=False)
    onsets.loc[wrong, "time_s"] += rng.choice([-0.5, 1, 60, 3600], 100, p=[0.5, 0.4, 0.05, 0.05])
    found = array.slowness_curve(onsets, STATIONS, **THESIS)
    assert (found.onsets.status[wrong] == "outlier").all() and found.n_outliers < 130
    assert found.curve.slowness_s_deg.tolist() == approx(clean.curve.slowness_s_deg.tolist(), abs=0.04)


def test_screening():
    kept = 2 * stats.norm.cdf([3, 2]) - 1
    assert screening.truncation_factor(np.array([3, 2])) == approx([0.97334, 0.77374], abs=1e-5)
    assert screening.truncation_factor(np.array([3, 2])) * kept == approx([0.97071, 0.73854], abs=1e-5)
    values = stats.t.rvs(3, size=1604, random_state=0) + 5
    found = screening.statistics(values)
    centre, spread = np.median(values), np.sqrt(np.mean((values - np.median(values)) ** 2))
    assert found["ks_distance"] == approx(stats.kstest(values, stats.norm(centre, spread).cdf).statistic)
    assert (found["skewness"], found["excess_kurtosis"]) == approx((stats.skew(values), stats.kurtosis(values)))
    assert 0.226 / found["skewness_sd"] == approx(3.7, abs=0.05)
    assert (screening.screened_out(values, found, 3, False) == (np.abs(values - centre) > 3 * spread)).all()
    normal = stats.norm.rvs(size=1604, random_state=0)
    assert screening.screened_out(normal, screening.statistics(normal), 3, False) is None
    cut = array.slowness_curve(thesis_onsets(0.02), STATIONS, **THESIS, screen="always", cutoff=2)
    assert cut.n_outliers == approx(0.0455 * 7230, rel=0.15) and cut.sigma_s == approx(0.02, rel=0.03)


def test_what_cannot_be_determined_is_named(caplog):
    onsets = thesis_onsets(0.02)
    one_way = onsets.query("network == 'YKA' and distance_deg < 60").assign(back_azimuth_deg=40.0)
    with pytest.raises(InputError, match=r"do not determine .*more than one direction"):
        array.slowness_curve(one_way, STATIONS)
    assert array.slowness_curve(one_way, STATIONS, fix_first_s_deg=9).curve.slowness_s_deg[0] == approx(9)
    gapped = array.slowness_curve(onsets.query("not 60 <= distance_deg < 64"), STATIONS, **THESIS)
    assert gapped.n_bins == 37 and "60-62°, 62-64°" in caplog.text
    with pytest.raises(InputError, match="needs a table of events"):
        array.slowness_curve(onsets.drop(columns="distance_deg"), STATIONS)


def test_reading_error():
    rng = np.random.default_rng(0)
    table = pd.concat([STATIONS.assign(event_id=str(k), constant=rng.normal()) for k in range(22)])
    table["time_s"] = table.constant + np.tile(rng.normal(0, 0.5, 70), 22)
    table = table.sample(frac=0.75, random_state=0)
    assert array.reading_error(table).arrays.reading_error_s.max() < 1e-12
    truth = {"EKA": 0.013, "GBA": 0.012, "WRA": 0.014, "YKA": 0.011}
    table["time_s"] += table.network.map(truth) * rng.standard_normal(len(table))
    found = array.reading_error(table).arrays
    assert found.reading_error_s.tolist() == approx(list(truth.values()), rel=0.12)
    assert (found.dof == found.n_onsets - (found.n_sites + found.n_events - 1)).all()
    table.loc[table.event_id == "3", "time_s"] += 100
    assert array.reading_error(table).arrays.reading_error_s.tolist() == approx(found.reading_error_s.tolist())
