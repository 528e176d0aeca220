# One event's misfit, the negative log-likelihood of Student's t, and its linearisation at a source.

from lanes cimport lanes_max
from libc.math cimport fabs, log

include "interpolation.pxi"
include "householder.pxi"
include "cholesky.pxi"

# A prior so wide that it matters only where the picks say nothing, in 1/s and 1/km.
cdef double FAINT = 1e-3


cdef struct Event:
    Rays rays
    Block block
    double *observed_s  # less any station term
    double *precision  # one over the pick's standard error; 0 for padding
    double *misfit  # residual times precision
    double *spare
    double ceiling_km
    double floor_km
    bint depth_is_fixed
    bint epicentre_is_fixed
    bint time_is_fixed
    # With few, ordinary picks keep nearly their full weight, while a blunder's pull falls off as one over its size.
    double tail_dof
    double tolerance  # a step shorter than this many standard errors ends a descent
    Py_ssize_t n_evaluations


cdef enum:
    N_EVENT_ARRAYS = N_RAY_ARRAYS + 9


cdef double cost_of(const Event *event, const double *misfit, double scale) noexcept nogil:
    """One logarithm serves a whole run of picks, as their product."""
    cdef double tail_dof = event.tail_dof, factor = 1 / (tail_dof * scale * scale), total = 0, running = 1
    cdef lanes product, entry
    cdef Py_ssize_t first, k, n = padded(event.rays.count)
    for first in range(0, n, 12):
        product = lanes_all(1)
        for k in range(first, min(first + 12, n), 4):
            entry = lanes_at(misfit + k)
            product = product * (1.0 + factor * entry * entry)
        running *= lane(product, 0) * lane(product, 1) * (lane(product, 2) * lane(product, 3))
        if running > 1e100:
            total, running = total + log(running), 1
    return 0.5 * (tail_dof + 1) * (total + log(running))


cdef inline void set_misfit(Event *event, double origin_time_s) noexcept nogil:
    cdef double *misfit = event.misfit
    cdef Py_ssize_t k
    for k in range(padded(event.rays.count)):
        misfit[k] = (event.observed_s[k] - origin_time_s - event.rays.time_s[k]) * event.precision[k]
        # A pick with the wrong year must not overflow the product of costs.
        misfit[k] = min(max(misfit[k], -1e8), 1e8)


cdef inline void fit_at(Event *event, const Source *source) noexcept nogil:
    event.n_evaluations += 1
    trace(&event.rays, source)
    set_misfit(event, source.time_s)


cdef inline double evaluate(Event *event, const Source *source, double scale) noexcept nogil:
    fit_at(event, source)
    return cost_of(event, event.misfit, scale)


cdef double select(double *values, Py_ssize_t count, Py_ssize_t rank) noexcept nogil:
    """The value that sorting would put at `rank`. Partitions without branches, which would be mispredicted."""
    cdef Py_ssize_t low = 0, high = count - 1, k, split
    cdef double pivot, value
    while low < high:
        pivot = values[(low + high) // 2]
        values[(low + high) // 2] = values[high]
        split = low
        for k in range(low, high):
            value = values[k]
            values[k] = values[split]
            values[split] = value
            split += value < pivot
        values[high] = values[split]
        values[split] = pivot
        if split == rank:
            break
        low, high = (split + 1, high) if split < rank else (low, split - 1)
    return values[rank]


cdef inline Py_ssize_t rank_of_scatter(Py_ssize_t n_picks) noexcept nogil:
    return min((n_picks + 4) // 2, max(n_picks - 2, 0))


cdef inline bint scatter_exceeds(const Event *event, double limit) noexcept nogil:
    """Counting is quicker than finding the scatter."""
    cdef Py_ssize_t k, n_within = 0
    for k in range(event.rays.count):
        n_within += fabs(event.misfit[k]) <= limit
    return n_within <= rank_of_scatter(event.rays.count)


cdef double scatter(Event *event) noexcept nogil:
    """A robust size of the misfits, which looks past the four that a fit can always make zero."""
    cdef Py_ssize_t k, n = event.rays.count
    for k in range(n):
        event.spare[k] = fabs(event.misfit[k])
    return select(event.spare, n, rank_of_scatter(n))


cdef void linearise(Event *event, double scale, double least_curvature) noexcept nogil:
    """Fill the block with weighted rows at the point last evaluated.

    With `least_curvature` 1 these are the rows of reweighted least squares. Less lets a row's weight fall towards
    the true curvature of its cost, which converges in fewer steps to the same point.
    """
    cdef Block *block = &event.block
    cdef double *weight = block.columns[0]
    cdef double *rhs = block.columns[4]
    cdef double tail_dof = event.tail_dof, inverse_scale = 1 / scale, misfit, share, curvature, root
    cdef lanes row_weight
    cdef Py_ssize_t k
    block.n_rows = padded(event.rays.count)
    for k in range(block.n_rows):
        misfit = event.misfit[k] * inverse_scale
        share = 1 / (tail_dof + misfit * misfit)
        curvature = max(2 * tail_dof * share - 1, least_curvature)
        root = sqrt((tail_dof + 1) * share / curvature)
        weight[k] = root * curvature * inverse_scale * event.precision[k]
        rhs[k] = root * misfit
    for k in range(0, block.n_rows, 4):
        row_weight = lanes_at(weight + k)
        lanes_put(block.columns[1] + k, row_weight * lanes_at(event.rays.per_east_km + k))
        lanes_put(block.columns[2] + k, row_weight * lanes_at(event.rays.per_north_km + k))
        lanes_put(block.columns[3] + k, row_weight * lanes_at(event.rays.per_depth_km + k))


cdef inline void set_damping(const Event *event, double damping_per_km, double *damping) noexcept nogil:
    damping[0] = INFINITY if event.time_is_fixed else FAINT
    damping[1] = damping[2] = INFINITY if event.epicentre_is_fixed else FAINT + damping_per_km
    damping[3] = INFINITY if event.depth_is_fixed else FAINT + damping_per_km


cdef inline void factor(Event *event) noexcept nogil:
    cdef double damping[4]
    set_damping(event, 0, damping)
    triangularise(&event.block, damping)


cdef void find_triangle(Event *event, double scale, double least_curvature, double damping_per_km) noexcept nogil:
    """The triangle of `linearise` and `factor`, in one pass that stores no row wherever that is accurate enough."""
    cdef double tail_dof = event.tail_dof, inverse_scale = 1 / scale
    cdef lanes totals[14]  # the upper half of `sums`, packed so that it stays in registers
    cdef lanes slopes[5]  # and then the pull of the misfit
    cdef lanes misfit, precision, share, weight
    cdef double sums[4][5]
    cdef double damping[4]
    cdef Py_ssize_t k
    cdef int i, j, place
    for place in range(14):
        totals[place] = lanes_all(0)
    for k in range(0, event.rays.count, 4):
        misfit, precision = lanes_at(event.misfit + k) * inverse_scale, lanes_at(event.precision + k) * inverse_scale
        share = lanes_all(1) / (tail_dof + misfit * misfit)
        weight = lanes_max(2 * tail_dof * share - 1.0, lanes_all(least_curvature))
        share = (tail_dof + 1) * precision * share
        weight = weight * share * precision
        slopes[0], slopes[1] = lanes_all(1), lanes_at(event.rays.per_east_km + k)
        slopes[2], slopes[3] = lanes_at(event.rays.per_north_km + k), lanes_at(event.rays.per_depth_km + k)
        slopes[4], place = share * misfit, 0
        for i in range(4):
            for j in range(i, 5):
                totals[place] = totals[place] + (weight * slopes[i] if j < 4 else slopes[i]) * slopes[j]
                place += 1
    place = 0
    for i in range(4):
        for j in range(i, 5):
            sums[i][j] = lanes_sum(totals[place])
            place += 1
    set_damping(event, damping_per_km, damping)
    if not triangularise_sums(&event.block, sums, damping):
        linearise(event, scale, least_curvature)
        triangularise(&event.block, damping)


cdef inline void triangularise_at(Event *event, const Source *source) noexcept nogil:
    fit_at(event, source)
    find_triangle(event, 1, 1, 0)
