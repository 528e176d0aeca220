"""The stages that go from constant station terms to a field of them.

Until the field has earned its place by predicting withheld picks, those picks stay out of every fit.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fastloc.joint.job import Outcome
from fastloc.joint.model_error import fit_model_error
from fastloc.joint.multiscale.grids import level_of
from fastloc.joint.multiscale.rounds import FieldFit, FieldState
from fastloc.joint.multiscale.stored import field_groups, grid_groups
from fastloc.joint.stages import ConstantTerms
from fastloc.joint.withheld import Withheld
from fastloc.location.hypocentres import Effort
from fastloc.location.single import FINE
from fastloc.parallel.exact import exact_moments
from fastloc.progress import log, report_progress

# Fewer withheld picks than this cannot show that a field is better.
_FEWEST_WITHHELD = 100
# Fewer cells with events than this give the paths too few directions.
_FEWEST_CELLS = 5
_SIGNIFICANT_ERRORS = 2.0


class VaryingTerms:
    def __init__(self, constant: ConstantTerms) -> None:
        self._constant, self._job, self._home = constant, constant.job, constant.hypocentres
        self._field: FieldFit | None = None

    def stages(self) -> list[Callable[[FieldState], None]]:
        return [
            self._constant.fit_without_withheld,
            self._fit_paths,
            self._first_round,
            self._trial_round,
            self._round_with_all_picks,
            self._last_round,
        ]

    def outcome(self, state: FieldState) -> Outcome:
        if state.scales is None:
            return replace(self._constant.outcome(state), fitted_model_error=state.model_error)
        field = self._enter(state)
        groups = field_groups(field.basis, field.values, field.solver(state))
        state.fit = replace(state.fit, terms_s=field.constant_terms_s())
        field.hand_delays_home()
        del field
        self._field = None
        outcome = self._constant.outcome(state, delays_are_set=True)
        self._give_mean_terms(outcome)
        outcome.fitted_model_error = state.model_error
        outcome.groups |= groups
        assert state.anomaly is not None
        outcome.whole_groups |= grid_groups(state.scales, state.path_grid, state.anomaly)
        outcome.path_delays_s = partial(state.path_grid.delays_s, state.anomaly) if state.anomaly.any() else None
        outcome.summary["level_spacing_km"] = state.scales.spacing_km[1:].tolist()
        return outcome

    def _give_mean_terms(self, outcome: Outcome) -> None:
        """The table of terms has each channel's mean delay, which serves alone as the best constant."""
        assert outcome.terms_s is not None
        at, chosen, n_channels = self._home, self._constant.terms.channels, len(outcome.terms_s)
        counts, sums_s, squares = exact_moments(at.team, at.delay_s, at.observations.channel, at.precision, n_channels)
        mean_s, mean_square = (total[chosen] / np.maximum(counts[chosen], 1) for total in (sums_s, squares))
        outcome.whole_groups["field_offsets"] = {"offset_s": outcome.terms_s[chosen] - mean_s}
        outcome.columns["terms"] = {"term_spread_s": np.sqrt(np.maximum(mean_square - mean_s**2, 0))}
        outcome.terms_s[chosen] = mean_s

    def _fit_paths(self, state: FieldState) -> None:
        """Take out the delays that add up along paths, and fit the constant terms to what is left."""
        home, terms, channels = self._home, self._constant.terms, self._job.packed.channels
        state.constant_fit = state.fit
        state.events |= {f"constant_{name}": state.events[name] for name in ("sources", "findings", "rival_km")}
        if state.summary["n_withheld_picks"] < _FEWEST_WITHHELD or len(terms.channels) == 0:
            return self._fall_back(state, "there are too few picks to test more terms")
        constants = Outcome(state.fit.noise, terms_s=state.fit.terms_s, column_of_channel=terms.column_of_channel)
        if self._job.constants_suffice is not None and self._job.constants_suffice(constants):
            return self._fall_back(state, "differential times tie the events into one compact cluster")
        report_progress("delays along paths", 0, 2)
        withheld = Withheld(home)
        self._constant.enter(state)
        model = fit_model_error(home, channels)
        state.model_error = model
        has_paths = len(set(model.cell.tolist())) >= _FEWEST_CELLS
        state.anomaly = model.anomaly * has_paths
        report_progress("delays along paths", 1, 2)
        if has_paths:
            time_s = home.observations.time_s
            home.observations.time_s = time_s - model.grid.delays_s(model.anomaly, home, home.sources, channels)
            state.fit = terms.adopt(state.fit, model.terms_s, model.term_sizes_s)
            home.observations.time_s = time_s
        withheld.restore()
        state.take_events(home)
        state.events["clustered_at"] = state.events["anchors"] = state.events["sources"]
        return None

    def _first_round(self, state: FieldState) -> None:
        field = self._laid_out(state)
        with field.withholding() as withheld:
            state.scales, state.coefficients = field.choose_scales(state)
            if len(state.scales.spacing_km) == 1 and state.anomaly is not None and not state.anomaly.any():
                return self._fall_back(state, "the residuals of near events are no more alike than those of far ones")
            field.enter(state)
            field.improve(state, Effort.NONE, is_first=True)
            field.learn_noise(state, withheld)
        return field.leave(state, move_anchors=True)

    def _trial_round(self, state: FieldState) -> None:
        """Fit again, keep the levels that help to predict withheld picks, and give up if they do not beat constants."""
        field = self._laid_out(state)
        with field.withholding() as withheld:
            field.enter(state)
            field.improve(state, Effort.NONE)
            field.learn_noise(state, withheld)
            misfits_s, errors_s = field.misfits_by_level(withheld)
        # A level whose gain is within chance is dropped, from the finest up.
        n_levels = len(misfits_s)
        while n_levels > 1 and misfits_s[n_levels - 2] - misfits_s[n_levels - 1] <= errors_s[n_levels - 1]:
            n_levels -= 1
        constant_s, best_s = state.summary["withheld_misfit_s"], misfits_s[n_levels - 1]
        if constant_s - best_s <= _SIGNIFICANT_ERRORS * errors_s[0]:
            return self._fall_back(state, "varying terms do not predict withheld picks any better")
        state.summary |= {
            "withheld_misfit_s": best_s,
            "withheld_misfit_of_constant_terms_s": constant_s,
            "withheld_misfit_by_level_s": [constant_s, *misfits_s[1:n_levels]],
        }
        field.leave(state, move_anchors=True)
        assert state.scales is not None and state.coefficients is not None
        state.scales, old = state.scales.first(n_levels), state.coefficients
        n_nodes = np.count_nonzero(level_of(old.keys) < n_levels)
        state.coefficients = old._replace(keys=old.keys[:n_nodes], first_entry=old.first_entry[: n_nodes + 1])
        return None

    def _round_with_all_picks(self, state: FieldState) -> None:
        field = self._enter(state)
        field.hypocentres.locate(Effort.OTHER_EPICENTRES | Effort.OTHER_DEPTHS, 0.1, stage="relocating")
        field.improve(state, Effort.NONE)
        field.leave(state, move_anchors=False)

    def _last_round(self, state: FieldState) -> None:
        field = self._enter(state)
        field.improve(state, Effort.SETTLE, tolerance=FINE)
        field.leave(state, move_anchors=False)

    def _fall_back(self, state: FieldState, reason: str) -> None:
        log.info("%s, so each station and phase keeps one constant term", reason)
        assert state.constant_fit is not None
        self._field = state.scales = state.coefficients = None
        state.fit, state.is_finished = state.constant_fit, True
        state.events |= {name: state.events[f"constant_{name}"] for name in ("sources", "findings", "rival_km")}
        state.summary["level_spacing_km"] = []
        self._constant.fit_with_all(state)

    def _laid_out(self, state: FieldState) -> FieldFit:
        if self._field is None:
            self._field = FieldFit(self._constant, state)
        return self._field

    def _enter(self, state: FieldState) -> FieldFit:
        field = self._laid_out(state)
        field.enter(state)
        return field
