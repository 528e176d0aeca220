# builds: avx2 avx512
"""The passes of the conjugate-gradient fit of a field of station terms, with the hypocentres eliminated.

Φ takes coefficients to the delays of picks, W weights the picks, and P removes from an event's picks what a change of
its hypocentre could explain. Sums over clusters are of integers, so that their order does not matter.
"""

import numpy as np

from lanes cimport lane, padded, widened
from libc.stdint cimport int32_t, int64_t, uint16_t
from libc.string cimport memset

include "householder.pxi"

cdef extern from "singles.h" nogil:
    enum: SINGLES
    ctypedef float singles
    singles singles_at(const float *address)
    void singles_put(float *address, singles value)
    singles singles_zero()
    void add_shared(int64_t *address, int64_t value)

# What `Clusters.sweep` computes; the same as joint.multiscale.basis.Sweep.
cdef enum:
    DELAYS = -3  # Φ u
    NORMAL = -2  # Φᵀ W P W Φ u
    GRADIENT = -1  # Φᵀ W P W r
    # 0 to 3: that column of (Φ²)ᵀ W² A

cdef enum:
    MOST_LINKS = 128  # eight for each level, of which joint.multiscale.scales allows eleven


cdef inline void sum_block(
    const float *rows, Py_ssize_t width, const uint16_t *row, const float *weight, Py_ssize_t n_links, float *out,
    const int n_vectors,
) noexcept nogil:
    """The sums of a block of columns stay in registers while the links go by."""
    cdef singles totals[8]
    cdef const float *source
    cdef Py_ssize_t link
    cdef int k
    for k in range(n_vectors):
        totals[k] = singles_zero()
    for link in range(n_links):
        source = rows + row[link] * width
        for k in range(n_vectors):
            totals[k] = totals[k] + weight[link] * singles_at(source + SINGLES * k)
    for k in range(n_vectors):
        singles_put(out + SINGLES * k, totals[k])


cdef inline void add_block(
    float *rows, Py_ssize_t width, const uint16_t *row, const float *weight, Py_ssize_t n_links, const float *values,
    const int n_vectors,
) noexcept nogil:
    cdef singles held[8]
    cdef float *target
    cdef float amount
    cdef Py_ssize_t link
    cdef int k
    for k in range(n_vectors):
        held[k] = singles_at(values + SINGLES * k)
    for link in range(n_links):
        target, amount = rows + row[link] * width, weight[link]
        for k in range(n_vectors):
            singles_put(target + SINGLES * k, singles_at(target + SINGLES * k) + amount * held[k])


cdef inline void through_rows(
    float *rows, Py_ssize_t width, const uint16_t *row, const float *weight, Py_ssize_t n_links, float *values,
    const bint is_adding,
) noexcept nogil:
    """Sum the linked rows into `values`, or add `values` to them. Blocks of fixed sizes let their loops unroll."""
    cdef Py_ssize_t column = 0
    cdef int power
    for power in range(3, -1, -1):
        while width - column >= SINGLES << power:
            if is_adding:
                add_block(rows + column, width, row, weight, n_links, values + column, 1 << power)
            else:
                sum_block(rows + column, width, row, weight, n_links, values + column, 1 << power)
            column += SINGLES << power


cdef on_cache_line(Py_ssize_t count):
    """Zeros whose rows of sixteen never straddle two lines."""
    room = np.zeros(count + 17, np.float32)
    return room[-room.ctypes.data % 64 // 4:]


cdef class Clusters:
    """One thread's view of a joint.multiscale.basis.Basis and its hypocentres, and its scratch space."""

    cdef const int64_t[::1] first_event, first_pick, first_link, first_place
    cdef const int32_t[::1] n_rows, width, pick_column, places, entries
    cdef const uint16_t[::1] link_row
    cdef const float[::1] link_weight, row_weight, residual_s
    cdef const float[:, ::1] slopes
    cdef const double[:, :, ::1] covariances
    cdef float[::1] delay_s, given, gathered, per_channel

    def __init__(self, basis, hypocentres, covariances):
        self.first_event, self.first_link, self.first_place = basis.first_event, basis.first_link, basis.first_place
        self.n_rows, self.width, self.pick_column = basis.n_rows, basis.width, basis.pick_column
        self.places, self.entries, self.link_row = basis.places, basis.entries, basis.link_row
        self.link_weight, self.covariances = basis.link_weight, covariances
        self.first_pick, self.slopes = hypocentres.observations.first_pick, hypocentres.slopes
        self.row_weight, self.residual_s = hypocentres.row_weight, hypocentres.residual_s
        self.delay_s = hypocentres.delay_s
        self.given, self.gathered = on_cache_line(basis.largest_copy), on_cache_line(basis.largest_copy)
        self.per_channel = on_cache_line(2 * basis.widest)

    cdef double project(self, Py_ssize_t event, const float *delays, float *out) except? -1 nogil:
        """Add W P W y to `out` by column, where y is `delays` by column, or else the residuals. Returns |P W y|²."""
        cdef Py_ssize_t pick, first = self.first_pick[event], stop = self.first_pick[event + 1], k
        cdef lanes pull = lanes_all(0), step = lanes_all(0), fitted
        cdef double weight_2, value, total = 0
        for pick in range(first, stop):
            value = delays[self.pick_column[pick]] if delays else self.residual_s[pick]
            value *= <double>self.row_weight[pick] * self.row_weight[pick]
            pull = pull + value * widened(&self.slopes[pick, 0])
        for k in range(4):
            step = step + lane(pull, k) * lanes_at(&self.covariances[event, k, 0])
        for pick in range(first, stop):
            fitted = step * widened(&self.slopes[pick, 0])
            value = (delays[self.pick_column[pick]] if delays else self.residual_s[pick]) - lanes_sum(fitted)
            weight_2 = <double>self.row_weight[pick] * self.row_weight[pick]
            out[self.pick_column[pick]] += weight_2 * value
            total += weight_2 * value * value
        return total

    def sweep(
        self, Py_ssize_t first, Py_ssize_t stop, int what, const float[::1] values, double scale, bint is_shared,
        int64_t[::1] totals, double[::1] squares,
    ):
        """Over some clusters, add `scale` times the outcome to `totals`, and write |P W y|² of each to `squares`."""
        cdef Py_ssize_t cluster, event, pick, k, link, n_links, width, size
        cdef float *given = &self.given[0]
        cdef float *gathered = &self.gathered[0]
        cdef float *delays = &self.per_channel[0]
        cdef float *pulls
        cdef const float *weights
        cdef float squared[MOST_LINKS]
        with nogil:
            for cluster in range(first, stop):
                width, size = self.width[cluster], self.n_rows[cluster] * self.width[cluster]
                pulls, squares[cluster] = delays + width, 0
                memset(gathered, 0, size * sizeof(float))
                if what <= NORMAL:
                    memset(given, 0, size * sizeof(float))
                    for k in range(self.first_place[cluster], self.first_place[cluster + 1]):
                        given[self.places[k]] = values[self.entries[k]]
                for event in range(self.first_event[cluster], self.first_event[cluster + 1]):
                    link, n_links = self.first_link[event], self.first_link[event + 1] - self.first_link[event]
                    weights = &self.link_weight[link]
                    if what <= NORMAL:
                        through_rows(given, width, &self.link_row[link], weights, n_links, delays, False)
                    if what == DELAYS:
                        for pick in range(self.first_pick[event], self.first_pick[event + 1]):
                            self.delay_s[pick] = delays[self.pick_column[pick]]
                        continue
                    memset(pulls, 0, width * sizeof(float))
                    if what <= GRADIENT:
                        squares[cluster] += self.project(event, delays if what == NORMAL else NULL, pulls)
                    else:
                        for pick in range(self.first_pick[event], self.first_pick[event + 1]):
                            pulls[self.pick_column[pick]] += self.row_weight[pick] ** 2 * self.slopes[pick, what]
                        for k in range(n_links):
                            squared[k] = weights[k] * weights[k]
                        weights = squared
                    through_rows(gathered, width, &self.link_row[link], weights, n_links, pulls, True)
                if what == DELAYS:
                    continue
                if is_shared:
                    for k in range(self.first_place[cluster], self.first_place[cluster + 1]):
                        add_shared(&totals[self.entries[k]], <int64_t>(scale * gathered[self.places[k]]))
                else:
                    for k in range(self.first_place[cluster], self.first_place[cluster + 1]):
                        totals[self.entries[k]] += <int64_t>(scale * gathered[self.places[k]])


def factor_events(
    Py_ssize_t first, Py_ssize_t stop, const int64_t[::1] first_pick, const float[:, ::1] slopes,
    const float[::1] row_weight, const double[:, ::1] damping, Py_ssize_t most_picks,
    double[:, :, ::1] covariances, double[:, ::1] information,
):
    """Write each event's (AᵀW²A)⁻¹, by Householder reflections, and the upper triangle of AᵀW²A by rows."""
    cdef double[:, ::1] room = np.zeros((5, padded(most_picks + 1)))
    cdef Block block
    cdef double inverse[16]
    cdef lanes products
    cdef Py_ssize_t event, row, k, j, n, place
    for k in range(5):
        block.columns[k] = &room[k, 0]
    with nogil:
        for event in range(first, stop):
            n = first_pick[event + 1] - first_pick[event]
            block.n_rows = padded(n)
            for row in range(block.n_rows):
                place = first_pick[event] + row
                for k in range(4):
                    block.columns[k][row] = <double>row_weight[place] * slopes[place, k] if row < n else 0
            place = 0
            for k in range(4):
                for j in range(k, 4):
                    information[event, place] = dot(block.columns[k], block.columns[j], block.n_rows)
                    place += 1
            triangularise(&block, &damping[event, 0])
            invert_triangle(&block, inverse)
            for k in range(4):
                for j in range(4):
                    products = lanes_at(inverse + 4 * k) * lanes_at(inverse + 4 * j)
                    covariances[event, k, j] = lanes_sum(products)


def factor_nodes(
    Py_ssize_t first, Py_ssize_t stop, const int64_t[::1] first_entry, const float[::1] prior_precision,
    const double[:, ::1] information, double stiffness, float[:, ::1] factor, float[::1] variance,
):
    """Turn each node's sums B, held in `factor`, into its covariance given all other nodes: diag(variance) + F Fᵀ.

    The node's events are taken to move as one. F then spans the terms that mimic a move, which only the prior holds.
    `stiffness` is the share of the picks' information that is left even there, so that rounding is never amplified.
    """
    cdef double lower[4][4]
    cdef double solved[4]
    cdef Py_ssize_t node, entry, k, j, m, place
    with nogil:
        for node in range(first, stop):
            place = 0
            for k in range(4):
                for j in range(k, 4):
                    lower[j][k] = information[node, place] * (1 + stiffness * (j == k)) + 1e-6 * (j == k)
                    place += 1
            for entry in range(first_entry[node], first_entry[node + 1]):
                variance[entry] = 1 / (factor[entry, 0] * (1 + stiffness) + prior_precision[entry])
                for k in range(4):
                    for j in range(k, 4):
                        lower[j][k] -= <double>variance[entry] * factor[entry, k] * factor[entry, j]
            for k in range(4):
                for j in range(k, 4):
                    for m in range(k):
                        lower[j][k] -= lower[j][m] * lower[k][m]
                lower[k][k] = sqrt(lower[k][k]) if lower[k][k] > 0 else INFINITY
                for j in range(k + 1, 4):
                    lower[j][k] /= lower[k][k]
            for entry in range(first_entry[node], first_entry[node + 1]):
                for k in range(4):
                    solved[k] = variance[entry] * factor[entry, k]
                    for m in range(k):
                        solved[k] -= lower[k][m] * solved[m]
                    solved[k] /= lower[k][k]
                for k in range(4):
                    factor[entry, k] = solved[k]


def descend(
    Py_ssize_t first, Py_ssize_t stop, const int64_t[::1] first_entry, const float[::1] prior_precision,
    const float[:, ::1] factor, const float[::1] variance, double length, double unit, const float[::1] direction,
    int64_t[::1] totals, float[::1] values, float[::1] gradient, double[:, ::1] per_node,
):
    """Move `length` along `direction`, whose product with the picks' normal matrix is `totals` times `unit`.

    Clears `totals`. For each node, writes Fᵀg and then gᵀ(diag(variance) + F Fᵀ)g of the new gradient g.
    """
    cdef Py_ssize_t node, entry
    cdef lanes along
    cdef double size, pull
    with nogil:
        for node in range(first, stop):
            along, size = lanes_all(0), 0
            for entry in range(first_entry[node], first_entry[node + 1]):
                values[entry] += length * direction[entry]
                gradient[entry] -= length * (unit * totals[entry] + prior_precision[entry] * direction[entry])
                totals[entry], pull = 0, gradient[entry]
                along, size = along + pull * widened(&factor[entry, 0]), size + variance[entry] * pull * pull
            lanes_put(&per_node[node, 0], along)
            along = along * along
            per_node[node, 4] = size + lanes_sum(along)


def turn(
    Py_ssize_t first, Py_ssize_t stop, const int64_t[::1] first_entry, const float[::1] prior_precision,
    const float[:, ::1] factor, const float[::1] variance, double memory, const float[::1] gradient,
    float[::1] direction, double[:, ::1] per_node,
):
    """The next direction, after `descend`. Writes each node's share of the prior's curvature along it.

    Returns its largest entry.
    """
    cdef Py_ssize_t node, entry
    cdef lanes along, products
    cdef double curvature, value, largest = 0
    with nogil:
        for node in range(first, stop):
            along, curvature = lanes_at(&per_node[node, 0]), 0
            for entry in range(first_entry[node], first_entry[node + 1]):
                products = along * widened(&factor[entry, 0])
                direction[entry] = memory * direction[entry] + variance[entry] * gradient[entry] + lanes_sum(products)
                value = direction[entry]
                curvature, largest = curvature + prior_precision[entry] * value * value, max(largest, abs(value))
            per_node[node, 4] = curvature
    return largest
