"""Site terms that vary with back-azimuth α: A + B sin(α + E) + F sin(2α + G) (Corbishley 1969, section 2.2).

Inside they are the coefficients of 1, sin α, cos α, sin 2α and cos 2α.
"""

from collections import defaultdict

import numpy as np

from fastloc.array.arguments import listed
from fastloc.array.layout import Indices, Layout, toward
from fastloc.catalog.sites import Name
from fastloc.catalog.table import Table
from fastloc.earth.geodesy import Floats, distance_km, normals_at
from fastloc.errors import InputError
from fastloc.progress import log

# Well-covered arrays stay under 10; above this the coefficients grow huge and cancel.
MAX_CONDITION = 20.0
_ONSETS_A_COEFFICIENT = 2
_SIGNIFICANCE = 0.01


def harmonic_basis(back_azimuth_deg: Floats) -> Floats:
    """An unknown azimuth leaves only the constant."""
    waves = np.concatenate([toward(back_azimuth_deg), toward(2 * back_azimuth_deg)], axis=-1)
    return np.column_stack([np.ones(len(waves)), np.nan_to_num(waves)])


def term_columns(coefficients: Floats) -> dict[str, Floats]:
    columns = {}
    for order in (1, 2):
        sine, cosine = coefficients[:, 2 * order - 1], coefficients[:, 2 * order]
        columns[f"amplitude_{order}_s"] = np.hypot(sine, cosine)
        columns[f"phase_{order}_deg"] = np.degrees(np.arctan2(cosine, sine))
    return columns


def coefficients_of(terms: Table) -> Floats:
    """Of each row of a table of terms, with any height delay included."""
    columns = [terms.array("delay_s") + np.nan_to_num(terms.array("height_delay_s"))]
    for order in (1, 2):
        amplitude, phase = np.nan_to_num(terms.array(f"amplitude_{order}_s")), terms.array(f"phase_{order}_deg")
        terms.refuse((amplitude != 0) & np.isnan(phase), f"amplitude_{order}_s needs its phase_{order}_deg")
        columns += list(amplitude * toward(np.nan_to_num(phase)).T[::-1])
    return np.column_stack(columns)


class GivenTerms:
    """A table of terms, matched to the sites of a layout. A site may have several rows, for ranges of distance."""

    def __init__(self, terms: Table, layout: Layout) -> None:
        self._coefficients = np.vstack([coefficients_of(terms), np.zeros(5)])
        self._from = np.append(np.nan_to_num(terms.array("from_deg")), np.nan)
        self._to = np.append(np.nan_to_num(terms.array("to_deg"), nan=180), np.nan)
        matches = _rows_of_sites(terms, layout)
        # Widest range first; -1, the row of zeros, pads.
        self._rows = np.full((len(layout), max(1, *map(len, matches))), -1)
        for site, rows in enumerate(matches):
            if len({(self._from[row], self._to[row]) for row in rows}) < len(rows):
                raise InputError(f"{terms.where(rows[-1])}: a second term fits the station {layout.labels[site]}")
            self._rows[site, : len(rows)] = sorted(rows, key=lambda row: self._from[row] - self._to[row])
        self.has_term = self._rows[:, 0] >= 0
        if not self.has_term.any():
            raise InputError(f"{terms.source}: has no term for any of the stations {listed(layout.labels)}")
        if not self.has_term.all():
            log.warning("%s has no term for %s", terms.source, listed(np.array(layout.labels)[~self.has_term]))

    @property
    def widest(self) -> Floats:
        return self._coefficients[self._rows[:, 0]]

    def delay_s(self, site: Indices, basis: Floats, distance_deg: Floats) -> Floats:
        """From the narrowest range that holds the distance, or else from the widest."""
        chosen = self._rows[site, 0]
        for narrower in self._rows.T[1:]:
            row = narrower[site]
            chosen = np.where((self._from[row] <= distance_deg) & (distance_deg <= self._to[row]), row, chosen)
        return (self._coefficients[chosen] * basis).sum(axis=1)


def _rows_of_sites(terms: Table, layout: Layout) -> list[list[int]]:
    parts = [terms.array(part, b"").tolist() for part in Name._fields]
    names = [Name.parse(*name) for name in zip(*parts, strict=True)]
    rows_of_code = defaultdict(list)
    for row, name in enumerate(names):
        rows_of_code[name.station].append(row)
    arrays, normals = terms.array("array", b""), normals_at(terms.array("latitude"), terms.array("longitude"))
    matches = []
    for site, name in enumerate(layout.names):
        rows = [row for row in rows_of_code[name.station] if name[0] in (b"", names[row][0]) or not names[row][0]]
        rows = [row for row in rows if names[row].location == name.location] or rows
        rows = [row for row in rows if arrays[row] in (name.network, layout.array_names[layout.array[site]])] or rows
        # A station that moved has a term for each position.
        apart_km = np.nan_to_num(distance_km(normals[rows], layout.normals[site]))
        matches.append([row for row, km in zip(rows, apart_km, strict=True) if km <= apart_km.min() + 1e-3])
    return matches


class AzimuthalFit:
    """Each site's values against back-azimuth, to the highest order that its coverage can bear."""

    def __init__(self, site: Indices, basis: Floats, values: Floats, weight: Floats, n_sites: int) -> None:
        self._normal, self._right = np.zeros((n_sites, 5, 5)), np.zeros((n_sites, 5))
        for j in range(5):
            weighted = weight * basis[:, j]
            self._right[:, j] = np.bincount(site, weighted * values, n_sites)
            for k in range(j + 1):
                self._normal[:, j, k] = self._normal[:, k, j] = np.bincount(site, weighted * basis[:, k], n_sites)
        counts = np.bincount(site[weight > 0], minlength=n_sites)
        self.bearable = np.zeros(n_sites, np.int64)
        for order in (1, 2):
            size = 2 * order + 1
            spectrum = np.linalg.eigvalsh(self._normal[:, :size, :size])
            is_covered = spectrum[:, 0] * MAX_CONDITION**2 > spectrum[:, -1]
            self.bearable[is_covered & (counts >= _ONSETS_A_COEFFICIENT * size)] = order

    def coefficients(self, harmonics: int) -> Floats:
        found, orders = np.zeros_like(self._right), np.minimum(self.bearable, harmonics)
        for order in range(harmonics + 1):
            sites, size = (orders == order) & (self._normal[:, 0, 0] > 0), 2 * order + 1
            found[sites, :size] = np.linalg.solve(self._normal[sites, :size, :size], self._right[sites, :size, None])[
                ..., 0
            ]
        return found

    def significant_order(self, sum_of_squares: float, dof: float) -> int:
        """The highest harmonic that passes an F test over all the sites together."""
        from scipy.special import fdtrc

        explained = [(self.coefficients(order) * self._right).sum() for order in range(3)]
        for order in (2, 1):
            added, spent = 2 * (self.bearable >= order).sum(), 2 * np.minimum(self.bearable, order).sum()
            left = max(sum_of_squares - (explained[order] - explained[0]), 1e-300)
            if added and dof > spent:
                ratio = (explained[order] - explained[order - 1]) / added / (left / (dof - spent))
                if fdtrc(added, dof - spent, ratio) < _SIGNIFICANCE:
                    return order
        return 0
