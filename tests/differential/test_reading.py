import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import shared

from fastloc._kernels import kernel
from fastloc.catalog.table import plain
from fastloc.errors import InputError
from fastloc.io import text_blocks
from fastloc.io.differential import differential_pieces
from fastloc.io.policy import Policy
from fastloc.settings.reading import Reading


def rows(source, share=(0, 1), policy=None, is_reversed=False):
    found = []
    for piece in differential_pieces(source, share, policy or Policy(), is_reversed):
        first, second = (np.repeat(plain(ids), piece.counts).astype(str) for ids in piece.events)
        for k, name in enumerate(piece.name):
            _, station, _, phase = (part.decode() for part in piece.names[name])
            difference = piece.difference[k]
            seconds = difference / np.timedelta64(1, "s") if isinstance(difference, np.timedelta64) else difference
            numbers = round(float(seconds), 6), round(float(piece.weight[k]), 3), int(piece.is_catalogue[k])
            found.append((first[k], second[k], station, phase, *numbers))
    return found


def written(tmp_path, text, name="dt.cc"):
    (tmp_path / name).write_bytes(text.encode())
    return tmp_path / name


def test_the_origin_time_correction_is_subtracted(tmp_path):
    path = written(tmp_path, "# 7 007 0.25\nAAA 0.30 0.9 P\nBBB -0.1 0.8 S\n#us7 7\r\n\r\nAAA 1d-2 1 P")
    assert rows(path) == [
        ("7", "007", "AAA", "P", 0.05, 0.9, 0),
        ("7", "007", "BBB", "S", -0.35, 0.8, 0),
        ("us7", "7", "AAA", "P", 0.01, 1, 0),
    ]


def test_catalogue_times_are_first_less_second_whatever_the_sign_of_correlations(tmp_path):
    path = written(tmp_path, "# 1 2\nAAA 2.79 2.75 0.5 P\n# 1 2 0.0\nAAA 0.04 0.9 P\n")
    assert [row[4:] for row in rows(path, is_reversed=True)] == [(0.04, 0.5, 1), (-0.04, 0.9, 0)]


def test_pairs_with_no_known_correction_are_counted(tmp_path):
    policy = Policy()
    path = written(tmp_path, "# 1 2 -999\nAAA 0.1 1 P\nBBB 0.1 1 P\n# 1 3 0\nAAA 0.2 1 P\n")
    assert [row[1] for row in rows(path, policy=policy)] == ["3"]
    assert list(policy.passed_over.values()) == [2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# 1 2 0\nAAA 0.1 1 P\nBBB nan 1 P\n", "line 3: field 2 must be a finite number; got 'nan'"),
        ("# 1 2 0\nAAA 0.1 P\n", "line 2: a differential time needs"),
        ("# 1 2 0\nAAA 0,1 1 P\n", "line 2: a pair with an origin-time correction"),
        ("# 1 2 0\nAAA 0.1 1 3\n", "line 2: the last field must be a phase"),
        ("# 1 2 x\n", "line 1: the origin-time correction must be a finite number"),
        ("AAA 0.1 1 P\n# 1 2 0\n", "line 1: a differential time must follow a valid pair line"),
        ("# 2020 1 1 0 0 0.0 37 -121 5 1 0 0 0 7\n", "line 1: a pair line needs two event ids"),
        ("event_id_1,event_id_2,station,phase\n1,2,A,P\n", "needs the column dt_s"),
        ("event_id_1,event_id_2,station,phase,dt_s\n1,2,A,P,0.1\n1,2,B,P,\n", "line 3: dt_s is missing"),
        ("event_id_1,event_id_2,station,phase,dt_s,coefficient\n1,2,A,P,0.1,85\n", "line 2: coefficient .* per cent"),
        ("event_id_1,event_id_2,station,phase,dt_s,kind\n1,2,A,P,0.1,x\n", "line 2: kind must be"),
    ],
)
def test_a_fault_names_its_line_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        rows(written(tmp_path, text))


def test_bad_lines_can_be_skipped(tmp_path):
    policy = Policy(Reading(skip_bad=True))
    path = written(tmp_path, "# 1 2 0\nAAA x 1 P\nBBB 0.1 1 P\n# 1\nCCC 0.1 1 P\n")
    assert [row[2] for row in rows(path, policy=policy)] == ["BBB"]
    assert [where[-1] for where, _ in policy.skipped] == ["2", "4", "5"]


def test_tables_of_every_form_agree(tmp_path):
    frame = pd.DataFrame(
        {"event_id_1": ["1", "1", "2"], "event_id_2": ["2", "2", "3"], "station": ["NA", "B", "NA"], "phase": "P"}
    ).assign(dt_s=[0.01, -0.02, 0.5], coefficient=[0.9, 0.8, np.nan], weight=[1, 0.5, 1], kind=["cc", "", "Catalog"])
    expected = [
        ("1", "2", "NA", "P", 0.01, 0.9, 0),
        ("1", "2", "B", "P", -0.02, 0.4, 0),
        ("2", "3", "NA", "P", 0.5, 1, 1),
    ]
    frame.to_csv(tmp_path / "dt.csv", index=False)
    frame.to_parquet(tmp_path / "dt.parquet")
    start = pd.Timestamp("2020-01-01")
    arrivals = frame.drop(columns="dt_s").assign(time_1=start + pd.to_timedelta(frame.dt_s, unit="s"), time_2=start)
    for source in (frame, tmp_path / "dt.csv", tmp_path / "dt.parquet", arrivals):
        assert rows(source) == expected


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.integers(-99999, 99999), max_size=6), min_size=1, max_size=12), st.integers(1, 4))
def test_the_shares_of_any_readers_make_the_whole(tmp_path_factory, pairs, n_readers):
    text = "".join(
        f"# {k} {k + 1} 0.0\n" + "".join(f"S{n} {value / 1e4} 1 P\n" for n, value in enumerate(values))
        for k, values in enumerate(pairs)
    )
    path = tmp_path_factory.mktemp("shares") / "dt.cc.gz"
    path.write_bytes(gzip.compress(text.encode()))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_blocks, "BLOCK_BYTES", 64)
        found = [row for reader in range(n_readers) for row in rows(path, (reader, n_readers))]
    expected = [(k, f"S{n}", value / 1e4) for k, values in enumerate(pairs) for n, value in enumerate(values)]
    assert sorted((int(row[0]), row[2], row[4]) for row in found) == expected


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.from_regex(r"[A-Z0-9.#_-]{1,12}", fullmatch=True).filter(lambda name: name[0] != "#"),
    st.lists(st.from_regex(r"[-+]?[0-9]{0,8}\.?[0-9]{0,17}(e-?1)?", fullmatch=True), min_size=2, max_size=3),
    st.sampled_from(["P", "Sg", "P 7", "3"]),
    st.sampled_from(["# 1 2\n", "# 1 2 0\n"]),
)
def test_lines_with_spaces_read_as_those_with_tabs(station, numbers, phase, head):
    """The first take the quick way through the parser."""

    def parsed(gap):
        text = head + gap.join([station, *numbers, phase]) + "\n"
        _, (labels, *columns), faults, _ = kernel("pair_text").parse_pairs(text.encode())
        return labels, [column.tolist() for column in columns], faults

    assert parsed(" ") == parsed("\t")


def test_published_samples():
    found = rows(shared("data/formats/hypodd/El16_dt.cc"))
    assert (len(found), found[0]) == (153, ("28136", "46442", "NCCMO", "P", 0.135755, 0.63, 0))
    assert len(rows(shared("data/formats/hypodd/parkfield_dt.cc"))) == 828
