"""The result file, read by fastloc and by plain h5py."""

import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import fastloc
from fastloc import InputError
from fastloc.parallel.team import Team
from fastloc.store import columns, results

TABLES = ("events", "picks", "terms", "stations", "model")


@pytest.fixture(scope="module")
def result(simulated):
    return fastloc.relocate(*(simulated / f"{name}.csv" for name in ("picks", "stations", "model")))


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    result.save(path := tmp_path_factory.mktemp("saved") / "run.h5")
    return path


@pytest.fixture
def copy(saved, tmp_path):
    return shutil.copy(saved, tmp_path / "copy.h5")


def test_everything_comes_back(result, saved):
    loaded = fastloc.load(saved)
    assert loaded.settings == result.settings and loaded.summary == result.summary
    for name in TABLES:
        pd.testing.assert_frame_equal(loaded.table(name), result.table(name), check_exact=True)


def test_a_part_comes_back_with_its_picks(result, saved):
    part = fastloc.load(saved, events=slice(100, 103))
    assert part.events.event_id.tolist() == ["101", "102", "103"]
    np.testing.assert_array_equal(part.picks.residual_s, result.picks.residual_s[2000:2060])


def test_plain_h5py_finds_the_version_the_units_and_the_values(result, saved):
    with h5py.File(saved) as file:
        assert (file.attrs["fastloc_kind"], file.attrs["format_version"]) == ("result", results.FORMAT_VERSION)
        depth, time = file["events/depth_km"], file["picks/time"]
        assert depth.attrs["units"] == "km" and depth.compression == "gzip" and depth.chunks
        np.testing.assert_array_equal(depth, result.events.depth_km)
        np.testing.assert_array_equal(time, result.picks.time.astype("int64"))
        assert time.attrs["units"].startswith("ns since 1970")
        assert file["picks/station_labels"].asstr()[:][file["picks/station"][:]].tolist() == list(result.picks.station)


@given(
    arrays.arrays(st.sampled_from(["f4", "f8", "i1", "i8", "?"]), arrays.array_shapes(max_dims=3, min_side=0)),
    st.integers(1, 64),
)
def test_any_array_survives_any_size_of_chunk(values, chunk_bytes):
    with pytest.MonkeyPatch.context() as patch, h5py.File.in_memory() as file:
        patch.setattr(columns, "CHUNK_BYTES", chunk_bytes)
        columns.write_array(file, "values", values, Team(threads=1))
        np.testing.assert_array_equal(file["values"][...], values, strict=True)


@pytest.mark.parametrize(
    ("attribute", "value", "reason"),
    [
        ("format_version", results.FORMAT_VERSION + 1, "has format version .* upgrade it"),
        ("format_version", None, "is damaged"),
        ("format_version", "one", "is damaged"),
        ("fastloc_kind", "checkpoint", "is a checkpoint file; a fastloc result file is needed"),
        ("fastloc_kind", None, "was not written by fastloc"),
        ("summary", "{", "is damaged"),
    ],
)
def test_a_file_of_another_version_or_kind_is_refused(copy, attribute, value, reason):
    with h5py.File(copy, "r+") as file:
        del file.attrs[attribute]
        file.attrs.update({} if value is None else {attribute: value})
    with pytest.raises(InputError, match=f"copy.h5: {reason}"):
        fastloc.load(copy)


def test_a_file_that_is_cut_short_is_refused(copy):
    copy.write_bytes(copy.read_bytes()[:-1000])
    with pytest.raises(InputError, match="may be cut short"):
        fastloc.load(copy)


def test_a_spoilt_chunk_is_never_taken_for_numbers(copy):
    with h5py.File(copy) as file:
        chunk = file["picks/residual_s"].id.get_chunk_info(0)
    content = bytearray(copy.read_bytes())
    content[chunk.byte_offset + chunk.size // 2] ^= 1
    copy.write_bytes(content)
    with pytest.raises(InputError, match="is damaged: cannot read /picks/residual_s"):
        fastloc.load(copy).table("picks")


def test_a_loaded_result_outlives_the_replacement_of_its_file(result, copy, command, inputs):
    loaded = fastloc.load(copy)
    command(f"locate {inputs} -o {copy}")
    pd.testing.assert_frame_equal(loaded.events, result.events)


@pytest.mark.parametrize("table", TABLES)
def test_export_writes_each_table(result, saved, command, table):
    for name in ("table.csv", "table.csv.gz", "table.parquet"):
        command(f"export {saved} {name} --table {table}")
        found, expected = (pd.read_parquet if "parquet" in name else pd.read_csv)(name), result.table(table)
        assert list(found) == list(expected)
        for column, values in expected.items():
            if pd.api.types.is_numeric_dtype(values):
                # Residuals and errors are held, and printed, in single precision.
                is_single = np.array_equal(values.astype("f4"), values, equal_nan=True)
                np.testing.assert_array_equal(found[column].astype("f4" if is_single else "f8"), values, column)
            elif pd.api.types.is_datetime64_any_dtype(values):
                assert pd.to_datetime(found[column], utc=True).dt.as_unit("ns").equals(values), column
            else:
                assert found[column].astype(object).fillna("").astype(str).tolist() == values.tolist(), column


def test_export_names_the_tables_that_there_are(saved, command):
    with pytest.raises(InputError, match=r"table must be one of events, picks, terms.*got 'event'"):
        command(f"export {saved} table.csv --table event")


def test_a_result_serves_as_input(result, saved, command):
    command(f"relocate {saved} --stations {saved} --model {saved} -o again.h5")
    np.testing.assert_allclose(fastloc.load("again.h5").events.depth_km, result.events.depth_km, atol=1e-3)
