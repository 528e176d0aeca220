# Householder triangularisation of one event's four columns.
#
# The matrix is stacked under a diagonal of damping, which may be zero, and each reflection folds a column into its
# diagonal entry. All data rows are so treated alike, and run four to a vector.

from lanes cimport lanes, lanes_all, lanes_at, lanes_put, lanes_sum
from libc.math cimport INFINITY, sqrt


cdef struct Block:
    Py_ssize_t n_rows  # a multiple of four; spare rows are zero
    double *columns[5]  # the event's own four, which become the reflectors, and the right-hand side
    double triangle[4][5]  # [U | b]
    double inverse_pivot[4]  # 0 for a parameter that is fixed
    double fold[4]  # reflection k takes fold[k] (reflector · v) reflectors from a column v


cdef inline double dot(const double *first, const double *second, Py_ssize_t n_rows) noexcept nogil:
    cdef lanes total = lanes_all(0)
    cdef Py_ssize_t row
    for row in range(0, n_rows, 4):
        total = total + lanes_at(first + row) * lanes_at(second + row)
    return lanes_sum(total)


cdef inline void subtract(double *target, double amount, const double *source, Py_ssize_t n_rows) noexcept nogil:
    cdef Py_ssize_t row
    for row in range(0, n_rows, 4):
        lanes_put(target + row, lanes_at(target + row) - amount * lanes_at(source + row))


cdef inline void eliminate(Block *block, const int k, double damping) noexcept nogil:
    cdef lanes totals[5]
    cdef double products[5]
    cdef lanes entry
    cdef double pivot
    cdef Py_ssize_t row
    cdef int j
    for j in range(k, 5):
        totals[j] = lanes_all(0)
    for row in range(0, block.n_rows, 4):
        entry = lanes_at(block.columns[k] + row)
        for j in range(k, 5):
            totals[j] = totals[j] + entry * lanes_at(block.columns[j] + row)
    for j in range(k, 5):
        products[j] = lanes_sum(totals[j])
    pivot = sqrt(products[k] + damping * damping)
    if not 0 < pivot < INFINITY:
        block.inverse_pivot[k] = block.fold[k] = 0
        for j in range(k, 5):
            block.triangle[k][j] = 0
        return
    block.inverse_pivot[k] = 1 / pivot
    block.fold[k] = 1 / (pivot * (pivot + damping))
    block.triangle[k][k] = pivot
    for j in range(k + 1, 5):
        block.triangle[k][j] = products[j] * block.inverse_pivot[k]
        products[j] *= block.fold[k]
    for row in range(0, block.n_rows, 4):
        entry = lanes_at(block.columns[k] + row)
        for j in range(k + 1, 5):
            lanes_put(block.columns[j] + row, lanes_at(block.columns[j] + row) - products[j] * entry)


cdef void triangularise(Block *block, const double *damping) noexcept nogil:
    """Infinite damping fixes a parameter: its column is left out."""
    eliminate(block, 0, damping[0])
    eliminate(block, 1, damping[1])
    eliminate(block, 2, damping[2])
    eliminate(block, 3, damping[3])


cdef inline void back_substitute(const Block *block, double *solution) noexcept nogil:
    cdef double rest
    cdef int k, j
    for k in range(3, -1, -1):
        rest = block.triangle[k][4]
        for j in range(k + 1, 4):
            rest -= block.triangle[k][j] * solution[j]
        solution[k] = rest * block.inverse_pivot[k]


cdef inline void invert_triangle(const Block *block, double *inverse) noexcept nogil:
    """U⁻¹, by rows, with zeros for fixed parameters. The event's covariance is U⁻¹U⁻ᵀ."""
    cdef double rest
    cdef int column, k, j
    for column in range(4):
        for k in range(3, -1, -1):
            rest = k == column
            for j in range(k + 1, column + 1):
                rest -= block.triangle[k][j] * inverse[4 * j + column]
            inverse[4 * k + column] = rest * block.inverse_pivot[k]
