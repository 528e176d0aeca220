"""The work of one round of fitting a field, on events laid out in clusters."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fastloc.earth.geodesy import LocalFrame
from fastloc.joint.jhd import TermFit
from fastloc.joint.model_error import ModelError
from fastloc.joint.multiscale.basis import Basis, Coefficients
from fastloc.joint.multiscale.clusters import Clustering
from fastloc.joint.multiscale.grids import level_of, node_positions_km, positions_km
from fastloc.joint.multiscale.scales import Scales, choose_scales
from fastloc.joint.multiscale.solver import FieldSolver
from fastloc.joint.multiscale.variogram import fit_variograms, sample_in_order
from fastloc.joint.paths import PathGrid
from fastloc.joint.stages import ConstantTerms, reweigh
from fastloc.joint.state import State
from fastloc.joint.withheld import LARGEST_S, Withheld
from fastloc.location.hypocentres import Effort, Hypocentres
from fastloc.location.noise import estimate_noise, sample_events
from fastloc.parallel.exact import exact_sum
from fastloc.parallel.routing import Route
from fastloc.progress import report_progress
from fastloc.ragged import ROWS_PER_CHUNK, rows_of, spread, starts_of

# A round ends when an iteration lowers the cost by less than this for each event.
_LEAST_GAIN = 0.01
# Model error gathers along a ray, so its variance grows with the length, plus this for what is near the ends.
_END_KM = 5.0


@dataclass
class FieldState(State):
    """`events` also holds the sources under constant terms, those that fixed the clusters, and the field's anchors."""

    constant_fit: TermFit | None = None
    model_error: ModelError | None = None
    anomaly: NDArray[np.float64] | None = None
    scales: Scales | None = None
    coefficients: Coefficients | None = None  # this rank's

    @property
    def path_grid(self) -> PathGrid:
        assert self.model_error is not None
        return self.model_error.grid


class FieldFit:
    """The anchors are the positions at which the field is read. They follow the events from round to round."""

    def __init__(self, constant: ConstantTerms, state: FieldState) -> None:
        self._home, self._terms, self._channels = constant.hypocentres, constant.terms, constant.job.packed.channels
        self._team, self._frame = self._home.team, LocalFrame(*state.path_grid.centre_deg)
        _release(self._home, "delay_s")
        self._clustering = Clustering(
            self._home, positions_km(self._frame, state.events["clustered_at"][self._home.located])
        )
        self.hypocentres = self._clustering.hypocentres
        self._n_events = int(self._team.reduce(len(self.hypocentres.sources)))
        self._wave = self._home.setting.wave[self._terms.channels]
        sites, site = self._channels.sites, self._channels.site[self._terms.channels]
        self._sensors_km = positions_km(self._frame, np.column_stack([sites.normals[site], sites.depth_km[site]]))
        self._anchors: NDArray[np.float64] | None = None

    @contextmanager
    def withholding(self) -> Iterator[Withheld]:
        withheld = Withheld(self.hypocentres)
        yield withheld
        withheld.restore()

    def choose_scales(self, state: FieldState) -> tuple[Scales, Coefficients]:
        """The scales, and the constant terms as the first coefficients of a field."""
        at, team, fit = self.hypocentres, self._team, state.fit
        self._take_events(state)
        at.delay_s[...] = np.append(fit.terms_s, 0).astype(np.float32)[at.observations.channel]
        at.delay_s += self._path_delays_s(state, at.sources)
        reweigh(at, fit.noise)
        events = sample_in_order(self._clustering.place, self._n_events)
        at.linearise(events)
        where_km = positions_km(self._frame, at.sources[events])
        variograms = fit_variograms(at, events, self._clustering.place[events], where_km)
        picks = rows_of(at.observations.first_pick, events)
        scales = choose_scales(
            variograms,
            fit.noise.typical_s,
            float(np.linalg.norm(np.ptp(np.percentile(team.gather_everywhere(where_km), [2, 98], axis=0), axis=0))),
            float(np.median(team.gather_everywhere(np.linalg.norm(at.inverse_triangles[events, 1:3], axis=(1, 2))))),
            float(np.median(team.gather_everywhere(at.distance_km[picks][at.precision[picks] > 0]))),
        )
        n_terms = len(self._terms.channels) * team.is_root
        keys, channel = np.zeros(int(team.is_root), np.int64), np.arange(n_terms, dtype=np.int32)
        values_s = fit.terms_s[self._terms.channels[:n_terms]].astype(np.float32)
        return scales, Coefficients(keys, starts_of(np.full(len(keys), n_terms)), channel, values_s)

    def enter(self, state: FieldState) -> None:
        """Make the hypocentres and the field what the state says."""
        assert state.scales is not None and state.coefficients is not None
        self._take_events(state)
        if state.events["anchors"] is not self._anchors:
            self._anchors, spacing_km = state.events["anchors"], state.scales.spacing_km
            anchors = self._clustering.from_home(self._anchors[self._home.located])
            report_progress("varying terms, laying out grids", len(spacing_km) - 1)
            # Dropped first, so that two layouts are never held at once.
            self.__dict__.pop("basis", None)
            self.basis = Basis(
                self._clustering,
                spacing_km,
                positions_km(self._frame, anchors),
                state.scales.least_support,
                self._terms.column_of_channel[self.hypocentres.observations.channel],
                len(self._terms.channels),
            )
            self._path_s = self._path_delays_s(state, anchors)
        self.values = self.basis.adopt(self._on_their_owners(state.coefficients, state.scales))
        self._set_delays(self.values)
        reweigh(self.hypocentres, state.fit.noise)

    def leave(self, state: FieldState, move_anchors: bool) -> None:
        for name in ("sources", "findings", "rival_km"):
            state.events[name] = state.events[name].copy()
            state.events[name][self._home.located] = self._clustering.to_home(getattr(self.hypocentres, name))
        if move_anchors:
            state.events["anchors"] = state.events["sources"]
        state.coefficients = self.basis.owned(self.values)

    def solver(self, state: FieldState, is_first: bool = False) -> FieldSolver:
        self.hypocentres.linearise()
        return FieldSolver(self.basis, self._prior_precision(state, is_first))

    def improve(self, state: FieldState, effort: Effort, is_first: bool = False, tolerance: float = 0.05) -> None:
        """One joint step of the field, and then every event goes to its own minimum."""
        stage = f"varying terms, round {state.n_done - 1} of 4"
        self.solver(state, is_first).improve(
            self.values, _LEAST_GAIN * self._n_events, lambda count: report_progress(f"{stage}, iteration", count)
        )
        self._set_delays(self.values)
        self.hypocentres.locate(effort, tolerance, stage=f"{stage}, locating")

    def learn_noise(self, state: FieldState, withheld: Withheld) -> None:
        """The field has fitted some of the noise. Withheld picks are as much too large as the others are too small."""
        at, noise, team = self.hypocentres, state.fit.noise, self._team
        sample = sample_events(at)
        at.linearise(np.union1d(sample, withheld.events))
        picks = rows_of(at.observations.first_pick, sample)
        picks = picks[(at.precision[picks] > 0) & (at.leverage[picks] < 0.9)]
        fitted = np.abs(at.residual_s[picks]) * at.precision[picks] / np.sqrt(1 - at.leverage[picks])
        of_hypocentre = np.sum(
            (at.slopes[withheld.picks, :, None] * at.inverse_triangles[withheld.event]).sum(axis=1) ** 2, axis=1
        )
        variance = (noise.standard_error_s(at, withheld.picks) / withheld.weight) ** 2 + of_hypocentre
        predicted = np.abs(at.residual_s[withheld.picks]) / np.sqrt(variance)
        inside, outside = (np.median(team.gather_everywhere(sizes)) for sizes in (fitted, predicted))
        spare = float(np.clip(inside / max(outside, 1e-9), 0.3, 1))
        noise = estimate_noise(at, sample, np.full(len(self._channels), spare), by_channel=True)
        state.fit = replace(
            state.fit, noise=noise, spare=spare, history=(*state.fit.history, float(noise.typical_s[0]))
        )

    def misfits_by_level(self, withheld: Withheld) -> tuple[list[float], list[float]]:
        """The misfit of the withheld picks with the field cut off after each level, and the standard error of its
        change from the level before; for level 0, of the change from there to the last."""
        level = spread(level_of(self.basis.keys), self.basis.first_entry[: len(self.basis.keys) + 1]).astype(np.uint8)
        anomaly_s = withheld.residuals_s() + self.hypocentres.delay_s[withheld.picks]
        sizes_s, values = [], np.zeros_like(self.values)
        for last in range(len(self.basis.spacing_km)):
            np.copyto(values[: len(level)], self.values[: len(level)], where=level == last)
            self._set_delays(values)
            sizes_s.append(np.minimum(np.abs(anomaly_s - self.hypocentres.delay_s[withheld.picks]), LARGEST_S))
        changes_s = [size_s - sizes_s[last - 1] for last, size_s in enumerate(sizes_s)]
        return (
            [exact_sum(self._team, size_s) / withheld.count for size_s in sizes_s],
            [float(np.sqrt(exact_sum(self._team, change_s**2))) / withheld.count for change_s in changes_s],
        )

    def constant_terms_s(self) -> NDArray[np.float64]:
        """Level 0, for each channel."""
        owned, terms_s = self.basis.owned(self.values), np.zeros(len(self._channels))
        entries = slice(owned.first_entry[np.count_nonzero(level_of(owned.keys) == 0)])
        terms_s[self._terms.channels[owned.channel[entries]]] = owned.value_s[entries]
        return self._team.reduce(terms_s)

    def hand_delays_home(self) -> None:
        del self.basis
        _release(self.hypocentres)
        self._clustering.picks_to_home(self.hypocentres.delay_s, self._home.delay_s)

    def _take_events(self, state: FieldState) -> None:
        for name in ("sources", "findings", "rival_km"):
            getattr(self.hypocentres, name)[...] = self._clustering.from_home(state.events[name][self._home.located])

    def _path_delays_s(self, state: FieldState, sources: NDArray[np.float64]) -> NDArray[np.float32]:
        assert state.anomaly is not None
        return state.path_grid.delays_s(state.anomaly, self.hypocentres, sources, self._channels)

    def _set_delays(self, values: NDArray[np.float32]) -> None:
        self.basis.set_delays(values)
        self.hypocentres.delay_s += self._path_s

    def _on_their_owners(self, given: Coefficients, scales: Scales) -> Coefficients:
        """Coefficients from a checkpoint may be on any rank."""
        owner = self._clustering.owner(node_positions_km(given.keys, scales.spacing_km))
        if all(self._team.share(bool((owner == self._team.rank).all() and (np.diff(given.keys) > 0).all()))):
            return given
        nodes, entries = Route(self._team, owner), Route(self._team, spread(owner, given.first_entry))
        keys, first_entry = nodes.forward(given.keys), starts_of(nodes.forward(np.diff(given.first_entry)))
        order = np.argsort(keys)
        rows, n_entries = rows_of(first_entry, order), given.first_entry[-1]
        channel, value_s = (entries.forward(values[:n_entries])[rows] for values in given[2:])
        return Coefficients(keys[order], starts_of(np.diff(first_entry)[order]), channel, value_s)

    def _prior_precision(self, state: FieldState, is_first: bool) -> NDArray[np.float32]:
        assert state.scales is not None
        basis, scales = self.basis, state.scales
        variances_s2 = scales.variances_s2.copy()
        variances_s2[0] = state.fit.prior_s**2
        if is_first:
            # The picks' errors still include what the field is about to explain, so the prior widens to match.
            variances_s2 *= state.fit.noise.typical_s**2 / scales.reading_variances_s2
        precision = np.empty(len(basis.channel), np.float32)

        def fill(nodes: NDArray[np.int64]) -> None:
            starts = basis.first_entry[nodes[0] : nodes[-1] + 2]
            channel, level = basis.channel[starts[0] : starts[-1]], spread(level_of(basis.keys[nodes]), starts)
            offset_km = (
                spread(node_positions_km(basis.keys[nodes], scales.spacing_km), starts) - self._sensors_km[channel]
            )
            length = (np.sqrt(np.einsum("ij,ij->i", offset_km, offset_km)) + _END_KM) / (
                scales.typical_ray_km + _END_KM
            )
            precision[starts[0] : starts[-1]] = 1 / (
                variances_s2[level, self._wave[channel]] * np.where(level, length, 1)
            )

        parts = np.array_split(np.arange(len(basis.keys)), 1 + len(precision) // ROWS_PER_CHUNK)
        self._team.map(fill, [part for part in parts if len(part)])
        return precision


def _release(hypocentres: Hypocentres, *more: str) -> None:
    """Give back the memory of what the next passes would renew: fresh zeros take none until they are written."""
    for name in (
        "precision",
        "distance_km",
        "slopes",
        "residual_s",
        "row_weight",
        "leverage",
        "inverse_triangles",
        *more,
    ):
        setattr(hypocentres, name, np.zeros(getattr(hypocentres, name).shape, getattr(hypocentres, name).dtype))
