# builds: avx2
"""Passes over differential times. A time is the difference of two rays, so all geometry is done once a ray."""

import numpy as np

from libc.math cimport log2, sqrt
from libc.stdint cimport int32_t, int64_t, uint16_t

from exact_sum cimport on_grid
from lanes cimport lanes, lanes_all, lanes_at, lanes_of, lanes_put, lanes_sum

cdef enum:
    N_CLASSES = 4  # of correlation or catalogue, and of P or S
    GRADE_BITS = 8  # a grade is the class, and then the stated weight in this many bits


cdef inline lanes widened(const float *row) noexcept nogil:
    return lanes_of(row[0], row[1], row[2], row[3])


cdef inline void add_to(double *target, lanes value) noexcept nogil:
    lanes_put(target, lanes_at(target) + value)


cdef inline void add_outer(double *block, const float *row, double weight) noexcept nogil:
    cdef int k
    for k in range(4):
        add_to(block + 4 * k, widened(row) * (weight * row[k]))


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
    cdef const float[:, ::1] slopes
    cdef const double[::1] arrival_s
    cdef double[::1] ray_values, ray_sums, unwanted
    cdef Py_ssize_t first, stop

    def __init__(self, graph, pairs, Py_ssize_t first, Py_ssize_t stop):
        self.low, self.high, self.first_time, self.first_ray = graph.low, graph.high, graph.first_time, graph.first_ray
        self.places, self.grade, self.difference_s = graph.places, graph.grade, graph.difference_s
        self.weight, self.slopes, self.arrival_s = graph.weight, graph.slopes, graph.arrival_s
        self.ray_values, self.ray_sums = graph.scratch
        self.pairs, self.first, self.stop = pairs, first, stop
        self.unwanted = np.zeros(np.diff(graph.first_ray).max(initial=1))

    cdef inline bint owns(self, Py_ssize_t event) noexcept nogil:
        return self.first <= event < self.stop

    cdef inline double *sums_of(self, Py_ssize_t event, double *sums) noexcept nogil:
        return sums + self.first_ray[event] if self.owns(event) else &self.unwanted[0]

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
        const double[::1] by_grade, const double[:, ::1] repetition, double tail_dof, const int32_t[::1] place,
        int level_bits, double[:, ::1] normal, double[:, ::1] rigid, double[:, ::1] totals, double[:, ::1] by_level,
    ):
        """Give each time its robust weight, and add up what each event needs.

        1 / variance is `by_octave` of the separation times `by_grade`. A weight is also divided by the mean
        `repetition` of its two events for its kind. Each event gets, in `normal`, its 4 × 4 block and its gradient;
        in `rigid`, half the block of moving each of its pairs as one; in `totals`, Σ w, Σ w r² and Σ (Σ w r)² / Σ w
        over rays; and in `by_level`, Σ w by the last level of groups of `place` at which the pair lies in two.
        """
        cdef Py_ssize_t k, pair, time, event, ray, low, high, side, octave, level, one, other
        cdef double precisions[N_CLASSES]
        cdef double shares[N_CLASSES]
        cdef double block[16]
        cdef float turn[4]
        cdef double squared, along, residual, precision, weight, total, squares
        cdef double *weights[2]
        cdef double *pulls[2]
        cdef Py_ssize_t first_low, first_high
        cdef int32_t differing
        with nogil:
            for ray in range(self.first_ray[self.first], self.first_ray[self.stop]):
                self.ray_values[ray] = self.ray_sums[ray] = 0
            for k in range(self.pairs.shape[0]):
                pair = self.pairs[k]
                low, high, squared = self.low[pair], self.high[pair], 0
                for side in range(3):
                    along = points_km[low, side] - points_km[high, side]
                    squared += along * along
                along = min(log2(max(sqrt(squared) / nearest_km, 1)), by_octave.shape[0] - 1.001)
                octave = <Py_ssize_t>along
                along -= octave
                for side in range(N_CLASSES):
                    precisions[side] = (1 - along) * by_octave[octave, side] + along * by_octave[octave + 1, side]
                    shares[side] = 2 * (tail_dof + 1) / (repetition[low, side >> 1] + repetition[high, side >> 1])
                weights[0], pulls[0] = self.sums_of(low, &self.ray_values[0]), self.sums_of(low, &self.ray_sums[0])
                weights[1], pulls[1] = self.sums_of(high, &self.ray_values[0]), self.sums_of(high, &self.ray_sums[0])
                first_low, first_high, total, squares = self.first_ray[low], self.first_ray[high], 0, 0
                for side in range(16):
                    block[side] = 0
                for time in range(self.first_time[pair], self.first_time[pair + 1]):
                    one, other = self.places[time, 0], self.places[time, 1]
                    residual = self.difference_s[time] - (
                        self.arrival_s[first_low + one] - self.arrival_s[first_high + other]
                    )
                    side = self.grade[time] >> GRADE_BITS
                    precision = precisions[side] * by_grade[self.grade[time]]
                    weight = <float>(shares[side] * precision / (tail_dof + precision * residual * residual))
                    self.weight[time] = weight
                    weights[0][one] += weight
                    weights[1][other] += weight
                    pulls[0][one] += weight * residual
                    pulls[1][other] -= weight * residual
                    total += weight
                    squares += weight * residual * residual
                    for side in range(4):
                        turn[side] = self.slopes[first_low + one, side] - self.slopes[first_high + other, side]
                    for side in range(1, 4):
                        add_to(block + 4 * side, widened(turn) * (weight * turn[side]))
                differing, level = (place[low] ^ place[high]) >> level_bits, 0
                while differing:
                    differing, level = differing >> level_bits, level + 1
                for side in range(2):
                    event = high if side else low
                    if self.owns(event):
                        totals[event, 0] += total
                        totals[event, 1] += squares
                        by_level[event, level] += total
                        for ray in range(4, 16, 4):
                            add_to(&rigid[event, ray], 0.5 * lanes_at(block + ray))
            for event in range(self.first, self.stop):
                for ray in range(self.first_ray[event], self.first_ray[event + 1]):
                    add_outer(&normal[event, 0], &self.slopes[ray, 0], self.ray_values[ray])
                    add_to(&normal[event, 16], widened(&self.slopes[ray, 0]) * self.ray_sums[ray])
                    if self.ray_values[ray] > 0:
                        totals[event, 2] += self.ray_sums[ray] * self.ray_sums[ray] / self.ray_values[ray]

    def delay_rays(self, const double[:, ::1] steps, Py_ssize_t first, Py_ssize_t stop):
        """The first half of a product with the normal matrix, for any events: what `steps` do to each ray."""
        cdef Py_ssize_t event, ray
        cdef lanes product
        with nogil:
            for event in range(first, stop):
                for ray in range(self.first_ray[event], self.first_ray[event + 1]):
                    product = widened(&self.slopes[ray, 0]) * lanes_at(&steps[event, 0])
                    self.ray_values[ray], self.ray_sums[ray] = lanes_sum(product), 0

    def pull_events(self, double[:, ::1] out):
        """The second half, once every ray is delayed."""
        cdef Py_ssize_t k, pair, time, event, ray, one, other
        cdef const double *low_s
        cdef const double *high_s
        cdef double *low_pulls
        cdef double *high_pulls
        cdef const uint16_t *places = &self.places[0, 0]
        cdef const float *weight = &self.weight[0]
        cdef double pull
        cdef lanes total
        with nogil:
            for k in range(self.pairs.shape[0]):
                pair = self.pairs[k]
                low_s = &self.ray_values[self.first_ray[self.low[pair]]]
                high_s = &self.ray_values[self.first_ray[self.high[pair]]]
                low_pulls = self.sums_of(self.low[pair], &self.ray_sums[0])
                high_pulls = self.sums_of(self.high[pair], &self.ray_sums[0])
                for time in range(self.first_time[pair], self.first_time[pair + 1]):
                    one, other = places[2 * time], places[2 * time + 1]
                    pull = weight[time] * (low_s[one] - high_s[other])
                    low_pulls[one] += pull
                    high_pulls[other] -= pull
            for event in range(self.first, self.stop):
                total = lanes_all(0)
                for ray in range(self.first_ray[event], self.first_ray[event + 1]):
                    total = total + widened(&self.slopes[ray, 0]) * self.ray_sums[ray]
                lanes_put(&out[event, 0], total)


cdef class Picks:
    """The linearised picks of this rank's `events`, whose rows in the vectors of all ranks are `members`."""

    cdef const int64_t[::1] events, members, first_pick
    cdef const int32_t[::1] column
    cdef const float[:, ::1] slopes
    cdef const float[::1] row_weight, residual_s

    def __init__(self, hypocentres, events, members, column):
        self.events, self.members, self.column = events, members, column
        self.first_pick, self.slopes = hypocentres.observations.first_pick, hypocentres.slopes
        self.row_weight, self.residual_s = hypocentres.row_weight, hypocentres.residual_s

    cdef inline double weight_of(self, Py_ssize_t pick) noexcept nogil:
        return <double>self.row_weight[pick] * self.row_weight[pick]

    def add_normal(self, double[:, ::1] normal):
        """Each event's 4 × 4 block and gradient."""
        cdef Py_ssize_t k, pick
        with nogil:
            for k in range(self.events.shape[0]):
                for pick in range(self.first_pick[self.events[k]], self.first_pick[self.events[k] + 1]):
                    if self.row_weight[pick] > 0:
                        add_outer(&normal[self.members[k], 0], &self.slopes[pick, 0], self.weight_of(pick))
                        add_to(
                            &normal[self.members[k], 16],
                            widened(&self.slopes[pick, 0]) * (self.weight_of(pick) * self.residual_s[pick]),
                        )

    def pull_terms(self, const double[:, ::1] steps, const double[::1] bounds, double[::1] out):
        """Add to each term the weighted delays that `steps` give its picks, exactly if `bounds` exceed the sums."""
        cdef Py_ssize_t k, pick, column
        cdef lanes product
        with nogil:
            for k in range(self.events.shape[0]):
                for pick in range(self.first_pick[self.events[k]], self.first_pick[self.events[k] + 1]):
                    column = self.column[pick]
                    if column >= 0 and self.row_weight[pick] > 0:
                        product = widened(&self.slopes[pick, 0]) * lanes_at(&steps[self.members[k], 0])
                        out[column] += on_grid(self.weight_of(pick) * lanes_sum(product), bounds[column])

    def pull_events(self, const double[::1] terms_s, double[:, ::1] out):
        """The transpose of `pull_terms`."""
        cdef Py_ssize_t k, pick
        cdef lanes total
        with nogil:
            for k in range(self.events.shape[0]):
                total = lanes_all(0)
                for pick in range(self.first_pick[self.events[k]], self.first_pick[self.events[k] + 1]):
                    if self.column[pick] >= 0 and self.row_weight[pick] > 0:
                        total = total + widened(&self.slopes[pick, 0]) * (
                            self.weight_of(pick) * terms_s[self.column[pick]]
                        )
                add_to(&out[self.members[k], 0], total)


cdef inline lanes times_block(const double *block, const double *vector) noexcept nogil:
    """For a symmetric block."""
    return (
        (lanes_at(block) * vector[0] + lanes_at(block + 4) * vector[1])
        + (lanes_at(block + 8) * vector[2] + lanes_at(block + 12) * vector[3])
    )


def add_block_products(const double[:, :, ::1] blocks, const double[:, ::1] vectors, double[:, ::1] out):
    cdef Py_ssize_t k
    with nogil:
        for k in range(vectors.shape[0]):
            add_to(&out[k, 0], times_block(&blocks[k, 0, 0], &vectors[k, 0]))


def sweep_tree(const int64_t[::1] parent, const double[:, :, ::1] inverses, double[:, ::1] vectors):
    """Add the leaves' vectors up a tree, multiply each sum by its node's block, and add the products down again.

    A node comes before its parent, which is -1 for a root.
    """
    cdef Py_ssize_t k
    with nogil:
        for k in range(parent.shape[0]):
            if parent[k] >= 0:
                add_to(&vectors[parent[k], 0], lanes_at(&vectors[k, 0]))
            lanes_put(&vectors[k, 0], times_block(&inverses[k, 0, 0], &vectors[k, 0]))
        for k in range(parent.shape[0] - 1, -1, -1):
            if parent[k] >= 0:
                add_to(&vectors[k, 0], lanes_at(&vectors[parent[k], 0]))


def invert_blocks(double[:, :, ::1] blocks):
    """In place, for symmetric positive blocks. A parameter whose pivot is lost in rounding gets zeros."""
    cdef Py_ssize_t k
    cdef int step, row, column
    cdef double diagonal[4]
    cdef double inverse
    cdef double *block
    with nogil:
        for k in range(blocks.shape[0]):
            block = &blocks[k, 0, 0]
            for step in range(4):
                diagonal[step] = block[5 * step]
            for step in range(4):
                inverse = 1 / block[5 * step] if block[5 * step] > 1e-14 * diagonal[step] else 0
                for row in range(4):
                    for column in range(4):
                        if row != step and column != step:
                            block[4 * row + column] -= block[4 * row + step] * block[4 * step + column] * inverse
                for row in range(4):
                    block[4 * row + step] = block[4 * step + row] = block[4 * row + step] * inverse
                block[5 * step] = -inverse
            for row in range(16):
                block[row] = -block[row]
