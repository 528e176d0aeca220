# A position's weights on the eight corners of its cell. Corner k is 1 further east if k & 4, north if k & 2 and down
# if k & 1.

from libc.math cimport floor


cdef inline void corner_weights(const double *position_km, double spacing_km, double *weights) noexcept nogil:
    cdef double x = position_km[0] / spacing_km, y = position_km[1] / spacing_km, z = position_km[2] / spacing_km
    cdef int k
    x, y, z = x - floor(x), y - floor(y), z - floor(z)
    for k in range(8):
        weights[k] = (x if k & 4 else 1 - x) * (y if k & 2 else 1 - y) * (z if k & 1 else 1 - z)
