# The triangle of one event's four columns from their sums of products, which is quicker than reflections.

from libc.math cimport INFINITY, sqrt

# A pivot that keeps less than this of its column's square has lost too many digits.
cdef double LEAST_PIVOT = 1e-9


cdef inline bint triangularise_sums(Block *block, double sums[4][5], const double *damping) noexcept nogil:
    """What `triangularise` would leave of the triangle, from the upper half of [AᵀA | Aᵀb]. False if unreliable."""
    cdef double inverse[4]
    cdef double least[4]
    cdef double share
    cdef bint is_reliable = True
    cdef int k, i, j
    for k in range(4):
        least[k] = LEAST_PIVOT * sums[k][k]
    for k in range(4):
        sums[k][k] += damping[k] * damping[k]
        is_reliable &= sums[k][k] > least[k]
        inverse[k] = 1 / sums[k][k]
        for i in range(k + 1, 4):
            share = sums[k][i] * inverse[k]
            for j in range(i, 5):
                sums[i][j] -= share * sums[k][j]
    for k in range(4):
        block.inverse_pivot[k] = sqrt(inverse[k])
        block.triangle[k][k] = sums[k][k] * block.inverse_pivot[k] if damping[k] < INFINITY else 0
        for j in range(k + 1, 5):
            block.triangle[k][j] = sums[k][j] * block.inverse_pivot[k]
    return is_reliable
