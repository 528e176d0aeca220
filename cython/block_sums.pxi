# Adding to an event's 4-vector and to its 4 × 4 block.

from lanes cimport lane, lanes, lanes_at, lanes_put


cdef inline void add_to(double *target, lanes value) noexcept nogil:
    lanes_put(target, lanes_at(target) + value)


cdef inline void add_outer(double *block, lanes row, double weight) noexcept nogil:
    cdef int k
    for k in range(4):
        add_to(block + 4 * k, row * (weight * lane(row, k)))
