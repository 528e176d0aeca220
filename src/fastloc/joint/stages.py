"""A joint fit as a list of stages, any boundary between which is a place to stop and resume.

A stage must depend on nothing but the state and the inputs. Then a resumed run gives the same bits as an unbroken one.
"""

import time
from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray

from fastloc.joint.blocked import carried_covariance
from fastloc.joint.jhd import StationTerms, TermFit
from fastloc.joint.job import Job, Outcome
from fastloc.joint.state import AnyState, State
from fastloc.joint.withheld import Withheld
from fastloc.location.hypocentres import Effort, Hypocentres
from fastloc.location.noise import Noise
from fastloc.location.single import FINE
from fastloc.progress import log

# The rms step of the terms, in units of a pick's error, that ends a fit.
TRIAL_TOLERANCE, _FINAL_TOLERANCE = 0.05, 0.005


def run_stages(job: Job, state: AnyState, stages: Sequence[Callable[[AnyState], None]]) -> AnyState:
    """Go on from the checkpoint, if there is one of this run, and renew it whenever enough time has passed."""
    checkpoint, saved_at = None, job.began_s
    path, interval_s = job.settings.checkpoint, job.settings.checkpoint_every_s

    def opened() -> Any:
        # Most runs end before their first checkpoint, and need not load HDF5.
        from fastloc.joint.checkpoints import Checkpoint

        return checkpoint or Checkpoint(job, state.events["start"])

    if path is not None and job.team.share(job.settings.has_checkpoint())[0]:
        checkpoint = opened()
        state = checkpoint.resume(state)
    while state.n_done < len(stages) and not state.is_finished:
        stages[state.n_done](state)
        state.n_done += 1
        if path is not None and job.team.share(time.monotonic() - saved_at >= interval_s)[0]:
            checkpoint = opened()
            checkpoint.save(state)
            saved_at = time.monotonic()
    return state


class ConstantTerms:
    """The stages of joint hypocentre determination, from single-event locations and their `noise`."""

    def __init__(self, job: Job, noise: Noise) -> None:
        self._first_noise = noise
        self.job, self.hypocentres = job, job.hypocentres
        job.started_at = self.hypocentres.sources.copy()
        self.terms = StationTerms(self.hypocentres, job.settings)

    def first_state(self) -> tuple[TermFit, dict[str, NDArray[Any]]]:
        return self.terms.first_fit(self._first_noise), {"start": self.hypocentres.sources.copy()}

    def fit_without_withheld(self, state: State) -> None:
        withheld = Withheld(self.hypocentres)
        state.fit = self.terms.fit(state.fit.noise, TRIAL_TOLERANCE)
        state.summary |= {"n_withheld_picks": withheld.count, "withheld_misfit_s": withheld.misfit_s()}
        withheld.restore()
        state.take_events(self.hypocentres)

    def fit_with_all(self, state: State) -> None:
        self.enter(state)
        self.hypocentres.locate(Effort.OTHER_EPICENTRES | Effort.OTHER_DEPTHS, 3 * FINE, stage="relocating")
        state.fit = self.terms.converge(state.fit, _FINAL_TOLERANCE, learn=False)
        if not state.fit.converged:
            log.warning("the station terms were still changing after %d steps", len(state.fit.history))
        self.hypocentres.locate(Effort.SETTLE, FINE)
        state.take_events(self.hypocentres)

    def enter(self, state: State, delays_are_set: bool = False) -> None:
        """Make the hypocentres what the state says, with nothing left of how they got there."""
        at = self.hypocentres
        for name in ("sources", "findings", "rival_km"):
            getattr(at, name)[...] = state.events[name]
        if not delays_are_set:
            self.terms.set_delays(state.fit.terms_s)
        reweigh(at, state.fit.noise)

    def outcome(self, state: State, delays_are_set: bool = False) -> Outcome:
        self.enter(state, delays_are_set)
        self.hypocentres.linearise()
        fit, factor = state.fit, self.terms.covariance_factor(state.fit)
        summary = state.summary | {"converged": fit.converged, "p_error_by_step_s": list(fit.history)}
        if self.job.settings.constraint == "prior":
            summary["term_prior_s"] = fit.prior_s.tolist()
        return Outcome(
            fit.noise,
            fit.spare,
            fit.terms_s,
            self.terms.column_of_channel,
            factor,
            carried=carried_covariance(self.terms.system(False), factor, self.job.team),
            summary=summary,
        )


def reweigh(hypocentres: Hypocentres, noise: Noise) -> None:
    """Weigh the picks by their present distances."""
    hypocentres.measure()
    noise.weigh(hypocentres)
