# Adding to an event's 4 × 4 block.

from lanes cimport add_to, lane, lanes


cdef inline void add_outer(double *block, lanes row, double weight) noexcept nogil:
    cdef int k
    for k in range(4):
        add_to(block + 4 * k, row * (weight * lane(row, k)))
