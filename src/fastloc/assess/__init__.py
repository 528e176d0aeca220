"""Statistics of finished results: significance tests, data importances, the jackknife and bias."""

from fastloc.assess.changes import term_changes
from fastloc.assess.comparisons import compare_fits, compare_stations, compare_variances
from fastloc.assess.influence import delay_bias, importances
from fastloc.assess.leaving_out import jackknife
from fastloc.assess.significance import Significance, bartlett_test, nested_f_test, variance_ratio_test

__all__ = [
    "Significance",
    "bartlett_test",
    "compare_fits",
    "compare_stations",
    "compare_variances",
    "delay_bias",
    "importances",
    "jackknife",
    "nested_f_test",
    "term_changes",
    "variance_ratio_test",
]
