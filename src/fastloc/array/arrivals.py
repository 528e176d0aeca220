"""The slowness and back-azimuth of arrivals at an array, one event at a time or jointly."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.array import arguments, onsets
from fastloc.array.arguments import listed, one_of, within
from fastloc.array.layout import Indices, Layout, azimuth_of, toward, turn_deg, vertical_slowness
from fastloc.array.plane_wave import PlaneWaves, consistent_onsets, sums
from fastloc.array.readings import Readings, Status, at_arrays, coded, numbered, sources_of
from fastloc.array.result import ArrayResult, row_of
from fastloc.array.screening import FINEST_S, MAD_TO_SD
from fastloc.array.site_terms import GivenTerms, harmonic_basis
from fastloc.array.sources import ResultSource, result_table
from fastloc.array.wave_errors import ErrorModel, describe, mean_and_sd, warn_if_near
from fastloc.catalog.table import Columns, Table, Text, plain
from fastloc.earth.geodesy import KM_PER_DEGREE, Floats
from fastloc.errors import InputError
from fastloc.io.array_tables import TERMS, event_table, onset_table, read_sites
from fastloc.io.array_waveforms import Waveforms, are_waveforms
from fastloc.io.inputs import TableSource
from fastloc.progress import log
from fastloc.ragged import reduce_groups
from fastloc.settings.reading import Reading

_CLUSTER_SPAN_DEG = 5.0
_JOINT_CUTOFF = 5.0
_NEEDS_WINDOW = "waveforms need both start and window_s; a table of onsets takes neither, nor a band"


def slowness(
    source: Any,
    stations: TableSource,
    *,
    start: Any = None,
    window_s: float | None = None,
    band_hz: Sequence[float] | None = None,
    method: str = "correlation",
    channel: str | None = None,
    max_slowness_s_km: float | None = None,
    phase: str | None = None,
    events: "TableSource | None" = None,
    site_terms: "ResultSource | None" = None,
    surface_velocity_km_s: float | None = 4.5,
    reading_error_s: float | None = None,
    site_error_s: float = 0.0,
    joint: bool = False,
    robust: bool = True,
    confidence: float = 0.9,
    encoding: str | None = None,
    date_order: str | None = None,
) -> ArrayResult:
    """Fit plane waves to onsets.

    With `start` and `window_s`, `source` is an ObsPy Stream or waveform files, whose onsets are measured by `method`
    in a window that opens at `start` at the array's centre. Without them it is a table of onsets of any number of
    events. `joint` adds one slowness for all the events of each cluster.

    Elevation delays are those of rock of `surface_velocity_km_s`; None or 0 leaves them out. `site_terms` contain them,
    and take their place. Errors come from the scatter, but are never below what `reading_error_s` implies;
    `site_error_s` adds an error that each station repeats in every event.

    Tables: `events`, `onsets`, `stations` and, if joint, `clusters`. The summary holds the fit if there is only one.
    """
    within("window_s", window_s, 1e-6, 1e6)
    within("max_slowness_s_km", max_slowness_s_km, 1e-4, 100)
    within("surface_velocity_km_s", surface_velocity_km_s or None, 0.05, 20)
    within("reading_error_s", reading_error_s, FINEST_S, 100)
    within("site_error_s", site_error_s, 0, 100)
    one_of("method", method, onsets.METHODS)
    confidence, band = arguments.probability(confidence), arguments.band(band_hz)
    options = Reading(encoding=encoding, date_order=date_order)
    sites = read_sites(stations, options)
    catalog = None if events is None else event_table(events, options)
    measured = None
    if start is None and window_s is None and band is None:
        readings, layout = at_arrays(_table_not_waveforms(source, options), sites, phase)
    elif start is None or window_s is None:
        raise InputError(_NEEDS_WINDOW)
    else:
        waveforms = Waveforms(source, start)
        measured = onsets.measure(waveforms, sites, window_s, band, method, channel, max_slowness_s_km)
        readings, layout = at_arrays(measured.table, sites, status=measured.status)
        catalog = None if catalog is None else _latest_before(catalog, waveforms.start)
    readings.report_unused()

    terms = None if site_terms is None else GivenTerms(result_table(site_terms, TERMS, options), layout)
    fitter = _Fitter(readings, layout, catalog, terms, surface_velocity_km_s)
    errors = ErrorModel(reading_error_s or fitter.stated_s, site_error_s, confidence)
    every = np.arange(readings.n_recordings)
    fit = fitter.fit(every)
    # The delays depend on the slowness, which outliers distort at first.
    for _ in range(2 * robust):
        judged_s = fitter.delay_s
        fitter.reject_outliers(errors.reading_s or (None if measured is None else measured.period_s / 20))
        fit = fitter.fit(every)
        if np.abs(fitter.delay_s - judged_s).max() <= 0.1 * np.median(np.abs(fit.residual_s)):
            break
    if not (fit.n_used >= 3).any() and not joint:
        raise InputError(f"{readings.table.source}: no event has onsets at the three sites that a slowness needs")
    columns, without = describe(fit, np.arange(len(readings.rows)), fitter.recording, errors)
    tables: dict[str, Columns] = {"events": fitter.event_columns(fit, columns)}
    _report_unresolved(tables["events"], readings.events, len(layout.array_names) > 1, joint)
    if joint:
        fit, clusters, without = _fit_clusters(fitter, tables["events"], errors, robust)
        tables = {"clusters": clusters} | tables

    readings.status[readings.rows[~fitter.is_kept]] = Status.OUTLIER
    if not fitter.is_kept.all():
        culprits = listed(np.unique(np.array(layout.labels)[readings.site[~fitter.is_kept]]))
        log.warning("outliers left out: %d, at %s", (~fitter.is_kept).sum(), culprits)
    residual_s = np.where(fit.dof[fit.group] > 0, fit.residual_s, np.nan)
    tables["onsets"] = readings.columns(
        delay_s=fitter.delay_s,
        residual_s=residual_s,
        toward_source_km=(fitter.place_km * toward(azimuth_of(fit.slowness))[fit.group]).sum(axis=1),
        slowness_without_s_deg=np.linalg.norm(without, axis=1) * KM_PER_DEGREE,
        back_azimuth_without_deg=azimuth_of(without),
    )
    count, mean_s, sd_s = mean_and_sd(readings.site, np.where(fitter.is_kept, residual_s, np.nan), len(layout))
    tables["stations"] = layout.columns() | {
        "n_onsets": count,
        "n_outliers": np.bincount(readings.site[~fitter.is_kept], minlength=len(layout)),
        "mean_residual_s": mean_s,
        "residual_sd_s": sd_s,
    }
    main = next(iter(tables.values()))
    summary = row_of(main, 0) if fit.n_groups == 1 else {"n_events": readings.n_recordings}
    if measured is not None:
        summary |= {"method": method, "window_s": window_s, "period_s": measured.period_s}
    return ArrayResult(
        "slowness", summary | {"confidence": confidence}, tables, None if measured is None else measured.arrays
    )


def _table_not_waveforms(source: Any, options: Reading) -> Table:
    try:
        return onset_table(source, options)
    except InputError:
        if are_waveforms(source):
            raise InputError(_NEEDS_WINDOW) from None
        raise


def _latest_before(catalog: Table, start: np.datetime64) -> Table:
    """The event that a window of waveforms is of."""
    if len(catalog) == 1:
        return catalog
    age = (start - catalog.array("time", np.datetime64("NaT", "ns"))) / np.timedelta64(1, "s")
    if not ((age >= 0) & (age < 7200)).any():
        raise InputError(f"{catalog.source}: has no event in the two hours before the window")
    row = int(np.argmin(np.where(age >= 0, age, np.inf)))
    log.info("the event is taken to be %s", listed(catalog.array("event_id")[row : row + 1]))
    return catalog.only(np.arange(len(catalog)) == row)


class _Fitter:
    """The onsets, with delays that are brought into step with the slowness fitted to them."""

    def __init__(
        self, readings: Readings, layout: Layout, catalog: Table | None, terms: GivenTerms | None, speed: float | None
    ) -> None:
        self.readings, self.layout, self._terms, self._speed_km_s = readings, layout, terms, speed
        self.recording, self.place_km = readings.recording, layout.east_north_km[readings.site]
        self._zero, self._time_s = readings.times()
        self.weight, self.stated_s = readings.weights()
        self.distance_deg, self.azimuth_deg, _ = sources_of(readings, layout, catalog)
        if catalog is not None and np.isnan(self.distance_deg).any():
            lacking = np.unique(plain(readings.events)[np.isnan(self.distance_deg)])
            log.warning("%s has no position for the events %s", catalog.source, listed(lacking))
        self.is_kept = np.ones(len(self._time_s), bool)
        self.delay_s = self._delays(np.full((readings.n_recordings, 2), np.nan))

    def _delays(self, slowness: Floats) -> Floats:
        site, delay_s = self.readings.site, np.zeros(len(self.recording))
        size = np.nan_to_num(np.linalg.norm(slowness, axis=1))
        if self._speed_km_s:
            delay_s = self.layout.relief_km[site] * vertical_slowness(self._speed_km_s, size)[self.recording]
        if self._terms is None:
            return delay_s
        azimuth = np.where(np.isnan(self.azimuth_deg), azimuth_of(slowness), self.azimuth_deg)
        given_s = self._terms.delay_s(site, harmonic_basis(azimuth)[self.recording], self.distance_deg[self.recording])
        return np.where(self._terms.has_term[site], given_s, delay_s)

    def fit(self, group: Indices) -> PlaneWaves:
        for _ in range(20):
            weight, used_s = self.weight * self.is_kept, self.delay_s
            fit = PlaneWaves(self.place_km, self._time_s - used_s, weight, self.recording, group)
            self.delay_s = self._delays(np.where((fit.rank == 2)[:, None], fit.slowness, np.nan)[group])
            if np.abs(self.delay_s - used_s).max() < 1e-9:
                break
        return fit

    def reject_outliers(self, expected_s: float | None) -> None:
        # Times rounded to a coarse tick can fall on a plane exactly, by chance.
        tick_s = np.gcd.reduce(np.rint(self._time_s * 1e6).astype(np.int64)) / 1e6
        finest_s = max(min(tick_s, 0.1) / 2, FINEST_S)
        corrected_s, first_row = self._time_s - self.delay_s, self.readings.first_row
        self.is_kept = consistent_onsets(self.place_km, corrected_s, self.weight, first_row, expected_s, finest_s)

    def event_columns(self, fit: PlaneWaves, described: dict[str, Any]) -> Columns:
        readings, layout = self.readings, self.layout
        columns: dict[str, Any] = {"event_id": readings.events, "array": Text(readings.array, layout.array_names)}
        columns |= described
        if self._zero.dtype.kind == "M":
            columns["time"] = self._zero + np.rint(fit.centre_time_s * 1e9).astype("m8[ns]")
        else:
            columns["time_s"] = self._zero + fit.centre_time_s
        if not np.isnan(self.azimuth_deg).all():
            along_km = (self.place_km * toward(np.nan_to_num(self.azimuth_deg))[self.recording]).sum(axis=1)
            place_km, every = np.column_stack([along_km, 0 * along_km]), np.arange(readings.n_recordings)
            radial = PlaneWaves(place_km, self._time_s - self.delay_s, fit.weight, self.recording, every)
            is_known = (radial.rank > 0) & ~np.isnan(self.azimuth_deg)
            columns |= {
                "distance_deg": self.distance_deg,
                "source_back_azimuth_deg": self.azimuth_deg,
                "azimuth_anomaly_deg": turn_deg(described["back_azimuth_deg"] - self.azimuth_deg),
                "radial_slowness_s_deg": np.where(is_known, radial.slowness[:, 0] * KM_PER_DEGREE, np.nan),
            }
            warn_if_near(self.distance_deg, layout.aperture_km[readings.array], described)
        return columns


def _report_unresolved(columns: Columns, ids: Text, with_array: bool, joint: bool) -> None:
    status, names = plain(columns["status"]), plain(ids)
    if with_array:
        names = np.strings.add(np.strings.add(names, b" at "), plain(columns["array"]))
    causes = {
        b"collinear": "the sites lie on one line, so only the slowness along it is known",
        b"azimuth undefined": "the wave cannot be told from a vertical one, so it has no back-azimuth",
        b"too few sites": "there is no slowness from fewer than three sites",
        b"no errors": "three onsets fit any plane wave; give reading_error_s to have errors",
    }
    for cause, text in causes.items():
        if (status == cause).any():
            which = listed(names[status == cause])
            (log.info if joint else log.warning)("%s%s", text, which and f": {which}")


def _fit_clusters(
    fitter: _Fitter, singles: Columns, errors: ErrorModel, robust: bool
) -> tuple[PlaneWaves, Columns, Floats]:
    """The joint fits, their table, and for each onset the slowness of its cluster without its station."""
    readings, layout = fitter.readings, fitter.layout
    labels, n_arrays = coded(readings.table, "cluster")[readings.rows[readings.first_row[:-1]]], len(layout.array_names)
    keys, cluster = numbered(labels.codes.astype(np.int64) * n_arrays + readings.array, len(labels.values) * n_arrays)
    fit = fitter.fit(cluster)
    while robust and (is_wild := _worst_of_each_event(fit, readings.first_row, errors.reading_s)).any():
        fitter.is_kept &= ~is_wild
        fit = fitter.fit(cluster)
    pairs, unit = numbered(fit.group * len(layout) + readings.site, len(keys) * len(layout))
    described, without = describe(fit, unit, pairs // len(layout), errors)

    azimuth = plain(singles["back_azimuth_deg"])
    mean_azimuth = azimuth_of(sums(cluster, np.nan_to_num(toward(azimuth)), len(keys)))
    count, offset, azimuth_sd = mean_and_sd(cluster, turn_deg(azimuth - mean_azimuth[cluster]), len(keys))
    _, speed, speed_sd = mean_and_sd(cluster, plain(singles["speed_km_s"]), len(keys))
    columns: dict[str, Any] = {
        "cluster": labels.values[keys // n_arrays],
        "array": layout.array_names[keys % n_arrays],
        "n_events": np.bincount(cluster),
        **described,
        "mean_back_azimuth_deg": np.where(count > 0, (mean_azimuth + offset) % 360, np.nan),
        "back_azimuth_scatter_deg": azimuth_sd,
        "mean_speed_km_s": speed,
        "speed_scatter_km_s": speed_sd,
    }
    # Events spread evenly over a span scatter by 0.29 of it.
    _, noise, _ = mean_and_sd(cluster, plain(singles["back_azimuth_sd_deg"]) ** 2, len(keys))
    if (is_wide := azimuth_sd**2 > 4 * np.nan_to_num(noise) + (0.29 * _CLUSTER_SPAN_DEG) ** 2).any():
        log.warning(
            "events fitted jointly scatter by %.0f° in back-azimuth, more than their errors explain; "
            "split them with a column named cluster",
            azimuth_sd[is_wide].max(),
        )
    _report_unresolved(columns, Text.coding(columns["cluster"]), n_arrays > 1, joint=False)
    return fit, columns, without[unit]


def _worst_of_each_event(fit: PlaneWaves, first_row: Indices, stated_s: float | None) -> NDArray[np.bool_]:
    """Where it is far out. The other events expose an onset that its own are too few to."""
    size = np.abs(fit.residual_s) * np.sqrt(fit.weight)
    used = np.flatnonzero(fit.weight > 0)
    ordered = size[used[np.lexsort((size[used], fit.group[used]))]]
    median = ordered[np.cumsum(fit.n_used) - (fit.n_used + 1) // 2]
    scale = MAD_TO_SD * median * np.sqrt(fit.n_used / np.maximum(fit.dof, 1))
    bound = np.where(fit.dof >= 10, _JOINT_CUTOFF * np.maximum(scale, max(stated_s or 0, FINEST_S)), np.inf)
    worst = np.repeat(reduce_groups(np.maximum, size, first_row, 0.0), np.diff(first_row))
    return (size > bound[fit.group]) & (size == worst)
