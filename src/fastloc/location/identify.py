"""Telling which phase a reading is, from its name, its time and its distance."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastloc.catalog.assemble import Catalog
from fastloc.catalog.phase_names import meaning_of
from fastloc.catalog.sites import Sites
from fastloc.earth.model import VelocityModel
from fastloc.earth.phases import FAMILY_OF_PHASE, NUMBER_OF_PHASE, PHASES
from fastloc.location.hypocentres import DEPTH, NORMAL, TIME
from fastloc.parallel.team import Team
from fastloc.ragged import spread, starts_of
from fastloc.traveltime.tables import TravelTimeTable

UNSUPPORTED, NONE_FITS = -1, -2
# The scatter of P about a global model: near the source, its growth, and its limit. Then each Family's, relative to P.
_NEAR_S, _GROWTH_S_KM, _FAR_S = 0.3, 0.004, 1.5
_RELATIVE_SCATTER = np.array([1, 2, 1.3, 1.3, 1.3, 2.3])
# In units of that scatter: a fit that names a nameless reading, and one that can overrule a name.
_GOOD_FIT, _FAIR_FIT = 3.0, 6.0
# The real Earth carries a branch somewhat past its end in the model.
_MARGIN, _SMALLEST_MARGIN_KM = 0.015, 10.0
_BRANCHES = [[NUMBER_OF_PHASE[wave + branch] for branch in ("diff", "n", "b", "g")] for wave in "PS"]
_SAME_RAY_S, _DISTINCT_S = 0.03, 0.3


class Identities(NamedTuple):
    phase: NDArray[np.int8]  # an index into PHASES, UNSUPPORTED or NONE_FITS
    branch: NDArray[np.int8]  # the same, but a first arrival is named by its branch
    fits: NDArray[np.bool_]


class Identifier:
    """`table` has a sensor for every site that has picks and every phase that they may be."""

    def __init__(
        self, catalog: Catalog, sites: Sites, site: NDArray[np.int32], model: VelocityModel, team: Team
    ) -> None:
        self._catalog, self._normals, self.site = catalog, sites.normals, site
        names = sorted({label.phase for label in catalog.labels})
        self._name = np.searchsorted(names, [label.phase for label in catalog.labels])[catalog.picks["label"]]
        self._doubts = np.full((len(names), len(PHASES)), np.inf)
        self._likeliest, self._must_fit = np.full(len(names), UNSUPPORTED, np.int8), np.zeros(len(names), bool)
        self._as_named = self._likeliest.copy()
        for row, meaning in enumerate(map(meaning_of, names)):
            if meaning is not None:
                numbers = [NUMBER_OF_PHASE[name] for name in meaning.doubts]
                self._doubts[row, numbers] = list(meaning.doubts.values())
                self._likeliest[row], self._must_fit[row] = numbers[0], meaning.must_fit
                # Pg and Sg are often read far behind the first arrival, and would drag a first location away.
                is_guided = meaning.doubts.get("Pg", 1) < 1 or meaning.doubts.get("Sg", 1) < 1
                self._as_named[row] = numbers[is_guided]
        is_heard = team.reduce(np.bincount(site[site >= 0], minlength=len(sites.table))) > 0
        is_possible = np.isfinite(self._doubts).any(axis=0)
        is_possible[[0, 1, *np.ravel(_BRANCHES)]] = True
        of_site, of_phase = np.nonzero(is_heard[:, None] & is_possible)
        self.sensor = np.full((len(sites.table), len(PHASES)), -1, np.int32)
        self.sensor[of_site, of_phase] = np.arange(len(of_site))
        self.table = TravelTimeTable(model, sites.normals[of_site], sites.depth_km[of_site], of_phase)

    def by_name(self) -> Identities:
        """Enough for a first location. A nameless reading counts as P, which stands only if it is the earliest."""
        phase = self._as_named[self._name]
        return Identities(phase, phase, ~self._must_fit[self._name])

    def by_time(self, sources: NDArray[np.float64], time_s: NDArray[np.float64]) -> Identities:
        """The picks of an event with no position keep the phase of their name."""
        event = spread(np.arange(len(sources)), self._catalog.first_pick)
        phase, _, fits = self.by_name()
        branch = phase.copy()
        picks = np.flatnonzero((phase >= 0) & (self.site >= 0) & ~np.isnan(sources[event, TIME]))
        event, site, name = event[picks], self.site[picks], self._name[picks]
        cosine = (sources[event, NORMAL] * self._normals[site]).sum(axis=1)
        distance_km = np.arccos(np.clip(cosine, -1, 1)) * 6371

        def times_s(number: int, is_wanted: NDArray[np.bool_], margin: float) -> NDArray[np.float64]:
            """NaN where the phase is not wanted or does not exist."""
            rows, found = np.flatnonzero(is_wanted), np.full(len(picks), np.nan)
            short_km = self.table.shortfall_km(
                np.full(len(rows), number), distance_km[rows], sources[event[rows], DEPTH]
            )
            rows = rows[short_km <= margin * np.maximum(_MARGIN * distance_km[rows], _SMALLEST_MARGIN_KM)]
            first_ray = starts_of(np.bincount(event[rows], minlength=len(sources)))
            found[rows] = self.table.rays(np.nan_to_num(sources), first_ray, self.sensor[site[rows], number])[:, 0]
            return found

        travel_s = time_s[picks] - sources[event, TIME]
        scatter_s = np.minimum(_NEAR_S + _GROWTH_S_KM * distance_km, _FAR_S)
        best, least = np.full(len(picks), NONE_FITS), np.full(len(picks), np.inf)
        misfit, named_exists = np.full(len(picks), np.inf), np.zeros(len(picks), bool)
        first_s, first_branch = {}, {wave: np.full(len(picks), wave) for wave in range(2)}
        for number in range(len(PHASES)):
            wave = next((wave for wave in range(2) if number in _BRANCHES[wave]), None)
            is_wanted = np.isfinite(self._doubts[name, number if wave is None else wave])
            if not is_wanted.any():
                continue
            predicted_s = times_s(number, is_wanted, 1.0 if wave is None else 0.0)
            if number < 2:
                first_s[number] = predicted_s
            if wave is not None:
                # A branch is a phase of its own only where it is clearly not the first arrival.
                lag_s = predicted_s - first_s[wave]
                is_first = (np.abs(lag_s) < _SAME_RAY_S) & (first_branch[wave] == wave)
                first_branch[wave][is_first] = number
                predicted_s[~(lag_s > _DISTINCT_S)] = np.nan
            family = FAMILY_OF_PHASE[number if wave is None else wave]
            size = np.abs(travel_s - predicted_s) / (scatter_s * _RELATIVE_SCATTER[family])
            cost = 2.5 * np.log1p(size**2 / 4) + self._doubts[name, number]
            is_better = cost < least
            best[is_better], least[is_better], misfit[is_better] = number, cost[is_better], size[is_better]
            named_exists |= (self._likeliest[name] == number) & ~np.isnan(predicted_s)
        must_fit = self._must_fit[name]
        # A reading that fits nothing keeps its name, if that can be, and so shows up as an outlier with its residual.
        otherwise = np.where(named_exists & ~must_fit, self._likeliest[name], NONE_FITS)
        best = np.where(misfit <= np.where(must_fit, _GOOD_FIT, _FAIR_FIT), best, otherwise)
        phase[picks], fits[picks] = best, misfit <= _GOOD_FIT
        branch[picks] = np.select([best == 0, best == 1], [first_branch[0], first_branch[1]], best)
        return Identities(phase, branch, fits)
