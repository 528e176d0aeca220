import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import run_fastloc, shared

import fastloc
from fastloc.earth.geodesy import LocalFrame, degrees_of
from fastloc.geometry import measure_cluster
from fastloc.geometry.events import events_of, relative_covariance
from fastloc.geometry.plane import fit_plane, fit_quadratic
from fastloc.geometry.thickness import zone_thickness

GROUP_24 = pd.read_csv(Path(__file__).with_name("group24.csv"), comment="#")
# Strike, dip and scatter; and the slab and sheets for an error of 3.5 km.
ZONES = {
    "catalogue": ((43.85, 48.03, 8.059), None),
    "free": ((50.66, 47.88, 5.825), (16.3, 9.1)),
    "final": ((47.84, 51.24, 5.640), (15.5, 8.7)),
}


def group_24(solution):
    return GROUP_24.filter(like=solution).rename(columns=lambda name: name.partition("_")[2])


def events_at(points_km, centre=(-41.0, 175.0), **columns):
    points_km = np.asarray(points_km, float)
    latitude, longitude = degrees_of(LocalFrame(*centre).to_normals(points_km[:, :2]))
    return pd.DataFrame({"latitude": latitude, "longitude": longitude, "depth_km": points_km[:, 2] + 50, **columns})


def box(*sides):
    return np.array(list(itertools.product(*[(-side / 2, side / 2) for side in sides])))


def pyramid(side, height):
    return np.vstack([box(side, side, 0), [0, 0, height]])


def on_fault(rng, count, dip_direction_deg, dip_deg, off_km):
    direction, dip = np.radians([dip_direction_deg, dip_deg])
    down = np.array([np.cos(dip) * np.sin(direction), np.cos(dip) * np.cos(direction), np.sin(dip)])
    along = np.array([np.cos(direction), -np.sin(direction), 0])
    spread = np.column_stack([rng.uniform(-10, 10, count), rng.uniform(-5, 5, count), np.broadcast_to(off_km, count)])
    return spread @ [along, down, np.cross(along, down)]


@pytest.mark.parametrize(
    ("points", "shape_factor", "volume"),
    [
        (box(1, 1, 1), 0.90, 1),
        (box(1, 1, 4), 0.82, 4),
        (box(10, 10, 1), 0.66, 100),
        (pyramid(3, 3), 0.85, 9),
        (pyramid(10, 1), 0.50, 100 / 3),
        (pyramid(1, 10), 0.72, 10 / 3),
    ],
)
def test_shape_factors_of_frohlich_1992(points, shape_factor, volume):
    found = measure_cluster(events_at(points))
    assert found.shape_factor == pytest.approx(shape_factor, abs=0.005)
    assert (found.volume_km3, found.extent_km) == pytest.approx((volume, volume ** (1 / 3)), rel=1e-5)


def test_a_sphere_has_shape_factor_one():
    points = np.random.default_rng(0).normal(size=(3000, 3))
    found = measure_cluster(events_at(5 * points / np.linalg.norm(points, axis=1, keepdims=True)))
    assert found.shape_factor == pytest.approx(1, abs=0.002)
    assert found.area_km2 == pytest.approx(100 * np.pi, rel=0.005)


@pytest.mark.parametrize(("volume", "rate"), [(2000, 1.69e-14), (10, 3.39e-12)])
def test_strain_rates_of_frohlich_1992(volume, rate):
    moment_dyne_cm = 8.14e16 * 86400 * 70
    events = events_at(
        box(*[volume ** (1 / 3)] * 3),
        magnitude=np.log10(moment_dyne_cm / 8) / 1.5 - 10.7,
        time=pd.date_range("1990-01-01", periods=8, freq="10D"),
    )
    assert measure_cluster(events, rigidity_pa=1.2e11).strain_rate_per_s / rate == pytest.approx(1, abs=0.004)


@pytest.mark.parametrize("solution", ZONES)
def test_group_24_in_the_projection_of_smith_1977(solution):
    latitude, longitude, depth = group_24(solution).to_numpy().T
    plane = fit_plane(
        np.column_stack([111.195 * np.cos(np.radians(latitude.mean())) * longitude, 111.195 * latitude, depth])
    )
    orientation, thickness = ZONES[solution]
    assert (plane.strike_deg, plane.dip_deg, plane.scatter_km) == pytest.approx(orientation, abs=0.005)
    if thickness:
        assert zone_thickness(plane.distances_km, np.full(65, 3.5))[:2] == pytest.approx(thickness, abs=0.05)
    if solution == "final":
        assert fit_quadratic(plane)[2:4] == (pytest.approx(2.91, abs=0.005), (3, 59))


def test_the_command_compares_the_solutions_of_group_24(tmp_path):
    for solution in ZONES:
        group_24(solution).to_csv(tmp_path / f"{solution}.csv", index=False)
    files = [f"{solution}.csv" for solution in ZONES]
    found = json.loads(run_fastloc("geometry", *files, "--location-error-km", 3.5, "--json", cwd=tmp_path).stdout)
    for each, ((strike, dip, scatter), thickness) in zip(found, ZONES.values(), strict=True):
        # The published strikes are on a sphere, whose degrees of latitude are 0.4 % longer for those of longitude.
        assert each["strike_deg"] == pytest.approx(strike + 0.2, abs=0.05)
        assert each["dip_direction_deg"] == pytest.approx(each["strike_deg"] + 270)
        assert (each["dip_deg"], each["scatter_km"]) == (
            pytest.approx(dip, abs=0.05),
            pytest.approx(scatter, abs=0.005),
        )
        assert not thickness or (each["slab_thickness_km"], each["sheet_separation_km"]) == pytest.approx(
            thickness, abs=0.1
        )
    assert (found[1]["dip_error_deg"], found[1]["strike_error_deg"]) == pytest.approx((3.6, 1.9), abs=0.15)
    assert measure_cluster(group_24("free"), frame="earth").dip_deg == pytest.approx(47.88 + 0.8, abs=0.1)


@pytest.mark.parametrize("frame", ["map", "earth"])
def test_groups_that_have_lost_a_dimension(frame):
    flat = measure_cluster(events_at(box(40, 90, 0)), frame=frame)
    assert (flat.dimensions, flat.volume_km3, flat.shape_factor, flat.strike_deg) == (2, 0, 0, None)
    assert (flat.area_km2, flat.extent_km) == pytest.approx((3600, 60), rel=0.02 if frame == "earth" else 1e-6)
    upright = measure_cluster(events_at(box(0, 4, 9)), frame=frame)
    assert (upright.area_km2, upright.dip_deg, upright.map_area_km2) == pytest.approx((36, 90, 0), rel=0.01)
    line = measure_cluster(events_at(np.outer(range(6), [0, 0, 1])), frame=frame)
    assert (line.dimensions, line.area_km2, line.dip_deg) == (1, 0, None)
    assert measure_cluster(events_at([[1, 2, 3]]), frame=frame).dimensions == 0


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-89.5, 89.5), st.sampled_from([0, 180, -179.99, 77]), st.floats(1, 359), st.floats(5, 85))
def test_a_fault_is_found_anywhere_on_earth(latitude, longitude, direction, dip):
    points = on_fault(np.random.default_rng(1), 100, direction, dip, 0)
    found = measure_cluster(events_at(np.vstack([points, -points]), (latitude, longitude)))
    assert (found.dimensions, found.dip_direction_deg, found.dip_deg) == pytest.approx((2, direction, dip), abs=0.01)


def test_errors_and_the_test_of_curvature_match_simulation():
    rng = np.random.default_rng(2)
    planes = [fit_plane(on_fault(rng, 60, 130, 40, rng.normal(0, 0.5, 60))) for _ in range(600)]
    actual = np.std([(plane.strike_deg, plane.dip_deg, plane.scatter_km) for plane in planes], axis=0)
    assert np.mean([plane.standard_errors() for plane in planes], axis=0) == pytest.approx(actual, rel=0.1)
    assert 0.03 < np.mean([fit_quadratic(plane).p_value < 0.05 for plane in planes]) < 0.075


def test_an_arch_has_positive_curvature():
    east, north = np.random.default_rng(3).uniform(-10, 10, (2, 500))
    found = measure_cluster(events_at(np.column_stack([east, north, east**2 / (2 * 100)])))
    assert found.quadratic_curvatures_per_km == pytest.approx((0, 1 / 100), abs=1e-4)
    assert found.quadratic_p_value < 1e-10


def test_thickness_is_recovered_through_unequal_errors():
    rng = np.random.default_rng(4)
    errors = rng.uniform(0.2, 1.5, 4000)
    blur = errors * rng.normal(size=4000)
    assert zone_thickness(rng.uniform(-1, 1, 4000) + blur, errors).slab_km == pytest.approx(2, rel=0.06)
    assert zone_thickness(rng.choice([-1, 1], 4000) + blur, errors).sheets_km == pytest.approx(2, rel=0.04)
    assert zone_thickness(0.9 * blur, errors) == (0, 0, pytest.approx(1))


def test_weights_discount_poor_events():
    rng = np.random.default_rng(5)
    errors = np.where(np.arange(300) % 4, 0.02, 3.0)
    regions = {"ellipse_major_km": 2.146 * errors, "ellipse_minor_km": 2.146 * errors, "depth_error_km": 1.645 * errors}
    events = events_at(on_fault(rng, 300, 20, 60, errors * rng.normal(size=300)), ellipse_azimuth_deg=0, **regions)
    found = measure_cluster(events, weighted=True)
    assert found.dip_deg == pytest.approx(60, abs=0.1)
    assert found.dip_error_deg < measure_cluster(events).dip_error_deg / 10
    assert found.location_error_km == pytest.approx(errors.mean(), rel=1e-3)


def test_a_title_above_a_table_and_a_pick_file(tmp_path):
    (tmp_path / "typed.csv").write_text("Swarm of March\n\nlatitude,longitude,depth_km\n1,2,3\n1,2,5\n")
    (tmp_path / "picks.pha").write_text("# 2020 1 2 3 4 5.0 1.0 2.0 7.0 1.5 0 0 0 9\nABC 1.5 1.0 P\n")
    assert [measure_cluster(tmp_path / name).depth_km for name in ("typed.csv", "picks.pha")] == [4, 7]


def test_the_events_of_a_bulletin():
    assert measure_cluster(shared("data/teleseismic/wells_2008/events_mnf.tar.gz")).n_events == 53


def test_results_and_their_tables_side_by_side(tmp_path):
    # With a right model the relative errors are the formal ones, which `covariance` gives.
    made = fastloc.simulate(40, n_stations=8, picks_per_event=14, roughness_percent=0, station_delay_s=0)
    result = fastloc.locate(*made[:3])
    result.save(tmp_path / "run.h5")
    result.events[:30].to_csv(tmp_path / "part.csv", index=False)
    rms_s = np.sqrt(np.average(result.events.rms_s[:30] ** 2, weights=result.events.n_picks[:30]))
    lines = run_fastloc("geometry", "run.h5", "part.csv", "--common", cwd=tmp_path).stdout.splitlines()
    assert lines[1].split() == ["events", "30", "30"]
    assert lines[4].split()[-2:] == [f"{rms_s:.3f}"] * 2

    def correlation(covariance):
        return covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2))

    rebuilt = relative_covariance(events_of(result), 0.9)[3]
    assert correlation(rebuilt) == pytest.approx(correlation(result.covariance.event("4")[1:, 1:]), abs=1e-3)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("event_id,latitude,longitude,depth_km,rms_s\n1,1,2,3,x\n", {}, "rms_s must be a number"),
        ("latitude,longitude\n1,2\n", {}, "needs the column depth_km"),
        ("event_id,latitude,longitude,depth_km\n1,,,\n", {}, "no event has"),
        ("latitude,longitude,depth_km\n1,2,3\n1,x,3\n", {}, "line 3"),
        ("latitude,longitude,depth_km\n1,2,3\n", {"rigidity_pa": 30}, "rigidity_pa"),
        (group_24("free").to_csv(index=False), {"weighted": True}, "weighting needs"),
    ],
    ids=range(6),
)
def test_bad_input_is_named(tmp_path, text, options, message):
    (tmp_path / "events.csv").write_text(text)
    with pytest.raises(fastloc.InputError, match=message):
        measure_cluster(tmp_path / "events.csv", **options)
