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
    Complex complex_root(Complex z, Complex* inverse)
    Complex phasor(Real x)
    Complex decay(Complex z)

    Matrix matrix(Complex m00, Complex m01, Complex m10, Complex m11, Complex sh)
    Matrix diagonal(double x)
    Matrix sum(Matrix a, Matrix b)
    Matrix difference(Matrix a, Matrix b)
    Matrix times(double factor, Matrix a)
    Matrix product(Matrix a, Matrix b)
    Matrix inverse(Matrix a)
