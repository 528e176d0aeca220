# Sums that come out the same in any order, and so on any number of ranks and threads.


cdef inline double on_grid(double value, double bound) noexcept nogil:
    """Round to a multiple of bound / 2^50, where `bound` is a power of two above every partial sum.

    Adding such multiples is exact.
    """
    return (value + 6 * bound) - 6 * bound
