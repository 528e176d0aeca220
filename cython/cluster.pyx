# builds: avx2
"""Products with M, the sparse matrix of joint/cluster.py: an event has four values at each of its own pairs."""

from libc.stdint cimport int64_t

from lanes cimport lanes, lanes_all, lanes_at, lanes_put, lanes_sum


def subtract_gram(
    const int64_t[::1] first_row, const int64_t[::1] pair, const double[:, ::1] values, double[:, ::1] matrix
):
    """Take Mᵀ M from the upper triangle. An event's pairs must be in order."""
    cdef Py_ssize_t event, row, other
    cdef double *line
    with nogil:
        for event in range(first_row.shape[0] - 1):
            for row in range(first_row[event], first_row[event + 1]):
                line = &matrix[pair[row], 0]
                other = row
                # A pair that an event has twice meets itself from both sides.
                while other > first_row[event] and pair[other - 1] == pair[row]:
                    other -= 1
                for other in range(other, first_row[event + 1]):
                    line[pair[other]] -= lanes_sum(lanes_at(&values[row, 0]) * lanes_at(&values[other, 0]))


def times_symmetric(
    const int64_t[::1] first_row, const int64_t[::1] pair, const double[:, ::1] values, const double[:, ::1] matrix,
    double[:, ::1] out,
):
    """M times the matrix, at the places where M has values."""
    cdef Py_ssize_t event, row, other
    cdef const double *line
    cdef lanes total
    with nogil:
        for event in range(first_row.shape[0] - 1):
            for row in range(first_row[event], first_row[event + 1]):
                line, total = &matrix[pair[row], 0], lanes_all(0)
                for other in range(first_row[event], first_row[event + 1]):
                    total = total + lanes_at(&values[other, 0]) * line[pair[other]]
                lanes_put(&out[row, 0], total)
