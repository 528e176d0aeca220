# builds: avx2
"""Passes over the picks of events that differential times link."""

from libc.stdint cimport int32_t, int64_t

from exact_sum cimport on_grid
from lanes cimport add_to, lanes, lanes_all, lanes_at, lanes_sum, widened

include "block_sums.pxi"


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
                        add_outer(&normal[self.members[k], 0], widened(&self.slopes[pick, 0]), self.weight_of(pick))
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
