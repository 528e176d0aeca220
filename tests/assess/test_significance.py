"""The published figures are from E. G. C. Smith (1977), PhD thesis, Victoria University of Wellington."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import run_fastloc

from fastloc import InputError
from fastloc.assess import bartlett_test, nested_f_test, term_changes, variance_ratio_test


def numbers(text):
    return np.array(text.split(), float)


# Appendix V, table 3: the readings and the sum of squares of each channel.
READINGS = numbers("""
    65 44 37 63 62 65 64 38 26 62 61 45 63 65 53 51 35 57 58 52 59
""")
SQUARES = numbers("""
    5.46 3.66 4.24 4.34 5.01 2.49 2.60 1.51 2.40 8.66 5.38 4.04 4.51 4.73 2.70 5.86 1.26 4.93 5.23 6.17 3.49
""")
# Table 7.2.
CHANNELS = "CNZ-P ECZ-P ECZ-S GNZ-P GNZ-S KRP-P KRP-S MNG-P MNG-S TNZ-P WEL-P WEL-S COB-S TUA-P TUA-S"
TERMS_1965 = numbers("""
    0.95 -0.07 1.73 -0.36 -0.30 -0.58 -0.74 -0.80 -0.77 0.64 -0.76 -1.06 -0.68 -0.17 0.10
""")
TERMS_LATER = numbers("""
    0.99 0.20 1.95 -0.24 -0.20 -0.43 -0.35 -0.42 -0.56 0.70 -0.76 -0.32 -0.91 -0.03 0.97
""")


def terms(values, error_s):
    station, phase = zip(*(channel.split("-") for channel in CHANNELS.split()), strict=True)
    return pd.DataFrame({"station": station, "phase": phase, "term_s": values, "term_error_s": error_s})


def test_bartletts_statistic_for_group_24():
    test = bartlett_test(SQUARES / (READINGS - 1), READINGS - 1)
    assert (test.statistic, test.dof) == (pytest.approx(72.9, abs=0.05), (20,))


def test_bartletts_test_agrees_with_scipy():
    rng = np.random.default_rng(0)
    samples = [rng.normal(0, scale, count) for scale, count in [(1, 5), (1.4, 30), (0.8, 12)]]
    test = bartlett_test([each.var(ddof=1) for each in samples], [len(each) - 1 for each in samples])
    assert (test.statistic, test.p_value) == pytest.approx(tuple(stats.bartlett(*samples)))


def test_published_f_tests():
    assert nested_f_test(0.31**2 * 128, 128, 0.21**2 * 125, 125).statistic == pytest.approx(51.3, abs=0.05)
    curved = nested_f_test(5.6**2 * 46, 46, 4.2**2 * 43, 43)
    assert curved == (pytest.approx(12.9, abs=0.05), (3, 43), pytest.approx(stats.f.sf(curved.statistic, 3, 43)))
    # Tables give 2.98 for the upper 5 % point of F(10, 10).
    for pair in [(2.978, 10, 1, 10), (1, 10, 2.978, 10)]:
        assert variance_ratio_test(*pair).p_value == pytest.approx(0.1, abs=1e-3)


@pytest.mark.parametrize(("confidence", "limit_s"), [(0.95, 0.505), (0.9, 0.420), (0.8, 0.316)])
def test_limits_on_the_change_at_gnz(confidence, limit_s):
    found = term_changes(terms(TERMS_LATER, 0.13), terms(TERMS_1965, 0.18), confidence=confidence)
    gnz = found.set_index(["station", "phase"]).loc["GNZ", "P"]
    assert (gnz.change_s, gnz.error_s, gnz.upper_limit_s) == pytest.approx((0.119, 0.235, limit_s), abs=0.001)


def test_the_command_takes_tables_of_terms(tmp_path):
    terms(TERMS_LATER, 0.13).to_csv(tmp_path / "old.csv", index=False)
    terms(TERMS_1965, 0.18).to_csv(tmp_path / "new.csv", index=False)
    done = run_fastloc("assess", "changes", "old.csv", "new.csv", "--confidence", 0.95, cwd=tmp_path)
    found = pd.read_csv(StringIO(done.stdout))
    assert found.query("station == 'GNZ' and phase == 'P'").upper_limit_s.item() == pytest.approx(0.505, abs=0.001)
    assert found.adjusted_p_value[0] == pytest.approx(15 * found.p_value.min())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nested_f_test(2, 10, 1, 10), "must exceed"),
        (lambda: variance_ratio_test(1, 5, np.nan, 5), "second_variance"),
        (lambda: bartlett_test([1, 2], [3]), "one length"),
        (lambda: bartlett_test([1, 0], [3, 3]), "variances must be positive"),
        (lambda: term_changes(terms(TERMS_1965, 0.1)[:2], terms(TERMS_1965, 0.1)), "share 2 terms"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
