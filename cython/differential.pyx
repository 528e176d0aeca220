# builds: avx2
"""Passes over differential times. A time is the difference of two rays, so all geometry is done once a ray."""

import numpy as np

from libc.math cimport fabsf, log2f
from libc.stdint cimport int32_t, int64_t, uint16_t
from libc.string cimport memcpy

from lanes cimport add_to, lanes, lanes_of, prefetch

include "block_sums.pxi"

# Four floats at a time. Cython takes `quad` for a float, and so passes arithmetic on it through.
cdef extern from * nogil:
    """
    typedef float quad __attribute__((vector_size(16), aligned(4), may_alias));
    #define quad_at(address) (*(const quad *)(address))
    #define quad_zero() ((quad){0})
    #define quad_part(value, k) ((value)[k])
    #define quad_spread(value, k) ((quad){(value)[k], (value)[k], (value)[k], (value)[k]})
    /* Keeps the compiler from working an address out again in the loop that uses it. */
    static inline const float *settled(const float *address) { __asm__("" : "+r"(address)); return address; }
    typedef float couple __attribute__((vector_size(8), aligned(4), may_alias));
    #define add_two(address, first, second) (*(couple *)(address) += (couple){first, second})
    """
    ctypedef float quad
    quad quad_at(const float *address)
    quad quad_zero()
    float quad_part(quad value, int k)
    quad quad_spread(quad value, int k)
    const float *settled(const float *address)
    void add_two(float *address, float first, float second)

cdef enum:
    PAIRS_AHEAD = 3
    N_CLASSES = 4  # of correlation or catalogue, and of P or S
    GRADE_BITS = 8  # a grade is the class, and then the stated weight in this many bits


cdef inline lanes led_by(double first, quad rest) noexcept nogil:
    return lanes_of(first, quad_part(rest, 1), quad_part(rest, 2), quad_part(rest, 3))


cdef inline void at_separation(
    const double *one_km, const double *other_km, const double *by_octave, Py_ssize_t n_octaves, double nearest_km,
    float *by_class,
) noexcept nogil:
    """Interpolate a table whose rows are for separations that double from `nearest_km`."""
    cdef double squared = 0
    cdef Py_ssize_t k
    for k in range(3):
        squared += (one_km[k] - other_km[k]) * (one_km[k] - other_km[k])
    cdef double along = min(0.5 * log2f(max(squared / (nearest_km * nearest_km), 1)), n_octaves - 1.001)
    by_octave += N_CLASSES * <Py_ssize_t>along
    along -= <Py_ssize_t>along
    for k in range(N_CLASSES):
        by_class[k] = (1 - along) * by_octave[k] + along * by_octave[N_CLASSES + k]


cdef class Part:
    """The events `first` up to `stop`, and every pair that touches one.

    It writes for these events alone, and adds their pairs in one order, so no sum depends on how events are dealt out.
    """

    cdef const int32_t[::1] low, high
    cdef const int64_t[::1] first_time, first_ray, pairs
    cdef const uint16_t[:, ::1] places
    cdef const uint16_t[::1] grade
    cdef const float[::1] difference_s
    cdef float[::1] weight
    cdef float[:, ::1] rays  # the delay that the last steps gave each, and its derivatives by east, north and depth
    cdef const double[::1] arrival_s
    cdef float[:, ::1] ray_sums, unwanted  # Σ w and Σ w r
    cdef Py_ssize_t first, stop

    def __init__(self, graph, pairs, Py_ssize_t first, Py_ssize_t stop):
        self.low, self.high, self.first_time, self.first_ray = graph.low, graph.high, graph.first_time, graph.first_ray
        self.places, self.grade, self.difference_s = graph.places, graph.grade, graph.difference_s
        self.weight, self.rays, self.arrival_s = graph.weight, graph.rays, graph.arrival_s
        self.ray_sums = graph.ray_sums
        self.pairs, self.first, self.stop = pairs, first, stop
        self.unwanted = np.zeros((np.diff(graph.first_ray).max(initial=1), 2), np.float32)

    cdef inline bint owns(self, Py_ssize_t event) noexcept nogil:
        return self.first <= event < self.stop

    cdef inline float *sums_of(self, Py_ssize_t event) noexcept nogil:
        return &self.ray_sums[self.first_ray[event], 0] if self.owns(event) else &self.unwanted[0, 0]

    def residuals(self, const int64_t[::1] pairs, float[::1] residual_s, float[::1] predicted_s):
        """Of the times of any pairs, one after another."""
        cdef Py_ssize_t k, pair, time, row = 0
        cdef double difference_s
        with nogil:
            for k in range(pairs.shape[0]):
                pair = pairs[k]
                for time in range(self.first_time[pair], self.first_time[pair + 1]):
                    difference_s = (
                        self.arrival_s[self.first_ray[self.low[pair]] + self.places[time, 0]]
                        - self.arrival_s[self.first_ray[self.high[pair]] + self.places[time, 1]]
                    )
                    residual_s[row], predicted_s[row] = self.difference_s[time] - difference_s, difference_s
                    row += 1

    def weigh(
        self, const double[:, ::1] points_km, const double[:, ::1] by_octave, double nearest_km,
        const float[::1] by_grade, const double[:, ::1] repetition, float tail_dof, double[:, ::1] normal,
        double[:, ::1] totals,
    ):
        """Give each time its robust weight, and add up what each event needs.

        1 / variance is `by_octave` of the separation times `by_grade`. A weight is also divided by the mean
        `repetition` of its two events for its kind. Each event gets, in `normal`, its 4 × 4 block and its gradient;
        and in `totals`, Σ w r² and Σ (Σ w r)² / Σ w over rays.
        """
        cdef Py_ssize_t k, pair, time, event, ray, low, high, kind, one, other
        cdef float precisions[N_CLASSES]
        cdef float shares[N_CLASSES]
        cdef float residual, precision, weight, pull, squares
        cdef lanes slope
        cdef const uint16_t *places = &self.places[0, 0]
        cdef const uint16_t *grade = &self.grade[0]
        cdef const float *difference_s = &self.difference_s[0]
        cdef float *weights = &self.weight[0]
        cdef const double *low_s
        cdef const double *high_s
        cdef float *low_sums
        cdef float *high_sums
        with nogil:
            for ray in range(self.first_ray[self.first], self.first_ray[self.stop]):
                self.ray_sums[ray, 0] = self.ray_sums[ray, 1] = 0
            for k in range(self.pairs.shape[0]):
                pair = self.pairs[k]
                low, high = self.low[pair], self.high[pair]
                at_separation(
                    &points_km[low, 0], &points_km[high, 0], &by_octave[0, 0], by_octave.shape[0], nearest_km,
                    precisions,
                )
                for kind in range(2):
                    shares[2 * kind] = 2 * (tail_dof + 1) / (repetition[low, kind] + repetition[high, kind])
                    shares[2 * kind + 1] = shares[2 * kind]
                low_s, high_s = &self.arrival_s[self.first_ray[low]], &self.arrival_s[self.first_ray[high]]
                low_sums, high_sums, squares = self.sums_of(low), self.sums_of(high), 0
                for time in range(self.first_time[pair], self.first_time[pair + 1]):
                    one, other, kind = places[2 * time], places[2 * time + 1], grade[time] >> GRADE_BITS
                    residual = difference_s[time] - <float>(low_s[one] - high_s[other])
                    precision = precisions[kind] * by_grade[grade[time]]
                    weights[time] = weight = shares[kind] * precision / (tail_dof + precision * residual * residual)
                    pull = weight * residual
                    squares += pull * residual
                    add_two(low_sums + 2 * one, weight, pull)
                    add_two(high_sums + 2 * other, weight, -pull)
                if self.owns(low):
                    totals[low, 0] += squares
                if self.owns(high):
                    totals[high, 0] += squares
            for event in range(self.first, self.stop):
                for ray in range(self.first_ray[event], self.first_ray[event + 1]):
                    slope = led_by(1, quad_at(&self.rays[ray, 0]))
                    weight, pull = self.ray_sums[ray, 0], self.ray_sums[ray, 1]
                    add_outer(&normal[event, 0], slope, weight)
                    add_to(&normal[event, 16], slope * <double>pull)
                    if weight > 0:
                        totals[event, 1] += pull * (pull / weight)

    def survey(self, const int32_t[::1] place, int level_bits, double[:, ::1] rigid, double[:, ::1] by_level):
        """What the preconditioner needs of each event, under the last weights.

        In `rigid`, half the block of moving each of its pairs as one; in `by_level`, Σ w by the last level of groups of
        `place` at which the pair lies in two.
        """
        cdef Py_ssize_t k, pair, time, event, low, high, side, level, one, other
        cdef const float *low_rays
        cdef const float *high_rays
        cdef quad turn, weighted, east, north, down
        cdef float total
        cdef int32_t differing
        with nogil:
            for k in range(self.pairs.shape[0]):
                pair = self.pairs[k]
                low, high, total = self.low[pair], self.high[pair], 0
                low_rays, high_rays = &self.rays[self.first_ray[low], 0], &self.rays[self.first_ray[high], 0]
                east = north = down = quad_zero()
                for time in range(self.first_time[pair], self.first_time[pair + 1]):
                    one, other = self.places[time, 0], self.places[time, 1]
                    turn = quad_at(low_rays + 4 * one) - quad_at(high_rays + 4 * other)
                    weighted, total = turn * self.weight[time], total + self.weight[time]
                    east = east + weighted * quad_spread(turn, 1)
                    north = north + weighted * quad_spread(turn, 2)
                    down = down + weighted * quad_spread(turn, 3)
                differing, level = (place[low] ^ place[high]) >> level_bits, 0
                while differing:
                    differing, level = differing >> level_bits, level + 1
                for side in range(2):
                    event = high if side else low
                    if self.owns(event):
                        by_level[event, level] += total
                        add_to(&rigid[event, 4], 0.5 * led_by(0, east))
                        add_to(&rigid[event, 8], 0.5 * led_by(0, north))
                        add_to(&rigid[event, 12], 0.5 * led_by(0, down))

    def tally(
        self, const int64_t[::1] pairs, const double[:, ::1] points_km, const double[:, ::1] by_octave,
        double nearest_km, const float[::1] by_grade, float most_errors, int dropped_bits, int first_bin,
        int64_t[:, :, :, ::1] counts,
    ):
        """Count the residuals of any pairs by class, being an outlier, being negative and the leading bits of size."""
        cdef Py_ssize_t k, pair, time, low, high, kind
        cdef float precisions[N_CLASSES]
        cdef float residual, size
        cdef int32_t bits
        cdef bint is_outlier
        with nogil:
            for k in range(pairs.shape[0]):
                pair = pairs[k]
                low, high = self.low[pair], self.high[pair]
                at_separation(
                    &points_km[low, 0], &points_km[high, 0], &by_octave[0, 0], by_octave.shape[0], nearest_km,
                    precisions,
                )
                for time in range(self.first_time[pair], self.first_time[pair + 1]):
                    residual = self.difference_s[time] - (
                        self.arrival_s[self.first_ray[low] + self.places[time, 0]]
                        - self.arrival_s[self.first_ray[high] + self.places[time, 1]]
                    )
                    kind, size = self.grade[time] >> GRADE_BITS, fabsf(residual)
                    is_outlier = size * size * precisions[kind] * by_grade[self.grade[time]] > most_errors * most_errors
                    memcpy(&bits, &size, 4)
                    bits = min(max((bits >> dropped_bits) - first_bin, 0), counts.shape[3] - 1)
                    counts[kind, is_outlier, <int>(residual < 0), bits] += 1

    def delay_rays(self, const double[:, ::1] steps, Py_ssize_t first, Py_ssize_t stop):
        """The first half of a product with the normal matrix, for any events: what `steps` do to each ray."""
        cdef Py_ssize_t event, ray
        cdef float late, east, north, down
        cdef float *row
        with nogil:
            for event in range(first, stop):
                late, east, north, down = steps[event, 0], steps[event, 1], steps[event, 2], steps[event, 3]
                for ray in range(self.first_ray[event], self.first_ray[event + 1]):
                    row = &self.rays[ray, 0]
                    row[0] = late + (row[1] * east + row[2] * north + row[3] * down)

    def pull_events(self, double[:, ::1] out):
        """The second half, once every ray is delayed. A pair's sums stay in registers, so a time stores nothing."""
        cdef Py_ssize_t k, pair, time, low, high, ahead
        cdef const float *rays = &self.rays[0, 0]
        cdef const float *low_rays
        cdef const float *high_rays
        cdef const uint16_t *places = &self.places[0, 0]
        cdef const float *weight = &self.weight[0]
        cdef quad one, other, pull, total, on_low, on_high
        with nogil:
            for k in range(self.pairs.shape[0]):
                pair = self.pairs[k]
                low, high = self.low[pair], self.high[pair]
                low_rays, high_rays = settled(rays + 4 * self.first_ray[low]), settled(rays + 4 * self.first_ray[high])
                total = on_low = on_high = quad_zero()
                # Only the second event's rays can be far away in memory.
                ahead = self.high[self.pairs[min(k + PAIRS_AHEAD, self.pairs.shape[0] - 1)]]
                for time in range(0, 32, 4):
                    prefetch(rays + 4 * (self.first_ray[ahead] + time))
                for time in range(self.first_time[pair], self.first_time[pair + 1]):
                    one = quad_at(low_rays + 4 * <Py_ssize_t>places[2 * time])
                    other = quad_at(high_rays + 4 * <Py_ssize_t>places[2 * time + 1])
                    pull = quad_spread(one - other, 0) * weight[time]
                    total, on_low, on_high = total + pull, on_low + pull * one, on_high + pull * other
                if self.owns(low):
                    add_to(&out[low, 0], led_by(quad_part(total, 0), on_low))
                if self.owns(high):
                    add_to(&out[high, 0], -led_by(quad_part(total, 0), on_high))
