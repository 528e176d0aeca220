"""Bad records, limits, and files damaged at random. FASTLOC_FUZZ_ROUNDS sets how many of each format are tried."""

import gzip
import os
import random
import re
import warnings

import pytest
from format_samples import MODEL_FILES, PICK_FILES, PICKS, QUAKEML_OPENING, STATION_FILES, rows, written
from hypothesis import given
from hypothesis import strategies as st

import fastloc
from fastloc.io.sources import Source
from fastloc.io.spans import lines_of
from fastloc.io.text_blocks import Block

FUZZ_ROUNDS = int(os.environ.get("FASTLOC_FUZZ_ROUNDS", 25))


@pytest.mark.parametrize("name", PICK_FILES)
@pytest.mark.parametrize("fault", ["x", "nan", "inf"])
def test_a_bad_time_is_named_or_skipped(tmp_path, name, fault):
    text = PICK_FILES[name]
    found = list(re.finditer(r"59\.75|59\.25| 5975|1\.25", text))[-1]
    line = text.count("\n", 0, found.start()) + 1
    path = written(tmp_path, text[: found.start()] + fault.rjust(len(found[0])) + text[found.end() :])
    with pytest.raises(fastloc.InputError, match=f"sample, line {line}: .*(time|seconds)"):
        fastloc.read_picks(path)
    picks = fastloc.read_picks(written(tmp_path, PICK_FILES["csv"], "good"), path, skip_bad=True)
    assert rows(picks)[3:] == ([] if name == "velest" else PICKS[:2])
    assert [(each["file"], each["line"]) for each in picks.attrs["skipped"]] == [(str(path), line)]


@pytest.mark.parametrize("name", ["hypodd", "velest single", "nordic"])
def test_the_picks_of_a_bad_event_go_with_it(tmp_path, name):
    good = PICK_FILES[name]
    picks = fastloc.read_picks(written(tmp_path, good + good.replace("12", "13", 1)), skip_bad=True)
    assert rows(picks) == PICKS
    assert ["month" in each["cause"] for each in picks.attrs["skipped"]] == [True, False, False, False]


@pytest.mark.parametrize("name", ["csv", "hypodd", "nonlinloc", "stationxml", "fdsn"])
def test_a_coordinate_must_be_finite(tmp_path, name):
    with pytest.raises(fastloc.InputError, match=r"line \d: latitude must be a finite number"):
        fastloc.read_stations(
            written(tmp_path, STATION_FILES["hypodd"] * (name == "hypodd") + STATION_FILES[name].replace("-0.5", "NaN"))
        )


def test_a_fault_far_into_a_compressed_file_has_its_line(tmp_path, monkeypatch):
    monkeypatch.setattr("fastloc.io.text_blocks.BLOCK_BYTES", 200)
    text = PICK_FILES["csv"] + 50 * "7,A,P,2000-01-01T00:00:00,1\n\n" + "7,A,P,2000-01-01T00:00:00\n"
    with pytest.raises(fastloc.InputError, match="line 105: has 4 fields, but the header has 5"):
        fastloc.read_picks(written(tmp_path, gzip.compress(text.encode())))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        pytest.param(lambda: b"", "is empty", id="empty"),
        pytest.param(lambda: PICK_FILES["csv"].partition("\n")[0], "has no picks", id="header only"),
        pytest.param(
            lambda: PICK_FILES["csv"] + "x" * (2 << 20) + "\n", "line 5: the line is longer than", id="long line"
        ),
        pytest.param(lambda: gzip.compress(PICK_FILES["csv"].encode())[:-12], "cut short", id="cut gzip"),
        pytest.param(lambda: PICK_FILES["quakeml"][:-30], "not well-formed", id="cut XML"),
        pytest.param(lambda: QUAKEML_OPENING + "<a>" * 300, "not well-formed XML: .*depth", id="deep XML"),
        pytest.param(lambda: '{"features":' + "[" * 100_000, "nested too deeply", id="deep JSON"),
        pytest.param(lambda: b"PAR1" + bytes(20), "not a readable Parquet file", id="Parquet"),
        pytest.param(lambda: b"PK\x03\x04" + bytes(20), "save the sheet as CSV", id="workbook"),
    ],
)
def test_files_that_cannot_be_read(tmp_path, content, cause):
    with pytest.raises(fastloc.InputError, match=cause):
        fastloc.read_picks(written(tmp_path, content()))


def test_data_that_unpack_out_of_all_proportion_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("fastloc.io.sources.FREE_BYTES", 1 << 16)
    with pytest.raises(fastloc.InputError, match="unpacks to over 200 times its size"):
        fastloc.read_picks(written(tmp_path, gzip.compress(PICK_FILES["hypodd"].encode() + b"\n" * (4 << 20))))


def test_xml_entities_are_not_expanded(tmp_path):
    declared = f'?>\n<!DOCTYPE q:quakeml [<!ENTITY name SYSTEM "{written(tmp_path, "P", "phase").as_uri()}">]>'
    text = PICK_FILES["quakeml"].replace("<phase>P", "<phase>&name;")
    with pytest.raises(fastloc.InputError, match="line 2: a DOCTYPE is not accepted"):
        fastloc.read_picks(written(tmp_path, text.replace("?>", declared)))
    with pytest.raises(fastloc.InputError, match="not well-formed"):
        fastloc.read_picks(written(tmp_path, text))


@given(
    st.lists(st.floats(-1e12, 1e12), min_size=1, max_size=20), st.sampled_from(["{:.3f}", "{:.12f}", "{:e}", "{:+.1f}"])
)
def test_numbers_are_read_exactly_as_python_reads_them(values, form):
    texts = [form.format(value) for value in values]
    lines = lines_of([(Block(Source("text"), 0, 0, 0, 0), "\n".join(texts).encode())])
    assert lines.number("value").tolist() == [float(text) for text in texts]


_SCRAPS = [b"", b" ", b"\n", b"\n\n", b"\t", b"-", b".", b"0", b"9", b"1e308", b"nan", b"inf", b"99999999999999999999"]
_SCRAPS += [b"\0", b"\xff", b"\xc3", b'"', b",", b"#", b"<", b"&", b"{", b"\r", b"'"]


def damaged(content, chance):
    content = bytearray(content)
    for _ in range(chance.choice([1, 1, 2, 5])):
        at, scrap = chance.randrange(len(content) + 1), chance.choice(_SCRAPS)
        lines = content.split(b"\n")
        match chance.randrange(7):
            case 0:
                del content[at : at + chance.choice([1, 10, 10_000])]
            case 1:
                content[at:at] = scrap
            case 2:
                lines.insert(chance.randrange(len(lines)), chance.choice(lines))
                content = bytearray(b"\n".join(lines))
            case 3:
                del lines[chance.randrange(len(lines))]
                content = bytearray(b"\n".join(lines))
            case 4 if numbers := list(re.finditer(rb"[-\d.]+", bytes(content))):
                content[slice(*chance.choice(numbers).span())] = scrap
            case _:
                content[at : at + len(scrap)] = scrap
    return bytes(content)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (kind, name)
        for kind, files in (("picks", PICK_FILES), ("stations", STATION_FILES), ("model", MODEL_FILES))
        for name in files
    ],
)
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, kind, name):
    sample = {"picks": PICK_FILES, "stations": STATION_FILES, "model": MODEL_FILES}[kind][name].encode()
    chance, n_refused = random.Random(kind + name), 0
    for round_ in range(FUZZ_ROUNDS):
        path = written(tmp_path, damaged(sample, chance))
        try:
            with warnings.catch_warnings(action="error"):
                getattr(fastloc, f"read_{kind}")(path, **({} if kind == "model" else {"skip_bad": round_ % 2 == 1}))
        except fastloc.InputError as error:
            n_refused += 1
            assert str(path) in str(error)
    assert n_refused > 0
