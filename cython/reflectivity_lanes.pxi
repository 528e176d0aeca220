cdef extern from "reflectivity_lanes.h" nogil:
    enum: LANES
    enum: GROUP
    enum: BLOCKS
    # One double in each lane. Cython passes its operators through to the compiler's vector arithmetic.
    ctypedef double Real
    ctypedef struct Complex:
        Real re, im
    ctypedef struct Matrix:
        Complex m00, m01, m10, m11, sh

    Real load(const double* source)
    void store(double* target, Real x)
    Real splat(double x)
    double first_lane(Real x)
    Real root(Real x)

    Complex pair(Real re, Real im)
    Complex real(Real x)
    Complex constant(double x)
    Complex spread(double complex z)
    Complex neg(Complex a)
    Complex add(Complex a, Complex b)
    Complex sub(Complex a, Complex b)
    Complex shift(Complex a, double x)
    Complex scale(Real x, Complex a)
    Complex mul(Complex a, Complex b)
    Complex plus(Complex c, Complex a, Complex b)
    Complex minus(Complex c, Complex a, Complex b)
    Complex phasor(Real x)
    Complex decay(Complex z)

    Matrix matrix(Complex m00, Complex m01, Complex m10, Complex m11, Complex sh)
    Matrix diagonal(double x)
    Matrix sum(Matrix a, Matrix b)
    Matrix difference(Matrix a, Matrix b)
    Matrix times(double factor, Matrix a)
    Matrix product(Matrix a, Matrix b)
    Matrix inverse(Matrix a)


cdef extern from * nogil:
    """
    #if defined(__AVX512F__) && LANES == 8
    #include <immintrin.h>
    /* The processor's 14-bit estimate of 1/sqrt(x), then a series in what it leaves over. */
    INLINE Real per_root(Real x) {
        Real y = _mm512_rsqrt14_pd(x), rest = 1 - x * y * y;
        return y + y * rest * (0.5 + rest * (0.375 + rest * 0.3125));
    }
    /* As complex_root, without the divider, which takes longer over a register than all the rest. */
    INLINE Complex quickest_root(Complex z, Complex *inverse) {
        Real square = z.re * z.re + z.im * z.im, per_modulus = per_root(square);
        Real half_sum = 0.5 * (square * per_modulus + magnitude(z.re)), per_larger = per_root(half_sum);
        Real larger = half_sum * per_larger, smaller = 0.5 * z.im * per_larger;
        Real signed_larger = (Real)((Bits)larger | ((Bits)z.im & ~(UINT64_MAX >> 1)));
        Complex w = pair(if_negative(z.re, magnitude(smaller), larger), if_negative(z.re, signed_larger, smaller));
        *inverse = scale(per_modulus, pair(w.re, -w.im));
        return w;
    }
    #else
    #define quickest_root complex_root
    #endif
    """
    Complex complex_root "quickest_root"(Complex z, Complex* inverse)
