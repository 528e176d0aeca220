"""Slowness by distance from the onsets of many events at one or more arrays (Corbishley 1969, chapter 2)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fastloc.array import arguments
from fastloc.array.arguments import listed, one_of, student, within
from fastloc.array.curve_model import CurveModel
from fastloc.array.curves import Curve
from fastloc.array.layout import Indices, Layout, toward, vertical_slowness
from fastloc.array.readings import Readings, Status, at_arrays, numbered, sources_of
from fastloc.array.regression import SCREENS, Fit, Regression, zero_sums
from fastloc.array.result import ArrayResult
from fastloc.array.shells import Shells, model_from
from fastloc.array.site_terms import GivenTerms, harmonic_basis, term_columns
from fastloc.array.sources import ResultSource, result_table
from fastloc.array.wave_errors import mean_and_sd, warn_if_near
from fastloc.catalog.table import Columns, Table, Text
from fastloc.earth.geodesy import KM_PER_DEGREE, Floats
from fastloc.errors import InputError
from fastloc.io.array_tables import TERMS, event_table, onset_table, read_sites
from fastloc.io.inputs import PickSource, TableSource
from fastloc.io.models import ModelSource
from fastloc.joint.blocked import SharedPrior
from fastloc.parallel.team import Team
from fastloc.progress import log
from fastloc.settings.reading import Reading

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_BIN_DEG = 2.0
_N_SECTIONS = 5
_LOOSE_S_DEG = 1.0
# About 1 % in velocity.
_LOOSE_LEVEL_S_DEG = 0.07


def slowness_curve(
    onsets: PickSource,
    stations: TableSource,
    events: "TableSource | None" = None,
    *,
    bins_deg: Sequence[float] | None = None,
    model: ModelSource = "ak135",
    depth_correction: bool = True,
    relative: bool = False,
    harmonics: int | None = None,
    staged: bool = False,
    site_terms: "ResultSource | None" = None,
    surface_velocity_km_s: float | None = None,
    fix_first_s_deg: float | None = None,
    fix_last_s_deg: float | None = None,
    span_time_s: float | None = None,
    phase: str | None = None,
    screen: str = "auto",
    cutoff: float = 3.0,
    confidence: float = 0.9,
    encoding: str | None = None,
    date_order: str | None = None,
    comm: "Intracomm | None" = None,
    threads: int | None = None,
) -> ArrayResult:
    """Solve for dT/dΔ in each bin of distance, a term for each site and a constant for each recording.

    Without `events` the onsets must have `distance_deg` and `back_azimuth_deg`. `bins_deg` are edges, by default every
    2°. `model` serves the focal-depth correction and, if `relative`, is the curve whose departures are solved for.
    `harmonics` (0, 1 or 2) is the order of the site terms in azimuth, by default the highest that is significant; they
    are solved for with the curve, or site by site if `staged`. `site_terms`, or else the height delays of rock of
    `surface_velocity_km_s`, are subtracted first. The end bins, and the time across all the bins, can be held exactly.

    Tables: `curve`, `terms`, `arrays`, `recordings`, `sections`, `statistics`, `onsets`. `covariance` is the curve's.
    Under MPI every rank makes the call, and gets the same result.
    """
    one_of("harmonics", harmonics, (None, 0, 1, 2))
    one_of("screen", screen, SCREENS)
    within("cutoff", cutoff, 1.5, 100)
    within("surface_velocity_km_s", surface_velocity_km_s or None, 0.05, 20)
    within("fix_first_s_deg", fix_first_s_deg, 0, 1000)
    within("fix_last_s_deg", fix_last_s_deg, 0, 1000)
    within("span_time_s", span_time_s, 0, 1e5)
    if site_terms is not None and surface_velocity_km_s:
        raise InputError("site terms already contain the height delays; give them or surface_velocity_km_s, not both")
    confidence, team = arguments.probability(confidence), Team(comm, threads)
    edges = None if bins_deg is None else arguments.increasing("bins_deg", bins_deg)
    options = Reading(encoding=encoding, date_order=date_order)
    sites, shells = read_sites(stations, options), Shells(model_from(model))
    catalog = None if events is None else event_table(events, options)
    design = _Design(*at_arrays(onset_table(onsets, options), sites, phase), catalog, shells, depth_correction, edges)
    readings, layout, n_sites = design.readings, design.layout, len(design.layout)
    basis = harmonic_basis(design.azimuth_deg)[design.recording]

    reference = shells.slowness(design.distance_deg)
    baseline = shells.slowness(design.nodes.distance_deg) * relative
    known_s = (reference * relative)[design.recording] * design.lever_deg
    given, height_s = np.zeros((n_sites, 5)), np.zeros(n_sites)
    if site_terms is not None:
        terms = GivenTerms(result_table(site_terms, TERMS, options), layout)
        known_s += terms.delay_s(readings.site, basis, design.distance_deg[design.recording])
        given = terms.widest
    elif surface_velocity_km_s:
        delay_s_km = vertical_slowness(surface_velocity_km_s, reference / KM_PER_DEGREE)
        known_s += layout.relief_km[readings.site] * delay_s_km[design.recording]
        height_s = layout.relief_km * delay_s_km.mean()
    regression = design.regression(
        known_s, _ties(design.nodes, baseline, fix_first_s_deg, fix_last_s_deg, span_time_s), team
    )
    with team.single_threaded_blas():
        solved = CurveModel(regression, basis, layout, screen != "never")
        order = solved.add_harmonics(harmonics, staged)
        solved.fit, statistics = solved.regression.screened(solved.fit, screen, cutoff)
    fit = solved.fit
    readings.status[readings.rows[~fit.is_kept]] = Status.OUTLIER
    if not fit.is_kept.all():
        log.info("%s onsets are left out as outliers", f"{(~fit.is_kept).sum():,}")

    bins, factor = slice(n_sites, n_sites + len(design.nodes)), float(student(confidence, fit.dof))
    covariance = solved.covariance()
    curve = Curve(design.nodes.distance_deg, baseline + fit.shared[bins], covariance[bins, bins], design.nodes.bins_deg)
    level_error = factor * curve.sd_of(np.full((1, len(curve)), 1 / len(curve)))[0]
    if solved.scatter and level_error > _LOOSE_LEVEL_S_DEG:
        log.warning(
            "azimuthal site terms could shift the whole curve by %.2f s/deg; span_time_s or a fixed bin would hold it",
            level_error,
        )
    coefficients = given + solved.coefficients()
    term_table = layout.columns() | {
        "n_onsets": np.bincount(readings.site[fit.is_kept], minlength=n_sites),
        "harmonics": solved.orders,
        "delay_s": coefficients[:, 0],
        "delay_error_s": factor * np.sqrt(np.diag(covariance)[:n_sites]),
        **({"height_delay_s": height_s} if surface_velocity_km_s else {}),
        **term_columns(coefficients),
    }
    fitted = (reference * relative) + fit.shared[bins][design.bin]
    tables: dict[str, Columns] = {
        "curve": _curve_table(curve, design, fit, factor, shells),
        "terms": term_table,
        "arrays": design.array_table(fit),
        "recordings": design.recording_table(fit, fitted),
        "sections": design.section_table(fit, coefficients[:, 0]),
        "statistics": statistics,
        "onsets": readings.columns(residual_s=fit.residual_s),
    }
    summary = {
        "n_arrays": len(layout.array_names),
        "n_sites": n_sites,
        "n_recordings": readings.n_recordings,
        "n_onsets": fit.is_kept.sum(),
        "n_outliers": (~fit.is_kept).sum(),
        "n_bins": len(curve),
        "n_free_parameters": fit.factor.shape[1],
        "harmonics": order,
        **solved.scatter,
        "level_error_s_deg": level_error,
        "sigma_s": fit.sigma_s,
        "dof": fit.dof,
        "confidence": confidence,
        "errors_are_correlated": True,
    }
    return ArrayResult("curve", summary, tables, {"covariance": covariance[bins, bins]})


class _Design:
    """The recordings that can be used, with their bins and the lever F of each onset, in degrees."""

    def __init__(
        self,
        readings: Readings,
        layout: Layout,
        catalog: Table | None,
        shells: Shells,
        depth_correction: bool,
        edges: Floats | None,
    ) -> None:
        if catalog is None and not {"distance_deg", "back_azimuth_deg"} <= readings.table.columns.keys():
            raise InputError("the curve needs a table of events, or distance_deg and back_azimuth_deg with the onsets")
        readings = readings.without(np.diff(readings.first_row) < 2, Status.ALONE_IN_ITS_RECORDING)
        epicentral, azimuth, depth = sources_of(readings, layout, catalog)
        is_placed = ~np.isnan(epicentral + azimuth)
        readings = readings.without(~is_placed, Status.EVENT_HAS_NO_POSITION)
        distance = epicentral[is_placed]
        if depth_correction:
            if is_placed.any() and (n_lacking := np.isnan(depth[is_placed]).sum()):
                log.warning("%s recordings have no depth_km, and are taken to be of surface sources", f"{n_lacking:,}")
            distance = shells.surface_distance(distance, np.nan_to_num(depth[is_placed]))
        is_reached = ~np.isnan(distance)
        readings, distance = readings.without(~is_reached, Status.TOO_NEAR_FOR_ITS_DEPTH), distance[is_reached]
        if edges is None:
            span = np.array([distance.min(initial=180), distance.max(initial=0)]) // _BIN_DEG
            edges = _BIN_DEG * np.arange(span[0], max(span) + 2)
        is_inside = (distance >= edges[0]) & (distance <= edges[-1])
        readings = readings.without(~is_inside, Status.OUTSIDE_THE_BINS)
        readings.report_unused()
        chosen = np.flatnonzero(is_placed)[is_reached][is_inside]
        self.epicentral_deg, self.azimuth_deg, self.distance_deg = (
            epicentral[chosen],
            azimuth[chosen],
            distance[is_inside],
        )

        self.readings, used = readings.with_used_sites_only()
        if len(used) < len(layout):
            log.warning("no usable onset is left at %s", listed(np.delete(layout.labels, used)))
        self.layout = layout.part(used)
        self.recording = self.readings.recording
        place_km = self.layout.east_north_km[self.readings.site]
        self.lever_deg = -(place_km * toward(self.azimuth_deg)[self.recording]).sum(axis=1) / KM_PER_DEGREE
        self.weight = self.readings.weights()[0]
        self._place_in_bins(edges)
        nearness = {"slowness_s_deg": shells.slowness(self.distance_deg)}
        warn_if_near(self.distance_deg, self.layout.aperture_km[self.readings.array], nearness)

    def _place_in_bins(self, edges: Floats) -> None:
        index = np.minimum(np.searchsorted(edges, self.distance_deg, side="right"), len(edges) - 1) - 1
        filled, self.bin = numbered(index, len(edges) - 1)
        if empty := [f"{edges[k]:g}-{edges[k + 1]:g}°" for k in np.delete(np.arange(len(edges) - 1), filled)]:
            log.warning("bins with no events are left out: %s", listed(empty))
        # A bin's slowness is a mean of its recordings', weighted thus, and so belongs to the like mean of distance.
        pull = self._per_recording(self.weight * self._centred_lever(self.weight) ** 2) + 1e-30
        distance = np.bincount(self.bin, pull * self.distance_deg) / np.bincount(self.bin, pull)
        self.nodes = Curve(distance, 0 * distance, bins_deg=np.column_stack([edges[filled], edges[filled + 1]]))

    def _per_recording(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.readings.first_row[:-1])

    def _centred_lever(self, weight: Floats) -> Floats:
        return (
            self.lever_deg
            - (self._per_recording(weight * self.lever_deg) / self._per_recording(weight))[self.recording]
        )

    def regression(self, known_s: Floats, ties: tuple[Floats, Floats], team: Team) -> Regression:
        readings, n_sites, bins_deg = self.readings, len(self.layout), self.nodes.bins_deg
        assert bins_deg is not None
        names = [f"the term of {label}" for label in self.layout.labels]
        names += [f"the slowness at {low:g}-{high:g}°" for low, high in bins_deg]
        constraints = np.vstack(
            [zero_sums(readings.array_of_site, len(names)), np.pad(ties[0], ((0, 0), (n_sites, 0)))]
        )
        totals = np.append(np.zeros(len(self.layout.array_names)), ties[1])
        return Regression(
            readings.first_row,
            np.column_stack([readings.site, n_sites + self.bin[self.recording]]).astype(np.int32),
            np.column_stack([np.ones(len(known_s)), self.lever_deg]),
            readings.times()[1] - known_s,
            self.weight,
            SharedPrior(np.zeros(len(names)), np.zeros(len(names)), constraints, totals),
            names.__getitem__,
            team,
        )

    def array_table(self, fit: Fit) -> Columns:
        layout, n_arrays = self.layout, len(self.layout.array_names)
        count, _, sd_s = mean_and_sd(
            layout.array[self.readings.site][fit.is_kept], fit.residual_s[fit.is_kept], n_arrays
        )
        return {
            "array": layout.array_names,
            "n_sites": np.bincount(layout.array),
            "aperture_km": layout.aperture_km,
            "n_recordings": np.bincount(self.readings.array, minlength=n_arrays),
            "n_onsets": count,
            "rms_s": sd_s,
        }

    def recording_table(self, fit: Fit, fitted_s_deg: Floats) -> Columns:
        """With each recording's own slowness along its known azimuth, its constant being fitted afresh."""
        weight = self.weight * fit.is_kept
        lever = self._centred_lever(weight)
        pull = self._per_recording(weight * lever**2)
        pull[pull < 1e-18] = np.nan
        zero = self.readings.times()[0]
        constant: dict[str, Any] = {"time_s": zero + fit.constants} if zero.dtype.kind != "M" else {}
        return {
            "event_id": self.readings.events,
            "array": Text(self.readings.array, self.layout.array_names),
            "n_onsets": self._per_recording(fit.is_kept.astype(np.int64)),
            "epicentral_distance_deg": self.epicentral_deg,
            "distance_deg": self.distance_deg,
            "back_azimuth_deg": self.azimuth_deg,
            **(constant or {"time": zero + np.rint(fit.constants * 1e9).astype("m8[ns]")}),
            "slowness_s_deg": fitted_s_deg + self._per_recording(weight * lever * fit.residual_s) / pull,
            "slowness_sd_s_deg": fit.sigma_s / np.sqrt(pull),
        }

    def section_table(self, fit: Fit, delay_s: Floats) -> Columns:
        """Each site's constant term in a few sections of distance, to show what still depends on distance."""
        assert self.nodes.bins_deg is not None
        n_sections = min(_N_SECTIONS, len(self.nodes))
        section_of_bin: Indices = np.arange(len(self.nodes)) * n_sections // len(self.nodes)
        cell = self.readings.site * n_sections + section_of_bin[self.bin][self.recording]
        count, mean_s, sd_s = mean_and_sd(cell[fit.is_kept], fit.residual_s[fit.is_kept], len(self.layout) * n_sections)
        site, section = np.divmod(np.arange(len(count)), n_sections)
        first, stop = np.searchsorted(section_of_bin, [section, section + 1])
        names = self.layout.columns()
        return {name: names[name][site] for name in ("array", "network", "station")} | {
            "from_deg": self.nodes.bins_deg[first, 0],
            "to_deg": self.nodes.bins_deg[stop - 1, 1],
            "n_onsets": count,
            "delay_s": delay_s[site] + mean_s,
            "mean_residual_s": mean_s,
            "delay_sd_s": sd_s / np.sqrt(np.maximum(count, 1)),
        }


def _ties(
    nodes: Curve, baseline: Floats, first: float | None, last: float | None, span_time_s: float | None
) -> tuple[Floats, Floats]:
    """Rows over the bins, and their totals."""
    rows = np.vstack([np.eye(len(nodes))[[0, -1]], nodes.integration(nodes.span_deg[1:])])
    totals = np.array([first, last, span_time_s], np.float64)
    rows, totals = rows[~np.isnan(totals)], totals[~np.isnan(totals)]
    if len(rows) > len(nodes):
        raise InputError(f"{len(rows)} constraints are too many for {len(nodes)} bins")
    return rows, totals - rows @ baseline


def _curve_table(curve: Curve, design: _Design, fit: Fit, factor: float, shells: Shells) -> Columns:
    assert curve.bins_deg is not None
    sd, steps = curve.sd_of(np.eye(len(curve))), np.diff(np.eye(len(curve)), axis=0)
    step, step_error = np.append(np.nan, steps @ curve.slowness), np.append(np.nan, factor * curve.sd_of(steps))
    if np.median(curve.slowness) < 0:
        log.warning("the slowness is negative: do the back-azimuths point from the array to the source?")
    if loose := [f"{low:g}-{high:g}°" for low, high in curve.bins_deg[sd > _LOOSE_S_DEG]]:
        log.warning("slowness trades off against the site terms, or has few events, at %s", listed(loose))
    return {
        "from_deg": curve.bins_deg[:, 0],
        "to_deg": curve.bins_deg[:, 1],
        "distance_deg": curve.distance_deg,
        "n_recordings": np.bincount(design.bin),
        "slowness_s_deg": curve.slowness,
        "slowness_error_s_deg": factor * sd,
        "slowness_sd_s_deg": sd,
        "model_slowness_s_deg": shells.slowness(curve.distance_deg),
        "step_s_deg": step,
        "step_error_s_deg": step_error,
        "step_is_significant": np.abs(step) > step_error,
    }
