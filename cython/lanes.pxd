# Cython takes `lanes` for a double, and so passes arithmetic on it through to the C compiler.
cdef extern from "lanes.h" nogil:
    ctypedef double lanes
    lanes lanes_at(const double *address)
    void lanes_put(double *address, lanes value)
    lanes lanes_of(double a, double b, double c, double d)
    lanes lanes_all(double a)
    double lane(lanes value, int k)
    double lanes_sum(lanes value)
    lanes lanes_max(lanes first, lanes second)
    lanes lanes_root(lanes value)
    void lanes_transpose(lanes *rows)
    void prefetch(const void *address)
    void *load_published(void **address)
    void publish(void **address, void *value)


cdef inline Py_ssize_t padded(Py_ssize_t count) noexcept nogil:
    return (count + 3) & ~3


cdef inline lanes widened(const float *row) noexcept nogil:
    return lanes_of(row[0], row[1], row[2], row[3])


cdef inline void add_to(double *target, lanes value) noexcept nogil:
    lanes_put(target, lanes_at(target) + value)
