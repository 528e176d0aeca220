# Measures of how well an event is covered and conditioned.

from libc.math cimport M_PI, NAN, fabs


cdef inline double azimuth_of(double east, double north) noexcept nogil:
    """Degrees from north, to 1e-6. Unlike atan2 it has no branches, so that loops of it are vectorised."""
    cdef double across = fabs(east), along = fabs(north)
    cdef double ratio = min(across, along) / max(across, along, 1e-300)
    # Two halvings of the angle leave so small a tangent that five terms of the series do.
    cdef double half = ratio / (1 + sqrt(1 + ratio * ratio))
    cdef double x = half / (1 + sqrt(1 + half * half)), x2 = x * x
    cdef double angle = (720 / M_PI) * x * (1 - x2 * (1.0 / 3 - x2 * (0.2 - x2 * (1.0 / 7 - x2 * (1.0 / 9)))))
    angle = 90 - angle if across > along else angle
    angle = 180 - angle if north < 0 else angle
    return 360 - angle if east < 0 else angle


cdef inline void insert_sorted(double *values, Py_ssize_t count, double value) noexcept nogil:
    """By min and max alone, since the branch of an insertion sort is always mispredicted."""
    cdef Py_ssize_t k
    values[count] = INFINITY
    for k in range(count, 0, -1):
        values[k] = min(values[k], max(values[k - 1], value))
    values[0] = min(values[0], value)


cdef void widest_gaps(double *azimuths, Py_ssize_t count, double *gap, double *secondary_gap) noexcept nogil:
    """From sorted azimuths: the widest gap, and the widest that losing one station would open."""
    cdef Py_ssize_t k, n = 0
    for k in range(count):
        if n == 0 or azimuths[k] > azimuths[n - 1]:
            azimuths[n] = azimuths[k]
            n += 1
    gap[0] = secondary_gap[0] = 0 if n else NAN
    for k in range(n):
        gap[0] = max(gap[0], azimuths[k + 1] - azimuths[k] if k + 1 < n else azimuths[0] + 360 - azimuths[k])
        secondary_gap[0] = max(
            secondary_gap[0], azimuths[k + 2] - azimuths[k] if k + 2 < n else azimuths[(k + 2) % n] + 360 - azimuths[k]
        )


cdef double largest_singular_value_2(const double *matrix) noexcept nogil:
    """Of a 4 x 4 matrix M. Repeated squaring leaves only the leading eigenvector of MᵀM."""
    cdef lanes gram[4]
    cdef lanes power[4]
    cdef lanes squared[4]
    cdef lanes weighted = lanes_all(0)
    cdef double scale
    cdef int i, j
    for i in range(4):
        gram[i] = lanes_all(0)
        for j in range(4):
            gram[i] = gram[i] + matrix[4 * j + i] * lanes_at(matrix + 4 * j)
        power[i] = gram[i]
    for _ in range(8):
        for i in range(4):
            squared[i] = lanes_all(0)
            for j in range(4):
                squared[i] = squared[i] + lane(power[i], j) * power[j]
        scale = 1 / (lane(squared[0], 0) + lane(squared[1], 1) + lane(squared[2], 2) + lane(squared[3], 3))
        for i in range(4):
            power[i] = scale * squared[i]
    for i in range(4):
        weighted = weighted + power[i] * gram[i]
    return lanes_sum(weighted)


cdef double condition_number(const Block *block) noexcept nogil:
    """Smith's: the ratio of the extreme eigenvalues of AᵀA, with lengths in units of 10 km."""
    cdef double triangle[16]
    cdef double inverse[16]
    cdef int i, j
    invert_triangle(block, inverse)
    for i in range(4):
        for j in range(4):
            triangle[4 * i + j] = block.triangle[i][j] * (10 if j else 1) if j >= i and block.inverse_pivot[j] else 0
            inverse[4 * i + j] *= 0.1 if i else 1
    return largest_singular_value_2(triangle) * largest_singular_value_2(inverse)
