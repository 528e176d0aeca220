"""The CSV writer, against Python's csv module and numpy's shortest digits."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastloc.catalog.table import encoded
from fastloc.io.csv_tables import csv_bytes


def cells_of(*columns):
    text = csv_bytes(dict(zip("ab", columns, strict=False)), with_header=False).decode()
    return list(zip(*csv.reader(io.StringIO(text, newline="")), strict=True))


@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_numbers_come_back_exactly_from_the_fewest_digits(kind):
    random = np.random.default_rng(0)
    powers = (10.0 ** np.arange(-9, 20)).astype(kind)
    any_bits = np.frombuffer(random.bytes(80_000), kind)
    usual = random.normal(size=20_000) * 10.0 ** random.integers(-7, 8, 20_000)
    edges = [powers, np.nextafter(powers, 0), np.nextafter(powers, np.inf), [0, np.inf, -np.inf]]
    values = np.concatenate([any_bits[~np.isnan(any_bits)], usual, usual.round(6), *edges]).astype(kind)
    [cells] = cells_of(values)
    np.testing.assert_array_equal(np.array(cells, float).astype(kind), values)
    is_usual = (np.abs(values) > 1e-30) & (np.abs(values) < 1e6)
    shortest = [np.format_float_scientific(value) for value in values[is_usual]]
    n_digits = [
        np.array([len(cell.partition("e")[0].replace(".", "").strip("-0")) for cell in texts])
        for texts in (np.array(cells)[is_usual], shortest)
    ]
    np.testing.assert_array_equal(*n_digits)


def test_each_kind_of_cell():
    columns = {
        "id": np.array([b"a", b""]),
        "n": np.array([-(2**63), 10]),
        "small": np.array([0, 255], np.uint8),
        "x": np.array([np.nan, -0.05]),
        "y": np.array([120, 0.1], np.float32),
        "flag": np.array([True, False]),
        "time": np.array(["2024-05-01T12:00:00.25", "NaT"], "M8[ns]"),
    }
    assert csv_bytes(columns, with_header=True).decode().splitlines() == [
        "id,n,small,x,y,flag,time",
        "a,-9223372036854775808,0,,120,true,2024-05-01T12:00:00.250000",
        ",10,255,-0.05,0.1,false,",
    ]
    assert csv_bytes({name: column[:0] for name, column in columns.items()}, with_header=False) == b""


@given(st.lists(st.text('a,"\n\r# é', max_size=40).map(lambda text: text.lstrip("\r")), min_size=1))
def test_any_text_survives(texts):
    column = encoded(text.encode() for text in texts)
    assert cells_of(column, column) == [tuple(texts)] * 2
