/* Complex arithmetic on a register of wavenumbers. The source is the same for every instruction set: only the
   number of lanes differs. Nothing here branches on a lane's value. */
#include <stdint.h>

#ifndef LANES
#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX2__)
#define LANES 4
#else
#define LANES 2
#endif
#endif

/* Wavenumbers are taken a group at a time, whatever the number of lanes. */
#define GROUP 16
#define BLOCKS (GROUP / LANES)

#define INLINE static inline __attribute__((always_inline))

typedef double Real __attribute__((vector_size(8 * LANES)));
typedef uint64_t Bits __attribute__((vector_size(8 * LANES)));
typedef struct { Real re, im; } Complex;
/* A 2 x 2 matrix for P-SV with the scalar for SH beside it. */
typedef struct { Complex m00, m01, m10, m11, sh; } Matrix;

INLINE Real load(const double *from) { Real x; __builtin_memcpy(&x, from, sizeof x); return x; }
INLINE void store(double *to, Real x) { __builtin_memcpy(to, &x, sizeof x); }
INLINE Real splat(double x) { return x - (Real){0}; }
INLINE double first_lane(Real x) { return x[0]; }
INLINE Real if_negative(Real x, Real yes, Real no) {
    Bits mask = -((Bits)x >> 63);
    return (Real)((mask & (Bits)yes) | (~mask & (Bits)no));
}
INLINE Real magnitude(Real x) { return (Real)((Bits)x & (UINT64_MAX >> 1)); }
INLINE Real root(Real x) {
    Real y = x;
    for (int lane = 0; lane < LANES; lane++) y[lane] = __builtin_sqrt(x[lane]);
    return y;
}

INLINE Complex pair(Real re, Real im) { return (Complex){re, im}; }
INLINE Complex real(Real x) { return pair(x, splat(0)); }
INLINE Complex constant(double x) { return real(splat(x)); }
INLINE Complex spread(double _Complex z) { return pair(splat(__real__ z), splat(__imag__ z)); }
INLINE Complex neg(Complex a) { return pair(-a.re, -a.im); }
INLINE Complex add(Complex a, Complex b) { return pair(a.re + b.re, a.im + b.im); }
INLINE Complex sub(Complex a, Complex b) { return pair(a.re - b.re, a.im - b.im); }
INLINE Complex shift(Complex a, double x) { return pair(a.re + x, a.im); }
INLINE Complex scale(Real x, Complex a) { return pair(x * a.re, x * a.im); }
INLINE Complex mul(Complex a, Complex b) { return pair(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re); }
/* c + ab and c - ab, ordered so that each part is two fused operations. */
INLINE Complex plus(Complex c, Complex a, Complex b) {
    return pair(c.re + a.re * b.re - a.im * b.im, c.im + a.re * b.im + a.im * b.re);
}
INLINE Complex minus(Complex c, Complex a, Complex b) {
    return pair(c.re - a.re * b.re + a.im * b.im, c.im - a.re * b.im - a.im * b.re);
}
INLINE Complex reciprocal(Complex a) { return scale(1 / (a.re * a.re + a.im * a.im), pair(a.re, -a.im)); }

/* The square root whose real part is not negative, and its reciprocal. */
INLINE Complex complex_root(Complex z, Complex *inverse) {
    Real modulus = root(z.re * z.re + z.im * z.im);
    Real larger = root(0.5 * (modulus + magnitude(z.re)));
    Real both = 1 / (larger * modulus);
    Real smaller = 0.5 * magnitude(z.im) * both * modulus;
    Bits sign = (Bits)z.im & ~(UINT64_MAX >> 1);
    Complex w = pair(if_negative(z.re, smaller, larger), (Real)((Bits)if_negative(z.re, larger, smaller) | sign));
    *inverse = scale(both * larger, pair(w.re, -w.im));
    return w;
}

/* The sum of x^n / (first + step n)! over `count` terms. */
INLINE Real taylor(Real x, int first, int step, int count) {
    static const double inverse_factorial[] = {
        1., 1., 1. / 2, 1. / 6, 1. / 24, 1. / 120, 1. / 720, 1. / 5040, 1. / 40320, 1. / 362880, 1. / 3628800,
        1. / 39916800, 1. / 479001600, 1. / 6227020800., 1. / 87178291200., 1. / 1307674368000.,
        1. / 20922789888000., 1. / 355687428096000., 1. / 6402373705728000., 1. / 121645100408832000.,
        1. / 2432902008176640000.};
    /* Even and odd powers apart, which halves the chain of dependent operations. */
    Real sums[2], square = x * x;
#pragma GCC unroll 16
    for (int n = count - 1; n >= 0; n--) {
        Real coefficient = splat(inverse_factorial[first + step * n]);
        sums[n % 2] = n + 2 < count ? sums[n % 2] * square + coefficient : coefficient;
    }
    return sums[0] + x * sums[1];
}

/* Adding this rounds to a whole number, which is left in the low bits. */
#define ROUNDER 0x1.8p52

/* cos x + i sin x. Pi is split so that its leading part multiplies exactly. */
INLINE Complex phasor(Real x) {
    Real rounded = x * 0.318309886183790672 + ROUNDER, turns = rounded - ROUNDER;
    Real rest = x - turns * 0x1.921fb544p+1 - turns * 0x1.0b4611a626331p-33, square = -rest * rest;
    Bits sign = (Bits)rounded << 63;
    return pair((Real)((Bits)taylor(square, 0, 2, 11) ^ sign), (Real)((Bits)(rest * taylor(square, 1, 2, 10)) ^ sign));
}

/* exp z, for z with no positive real part. The floor keeps products clear of subnormal numbers, which are slow. */
INLINE Complex decay(Complex z) {
    Real x = if_negative(z.re + 100, splat(-100), z.re);
    Real rounded = x * 1.44269504088896341 + ROUNDER, doublings = rounded - ROUNDER;
    Real rest = x - doublings * 0x1.62e42feep-1 - doublings * 0x1.a39ef35793c76p-33;
    return scale((Real)((Bits)taylor(rest, 0, 1, 13) + ((Bits)rounded << 52)), phasor(z.im));
}

INLINE Matrix matrix(Complex m00, Complex m01, Complex m10, Complex m11, Complex sh) {
    return (Matrix){m00, m01, m10, m11, sh};
}
INLINE Matrix diagonal(double x) { return matrix(constant(x), constant(0), constant(0), constant(x), constant(x)); }
INLINE Matrix sum(Matrix a, Matrix b) {
    return matrix(add(a.m00, b.m00), add(a.m01, b.m01), add(a.m10, b.m10), add(a.m11, b.m11), add(a.sh, b.sh));
}
INLINE Matrix difference(Matrix a, Matrix b) {
    return matrix(sub(a.m00, b.m00), sub(a.m01, b.m01), sub(a.m10, b.m10), sub(a.m11, b.m11), sub(a.sh, b.sh));
}
INLINE Matrix times(double factor, Matrix a) {
    Real x = splat(factor);
    return matrix(scale(x, a.m00), scale(x, a.m01), scale(x, a.m10), scale(x, a.m11), scale(x, a.sh));
}
INLINE Matrix product(Matrix a, Matrix b) {
    return matrix(plus(mul(a.m00, b.m00), a.m01, b.m10), plus(mul(a.m00, b.m01), a.m01, b.m11),
                  plus(mul(a.m10, b.m00), a.m11, b.m10), plus(mul(a.m10, b.m01), a.m11, b.m11), mul(a.sh, b.sh));
}
INLINE Matrix inverse(Matrix a) {
    Complex factor = reciprocal(minus(mul(a.m00, a.m11), a.m01, a.m10));
    return matrix(mul(factor, a.m11), neg(mul(factor, a.m01)), neg(mul(factor, a.m10)), mul(factor, a.m00),
                  reciprocal(a.sh));
}
