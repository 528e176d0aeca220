"""Awkward picks and names, from the input tables through to the result."""

import numpy as np
import pandas as pd
import pytest
from format_samples import STATION_FILES, written
from support import run_fastloc

import fastloc

POSITION = ["latitude", "longitude", "depth_km"]
ERRORS = ["ellipse_major_km", "depth_error_km"]
SECOND = pd.Timedelta(1, "s")


@pytest.fixture(scope="module")
def made():
    return fastloc.simulate(
        8, n_stations=12, picks_per_event=24, roughness_percent=0, station_delay_s=0, blunder_percent=0
    )


@pytest.fixture(scope="module")
def clean(made):
    return located(made)


def located(made, picks=None, stations=None, **options):
    picks, stations = made.picks if picks is None else picks, made.stations if stations is None else stations
    return fastloc.locate(picks, stations, made.model, **options)


def in_input_order(result):
    return result.picks.sort_values("input_row", ignore_index=True)


def assert_same_events(result, other, columns=POSITION + ERRORS):
    np.testing.assert_allclose(result.events[columns], other.events[columns], atol=1e-5, rtol=0)


@pytest.mark.parametrize("change", [{}, {"location": "10"}, {"phase": "Pg"}])
def test_repeats_do_not_shrink_the_errors(made, clean, change):
    first = made.picks.assign(location="00")
    again = first[first.phase == "P"].assign(**change)
    result = located(made, pd.concat([first, again]))
    assert result.summary["picks"]["repeat"] == len(again)
    assert_same_events(result, clean)


def test_of_pn_and_pg_the_earlier_is_used(made, clean):
    late = made.picks[:1].assign(phase="Pg", time=made.picks.time[0] + SECOND)
    result = located(made, pd.concat([late, made.picks.assign(phase=made.picks.phase + "n")]))
    assert in_input_order(result).status[:2].tolist() == ["repeat", "used"]
    assert_same_events(result, clean)


@pytest.mark.parametrize(("column", "usual", "value"), [("weight", 1.0, 0), ("quality", 0, 4), ("phase", None, "IAML")])
def test_a_pick_with_no_weight_may_be_moved(made, column, usual, value):
    picks = made.picks.copy() if usual is None else made.picks.assign(**{column: usual})
    picks.loc[0, column] = value
    before = located(made, picks)
    picks.loc[0, "time"] -= 30 * SECOND
    assert_same_events(located(made, picks), before)


@pytest.mark.parametrize("uncertainty_s", [-1, 0, np.nan])
def test_an_uncertainty_that_is_not_given(made, clean, uncertainty_s):
    assert_same_events(located(made, made.picks.assign(uncertainty_s=uncertainty_s)), clean)


@pytest.mark.parametrize("fault", [60, -3600, "swap"])
def test_a_blunder_is_flagged_and_does_no_harm(made, clean, fault):
    picks = made.picks.copy()
    first = picks[picks.event_id == picks.event_id[0]]
    wrong = first.index[first.station == first.station.iloc[-1]] if fault == "swap" else [0]
    if fault == "swap":
        picks.loc[wrong, "phase"] = picks.phase[wrong].map({"P": "S", "S": "P"})
    else:
        picks.loc[wrong, "time"] += fault * SECOND
    result = located(made, picks)
    assert (in_input_order(result).status[wrong] == "outlier").all()
    assert (np.abs(result.events[POSITION] - clean.events[POSITION]).max() < [0.002, 0.002, 0.5]).all()


def test_names_stay_distinct_and_whole(made, clean, tmp_path):
    names = dict(zip(made.stations.station, ["ABCD1", "ABCD2", "XX.LONGNAME01.00", "NA", "null", "007"], strict=False))
    for table in ("picks", "stations"):
        getattr(made, table).replace({"station": names}).to_csv(tmp_path / table, index=False)
    result = located(made, tmp_path / "picks", tmp_path / "stations")
    assert set(names.values()) <= set(result.picks.station)
    assert_same_events(result, clean)


def test_one_code_in_two_networks(made):
    first, second = made.stations.station[:2]
    picks, stations = (
        table.assign(network=table.station.map({first: "AA", second: "NA"}).fillna("XX")).replace(
            {"station": {first: "PSD", second: "PSD"}}
        )
        for table in (made.picks, made.stations)
    )
    vague = picks.index[picks.station == "PSD"][0]
    picks.loc[vague, "network"] = ""
    # From separate files too: precedence settles only what is the same station.
    for given in (stations, [stations[:1], stations[1:]]):
        result = fastloc.relocate(picks, given, made.model, method="jhd")
        assert in_input_order(result).status[vague] == "ambiguous station"
        assert set(result.terms.network[result.terms.station == "PSD"]) == {"AA", "NA"}


def test_a_station_that_moved(made):
    moved_at, name = made.truth.time.sort_values().iloc[4] - SECOND, made.stations.station[0]
    later = made.stations[:1].assign(start=moved_at, latitude=made.stations.latitude[0] + 0.018)
    stations = pd.concat([made.stations[:1].assign(end=moved_at), later, made.stations[1:]])
    result = fastloc.relocate(made.picks, stations, made.model, method="jhd")
    terms = result.terms[(result.terms.station == name) & (result.terms.phase == "P")]
    assert terms.latitude.tolist() == stations.latitude[:2].tolist()
    assert terms.n_picks.tolist() == [4, 4]


def test_an_earlier_station_file_takes_precedence(made, clean, caplog):
    wrong = made.stations.assign(latitude=made.stations.latitude + 0.1, network="XX")
    with caplog.at_level("INFO", "fastloc"):
        assert_same_events(located(made, stations=[made.stations, wrong]), clean)
    assert "12 stations are listed again at another place" in caplog.text
    # Outside its epoch a row gives way.
    assert_same_events(located(made, stations=[wrong.assign(end="1950-01-01"), made.stations]), clean)
    with pytest.raises(fastloc.FastlocError):
        located(made, stations=pd.concat([made.stations, wrong.assign(network="")]))


def test_the_last_day_of_an_mloc_epoch_is_inside_it(tmp_path):
    stations = fastloc.read_stations(
        written(tmp_path, STATION_FILES["mloc master"].replace("1990001", "1990001 1992366"))
    )
    assert (stations.start[0], stations.end[0]) == (pd.Timestamp("1990-01-01T00Z"), pd.Timestamp("1993-01-01T00Z"))


def test_sensors_of_one_vault_are_no_ambiguity_but_a_borehole_is(made, clean):
    def with_second_sensor(burial_m):
        return pd.concat(
            [made.stations.assign(location="00"), made.stations[:1].assign(location="10", burial_m=burial_m)]
        )

    assert_same_events(located(made, stations=with_second_sensor(3)), clean)
    assert located(made, stations=with_second_sensor(1500)).summary["picks"]["ambiguous station"] == 16


def test_nonlinloc_labels_find_their_stations(made, clean):
    result = located(
        made, made.picks.assign(station="AK_" + made.picks.station + "_--"), made.stations.assign(network="AK")
    )
    assert_same_events(result, clean)


def test_picks_at_unlisted_stations(made, caplog):
    picks = made.picks.copy()
    picks.loc[picks.event_id == picks.event_id[0], "station"] = "GONE"
    events = located(made, picks).events
    assert caplog.text.count("GONE (24)") == 1
    assert len(events) == 8 and events.status[0] != "located" and np.isnan(events.latitude[0])


@pytest.mark.parametrize("ranks", [1, 3])
def test_ids_come_back_unchanged(made, tmp_path, ranks):
    ids = ["7", "007", "9007199254740993", "us7000abcd", "smi:test.org/event?id=1", "7.0", "NA", "1e3"]
    made.picks.replace({"event_id": dict(zip(made.truth.event_id, ids, strict=True))}).to_csv(
        tmp_path / "picks", index=False
    )
    made.stations.to_csv(tmp_path / "stations", index=False)
    pd.DataFrame(made.model.columns()).to_csv(tmp_path / "model", index=False)
    run_fastloc(
        "locate", "picks", "--stations", "stations", "--model", "model", "-o", "out.csv", ranks=ranks, cwd=tmp_path
    )
    assert pd.read_csv(tmp_path / "out.csv", dtype=str, keep_default_na=False).event_id.tolist() == ids


def test_a_repeated_id_is_an_error(made, tmp_path):
    with pytest.raises(fastloc.InputError, match=r"line 5: the event id '7' was used before, at .*line 2"):
        located(made, events=written(tmp_path, "event_id\n7\n007\n\n7\n"))


def test_skipped_records_are_in_the_result(made, clean, tmp_path):
    path = written(tmp_path, made.picks.to_csv(index=False) + "1,A,P,never\n")
    located(made, path, skip_bad=True).save(tmp_path / "run.h5")
    result = fastloc.load(tmp_path / "run.h5")
    [skipped] = result.table("skipped").to_dict("records")
    assert (skipped["file"], skipped["line"]) == (str(path), len(made.picks) + 2) and "'never'" in skipped["cause"]
    assert_same_events(result, clean)
    located(made, skip_bad=True).save(tmp_path / "run.h5")
    assert fastloc.load(tmp_path / "run.h5").table("skipped").empty


def test_an_accent_matches_however_it_is_saved(made, clean):
    picks = made.picks.assign(station="A\u030a" + made.picks.station)
    assert_same_events(located(made, picks, made.stations.assign(station="\u00c5" + made.stations.station)), clean)
