"""What is written, read back by us and by others."""

import json
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest
from format_samples import MODEL_FILES, PICK_FILES, PICKS, STATION_FILES, rows, written
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree
from support import run_fastloc

import fastloc
from fastloc.io.conversion import convert
from fastloc.io.policy import Policy

IDS = ["7", "007", "9007199254740993", "us7000abcd", "smi:test.org/event?id=1&x=2", "=1+1", "<é>~41/"]
POSITION = ["latitude", "longitude", "depth_km"]


@pytest.fixture(scope="module")
def result():
    """South and west, on the sea floor, with one more event that cannot be located."""
    made = fastloc.simulate(len(IDS), n_stations=10, picks_per_event=16, blunder_percent=0)
    stations = made.stations.assign(
        latitude=-made.stations.latitude.abs(), longitude=360 - made.stations.longitude.abs()
    )
    stations["elevation_m"] -= 1000 + stations.elevation_m.max()
    picks = made.picks.assign(event_id=made.picks.event_id.map(dict(zip(made.truth.event_id, IDS, strict=True))))
    picks["weight"], picks["uncertainty_s"] = np.resize([1, 0.75, 0.5, 0.25, 0, 1, 1], len(picks)), 0.125
    picks = pd.concat([picks, picks[:1].assign(event_id="lone")])
    events = pd.DataFrame({"event_id": IDS, "magnitude": np.linspace(-0.5, 2.5, len(IDS))})
    return fastloc.relocate(picks, stations, made.model, events=events, method="jhd")


def saved(result, tmp_path, name, **options):
    result.save(tmp_path / name, **options)
    return tmp_path / name


def assert_times_close(ours, theirs, tolerance_s):
    assert np.abs((ours.to_numpy() - theirs.to_numpy()) / pd.Timedelta(1, "s")).max() <= tolerance_s


@pytest.mark.parametrize(
    ("suffix", "tolerance_s"),
    [
        (".csv", 0),
        (".csv.gz", 0),
        (".parquet", 0),
        (".h5", 0),
        (".xml", 0),
        (".xml.gz", 0),
        (".pha", 0),
        (".cnv", 0.005),
    ],
)
def test_picks_come_back(result, tmp_path, suffix, tolerance_s):
    picks = fastloc.read_picks(saved(result, tmp_path, "out" + suffix, table="picks"))
    expected = result.picks[:-1] if suffix in (".pha", ".cnv") else result.picks
    if suffix == ".cnv":
        picks["weight"] = 1 - picks.quality / 4
    picks["weight"] = picks.weight.fillna(1)
    for name in ("event_id", "station", "phase", "weight"):
        assert picks[name].tolist() == expected[name].tolist()
    assert_times_close(picks.time, expected.time, tolerance_s)


@pytest.mark.parametrize(
    ("suffix", "tolerance_s", "degrees", "km"),
    [(suffix, 0, 1e-9, 1e-9) for suffix in (".csv", ".parquet", ".xml", ".geojson")]
    + [(".pha", 0, 5e-7, 5e-5), (".reloc", 5e-4, 5e-7, 5e-4), (".cnv", 0.005, 5e-5, 0.005)],
)
def test_events_come_back(result, tmp_path, caplog, suffix, tolerance_s, degrees, km):
    events = fastloc.read_events(saved(result, tmp_path, "out" + suffix))
    is_lossy = suffix in (".pha", ".reloc", ".cnv")
    assert events.event_id.tolist() == IDS + ["lone"] * (not is_lossy)
    assert ("not written: 1 events with no position" in caplog.text) == is_lossy
    ours, expected = events[: len(IDS)], result.events[: len(IDS)]
    assert (expected.latitude < 0).all() and (expected.longitude < 0).all()
    assert (np.abs(ours[POSITION] - expected[POSITION]).to_numpy() <= 1.001 * np.array([degrees, degrees, km])).all()
    assert ours.magnitude.tolist() == expected.magnitude.tolist()
    assert_times_close(ours.time, expected.time, tolerance_s)


def assert_valid_quakeml(path):
    schemas = Path(obspy.__file__).parent / "io/quakeml/data"
    etree.XMLSchema(file=str(schemas / "QuakeML-1.2.xsd")).assertValid(etree.parse(path))
    etree.RelaxNG(file=str(schemas / "QuakeML-1.2.rng")).assertValid(etree.parse(path))


def test_quakeml_is_valid_and_obspy_finds_the_solution_in_it(result, tmp_path):
    assert_valid_quakeml(path := saved(result, tmp_path, "out.xml"))
    catalog, event = obspy.read_events(path), result.events.iloc[0]
    origin, picks = catalog[0].preferred_origin(), result.picks[result.picks.event_id == event.event_id]
    region = origin.origin_uncertainty
    np.testing.assert_allclose(
        [
            origin.depth,
            origin.depth_errors.uncertainty,
            region.max_horizontal_uncertainty,
            region.min_horizontal_uncertainty,
        ],
        1000 * event[["depth_km", "depth_error_km", "ellipse_major_km", "ellipse_minor_km"]].astype(float),
        rtol=1e-6,
    )
    assert (region.confidence_level, origin.time.ns, catalog[-1].origins) == (90, event.time.value, [])
    np.testing.assert_allclose([each.time_residual for each in origin.arrivals], picks.residual_s, rtol=1e-6)
    assert [each.time_weight == 0 for each in origin.arrivals] == (picks.weight == 0).tolist()
    assert [each.pick_id.get_referred_object().time.ns for each in origin.arrivals] == [
        time.value for time in picks.time
    ]


def test_obspy_objects_go_out_and_come_in(result):
    again = fastloc.relocate(result.to_catalog(), result.to_inventory(), result.model, method="jhd")
    columns = ["event_id", "station", "phase", "time", "weight", "uncertainty_s"]
    pd.testing.assert_frame_equal(again.picks[columns], result.picks[columns])
    assert again.stations.elevation_m.tolist() == result.stations.elevation_m.tolist()
    np.testing.assert_allclose(again.events[POSITION[:2]], result.events[POSITION[:2]], atol=1e-3, rtol=0)


def test_obspy_reads_our_phase_file(tmp_path):
    convert([written(tmp_path, PICK_FILES["hypodd"])], tmp_path / "out.pha", None, None, Policy())
    [event] = obspy.read_events(tmp_path / "out.pha", "HYPODDPHA")
    assert [pick.time.ns for pick in event.picks] == [time.value for _, _, time in PICKS]
    assert [arrival.time_weight for arrival in event.origins[0].arrivals] == [1, -1, 0]


@pytest.mark.parametrize("suffix", [".sta", ".dat", ".geojson", ".csv"])
def test_stations_come_back(result, tmp_path, suffix):
    stations = fastloc.read_stations(saved(result, tmp_path, "out" + suffix, table="stations"))
    assert stations.station.tolist() == result.stations.station.tolist()
    np.testing.assert_allclose(stations.latitude, result.stations.latitude, atol=5.1e-5, rtol=0)
    np.testing.assert_allclose(stations.longitude % 360, result.stations.longitude, atol=5.1e-5, rtol=0)
    np.testing.assert_allclose(stations.elevation_m, result.stations.elevation_m, atol=0.5, rtol=0)


def test_velest_station_terms_keep_their_signs(result, tmp_path):
    lines = [line.split() for line in saved(result, tmp_path, "out.sta", table="terms").read_text().splitlines()[1:-1]]
    terms = {(line[0][:4], phase): float(term) for line in lines for phase, term in zip("PS", line[-2:], strict=True)}
    assert result.terms.term_s.abs().max() > 0.02
    for term in result.terms.itertuples():
        assert terms[term.station, term.phase] == pytest.approx(term.term_s, abs=0.00501)


def test_relocation_offsets_are_metres_east_north_and_down(result, tmp_path):
    from geographiclib.geodesic import Geodesic

    first, second = np.loadtxt(saved(result, tmp_path, "out.reloc"), usecols=range(1, 7))[:2]
    line = Geodesic.WGS84.Inverse(*first[:2], *second[:2])
    azimuth = np.radians(line["azi1"])
    expected = [line["s12"] * np.sin(azimuth), line["s12"] * np.cos(azimuth), 1000 * (second[2] - first[2])]
    np.testing.assert_allclose(second[3:] - first[3:], expected, atol=0.006 * line["s12"])


def test_geojson_has_longitude_first_and_height_in_metres(result, tmp_path):
    features, event = json.loads(saved(result, tmp_path, "out.geojson").read_text())["features"], result.events.iloc[0]
    assert features[0]["geometry"]["coordinates"] == pytest.approx(
        [event.longitude, event.latitude, -1000 * event.depth_km]
    )
    assert features[-1]["geometry"] is None


def test_a_formula_is_written_as_text(result, tmp_path):
    assert pd.read_csv(saved(result, tmp_path, "out.csv")).event_id[5] == "'=1+1"


@pytest.mark.parametrize(
    ("name", "table"),
    [("a.csv", "picks"), ("a.csv", "events"), ("a.xml", "events"), ("a.reloc", "events"), ("a.geojson", "events")],
)
def test_a_result_file_is_exported_in_sections_to_the_same_bytes(result, tmp_path, monkeypatch, name, table):
    whole = saved(result, tmp_path, name, table=table).read_bytes()
    monkeypatch.setattr("fastloc.results.saving.PICKS_PER_SECTION", 30)
    loaded = fastloc.load(saved(result, tmp_path, "run.h5"))
    assert saved(loaded, tmp_path, name, table=table).read_bytes() == whole
    assert "time" not in loaded._record.groups["picks"]._read


def test_part_of_a_result_file_is_exported(result, tmp_path):
    part = fastloc.load(saved(result, tmp_path, "run.h5"), events=slice(2, 4))
    assert fastloc.read_picks(saved(part, tmp_path, "out.pha")).event_id.unique().tolist() == IDS[2:4]


@pytest.mark.parametrize("suffix", [".cnv", ".pha", ".xml"])
def test_names_that_do_not_fit_stay_distinct(tmp_path, suffix):
    names = ["ABCD1", "ABCD2", "XX.LONGNAME01.00", "XX.LONGNAME02.00", "AA.PSD", "BB.PSD", "NA"]
    source = written(tmp_path, PICK_FILES["hypodd"].partition("\n")[0] + "".join(f"\n{name} 1 1 P" for name in names))
    convert([source], path := tmp_path / f"out{suffix}", None, None, Policy())
    picks = fastloc.read_picks(path)
    if suffix == ".xml":
        assert_valid_quakeml(path)
        assert [
            ".".join(filter(None, each)) for each in zip(picks.network, picks.station, picks.location, strict=True)
        ] == names
    else:
        key = pd.read_csv(f"{path}.aliases.csv", dtype=str).set_index("alias").station
        assert [key.get(name, name) for name in picks.station] == [
            name.replace("XX.", "").replace(".00", "") for name in names
        ]


_TEXT = st.text(
    st.characters(codec="utf-8", exclude_categories=["Cc", "Z"]) | st.sampled_from("=+-@'\",;#<&"),
    min_size=1,
    max_size=6,
)


@given(
    st.lists(_TEXT, min_size=1, max_size=4, unique=True),
    st.integers(-(10**18), 4 * 10**18),
    st.sampled_from([".csv", ".xml", ".parquet"]),
)
def test_any_id_and_instant_survive(tmp_path_factory, ids, ns, suffix):
    folder = tmp_path_factory.mktemp("any")
    given = pd.DataFrame(
        {"event_id": ids, "station": "A", "phase": "P", "time": pd.Timestamp(ns, tz="UTC"), "weight": 0.5}
    )
    given.to_parquet(folder / "given")
    convert([folder / "given"], folder / f"out{suffix}", None, None, Policy())
    assert fastloc.read_picks(folder / f"out{suffix}")[list(given)].to_dict("records") == given.to_dict("records")


@pytest.mark.parametrize("name", ["nordic", "nonlinloc obs", "hypoinverse"])
@pytest.mark.parametrize("suffix", [".csv", ".xml", ".h5"])
def test_conversion_of_picks(tmp_path, name, suffix):
    convert([written(tmp_path, PICK_FILES[name])], tmp_path / f"out{suffix}", None, None, Policy())
    picks = fastloc.read_picks(tmp_path / f"out{suffix}")
    assert (rows(picks), picks.weight.fillna(1).tolist()) == (PICKS, [1, 1, 0])


def test_conversion_finds_what_a_file_holds(tmp_path):
    for content, kind in (
        (STATION_FILES["stationxml"], "stations"),
        (MODEL_FILES["velest"], "model"),
        ("id,mag\n1,2\n", "events"),
    ):
        assert convert([written(tmp_path, content)], tmp_path / "out.csv", None, None, Policy()) == kind
    with pytest.raises(fastloc.InputError, match="no event has the origin time and position"):
        convert([written(tmp_path, PICK_FILES["csv"])], tmp_path / "out.pha", None, None, Policy())
    assert not (tmp_path / "out.pha").exists()


def test_the_commands(result, tmp_path):
    run_fastloc("export", saved(result, tmp_path, "run.h5"), tmp_path / "out.xml")
    assert len(obspy.read_events(tmp_path / "out.xml")) == len(IDS) + 1
    run_fastloc("convert", written(tmp_path, MODEL_FILES["hypoinverse"]), tmp_path / "model.csv", "--vp-vs", 2)
    assert fastloc.read_model(tmp_path / "model.csv").vs_km_s.tolist() == [2.595, 3.46]
    source = written(tmp_path, PICK_FILES["hypodd"] + "ABC ? 1 P\n")
    refused = run_fastloc("convert", source, "-o", tmp_path / "picks.csv", check=False)
    assert (
        refused.returncode != 0
        and "sample, line 5: the travel time" in refused.stderr
        and "Traceback" not in refused.stderr
    )
    run_fastloc("convert", source, "-o", tmp_path / "picks.csv", "--skip-bad")
    assert pd.read_csv(tmp_path / "picks.csv.skipped.csv").line.tolist() == [5]
