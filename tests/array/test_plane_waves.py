"""Slowness from onsets: Corbishley (1969) and Galea (1994), and the awkward cases."""

import numpy as np
import pandas as pd
import pytest
from array_support import (
    KM_PER_DEG,
    ORIGIN,
    corbishley_recordings,
    corbishley_stations,
    corbishley_terms,
    placed,
    plane_onsets,
    published,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from fastloc import InputError, array
from fastloc.array.layout import distance_and_azimuth, turn_deg, vertical_slowness
from fastloc.array.wave_errors import short_range_errors
from fastloc.earth.geodesy import LocalFrame, normals_at

FLAT = {"surface_velocity_km_s": None}
YKA = corbishley_stations("YKA")
SMALL = ["PDD", "SAL", "RKK", "KSE", "SEF", "NDE"]
GALEA_TIMES = np.array([-0.3860, -0.2165, -0.0977, 0, 0.0959, 0.3472])


def wellington(names=SMALL):
    table = published("galea_stations").rename(columns={"latitude_deg": "latitude", "longitude_deg": "longitude"})
    table = table.set_index("station").loc[names].reset_index().drop(columns="network")
    normals = normals_at(table.latitude, table.longitude)
    east, north = LocalFrame.around(normals).to_km(normals).T
    return table.assign(east_km=east, north_km=north)


def test_published_yka_times_give_their_wave():
    onsets = pd.DataFrame(
        {"station": ["B5", "B1", "B10", "R1", "R10"], "time_s": [0, 0.5775, -0.7219, -0.1583, 0.0452]}
    )
    found = array.slowness(onsets, YKA, **FLAT)
    assert (found.slowness_s_deg, found.back_azimuth_deg) == approx((6.5, 351.1), rel=5e-5)


@settings(max_examples=15)
@given(st.floats(0.5, 40), st.floats(0, 360), st.floats(-90, 90), st.sampled_from([-179.99, 0.0, 180.01]))
def test_exact_times_return_the_wave_anywhere_on_earth(slowness, azimuth, latitude, longitude):
    stations = placed(YKA.east_km, YKA.north_km, np.clip(latitude, -89, 89), longitude)
    found = array.slowness(plane_onsets(stations, slowness, azimuth), stations)
    assert found.slowness_s_deg == approx(slowness, rel=1e-6)
    assert abs(turn_deg(found.back_azimuth_deg - azimuth)) < 1e-3
    assert found.n_onsets == 20 and found.time_s == approx(10, abs=1e-5)


def test_kellys_errors_at_the_four_arrays():
    def errors(name, azimuths):
        stations = corbishley_stations(name)
        sigma = published("corbishley_reading_errors").query("array == @name and method == 'waveform_match'").sigma_s
        onsets = plane_onsets(stations, 8.0, azimuths, len(azimuths))
        return array.slowness(onsets, stations, reading_error_s=sigma.item(), **FLAT).events

    eka = errors("EKA", [0, 45, 90, 135])
    assert eka.slowness_sd_s_deg.tolist() == approx([0.158, 0.177, 0.158, 0.137], abs=1e-3)
    assert eka.back_azimuth_sd_deg[0] == approx(1.13, abs=0.005)
    for name, extremes in {"YKA": (0.046, 0.054), "WRA": (0.046, 0.067), "GBA": (0.090, 0.171)}.items():
        found = errors(name, np.arange(180.0)).slowness_sd_s_deg
        assert (found.min(), found.max()) == approx(extremes, abs=1e-3)


def test_errors_that_matter_at_short_range(caplog):
    assert short_range_errors(30, 24, 8.9)["curvature_s"] == approx(0.0017, abs=5e-5)
    found = short_range_errors(30, 25, 8.9)
    assert found["mislocation_deg"] == approx(0.36, abs=0.005)
    assert (found["mislocation_s_deg"], found["across_aperture_s_deg"]) == approx((0.009, 0.011), abs=5e-4)
    onsets = plane_onsets(YKA, 13.7, 44.0).assign(distance_deg=3.0, back_azimuth_deg=40.0)
    found = array.slowness(onsets, YKA, **FLAT)
    assert "wavefront bends" in caplog.text
    assert found.azimuth_anomaly_deg == approx(4, abs=1e-3)
    assert found.radial_slowness_s_deg == approx(13.7, rel=0.03) and found.radial_slowness_s_deg != approx(13.7)


def test_distances_and_azimuths_match_the_published_ones():
    rows = corbishley_recordings().merge(published("corbishley_arrays"), left_on="network", right_on="array")
    centres = normals_at(rows.latitude_deg, rows.longitude_deg)
    distance, azimuth = distance_and_azimuth(centres, normals_at(rows.latitude, rows.longitude))
    assert np.sqrt(np.mean((distance - rows.distance_deg) ** 2)) < 0.06
    assert np.sqrt(np.mean(turn_deg(azimuth - rows.back_azimuth_deg) ** 2)) < 0.06


def test_back_azimuth_is_taken_at_the_array():
    station, weber = normals_at(-41.3107, 174.7043), normals_at(-40.3, 176.3)
    assert distance_and_azimuth(station, weber)[1] == approx(50.7, abs=0.05)
    assert distance_and_azimuth(weber, station)[1] - 180 == approx(49.7, abs=0.05)


def test_galeas_array():
    stations = wellington()
    made = plane_onsets(stations, KM_PER_DEG / 8.53, 53.7).time_s
    assert (made - made[3]).tolist() == approx(GALEA_TIMES, abs=0.002)
    for error, speed in ((0, 8.53), (0.02, 8.94), (-0.02, 8.15)):
        onsets = stations.assign(time_s=GALEA_TIMES + error * np.array([1, 0, 0, 0, 0, -1]))
        assert array.slowness(onsets, stations, robust=False, **FLAT).speed_km_s == approx(speed, abs=0.015)

    onsets = plane_onsets(stations, KM_PER_DEG / 8.7, 56.0)
    found = array.slowness(onsets, stations, reading_error_s=0.01, confidence=0.6827, **FLAT)
    assert found.speed_error_km_s == approx(0.19, abs=0.005) and found.back_azimuth_error_deg == approx(2.1, abs=0.05)
    short = array.slowness(onsets[:-1], stations, reading_error_s=0.01, **FLAT)
    assert short.back_azimuth_sd_deg == approx(2 * found.back_azimuth_sd_deg, rel=0.2)
    wide = wellington([*SMALL, "WEL", "CAW", "MRW"])
    assert np.ptp(plane_onsets(wide, KM_PER_DEG / 8.7, 56.0).time_s) == approx(4.70, abs=0.03)


def test_elevation_delays():
    everyone = published("galea_stations")
    assert np.abs((everyone.elevation_m - 90) / 1000 * vertical_slowness(4.5, 0) - everyone.delay_s).max() < 0.008
    assert vertical_slowness(4.5, 1 / 8.7) * 4.5 == approx(0.86, abs=0.005)
    stations = wellington()
    onsets = plane_onsets(stations, KM_PER_DEG / 8.7, 56.0)
    ignored = array.slowness(onsets.assign(time_s=onsets.time_s + stations.delay_s), stations, robust=False, **FLAT)
    assert ignored.back_azimuth_deg == approx(64.4, abs=0.1)
    oblique_s = stations.elevation_m / 1000 * np.sqrt(4.5**-2 - 8.7**-2)
    found = array.slowness(onsets.assign(time_s=onsets.time_s + oblique_s), stations)
    assert (found.speed_km_s, found.back_azimuth_deg) == approx((8.7, 56.0), abs=1e-5)


def test_site_terms_are_applied_by_azimuth_and_distance():
    stations, terms = corbishley_stations("WRA"), corbishley_terms(2)
    onsets = plane_onsets(stations, 7.0, [0.0, 90.0], 2)
    onsets["back_azimuth_deg"] = onsets.event_id.astype(int) * 90.0
    delays = array.slowness(onsets, stations, site_terms=terms).onsets.query("station == 'B2'").delay_s
    assert delays.tolist() == approx([0.0622, 0.0141], abs=1e-4)
    near = corbishley_terms(2, to_deg=58).query("array == 'WRA'")
    onsets = onsets.assign(back_azimuth_deg=0.0, distance_deg=np.where(onsets.event_id == "0", 70, 40))
    delays = (
        array.slowness(onsets, stations, site_terms=pd.concat([near, terms])).onsets.query("station == 'B2'").delay_s
    )
    assert delays.tolist() == approx([0.0622, 0.02478 + 0.01257 * 0.91524 + 0.01182 * 0.97797], abs=1e-4)


def test_uncorrected_wra_terms_bend_the_wave():
    stations, terms = corbishley_stations("WRA"), corbishley_terms(1).query("array == 'WRA'")
    onsets = plane_onsets(stations, 7.0, [14.7, 194.7, 104.7], 3)
    onsets["time_s"] += np.tile(terms.delay_s, 3)
    found = array.slowness(onsets, stations, robust=False).events
    assert found.slowness_s_deg[:2].tolist() == approx([7.50, 6.50], abs=0.005)
    assert found.back_azimuth_deg[2] == approx(100.6, abs=0.05)
    mended = array.slowness(onsets, stations, site_terms=terms[["station", "delay_s"]]).events
    assert mended.slowness_s_deg.tolist() == approx([7.0] * 3, abs=1e-5)


@pytest.mark.parametrize("stations", [YKA, wellington(), wellington()[2:]], ids=["20", "6", "4"])
def test_limits_hold_the_truth_as_often_as_they_claim(stations):
    onsets = plane_onsets(stations, 12.0, 56.0, 1500, noise_s=0.004)
    found = array.slowness(onsets, stations, **FLAT).events.query("status == 'ok'")
    assert len(found) > 1300 and found.n_onsets.mean() > 0.995 * len(stations)
    assert (np.abs(found.slowness_s_deg - 12) < found.slowness_error_s_deg).mean() == approx(0.9, abs=0.03)
    assert (np.abs(found.back_azimuth_deg - 56) < found.back_azimuth_error_deg).mean() == approx(0.9, abs=0.03)


def test_a_third_of_the_onsets_may_be_wrong():
    onsets, rng = plane_onsets(YKA, 7.0, 300.0, 100, noise_s=0.01), np.random.default_rng(1)
    is_wrong = rng.random((100, 20)).argsort(axis=1).ravel() < 6
    onsets.loc[is_wrong, "time_s"] += rng.choice([-1, 0.5, 1, 60, 3600], is_wrong.sum())
    found = array.slowness(onsets, YKA, **FLAT)
    assert ((found.onsets.status == "outlier") == is_wrong).all()
    assert np.abs(found.events.slowness_s_deg - 7).max() < 0.3


def test_drop_one_station_equals_refitting():
    stations = wellington()
    onsets = plane_onsets(stations, 12.8, 56.0, 4, noise_s=0.01).drop([1, 8, 9, 10])
    options = FLAT | {"joint": True, "robust": False}
    whole = array.slowness(onsets, stations, **options)
    refits = np.array([array.slowness(onsets[onsets.station != s], stations, **options).slowness_s_deg for s in SMALL])
    assert whole.onsets.groupby("station").slowness_without_s_deg.first()[SMALL].tolist() == approx(refits, abs=1e-3)
    assert whole.drop_one_slowness_sd_s_deg == approx(np.sqrt(5) * refits.std(), rel=1e-2)


def test_joint_fit_equals_dense_least_squares():
    stations = wellington()
    onsets = plane_onsets(stations, 12.8, 56.0, 8, noise_s=0.01).sample(frac=0.7, random_state=0)
    design = np.column_stack([-onsets.east_km, -onsets.north_km, pd.get_dummies(onsets.event_id)]).astype(float)
    solution, squares, *_ = np.linalg.lstsq(design, onsets.time_s)
    along = solution[:2] / np.hypot(*solution[:2])
    covariance = squares[0] / (len(design) - len(solution)) * np.linalg.inv(design.T @ design)[:2, :2]
    found = array.slowness(onsets, stations, joint=True, robust=False, **FLAT)
    assert found.slowness_s_km == approx(np.hypot(*solution[:2]), rel=1e-7)
    assert found.slowness_sd_s_deg == approx(KM_PER_DEG * np.sqrt(along @ covariance @ along), rel=1e-6)
    residuals = (onsets.time_s - design @ solution).groupby(onsets.station)
    assert found.stations.mean_residual_s.tolist() == approx(residuals.mean()[SMALL].tolist(), abs=1e-8)
    assert found.stations.residual_sd_s.tolist() == approx(residuals.std()[SMALL].tolist(), abs=1e-8)


def test_site_errors_do_not_average_down():
    stations = wellington()
    options = FLAT | {"reading_error_s": 1e-4, "site_error_s": 0.01, "confidence": 0.6827}
    found = array.slowness(plane_onsets(stations, KM_PER_DEG / 8.7, 56.0, 20), stations, joint=True, **options)
    assert found.speed_error_km_s == approx(0.19, abs=0.005)


def test_clusters_reproduce_galeas_means():
    rows, stations = published("galea_array_results").query("table in ('2.4a', '2.4d')"), wellington()
    onsets = plane_onsets(stations, KM_PER_DEG / rows.c_km_s.to_numpy(), rows.backazimuth_deg.to_numpy(), len(rows))
    found = array.slowness(
        onsets.assign(cluster=rows.table.repeat(6).to_numpy()), stations, joint=True, **FLAT
    ).clusters
    assert found.mean_speed_km_s.tolist() == approx([8.64, 9.71], abs=0.01)
    assert found.back_azimuth_scatter_deg.tolist() == approx([2.9, 3.27], abs=0.1)


def test_the_other_events_expose_an_outlier_among_four():
    stations = wellington()
    onsets = plane_onsets(stations, 12.8, 56.0, 12, noise_s=0.005).drop([0, 1])
    onsets.loc[3, "time_s"] += 0.5
    found = array.slowness(onsets, stations, joint=True, **FLAT)
    assert np.flatnonzero(found.onsets.status == "outlier").tolist() == [1]


@pytest.mark.parametrize("noise_s", [0, 0.01])
def test_vertical_incidence_has_no_azimuth(noise_s, caplog):
    found = array.slowness(plane_onsets(YKA, 0.0, 0.0, noise_s=noise_s), YKA, **FLAT)
    assert found.status == "azimuth undefined" and np.isnan(found.back_azimuth_deg)
    assert found.slowness_s_deg < 0.15 and "vertical" in caplog.text


def test_waves_from_either_side_of_north():
    found = array.slowness(plane_onsets(YKA, 7.0, [359.0, 1.0], 2), YKA, joint=True, **FLAT)
    assert found.events.back_azimuth_deg.tolist() == approx([359, 1], abs=1e-3)
    assert abs(turn_deg(found.mean_back_azimuth_deg)) < 1e-3 and abs(turn_deg(found.back_azimuth_deg)) < 1e-3
    assert found.back_azimuth_scatter_deg == approx(np.sqrt(2), abs=1e-3)


def test_a_straight_line_is_flagged(caplog):
    stations = pd.DataFrame({"station": list("ABCDEFG"), "latitude": 60.0, "longitude": np.linspace(10, 10.3, 7)})
    stations = stations.assign(east_km=(stations.longitude - 10.15) * 55.8, north_km=0.0)
    found = array.slowness(plane_onsets(stations, 8.0, 60.0, noise_s=0.002), stations)
    assert found.status == "collinear" and "one line" in caplog.text
    assert np.isnan([found.back_azimuth_deg, found.slowness_s_deg]).all()
    assert (found.line_azimuth_deg, found.line_slowness_s_deg) == approx((90, 8 * np.sin(np.radians(60))), abs=0.05)


def test_every_onset_and_event_is_accounted_for(caplog):
    onsets = plane_onsets(YKA[[*YKA.columns]].iloc[[0, 9, 10, 19, 4]], 7.0, 100.0, 3).assign(phase="P", weight=1.0)
    onsets["time"] = ORIGIN + pd.to_timedelta(onsets.pop("time_s"), "s")
    onsets.loc[0, ["weight", "time"]] = 0.0, ORIGIN
    onsets.loc[5, "station"], onsets.loc[6, "phase"], onsets.loc[7, "time"] = "NOWHERE", "S", pd.NaT
    found = array.slowness(pd.concat([onsets, onsets[-1:]]), YKA, **FLAT)
    expected = ["zero weight", *["used"] * 4, "unknown station", "other phase", "no time", *["used"] * 7, "repeat"]
    assert found.onsets.status.tolist() == expected and "NOWHERE" in caplog.text
    assert found.events.status.tolist() == ["ok", "too few sites", "ok"]
    assert found.events.slowness_s_deg[[0, 2]].tolist() == approx([7, 7], abs=1e-4)
    with pytest.raises(InputError, match="three sites"):
        array.slowness(onsets[3:5], YKA)
