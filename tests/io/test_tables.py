"""Tables as people and programs save them."""

import numpy as np
import pandas as pd
import pytest
from format_samples import PICK_FILES, PICKS, rows, written
from hypothesis import given
from hypothesis import strategies as st

import fastloc
from fastloc.catalog import columns
from fastloc.io.csv_tables import read_csv
from fastloc.io.sources import Source

CLEAN = PICK_FILES["csv"]
HEADER, *BODY = CLEAN.splitlines(keepends=True)
SAVED = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace(";1\n", ";1,0\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": CLEAN.replace(",\n", ",1\n").replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "quotes": "".join('"' + '","'.join(line.split(",")) + '"\n' for line in CLEAN.splitlines()),
    "upper case": CLEAN.upper(),
    "aliases": "Event ID,Sta,Phase Type,Pick time,WT\n" + "".join(BODY),
    "a title": "Picks of station ABC, by phase\n\nsep=,\n" + CLEAN,
    "a commented header": "# made today\n# " + CLEAN,
    "comments and empty rows": HEADER + "# checked\n\n" + BODY[0] + ",,,,\n" + "".join(BODY[1:]) + "  \n",
    "two tables joined": HEADER + BODY[0] + HEADER + "".join(BODY[1:]),
    "trailing commas": HEADER + "".join(BODY).replace("\n", ",\n"),
    "no last line feed": CLEAN.rstrip(),
    "a note of two lines": HEADER.replace("\n", ",note\n") + "".join(BODY).replace("\n", ',"a ""b""\nc"\n'),
    "a code page in an unused column": CLEAN.replace("\n", ",é\n").encode("cp1252"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "date and time apart": CLEAN.replace("time", "date,time").replace("T", ","),
    "a column for each field": CLEAN.replace("time", "year,month,day,hour,minute,second").translate(
        str.maketrans("-T:", ",,,")
    ),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_table_gives_the_clean_result(tmp_path, name):
    picks = fastloc.read_picks(written(tmp_path, SAVED[name]))
    assert rows(picks) == PICKS
    assert picks.event_id.tolist() == ["7"] * 3
    assert picks.weight.fillna(1).tolist() == [1, 1, 0]


def time_of(tmp_path, spelling, **options):
    return fastloc.read_picks(written(tmp_path, f"event_id;station;phase;time\n1;A;P;{spelling}\n"), **options).time[0]


@pytest.mark.parametrize(
    "spelling",
    [
        "2024-03-15T14:30:45.25Z",
        "2024-03-15 14:30:45,25",
        "2024/3/15 14:30:45.250000000000",
        "2024-03-15T20:00:45.25+05:30",
        "2024-03-15 06:30:45.25 -0800",
        "2024-03-15 14:30:45.25 UTC",
        "2024-075T14:30:45.25",
        "20240315T143045.25Z",
        "20240315143045.25",
        "15.03.2024 14:30:45,25",
        "15/03/2024 14:30:45.25",
        "3/15/2024 2:30:45.25 PM",
        "Fri, 15 Mar 2024 14:30:45.25 GMT",
        "March 15, 2024 14:30:45.25",
        "1710513045.25",
        "1710513045250",
        "1710513045250000000",
    ],
)
def test_spellings_of_one_instant(tmp_path, spelling):
    assert time_of(tmp_path, spelling) == pd.Timestamp("2024-03-15T14:30:45.25Z")


@pytest.mark.parametrize(
    ("spelling", "cause"),
    [
        ("01/02/2024 10:00:00", "ambiguous.*--date-order"),
        ("24/03/15 10:00:00", "ambiguous"),
        ("2024-03-15 14:30:45 CET", "any zone as Z or"),
        ("45366.6047", "must be a date and time"),
        ("15/03/2024 14:30", "seconds are missing"),
        ("2024-03-15 14:30", "seconds are missing"),
        ("2024-03-15", "seconds are missing"),
        ("2023-02-29T00:00:00", "no such day"),
        ("9999-01-01T00:00:00", "year"),
        ("NaN", "must be a date and time"),
        ("", "time is missing"),
    ],
)
def test_a_time_that_is_unclear_is_refused_with_its_line(tmp_path, spelling, cause):
    with pytest.raises(fastloc.InputError, match=f"sample, line 2: .*{cause}"):
        time_of(tmp_path, spelling)


def test_options_resolve_what_is_ambiguous(tmp_path):
    assert time_of(tmp_path, "01/02/2024 10:00:00", date_order="dmy").month == 2
    assert time_of(tmp_path, "01/02/2024 10:00:00", date_order="mdy").month == 1
    path = written(tmp_path, CLEAN.replace("NA", "ÅRE").encode("cp1252"))
    with pytest.raises(fastloc.InputError, match=r"line 4: station .* --encoding cp1252"):
        fastloc.read_picks(path)
    assert fastloc.read_picks(path, encoding="cp1252").station[2] == "ÅRE"
    with pytest.raises(fastloc.InputError, match="encoding must name"):
        fastloc.read_picks(path, encoding="hex")


@pytest.mark.parametrize("elevation", ["1,234", "1.234"])
def test_a_mark_that_may_part_thousands_is_not_guessed(tmp_path, elevation):
    text = f"station;lat;lon;elevation\nA;{'1.5;2.5' if ',' in elevation else '1,5;2,5'};{elevation}\n"
    with pytest.raises(fastloc.InputError, match=r"line 2: elevation_m '1.234' is ambiguous"):
        fastloc.read_stations(written(tmp_path, text))


def test_columns_in_other_units(tmp_path):
    assert fastloc.read_events(written(tmp_path, "id,depth (m)\n1,2500\n")).depth_km[0] == 2.5
    assert fastloc.read_stations(written(tmp_path, "sta,lat,lon,elev_km\nA,1,2,1.5\n")).elevation_m[0] == 1500


def test_an_associators_table(tmp_path, caplog):
    frame = pd.DataFrame(
        {"event_idx": [0, -1, 1], "station": "XX.A.", "phase": "P", "time": 1710513045.25 + np.arange(3)}
    )
    frame.to_parquet(tmp_path / "picks")
    frame.to_csv(tmp_path / "text")
    for source in (frame, tmp_path / "picks", tmp_path / "text"):
        picks = fastloc.read_picks(source)
        assert picks.event_id.tolist() == ["0", "1"]
        assert picks.time[1] == pd.Timestamp("2024-03-15T14:30:47.25Z")
    assert "1 picks that the associator put in no event" in caplog.text
    with pytest.raises(fastloc.InputError, match="not grouped into events"):
        fastloc.read_picks(frame.drop(columns="event_idx"))


@pytest.mark.parametrize("unit", ["ms", "us", "ns"])
def test_parquet_times_in_any_unit_and_zone(tmp_path, unit):
    frame = pd.DataFrame(PICKS, columns=["Station", "Phase", "Time"]).assign(event_id=9007199254740993)
    frame["Time"] = frame.Time.dt.as_unit(unit).dt.tz_convert("Asia/Tokyo")
    frame.to_parquet(tmp_path / "picks")
    picks = fastloc.read_picks(tmp_path / "picks")
    assert (rows(picks), picks.event_id[0]) == (PICKS, "9007199254740993")


def test_a_stray_quotation_mark_swallows_nothing(tmp_path):
    text = HEADER.replace("\n", ",note\n") + BODY[0].replace("\n", ',"odd\n') + "".join(BODY[1:]).replace("\n", ",\n")
    with pytest.raises(fastloc.InputError, match=r"line 2: .*quotation mark is not closed"):
        fastloc.read_picks(written(tmp_path, text))
    assert rows(fastloc.read_picks(tmp_path / "sample", skip_bad=True)) == PICKS[1:]


@given(
    st.lists(st.datetimes(pd.Timestamp("1700"), pd.Timestamp("2250")), min_size=1, max_size=5), st.integers(-720, 720)
)
def test_any_instant_in_any_zone(instants, zone_minutes):
    zone = f"{'+-'[zone_minutes < 0]}{abs(zone_minutes) // 60:02d}:{abs(zone_minutes) % 60:02d}"
    local = [(each + pd.Timedelta(minutes=zone_minutes)).strftime(f"%d.%m.%Y %H:%M:%S,%f {zone}") for each in instants]
    picks = fastloc.read_picks(pd.DataFrame({"event_id": 1, "station": "A", "phase": "P", "time": local}))
    assert picks.time.dt.tz_localize(None).tolist() == instants


_CELLS = st.tuples(
    st.sampled_from(["7", "007", " é ", "NA"]),
    st.sampled_from(["P", ""]),
    st.integers(-8 * 10**18, 8 * 10**18),
    st.sampled_from(["s", "ms", "us", "ns"]),
    st.sampled_from(["", "Z", "+00:00"]),
    st.none() | st.floats(-1e6, 1e6),
)


@given(st.lists(_CELLS, min_size=1, max_size=20), st.sampled_from(["\n", "\r\n"]))
def test_the_compiled_reader_of_plain_csv_agrees_with_numpy(cells, ending):
    times = [np.datetime64(ns, "ns").astype(f"M8[{unit}]") for _, _, ns, unit, _, _ in cells]
    lines = [
        f"{id_},A,{phase},{time}{zone},{'' if weight is None else weight}{ending}"
        for (id_, phase, _, _, zone, weight), time in zip(cells, times, strict=True)
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fastloc.io.csv_cells.regular_cells", None)
        [(_, picks)] = read_csv(Source("text", data=(HEADER + "".join(lines)).encode()), columns.PICKS, (0, 1))
    ids, phases, *_, weights = zip(*cells, strict=True)
    assert picks.array("event_id").tolist() == [id_.strip().encode() for id_ in ids]
    assert picks.array("phase").tolist() == [phase.encode() for phase in phases]
    np.testing.assert_array_equal(picks.array("time"), np.array(times, "M8[ns]"))
    np.testing.assert_array_equal(picks.array("weight"), np.array(weights, float))


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (fastloc.read_model, "top_km,vp,vs\n0,5,3\n#DIV/0!,6,3.5\n", "line 3: top_km must be a number; got '#DIV/0!'"),
        (fastloc.read_model, "top_km,vp,vs\n0,5,3\n#N/A,6,3.5\n", "line 3: top_km is missing"),
        (fastloc.read_stations, "station;lat;lon\nA;1;2\n#REF!;3;4\n", "line 3: station is '#REF!', which a spread"),
        (fastloc.read_events, "depth_km,event_id\n1,a\n2,#NAME?\n", r"line 3: event_id is '#NAME\?'"),
    ],
)
def test_a_failed_formula_is_no_comment_and_no_name(tmp_path, read, text, cause):
    with pytest.raises(fastloc.InputError, match=cause):
        read(written(tmp_path, text))


@pytest.mark.parametrize("row", ["Total,4,6\n", '"Grand total:",,\n', "Average,2,3\n" + "\n" * 600, "Sum\n"])
def test_a_row_of_totals_is_left_out_with_a_warning(tmp_path, caplog, row):
    stations = fastloc.read_stations(written(tmp_path, "station,lat,lon\nA,1,2\nSUM,3,4\n" + row))
    assert list(stations.station) == ["A", "SUM"] and "left out: 1 rows of totals" in caplog.text


def test_totals_under_a_model_are_named_and_an_event_may_be_called_total(tmp_path, caplog):
    model = fastloc.read_model(written(tmp_path, "layer,top_km,vp,vs\n1,0,5,3\n2,4,6,3.5\nTotal,4,11,6.5\n"))
    assert list(model.top_km) == [0, 4] and "left out: 1 rows of totals" in caplog.text
    assert list(fastloc.read_picks(written(tmp_path, CLEAN.replace("\n7,", "\nTotal,"))).event_id) == ["Total"] * 3
