import logging

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree
from support import run_fastloc, shared

import fastloc
from fastloc.earth.geodesy import LocalFrame, normals_at
from fastloc.errors import InputError
from fastloc.joint.differential import channels, graph
from fastloc.report import write_report
from fastloc.report.findings import findings
from fastloc.report.scene import Scene
from fastloc.simulation.scoring import location_errors_km

FRAME = LocalFrame(-41, 175)
SMALL = {"n_stations": 10, "picks_per_event": 16, "noise_s": 0.05, "links_per_event": 8}


def places_km(events):
    return np.column_stack([FRAME.to_km(normals_at(events.latitude, events.longitude)), events.depth_km])


def relocate(made, **changes):
    given = {"picks": made.picks, "stations": made.stations, "model": made.model, "events": made.events}
    return fastloc.relocate(**given | {"differential": made.differential, "threads": 1, "method": "jhd"} | changes)


def offset_errors_km(events, truth, chosen):
    """Of each chosen event from its nearest such neighbour, with the rows of both."""
    rows = np.flatnonzero(chosen)
    other = rows[KDTree(places_km(truth)[rows]).query(places_km(truth)[rows], 2)[1][:, 1]]
    error_km = places_km(events) - places_km(truth)
    return error_km[rows] - error_km[other], rows, other


@pytest.fixture(scope="module")
def made():
    return fastloc.simulate(400, roughness_percent=0, **SMALL)


@pytest.fixture(scope="module")
def result(made):
    return relocate(made)


@pytest.fixture(scope="module")
def picks_alone(made):
    return relocate(made, differential=None)


def test_links_sharpen_neighbours_and_leave_the_others(made, result, picks_alone):
    events, is_linked = result.events, result.events.n_links > 0
    assert 300 < is_linked.sum() < 400 and (events.status == "located").all()
    after, before = (np.abs(offset_errors_km(each.events, made.truth, is_linked)[0]) for each in (result, picks_alone))
    assert np.median(after, axis=0).max() < 0.015 < 0.1 < np.median(before, axis=0).max()
    errors = [location_errors_km(each.events, made.truth)["absolute"] for each in (result, picks_alone)]
    assert errors[0][0] < errors[1][0] and errors[0][1] < errors[1][1]
    # The links change the estimate of the model's error, which is in every event's regions.
    shared_columns = [name for name in picks_alone.events if "ellipse" not in name and "error" not in name]
    pd.testing.assert_frame_equal(
        events.loc[~is_linked, shared_columns], picks_alone.events.loc[~is_linked, shared_columns]
    )


def test_errors_and_cycle_skips_are_found_from_the_residuals(made, result):
    by_type = result.table("residuals_by_type").set_index(["kind", "phase"])
    correlation = by_type.loc["correlation"]
    assert correlation.n_times.sum() == len(made.differential) == result.events.n_differential_times.sum() / 2
    assert correlation.error_s.to_numpy() == pytest.approx(0.003, rel=0.1)
    assert correlation.rms_s.to_numpy() == pytest.approx(0.003, rel=0.1)
    assert correlation.n_outliers.sum() / correlation.n_times.sum() == pytest.approx(0.02, abs=0.004)
    p_picks = result.picks[result.picks.phase == "P"]
    assert by_type.median_abs_s["pick", "P"] == pytest.approx(p_picks.residual_s.abs().median(), rel=0.005)
    counts = result.table("residual_histogram").groupby(["kind", "phase"])["count"].sum()
    assert counts.to_dict() == by_type.n_times.to_dict()
    assert result.summary["differential"]["contradictions"] == []


def test_relative_errors_cover_the_offsets_of_neighbours(made, result):
    events = result.events
    error_km, rows, other = offset_errors_km(events, made.truth, events.n_links >= 4)
    allowed_km = np.hypot(*(events.relative_depth_error_km.to_numpy()[each] for each in (rows, other)))
    assert 0.8 < np.mean(np.abs(error_km[:, 2]) < allowed_km) < 0.98
    assert (events.depth_error_km[rows] > events.relative_depth_error_km[rows]).all()


def test_events_without_picks_are_placed(made):
    most_linked = made.differential.event_id_1.value_counts().index
    no_picks, no_trial, two_picks = most_linked[:3]
    picks = made.picks[~made.picks.event_id.isin([no_picks, no_trial])]
    picks = picks[(picks.event_id != two_picks) | (picks.groupby("event_id").cumcount() < 2)]
    trials = made.events.copy()
    trials.loc[trials.event_id == no_trial, ["latitude", "longitude", "depth_km"]] = np.nan
    events = relocate(made, picks=picks, events=trials).events
    error_km, rows, _ = offset_errors_km(events, made.truth, events.n_links > 0)
    is_placed = events.event_id.isin(most_linked[:3])
    placed = events[is_placed]
    assert (placed.status == "located").all() and (placed.n_picks == 0).all()
    assert np.abs(error_km[is_placed[rows]]).max() < 0.06
    assert (placed.time - made.truth.time[is_placed]).dt.total_seconds().abs().max() < 0.2
    assert (placed.relative_ellipse_major_km < 0.06).all()
    assert (placed.ellipse_major_km > placed.relative_ellipse_major_km).all()


def test_links_may_use_stations_that_have_no_picks(made):
    found = relocate(made, picks=made.picks[(made.picks.station != "S01") & (made.picks.phase == "P")])
    assert found.summary["differential"]["n_times"] == len(made.differential)
    error_km = offset_errors_km(found.events, made.truth, found.events.n_links > 0)[0]
    assert np.median(np.abs(error_km), axis=0).max() < 0.02


def test_a_reversed_sign_is_reported_and_can_be_declared(made, result, caplog):
    opposite = made.differential.assign(dt_s=-made.differential.dt_s)
    with caplog.at_level(logging.WARNING, "fastloc"):
        wrong = relocate(made, differential=opposite)
    assert wrong.summary["differential"]["contradictions"] == ["sign"]
    assert any("--differential-sign" in finding for finding in findings(Scene.of(wrong)))
    assert "sign seems reversed" in caplog.text
    pd.testing.assert_frame_equal(relocate(made, differential=opposite, differential_sign="2-1").events, result.events)


def test_other_origin_times_are_reported(made):
    shifts = pd.to_timedelta(np.random.default_rng(0).normal(0, 2, len(made.events)), unit="s")
    found = relocate(made, events=made.events.assign(time=made.events.time + shifts))
    assert found.summary["differential"]["contradictions"] == ["origin times"]


def test_arrival_times_need_no_origin_times_and_pairs_have_no_order(made, result):
    times, origin = made.differential.sample(frac=1, random_state=0), made.events.set_index("event_id").time
    times = times.assign(
        time_1=times.event_id_2.map(origin), time_2=times.event_id_1.map(origin) + pd.to_timedelta(times.dt_s, unit="s")
    ).rename(columns={"event_id_1": "event_id_2", "event_id_2": "event_id_1"})
    events = relocate(made, differential=times.drop(columns="dt_s"), events=None).events
    assert np.median(np.abs(places_km(events) - places_km(result.events))) < 0.002
    with pytest.raises(InputError, match="needs the origin time"):
        relocate(made, events=None)


def test_what_is_not_used_is_counted(made, result):
    first = made.differential.head(1)
    changes = [
        {"station": "X"},
        {"phase": "Lg"},
        {"event_id_2": "x"},
        {"coefficient": 0.0},
        {"event_id_2": first.event_id_1},
    ]
    spoilt = pd.concat([first.assign(dt_s=30.0, **change) for change in changes])
    found = relocate(made, differential=[made.differential, spoilt])
    assert sorted(found.summary["differential"]["unused"].values()) == [1] * 5
    pd.testing.assert_frame_equal(found.events, result.events)
    with pytest.raises(InputError, match="none of the differential times can be used"):
        relocate(made, differential=spoilt)


def test_a_station_that_moved_serves_each_epoch(made):
    moved_at = made.events.time[200]
    later = made.stations.head(1).assign(start=moved_at, latitude=made.stations.latitude[0] + 0.002)
    stations = pd.concat([made.stations.assign(end=[moved_at] + [pd.NaT] * 9), later])
    times = made.differential[made.differential.station == "S01"]
    n_across = ((times.event_id_1.astype(int) > 200) != (times.event_id_2.astype(int) > 200)).sum()
    unused = relocate(made, stations=stations).summary["differential"]["unused"]
    assert unused == {"station moved between the events": n_across}


def test_differences_of_picks_add_no_false_precision(made, picks_alone):
    origin = made.events.set_index("event_id").time
    picks = made.picks.assign(travel_s=(made.picks.time - made.picks.event_id.map(origin)).dt.total_seconds())
    travel_s, times = picks.set_index(["event_id", "station", "phase"]).travel_s, made.differential
    one, other = (
        travel_s[list(zip(times[name], times.station, times.phase, strict=True))] for name in times.columns[:2]
    )
    events = relocate(made, differential=times.assign(dt_s=one.to_numpy() - other.to_numpy(), kind="catalogue")).events
    ratio = (events.relative_depth_error_km / picks_alone.events.relative_depth_error_km)[events.n_links > 4]
    assert 0.6 < ratio.median() < 1.3


def test_depth_limits_hold(made):
    assert (relocate(made, fix_depth_km=8).events.depth_km == 8).all()
    assert relocate(made, min_depth_km=4).events.depth_km.min() == 4


def test_threads_do_not_change_a_bit(made, result, monkeypatch):
    monkeypatch.setattr(graph, "TIMES_PER_THREAD", 1000)
    pd.testing.assert_frame_equal(relocate(made, threads=3).events, result.events, check_exact=True)


def test_the_command_gives_the_same_on_one_rank_and_three(tmp_path):
    run_fastloc("simulate", "-o", tmp_path, "--n-events", 500, "--n-stations", 16, "--links-per-event", 6)
    text = (tmp_path / "dt.cc").read_text()
    cut = text.index("#", len(text) // 2)
    (tmp_path / "a.cc").write_text(text[:cut])
    (tmp_path / "b.cc").write_text(text[cut:])
    tables = [word for name in ("stations", "model", "events") for word in (f"--{name}", f"{name}.csv")]
    links = ["--differential", "a.cc", "--differential", "b.cc"]
    run_fastloc("relocate", "picks.csv", *tables, *links, "-o", "run.h5", ranks=3, cwd=tmp_path)
    files = [tmp_path / f"{name}.csv" for name in ("picks", "stations", "model", "events")]
    stored = fastloc.load(tmp_path / "run.h5")
    alone = fastloc.relocate(*files[:3], events=files[3], differential=tmp_path / "dt.cc")
    assert alone.table("path_anomaly").p_anomaly.any()
    assert np.abs(places_km(stored.events) - places_km(alone.events)).max() < 1e-5
    pd.testing.assert_frame_equal(stored.table("residuals_by_type"), alone.table("residuals_by_type"), rtol=1e-3)


def test_links_leave_the_rest_of_a_simulation_as_it_was(made):
    plain = fastloc.simulate(400, roughness_percent=0, **SMALL | {"links_per_event": 0})
    assert plain.differential is None and plain.picks.equals(made.picks) and plain.truth.equals(made.truth)


def test_calaveras_has_the_shape_that_hypodd_finds():
    folder = shared("data/local/calaveras")
    found = fastloc.relocate(
        *(folder / name for name in ("picks.csv.gz", "stations.csv", "model.csv")),
        events=folder / "events.csv",
        differential=folder / "original/dt.cc.gz",
    )
    reference = pd.read_csv(folder / "reference/hypodd.csv", dtype={"event_id": str}).set_index("event_id")
    assert location_errors_km(found.events, reference.loc[found.events.event_id])["shape"][0] < 0.035
    assert found.summary["differential"]["terms_solved_again"] and found.summary["level_spacing_km"] == []


def test_links_feel_the_structure_that_the_picks_show(monkeypatch):
    made = fastloc.simulate(700, n_stations=16, picks_per_event=22, links_per_event=8)
    felt = relocate(made, method="multiscale")
    monkeypatch.setattr(channels.LinkChannels, "paths", lambda *_: None)
    unfelt = relocate(made, method="multiscale")
    assert felt.summary["differential"]["median_rms_s"] < 0.97 * unfelt.summary["differential"]["median_rms_s"]
    errors = [location_errors_km(each.events, made.truth)["neighbour"][0] for each in (felt, unfelt)]
    assert errors[0] < 0.95 * errors[1]


@pytest.mark.parametrize(
    ("layout", "ranks"), [("%Y %m %d %H %M %S.%f", 1), ("%Y%m%d %H%M%S%f", 3)], ids=["evlist", "event.dat"]
)
def test_an_event_list_needs_no_picks(tmp_path, made, layout, ranks):
    lines = (
        f"{row.time.strftime(layout)[:-4]} {row.latitude} {row.longitude} {row.depth_km} 1.5 0 0 0 {row.event_id}\n"
        for row in made.events.itertuples()
    )
    (tmp_path / "list").write_text("".join(lines))
    made.differential.to_parquet(tmp_path / "dt.parquet")
    made.stations.to_csv(tmp_path / "stations.csv", index=False)
    pd.DataFrame(made.model.columns()).to_csv(tmp_path / "model.csv", index=False)
    tables = ["--stations", "stations.csv", "--model", "model.csv", "--differential", "dt.parquet"]
    run_fastloc("relocate", "list", *tables, "-o", "run.h5", ranks=ranks, cwd=tmp_path)
    events = fastloc.load(tmp_path / "run.h5").events
    is_linked = events.n_links > 0
    assert (events.status == np.where(is_linked, "located", "no picks")).all()
    assert np.median(np.abs(offset_errors_km(events, made.truth, is_linked)[0]), axis=0).max() < 0.015
    moved_km = pd.DataFrame(places_km(events) - places_km(made.events)).groupby(events.cluster).mean()
    assert moved_km.loc[1].abs().max() < 0.02
    same = relocate(made, picks=made.events, events=None).events
    assert np.nanmax(np.abs(places_km(same) - places_km(events))) < 1e-5


def test_a_run_without_picks_has_a_report(tmp_path, made):
    write_report(relocate(made, picks=made.events, events=None), tmp_path / "run.html")
    text = (tmp_path / "run.html").read_text(encoding="utf-8")
    assert 'alt="Figure: residual-types"' in text and "<b>nan" not in text


def test_a_compact_cluster_is_the_same_on_more_ranks_than_it_fills(tmp_path, made):
    """Its terms are solved again, and one rank holds no pair."""
    times = made.differential[made.differential.event_id_1 == made.differential.event_id_1.mode()[0]]
    truth_km = places_km(made.truth)
    nearest = np.argsort(np.linalg.norm(truth_km - truth_km[int(times.event_id_1.iloc[0]) - 1], axis=1))[:12]
    events = made.events.iloc[np.sort(nearest)]
    times = times[times.event_id_2 == times.event_id_2[times.event_id_2.isin(events.event_id)].iloc[0]]
    tables = {"picks": made.picks[made.picks.event_id.isin(events.event_id)], "events": events, "differential": times}
    for name, table in (tables | {"stations": made.stations, "model": pd.DataFrame(made.model.columns())}).items():
        table.to_csv(tmp_path / name, index=False)
    options = [word for name in ("stations", "model", "events", "differential") for word in (f"--{name}", name)]
    run_fastloc("relocate", "picks", *options, "--term-prior-s", 1, "-o", "run.h5", ranks=4, cwd=tmp_path)
    stored, alone = fastloc.load(tmp_path / "run.h5"), relocate(made, **tables, term_prior_s=1)
    assert stored.summary["differential"]["terms_solved_again"]
    assert np.abs(places_km(stored.events) - places_km(alone.events)).max() < 1e-5
