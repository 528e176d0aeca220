import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fastloc.ragged import medians_by


@given(st.lists(st.tuples(st.integers(0, 3), st.floats(-1e6, 1e6, width=32)), min_size=1))
def test_medians_of_groups(rows):
    group, values = map(np.array, zip(*rows, strict=True))
    counts, medians = medians_by(group, values, 4)
    assert counts.tolist() == np.bincount(group, minlength=4).tolist()
    expected = [np.median(values[group == each]) if counts[each] else 0 for each in range(4)]
    np.testing.assert_allclose(medians, expected, rtol=1e-6, atol=1e-30)
