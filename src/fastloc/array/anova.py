"""Reading error by analysis of variance of repeated sources at one place (Corbishley 1969, section 1.4)."""

from dataclasses import replace
from typing import Any

import numpy as np

from fastloc.array.arguments import one_of, within
from fastloc.array.readings import Readings, Status, coded, gather, locate_sites, mark_unwanted
from fastloc.array.regression import SCREENS, Regression, zero_sums
from fastloc.array.result import ArrayResult, row_of
from fastloc.catalog.table import Columns, encoded
from fastloc.errors import InputError
from fastloc.io.array_tables import onset_table
from fastloc.io.inputs import PickSource
from fastloc.joint.blocked import SharedPrior
from fastloc.parallel.team import Team
from fastloc.progress import log
from fastloc.settings.reading import Reading


def reading_error(
    onsets: PickSource,
    *,
    phase: str | None = None,
    screen: str = "auto",
    cutoff: float = 3.0,
    encoding: str | None = None,
    date_order: str | None = None,
) -> ArrayResult:
    """The scatter left when onsets of events at one place are split into a part for each site and for each event.

    No positions are needed. Arrays are told apart by the column `array`, or else `network`.
    Tables: `arrays`, `sites`, `onsets`.
    """
    one_of("screen", screen, SCREENS)
    within("cutoff", cutoff, 1.5, 100)
    table = onset_table(onsets, Reading(encoding=encoding, date_order=date_order))
    key, status, names = locate_sites(table, None)
    mark_unwanted(table, status, phase)
    array_names = encoded(name.network for name in names)
    if "array" in table.columns:
        arrays = coded(table, "array")
        array_names = np.zeros(len(names), arrays.values.dtype)
        array_names[key] = table.array("array")
    readings = gather(table, status, key, np.unique(array_names, return_inverse=True)[1])
    readings = readings.without(np.diff(readings.first_row) < 2, Status.ALONE_IN_ITS_RECORDING)
    readings.report_unused()
    readings, _ = readings.with_used_sites_only()
    stations, site_arrays = encoded(names[key].station for key in readings.site_keys), array_names[readings.site_keys]

    rows: list[dict[str, Any]] = []
    residual_s, offset_s = np.full(len(table), np.nan), np.zeros(len(stations))
    for number, name in enumerate(np.unique(site_arrays)):
        # A copy of the status, since the other arrays' onsets are set aside only for this fit.
        own = replace(readings, status=status.copy())
        own, sites = own.without(readings.array != number, Status.USED).with_used_sites_only()
        regression = _two_way(own, [station.decode(errors="replace") for station in stations[sites]])
        fit = regression.fit(np.ones(len(own.rows), bool))
        if screen != "never":
            fit = regression.readmitting(regression.without_blunders(fit))
        fit, statistics = regression.screened(fit, screen, cutoff)
        status[own.rows[~fit.is_kept]] = Status.OUTLIER
        residual_s[own.rows], offset_s[sites] = fit.residual_s, fit.shared
        rows.append(
            {
                "array": name,
                "reading_error_s": fit.sigma_s,
                "n_events": own.n_recordings,
                "n_sites": len(sites),
                "n_onsets": fit.is_kept.sum(),
                "n_outliers": (~fit.is_kept).sum(),
                "dof": round(fit.dof),
            }
            | {key: statistics[key][-1] for key in ("skewness", "excess_kurtosis")}
        )
    found: Columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    if all(np.isnan(row["reading_error_s"]) for row in rows):
        raise InputError(f"{table.source}: a reading error needs two or more events (event_id) at the same sites")
    if min(row["n_onsets"] for row in rows) < 50:
        log.warning("a reading error from fewer than 50 onsets is rough")
    tables: dict[str, Columns] = {
        "arrays": found,
        "sites": {"array": site_arrays, "station": stations, "offset_s": offset_s},
        "onsets": readings.columns(residual_s=residual_s[readings.rows]),
    }
    return ArrayResult("reading-error", row_of(found, 0) if len(rows) == 1 else {"n_arrays": len(rows)}, tables)


def _two_way(readings: Readings, stations: list[str]) -> Regression:
    nothing, ones = np.zeros(len(stations)), np.ones(len(readings.rows))
    return Regression(
        readings.first_row,
        readings.site.astype(np.int32)[:, None],
        ones[:, None],
        readings.times()[1],
        ones,
        SharedPrior(nothing, nothing, zero_sums(readings.array_of_site, len(stations)), np.zeros(1)),
        lambda site: f"the offset of {stations[site]}",
        Team(threads=1),
    )
