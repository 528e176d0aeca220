cdef extern from "<math.h>" nogil:
    double j0(double x)
    double j1(double x)
    double jn(int order, double x)

# From here on, eleven terms of Hankel's expansion are good to 1e-15.
cdef double ASYMPTOTIC_FROM = 60


cdef inline Real hankel(int order, Real per_x, Complex wave) noexcept nogil:
    """The real part of `wave` times Hankel's series in i/x."""
    cdef Complex series = constant(1)
    cdef Real factor
    cdef int n
    for n in range(10, 0, -1):
        factor = per_x * ((4.0 * order * order - (2 * n - 1) * (2 * n - 1)) / (8.0 * n))
        series = pair(1 - factor * series.im, factor * series.re)
    return mul(series, wave).re


def bessel_table(const double[::1] wavenumbers, const double[::1] weights, double distance, double[:, :] table):
    """Fill table[m, i] with weights[i] J_m(wavenumbers[i] distance), for m = 0 to 3. The wavenumbers ascend."""
    cdef Py_ssize_t count = wavenumbers.shape[0], block, i
    cdef int order, lane
    cdef double values[4][LANES]
    cdef double argument
    cdef Real x, per_x, zeroth, first, second
    cdef Complex wave
    if count % GROUP or weights.shape[0] != count or table.shape[0] != 4 or table.shape[1] != count:
        raise ValueError("the shapes of the wavenumbers, weights and table do not fit")
    with nogil:
        for block in range(count // LANES):
            i = block * LANES
            if wavenumbers[i] * distance >= ASYMPTOTIC_FROM:
                x = load(&wavenumbers[i]) * distance
                per_x = 1 / x
                wave = phasor(x)
                # sqrt(2/πx) exp(i(x − π/4))
                wave = scale(root(per_x * 0.318309886183790672), pair(wave.re + wave.im, wave.im - wave.re))
                zeroth, first = hankel(0, per_x, wave), hankel(1, per_x, pair(wave.im, -wave.re))
                second = 2 * per_x * first - zeroth
                store(values[0], zeroth)
                store(values[1], first)
                store(values[2], second)
                store(values[3], 4 * per_x * second - first)
            else:
                for lane in range(LANES):
                    argument = wavenumbers[i + lane] * distance
                    values[0][lane], values[1][lane] = j0(argument), j1(argument)
                    for order in range(2, 4):
                        # Upward recurrence loses digits at small arguments.
                        values[order][lane] = (
                            jn(order, argument) if argument < 0.5
                            else 2 * (order - 1) / argument * values[order - 1][lane] - values[order - 2][lane]
                        )
            for order in range(4):
                for lane in range(LANES):
                    table[order, i + lane] = weights[i + lane] * values[order][lane]
