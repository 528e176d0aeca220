"""All events together, with one term for each station and phase."""

from typing import Any

from fastloc.job import Job, Outcome
from fastloc.joint.blocked import BlockedCovariance
from fastloc.joint.jhd import StationTerms
from fastloc.joint.withheld import Withheld
from fastloc.location.hypocentres import Effort
from fastloc.location.single import FINE, ROUGH
from fastloc.progress import log
from fastloc.start import start

# The rms step of the terms, in units of a pick's error, that ends a stage.
_TRIAL_TOLERANCE, _FINAL_TOLERANCE = 0.05, 0.005


def run(job: Job) -> Outcome:
    noise = start(job, ROUGH)
    hypocentres = job.hypocentres
    job.started_at = hypocentres.sources.copy()
    terms = StationTerms(hypocentres, job.settings)
    withheld = Withheld(hypocentres)
    fit = terms.fit(noise, _TRIAL_TOLERANCE)
    summary: dict[str, Any] = {"n_withheld_picks": withheld.count, "withheld_misfit_s": withheld.misfit_s()}
    withheld.restore()
    fit.noise.weigh(hypocentres)
    hypocentres.locate(Effort.OTHER_EPICENTRES | Effort.OTHER_DEPTHS, 3 * FINE, stage="relocating")
    fit = terms.converge(fit, _FINAL_TOLERANCE, learn=False)
    if not fit.converged:
        log.warning("the station terms were still changing after %d steps", len(fit.history))
    hypocentres.locate(Effort.SETTLE, FINE)
    hypocentres.linearise()
    factor = terms.covariance_factor(fit)
    summary |= {"converged": fit.converged, "p_error_by_step_s": list(fit.history)}
    if job.settings.constraint == "prior":
        summary["term_prior_s"] = fit.prior_s.tolist()
    return Outcome(
        fit.noise,
        fit.spare,
        fit.terms_s,
        terms.column_of_channel,
        factor,
        carried=BlockedCovariance(terms.system(False), factor).carried_by_all(job.team),
        summary=summary,
    )
