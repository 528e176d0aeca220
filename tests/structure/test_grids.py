"""NonLinLoc time grids as the model."""

import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scenes import CRUST, HALF_SPACE, RING, errors_km, network, picks_of, quakes
from support import run_fastloc

import fastloc
from fastloc import InputError, report
from fastloc._kernels import kernel
from fastloc.catalog.sites import Name
from fastloc.earth.geodesy import normals_at
from fastloc.io.nonlinloc_grids import read_grids
from fastloc.traveltime.grids import GridTable

STATIONS = network(RING, elevation_m=np.arange(9) * 100.0)
TRUTH = quakes(np.random.default_rng(0).uniform([-15, -15, 1], [15, 15, 14], (60, 3)))
SIMPLE = "TRANSFORM  SIMPLE LatOrig 40.000000  LongOrig 20.000000  RotCW 30.000000"
KM_PER_DEGREE, TURN = 111.19508, np.exp(-1j * np.radians(30))


def write_grids(folder, model, solid, step_km=1.0, phases="PS", dtype="<f4", reach_km=80):
    """Grids of a 1-D model, laid on NonLinLoc's simple map."""
    depth_km, along_km = np.arange(-1, 20.01, step_km), np.arange(-40, 40.01, step_km)
    nodes = (along_km[:, None] + 1j * along_km).ravel() / TURN
    latitude = 40 + nodes.imag / KM_PER_DEGREE
    nodes = pd.DataFrame(
        {"latitude": latitude, "longitude": 20 + nodes.real / KM_PER_DEGREE / np.cos(np.radians(latitude))}
    )
    folder.mkdir(exist_ok=True)
    for number, row in enumerate(STATIONS.itertuples()):
        at = ((row.longitude - 20) * np.cos(np.radians(row.latitude)) + 1j * (row.latitude - 40)) * KM_PER_DEGREE * TURN
        if solid:
            distance_km = np.hypot(
                *errors_km(nodes.assign(depth_km=0), STATIONS[number : number + 1].assign(depth_km=0)).T[:2]
            )
            shape = f"{len(along_km)} {len(along_km)} {len(depth_km)} -40 -40 -1"
        else:
            distance_km = np.arange(0, reach_km + 0.01, step_km)
            shape = f"1 {len(distance_km)} {len(depth_km)} 0 0 -1"
        for phase in phases:
            sensor_km, path = -row.elevation_m / 1000, folder / f"layer.{phase}.{row.station}.time.hdr"
            time_s = fastloc.travel_times(
                model, distance_km, depth_km[:, None], phase=phase, receiver_depth_km=sensor_km
            ).time_s
            time_s.T.astype(dtype).tofile(path.with_suffix(".buf"))
            kind = f"{'TIME' if solid else 'TIME2D'} {'DOUBLE' if '8' in dtype else 'FLOAT'}"
            sensor = f"{row.station} {at.real} {at.imag} {sensor_km}"
            path.write_text(f"{shape} {step_km} {step_km} {step_km} {kind}\n{sensor}\n{SIMPLE}\n")
    return folder


@pytest.fixture(scope="module")
def solid(tmp_path_factory):
    return write_grids(tmp_path_factory.mktemp("solid"), CRUST, True)


@pytest.fixture(scope="module")
def sections(tmp_path_factory):
    return write_grids(tmp_path_factory.mktemp("sections"), CRUST, False, 0.25)


@pytest.fixture(scope="module")
def picks():
    return picks_of(TRUTH, STATIONS, CRUST, 0.01)


def table_of(folder):
    names = [Name(b"", name.encode(), b"") for name in STATIONS.station]
    normals = normals_at(STATIONS.latitude, STATIONS.longitude)
    return GridTable(read_grids(folder), names, normals, -STATIONS.elevation_m.to_numpy() / 1000, np.zeros(9, int))


def rays_of(table, steps=(0, 0, 0, 0)):
    sources = np.c_[normals_at(TRUTH.latitude, TRUTH.longitude), TRUTH.depth_km, np.zeros(60)]
    kernel("locate").move_sources(sources, np.tile(np.array(steps, float), (60, 1)))
    return table.rays(sources, np.arange(61) * 9, np.tile(np.arange(9, dtype=np.int32), 60))


@pytest.mark.parametrize(("kind", "step_km"), [("solid", 1), ("sections", 0.25)])
def test_grids_of_a_model_give_its_locations(kind, step_km, picks, request, caplog):
    found, expected = (
        fastloc.locate(picks, STATIONS, model).events for model in (request.getfixturevalue(kind), CRUST)
    )
    miss_km = np.linalg.norm(errors_km(found, expected), axis=1)
    assert np.median(miss_km) < 0.03 * step_km
    # Where the misfit is flat in depth, the least error of a time moves an event far, but well within its own error.
    assert (miss_km < 0.5 * np.maximum(step_km, found.depth_error_km)).all()
    assert not found.is_off_grid.any() and "WARNING" not in caplog.text


@pytest.mark.parametrize("kind", ["solid", "sections"])
def test_derivatives_match_finite_differences(kind, request):
    table = table_of(request.getfixturevalue(kind))
    expected = [(rays_of(table, step)[:, 0] - rays_of(table, -step)[:, 0]) / 2e-6 for step in 1e-6 * np.eye(4)[1:]]
    np.testing.assert_allclose(rays_of(table)[:, 1:4], np.transpose(expected), atol=2e-6)


@pytest.mark.parametrize("dtype", ["<f4", "<f8", ">f4"])
def test_a_uniform_medium_is_exact_on_a_coarse_grid(dtype, tmp_path):
    rays = rays_of(table_of(write_grids(tmp_path, HALF_SPACE, False, 3.0, "P", dtype)))
    ends = {"depth_km": np.repeat(TRUTH.depth_km, 9), "receiver_depth_km": np.tile(-STATIONS.elevation_m / 1000, 60)}
    np.testing.assert_allclose(rays[:, 0], fastloc.travel_times(HALF_SPACE, rays[:, 4], **ends).time_s, atol=5e-4)


def test_grids_are_mapped_and_hold_no_file_open(solid):
    if not Path("/proc/self/maps").exists():
        pytest.skip("needs Linux's list of mappings")
    table = table_of(solid)
    assert all("r--s" in line for line in Path("/proc/self/maps").read_text().splitlines() if str(solid) in line)
    assert Path("/proc/self/maps").read_text().count(str(solid)) >= len(table.files)
    assert not any(str(solid) in str(link.resolve()) for link in Path("/proc/self/fd").iterdir())


def test_the_commands_take_grids(solid, picks, tmp_path):
    picks.to_csv(tmp_path / "picks.csv", index=False)
    STATIONS.to_csv(tmp_path / "stations.csv", index=False)
    words = "relocate", "picks.csv", "--stations=stations.csv", "--model", solid / "layer", "--output=run.h5"
    run_fastloc(*words, ranks=2, cwd=tmp_path)
    alone = fastloc.relocate(picks, STATIONS, solid / "layer.P.S0.time.buf").events
    assert np.abs(errors_km(fastloc.load(tmp_path / "run.h5").events, alone)).max() < 1e-3
    assert np.median(np.abs(errors_km(alone, TRUTH))) < 0.05
    words = "--station=S1", "--phase=S", "--depth-km=5", "--distance-km=10,20,70", "--azimuth-deg=250"
    found = pd.read_csv(io.StringIO(run_fastloc("times", "--model", solid, *words).stdout))
    expected = fastloc.travel_times(CRUST, [10, 20], 5, phase="S", receiver_depth_km=-0.1)
    np.testing.assert_allclose(found[list(expected._fields)][:2].T, expected, atol=0.01)
    assert np.isnan(found.time_s[2])


def test_the_report_of_a_run_in_grids_draws_no_empty_speeds(sections, picks):
    assert [axes.get_xlabel() for axes in report.plot_model(fastloc.locate(picks, STATIONS, sections)).axes] == [
        "Events"
    ]


def test_picks_without_a_grid_are_named_or_made_from_p(tmp_path, caplog):
    picks = picks_of(TRUTH[:5], STATIONS, HALF_SPACE)
    folder = write_grids(tmp_path, HALF_SPACE, False, phases="P", reach_km=40)
    found = fastloc.locate(picks, STATIONS, folder).picks
    assert (found.status == "no time grid").equals((found.phase == "S") | (found.distance_km > 40))
    assert "no time grid: S0 (5)" in caplog.text and "beyond the end of their time grids" in caplog.text
    result = fastloc.locate(picks, STATIONS, folder, grid_vp_vs=5 / 2.9)
    assert (result.picks.status[result.picks.distance_km < 40] == "used").all()
    assert np.abs(errors_km(result.events, TRUTH[:5])).max() < 0.01


def test_events_off_the_grid_holes_and_moved_stations_are_reported(solid, tmp_path, caplog):
    folder = shutil.copytree(solid, tmp_path / "copy")
    times_s = np.fromfile(folder / "layer.P.S2.time.buf", np.float32).reshape(81, 81, -1)
    times_s[38:43, 38:43] = -1
    times_s.tofile(folder / "layer.P.S2.time.buf")
    moved = STATIONS.assign(latitude=STATIONS.latitude + (STATIONS.station == "S4") * 0.01)
    picks = picks_of(quakes([(0, 0, 8), (60, 30, 8), (0, 5, 26)]), STATIONS, CRUST)
    assert list(fastloc.locate(picks, moved, folder).events.is_off_grid) == [False, True, True]
    assert all(text in caplog.text for text in ("2 events lie outside", "such as layer.P.S2", "S4 (1.11 km)"))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("TIME", "SLOW_LEN", "line 1: this is a grid of SLOW_LEN"),
        ("81 81", "81 80", "bytes, but its header describes"),
        ("-40 -40", "-40 x", "line 1: 'x' is not a finite number"),
        ("S3 ", "S3 0 ", "line 2: a grid of times must give its station's name"),
        ("SIMPLE", "NONE", "line 3: a 3-D grid needs a TRANSFORM"),
        ("SIMPLE", "GLOBAL", "GLOBAL grids are not read"),
        ("SIMPLE", "LAMBERT", "lacks FirstStdParal"),
        ("RotCW 30", "RotCW 31", "its TRANSFORM differs"),
    ],
)
def test_faulty_grids_are_refused(old, new, cause, solid, picks, tmp_path):
    for path in solid.glob("*.P.S[23].*"):
        shutil.copy(path, tmp_path)
    header = tmp_path / "layer.P.S3.time.hdr"
    header.write_text(header.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        fastloc.locate(picks, STATIONS, tmp_path)


def test_what_needs_layers_refuses_grids(solid, picks, tmp_path):
    (result := fastloc.locate(picks, STATIONS, solid)).save(tmp_path / "run.h5")
    for layers_of in (lambda: result.model, lambda: fastloc.locate(picks, STATIONS, tmp_path / "run.h5")):
        with pytest.raises(InputError, match="was located in time grids"):
            layers_of()
    with pytest.raises(InputError, match="invert_model needs a model of layers"):
        fastloc.relocate(picks, STATIONS, solid, invert_model=True)
    with pytest.raises(InputError, match="is a set of time grids"):
        fastloc.read_model(solid)


@pytest.mark.parametrize(
    ("transform", "expected_km"),
    [
        ("SIMPLE RotCW 25", (137.659418, 33.960516)),
        ("SDC RotCW -10", (92.934269, 106.589911)),
        ("LAMBERT RefEllipsoid Clarke-1880 FirstStdParal -39 SecondStdParal -43 RotCW 15", (129.627789, 56.329645)),
        ("LAMBERT RefEllipsoid WGS-84 FirstStdParal -40 SecondStdParal -40", (110.684211, 88.035395)),
        ("TRANS_MERC RefEllipsoid WGS-84 RotCW 5 UseFalseEasting 1 ScaleFactor 0.9996", (615.990038, 34.435109)),
        ("AZIMUTHAL_EQUIDIST RefEllipsoid WGS-84 RotCW 40", (141.390705, -3.455280)),
    ],
)
def test_maps_are_nonlinlocs(transform, expected_km, tmp_path):
    """The places are those that Grid2Time gives a station at 40.2° S, 176.3° E."""
    x_km, y_km = expected_km
    header = f"3 3 2 {x_km - 200} {y_km - 100} 0 150 150 50 TIME\nA {x_km} {y_km} 0\n"
    (tmp_path / "m.P.A.time.hdr").write_text(f"{header}TRANSFORM {transform} LatOrig -41 LongOrig 175")
    nodes_km = np.meshgrid([-200, -50, 100], [-100, 50, 200], [0, 50], indexing="ij")
    (np.linalg.norm(nodes_km, axis=0) / 5).astype("f4").tofile(tmp_path / "m.P.A.time.buf")
    normal = normals_at([-40.2], [176.3])
    table = GridTable(read_grids(tmp_path), [Name(b"XX", b"A", b"")], normal, np.zeros(1), np.zeros(1, int))
    assert table.rays(np.c_[normal, 0, 0], np.array([0, 1]), np.zeros(1, np.int32))[0, 0] * 5 < 1e-3
