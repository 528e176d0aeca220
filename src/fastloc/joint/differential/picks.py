"""The picks' part of the objective. They stay on the ranks that hold them."""

import numpy as np
from numpy.typing import NDArray

from fastloc._kernels import kernel
from fastloc.joint.job import Job, Outcome
from fastloc.parallel.exact import exact_sums, power_of_two_above
from fastloc.ragged import rows_of

Floats = NDArray[np.float64]

# The sum of the sizes of a pick's four derivatives is below this, unless the source lies in mud.
_STEEPEST = 16.0
_FAINT_PRIOR = 1e-3
# As for events spread over less than about a fifth of the distance to their stations.
_ABSORBED_SHARE = 0.98


class PickRows:
    """The picks of this rank's located `events`, which are the rows `members` of vectors with `n_members` rows.

    Constant station terms that are solved again are eliminated: each pick has one, so their block is diagonal.
    """

    def __init__(
        self, job: Job, events: NDArray[np.int64], members: NDArray[np.int64], n_members: int, terms: Outcome | None
    ) -> None:
        self._hypocentres, self._team, self._terms, self._n_members = job.hypocentres, job.team, terms, n_members
        self.events, self.members = events, members
        self._column = np.zeros(0, np.int32)
        if terms is not None and terms.column_of_channel is not None and terms.terms_s is not None:
            self._channels = np.flatnonzero(terms.column_of_channel >= 0)
            column_of_channel = np.full(len(terms.column_of_channel), -1, np.int32)
            column_of_channel[self._channels] = np.arange(len(self._channels))
            self._column = column_of_channel[job.hypocentres.observations.channel]
            picks = rows_of(job.hypocentres.observations.first_pick, events)
            self._picks = picks[self._column[picks] >= 0]
            self._terms_s = terms.terms_s = terms.terms_s.copy()
            self._prior_weight, self._centre_s = _prior(job, terms, self._channels)

    @property
    def has_terms(self) -> bool:
        return self._terms is not None

    def linearise(self) -> tuple[Floats, Floats]:
        """Each member's block and gradient, with the terms held. The same on every rank."""
        at, normal = self._hypocentres, np.zeros((self._n_members, 20))
        at.linearise(self.events)
        self._view = kernel("differential_picks").Picks(at, self.events, self.members, self._column)
        self._view.add_normal(normal)
        normal = self._team.reduce(normal)
        if self.has_terms:
            weight = at.row_weight[self._picks].astype(np.float64) ** 2
            weights, pulls = (
                exact_sums(self._team, values, self._column[self._picks], len(self._channels))
                for values in (weight, weight * np.nan_to_num(at.residual_s[self._picks]))
            )
            self._diagonal = weights + self._prior_weight
            self._bounds = power_of_two_above(_STEEPEST * self._diagonal)
            pulls += self._prior_weight * (self._centre_s - self._terms_s[self._channels])
            self._own_step_s = pulls / self._diagonal
        return np.ascontiguousarray(normal[:, :16]).reshape(-1, 4, 4), normal[:, 16:]

    def gradient_through_terms(self) -> Floats:
        """What eliminating the terms adds to the gradient."""
        out = np.zeros((self._n_members, 4))
        if self.has_terms:
            self._view.pull_events(-self._own_step_s, out)
        return self._team.reduce(out) if self.has_terms else out

    def product_through_terms(self, steps: Floats) -> Floats:
        """What it adds to a product with the normal matrix, in the rows of this rank's events."""
        out = np.zeros_like(steps)
        self._view.pull_events(-self._absorbed_s(steps), out)
        return out

    def move_terms(self, steps: Floats, stretch: float) -> None:
        """To suit the steps of the events."""
        if self.has_terms:
            step_s = stretch * self._own_step_s - self._absorbed_s(steps)
            self._terms_s[self._channels] += step_s
            self._hypocentres.delay_s[self._picks] += step_s[self._column[self._picks]]

    def _absorbed_s(self, steps: Floats) -> Floats:
        sums = np.zeros(len(self._channels))
        self._view.pull_terms(steps, self._bounds * power_of_two_above(np.abs(steps).max()), sums)
        return self._team.reduce(sums) / self._diagonal


def _prior(job: Job, outcome: Outcome, channels: NDArray[np.int64]) -> tuple[Floats, Floats]:
    """1 / variance and centre of each term."""
    assert outcome.terms_s is not None
    terms_s, wave = outcome.terms_s[channels], job.hypocentres.setting.wave[channels]
    known_s = np.zeros(len(channels)) if job.packed.known_terms_s is None else job.packed.known_terms_s[channels]
    if job.settings.constraint == "sum":
        # The smallest change that fits leaves the sums as they are.
        return np.full(len(channels), _FAINT_PRIOR**2), terms_s
    squares = np.bincount(wave, (terms_s - known_s) ** 2, 2) + outcome.noise.typical_s[:2] ** 2
    prior_s = job.settings.term_prior_s or np.sqrt(squares / (np.bincount(wave, minlength=2) + 1))[wave]
    return np.broadcast_to(prior_s, len(channels)) ** -2.0, known_s


def terms_are_loose(job: Job, outcome: Outcome) -> bool:
    """Whether the terms can absorb nearly all that a common shift of the epicentres does to the picks.

    So it is in a compact cluster. The links then have a say in where it lies, and the terms must follow.
    """
    at, team = job.hypocentres, job.team
    if outcome.terms_s is None or outcome.column_of_channel is None or (outcome.column_of_channel < 0).all():
        return False
    # Other methods, ties and known events say by themselves where the cluster lies.
    if job.settings.method not in ("jhd", "multiscale") or at.setting.ties or "calibration" in outcome.summary:
        return False
    counts = team.share(len(at.located))
    rows = PickRows(job, at.located, sum(counts[: team.rank]) + np.arange(len(at.located)), sum(counts), outcome)
    blocks, _ = rows.linearise()
    shifts = (np.tile(np.eye(4)[axis], (len(blocks), 1)) for axis in (1, 2))
    absorbed = -sum((shift * team.reduce(rows.product_through_terms(shift))).sum() for shift in shifts)
    return bool(absorbed > _ABSORBED_SHARE * (blocks[:, 1, 1] + blocks[:, 2, 2]).sum())


def inverted(blocks: Floats) -> Floats:
    """The inverses of symmetric blocks, with zeros for a parameter that has none."""
    inverses = np.array(blocks, order="C")
    kernel("event_blocks").invert_blocks(inverses)
    return inverses
