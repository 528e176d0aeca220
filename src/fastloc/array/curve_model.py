"""The multi-array regression: onset = site term + the recording's constant + F × the slowness of its bin.

The shared parameters are the constant site terms, then the bins, then any azimuthal coefficients and tilts.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from fastloc.array.arguments import listed
from fastloc.array.layout import Indices, Layout
from fastloc.array.regression import Fit, Regression
from fastloc.array.screening import FINEST_S
from fastloc.array.site_terms import AzimuthalFit
from fastloc.earth.geodesy import KM_PER_DEGREE, Floats
from fastloc.progress import log, report_progress

_DAMPING_RANGE = (1e-3, 100.0)
_MAX_PRIOR_ROUNDS = 20
# Of the first harmonic, the second, and the tilts: the reading error over the prior's standard deviation.
_FIRST_DAMPING = np.array([0.5, 0.5, 0.1])
_SCATTER_NAMES = ("harmonic_1_scatter_s", "harmonic_2_scatter_s", "array_scatter_s_deg")


class CurveModel:
    """The regression and its latest fit, as azimuthal site terms are added to it."""

    def __init__(self, regression: Regression, basis: Floats, layout: Layout, reject_blunders: bool) -> None:
        self.regression, self._basis, self._layout, self._rejects = regression, basis, layout, reject_blunders
        self._site = regression.columns[:, 0].astype(np.int64)
        self.orders = np.zeros(len(layout), np.int64)  # of each site's terms
        self.scatter: dict[str, float] = {}  # the standard deviation of each prior
        self._taken_out = np.zeros((len(layout), 5))
        self._place = np.full((len(layout), 4), -1, np.int32)  # of each azimuthal coefficient among the parameters
        self._tilt_place, self._place_deg = self._place.copy(), layout.east_north_km / KM_PER_DEGREE
        self._joint_fit: Fit | None = None  # by which a staged one is judged
        self.fit = self._cleaned(regression.fit(np.ones(len(basis), bool)))

    def _cleaned(self, fit: Fit) -> Fit:
        return self.regression.readmitting(self.regression.without_blunders(fit)) if self._rejects else fit

    def coefficients(self) -> Floats:
        """Of each site's term, as in `site_terms`."""
        shared = np.append(self.fit.shared, 0)
        found = self._taken_out + np.column_stack([shared[: len(self.orders)], shared[self._place]])
        found[:, 1:3] += np.einsum("ijk,ik->ij", shared[self._tilt_place].reshape(-1, 2, 2), self._place_deg)
        return found

    def covariance(self) -> Floats:
        """A staged fit takes its harmonics as exact, so its error is the joint fit's and its distance from that fit."""
        if self._joint_fit is None:
            return self.fit.covariance
        size = len(self.fit.shared)
        offset = self.fit.shared - self._joint_fit.shared[:size]
        return self._joint_fit.covariance[:size, :size] + np.outer(offset, offset)

    def add_harmonics(self, harmonics: int | None, staged: bool) -> int:
        """Go to this order, or to the one that the residuals call for, wherever coverage allows. Returns the order."""
        fit, weight = self.fit, self.regression.weight * self.fit.is_kept
        if harmonics == 0 or (harmonics is None and not fit.sigma_s > FINEST_S):
            return 0
        by_azimuth = AzimuthalFit(self._site, self._basis, fit.residual_s, weight, len(self.orders))
        if harmonics is None:
            harmonics = by_azimuth.significant_order(fit.sigma_s**2 * fit.dof, fit.dof)
        self.orders = np.minimum(by_azimuth.bearable, harmonics)
        for order in range(harmonics):
            if (self.orders == order).any():
                sites = listed(np.array(self._layout.labels)[self.orders == order])
                kept = ("a constant term only", "one harmonic only")[order]
                log.warning("too few events or too narrow a range of azimuths: %s at %s", kept, sites)
        if self.orders.any():
            self._take_out(by_azimuth.coefficients(harmonics)) if staged else self._solve_jointly()
            self.fit = self._cleaned(self.fit)
        return harmonics

    def _take_out(self, coefficients: Floats) -> None:
        """The thesis's way: subtract each site's own fit, and regress again. The first pass sets the curve's level."""
        joint = copy(self)
        joint._place, joint._tilt_place = self._place.copy(), self._tilt_place.copy()
        joint._solve_jointly()
        self._taken_out, self._joint_fit, self.scatter = coefficients, joint._cleaned(joint.fit), joint.scatter
        time_s = self.regression.time_s - (coefficients[self._site] * self._basis).sum(axis=1)
        self.regression = replace(self.regression, time_s=time_s, spent_dof=int(2 * self.orders.sum()))
        self.fit = self.regression.fit(self.fit.is_kept)

    def _solve_jointly(self) -> None:
        """Make the coefficients unknowns too, under normal priors whose widths maximise the marginal likelihood.

        A delay proportional to F at every site has the form of the first harmonic and mimics a shift of the whole
        curve. The priors settle that, and carry the doubt into the curve's limits. Real structure is wider than a site,
        so each array also has a tilt of its first harmonic: four numbers, in s/deg, of which that shift is one. The
        others, and the differences between arrays, tell how large it may be.
        """
        base, n_entries, n_base = self.regression, 2 * int(self.orders.max()), len(self.fit.shared)
        is_free = np.arange(4) < 2 * self.orders[:, None]
        self._place[is_free] = n_base + np.arange(is_free.sum())
        tilted, array = np.unique(self._layout.array[is_free[:, 0]], return_inverse=True)
        self._tilt_place[is_free[:, 0]] = n_base + is_free.sum() + 4 * array[:, None] + np.arange(4)
        kind = np.append(np.nonzero(is_free)[1] // 2, np.full(4 * len(tilted), 2))
        tilts = np.einsum("ij,ik->ijk", self._basis[:, 1:3], self._place_deg[self._site]).reshape(-1, 4)
        assert base.prior.constraints is not None
        constraints = np.pad(base.prior.constraints, ((0, 0), (0, len(kind))))
        joint = replace(
            base,
            columns=np.hstack([base.columns, self._place[self._site, :n_entries], self._tilt_place[self._site]]),
            values=np.hstack([base.values, self._basis[:, 1 : 1 + n_entries], tilts]),
        )

        def fit_with(damping: Floats) -> None:
            of_all = np.append(base.prior.damping, damping[kind])
            prior = replace(base.prior, damping=of_all, centre=np.zeros(len(of_all)), constraints=constraints)
            self.regression = replace(joint, prior=prior)
            self.fit = self.regression.fit(self.fit.is_kept)

        report_progress("azimuthal site terms", 0, 2)
        fit_with(_FIRST_DAMPING)
        report_progress("azimuthal site terms", 1, 2)
        damping = _likeliest_damping(self.fit, n_base, kind)
        fit_with(damping)
        self.scatter = {_SCATTER_NAMES[each]: float(self.fit.sigma_s / damping[each]) for each in np.unique(kind)}


def _likeliest_damping(fit: Fit, n_base: int, kind: Indices) -> Floats:
    """MacKay's iteration: a prior's variance is its coefficients' sum of squares over the number that the data fix.

    A change of prior needs only the first fit's mean and covariance, and no further pass through the onsets.
    """
    first = np.column_stack([fit.shared[n_base:], fit.factor[n_base:] @ fit.factor[n_base:].T])
    damping, sigma_s = _FIRST_DAMPING, np.nan_to_num(fit.sigma_s, nan=1.0)
    for _ in range(_MAX_PRIOR_ROUNDS):
        added = (damping**2 - _FIRST_DAMPING**2)[kind]
        now = np.linalg.solve(np.eye(len(kind)) + first[:, 1:] * added, first)
        fixed = np.bincount(kind, 1 - damping[kind] ** 2 * np.diag(now[:, 1:]), 3)
        variance = np.bincount(kind, now[:, 0] ** 2, 3) / np.maximum(fixed, 1e-9)
        used, damping = damping, np.clip(sigma_s / np.sqrt(np.maximum(variance, 1e-30)), *_DAMPING_RANGE)
        if ((np.abs(np.log(damping / used)) < 0.03) | (fixed < 0.05)).all():
            break
    return damping
