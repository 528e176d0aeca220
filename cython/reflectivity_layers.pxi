# Waves in one layer, and their passage through an interface.
#
# Time goes as exp(st) and z points down. A wave of wavenumber k goes as exp(±az) for P and exp(±bz) for S, with
# a² = k² + s²/α² and b² = k² + s²/β². Horizontal displacement V and normal traction P are even in the direction of
# travel; vertical displacement U and shear traction S are odd. With κ = −s²/β² and amplitudes `up` and `down`,
#
#     (V, P − 2μkV) = | k    −db | (up + down)        (U, S − 2μkU) = | a  da | (up − down)
#                     | ρs²   μ  |                                    | 0  −μ |
#
# where da = (k − a)/κ and db = (k − b)/κ. The two amplitudes are those of P and of (S − P)/κ. Plain P and S become
# parallel as k² outgrows κ, which would cost the static field of a shallow source all its digits.
#
# A fluid has μ = 0. Its second amplitude is the slip along a boundary with a solid, and travels nowhere.

cdef enum:
    # Orders of reverberation, beside 0 (primaries), 1, 2, ...
    ALL = -1
    NO_REFLECTIONS = -2

cdef enum:
    P_WAVES = 1
    S_WAVES = 2
    BOTH_WAVES = 3

cdef struct Layer:
    double thickness
    bint is_fluid
    # Whether the layer above is of the same material, split off only to give a source or receiver a level.
    bint continues
    double complex p_term, s_term, per_kappa, inertia, mu, per_mu, per_modulus

cdef struct Waves:
    const Layer* layer
    Complex a, b, per_a, per_b, da, db
    # The passage through the layer, an upper triangular matrix.
    Complex p_phase, s_phase, mixed_phase

cdef struct Coefficients:
    # For waves that arrive from the near side, and from the far side.
    Matrix near_reflection, outward, far_reflection, inward


cdef void set_layer(Layer* layer, const double* row, double complex s, double complex dispersion) noexcept nogil:
    """`row` is thickness, vp, vs, density, 1/Qp, 1/Qs; a speed v becomes v (1 + dispersion/Q)."""
    cdef double complex vp = row[1] * (1 + dispersion * row[4]), vs = row[2] * (1 + dispersion * row[5])
    layer.thickness = row[0]
    layer.is_fluid = row[2] == 0
    layer.inertia = row[3] * s * s
    layer.mu = row[3] * vs * vs
    layer.per_modulus = 1 / (row[3] * vp * vp)
    layer.p_term = layer.inertia * layer.per_modulus
    layer.per_mu = 0 if layer.is_fluid else 1 / layer.mu
    layer.s_term = layer.p_term if layer.is_fluid else layer.inertia * layer.per_mu
    layer.per_kappa = 0 if layer.is_fluid else -1 / layer.s_term


cdef void set_slownesses(Waves* waves, const Layer* layer, Real k) noexcept nogil:
    cdef Complex per_kappa = spread(layer.per_kappa)
    waves.layer = layer
    waves.a = complex_root(pair(k * k + layer.p_term.real, splat(layer.p_term.imag)), &waves.per_a)
    waves.b = complex_root(pair(k * k + layer.s_term.real, splat(layer.s_term.imag)), &waves.per_b)
    waves.da = mul(pair(k - waves.a.re, -waves.a.im), per_kappa)
    waves.db = constant(-1) if layer.is_fluid else mul(pair(k - waves.b.re, -waves.b.im), per_kappa)


cdef void set_phases(Waves* waves) noexcept nogil:
    cdef Real depth = splat(-waves.layer.thickness)
    cdef Complex p_phase = decay(scale(depth, waves.a)), s_phase = decay(scale(depth, waves.b))
    waves.p_phase = p_phase
    waves.s_phase = constant(0) if waves.layer.is_fluid else s_phase
    waves.mixed_phase = mul(sub(s_phase, p_phase), spread(waves.layer.per_kappa))


cdef inline void pass_before(Matrix* m, const Waves* waves) noexcept nogil:
    """m ← m E."""
    m.m01 = plus(mul(m.m01, waves.s_phase), m.m00, waves.mixed_phase)
    m.m11 = plus(mul(m.m11, waves.s_phase), m.m10, waves.mixed_phase)
    m.m00 = mul(m.m00, waves.p_phase)
    m.m10 = mul(m.m10, waves.p_phase)
    m.sh = mul(m.sh, waves.s_phase)


cdef inline void pass_after(Matrix* m, const Waves* waves) noexcept nogil:
    """m ← E m."""
    m.m00 = plus(mul(m.m00, waves.p_phase), m.m10, waves.mixed_phase)
    m.m01 = plus(mul(m.m01, waves.p_phase), m.m11, waves.mixed_phase)
    m.m10 = mul(m.m10, waves.s_phase)
    m.m11 = mul(m.m11, waves.s_phase)
    m.sh = mul(m.sh, waves.s_phase)


cdef Matrix chain(Matrix a, Matrix b) noexcept nogil:
    """The product, out of line: the rare paths use it, which keeps the code small."""
    return product(a, b)


cdef Matrix reverberation(Matrix x, int order) noexcept nogil:
    """[I − x]⁻¹, or its series as far as x to the power `order`."""
    cdef Matrix series = diagonal(1)
    if order == ALL:
        return inverse(difference(series, x))
    for _ in range(order):
        series = sum(diagonal(1), chain(x, series))
    return series


cdef inline void match(
    const Waves* near, const Waves* far, Real k, const Matrix* reflection, Matrix* going, Matrix* returning
) noexcept nogil:
    """Twice the waves in a solid that meet unit waves leaving on the far side and their `reflection`."""
    cdef Complex mu = spread(near.layer.mu), per_mu = spread(near.layer.per_mu), far_mu = spread(far.layer.mu)
    cdef Complex inertia = spread(near.layer.inertia), far_inertia = spread(far.layer.inertia)
    cdef Complex contrast = scale(k + k, sub(far_mu, mu)), per_mu_b = mul(per_mu, near.per_b)
    cdef Complex first, second, motion, traction, even_first, even_second, odd_first, odd_second
    cdef int column
    for column in range(2):
        first = reflection.m01 if column else shift(reflection.m00, 1)
        second = shift(reflection.m11, 1) if column else reflection.m10
        motion = minus(scale(k, first), far.db, second)
        traction = plus(plus(mul(far_inertia, first), far_mu, second), contrast, motion)
        even_first = mul(plus(mul(mu, motion), near.db, traction), per_mu_b)
        even_second = mul(minus(scale(k, traction), inertia, motion), per_mu_b)

        first = reflection.m01 if column else shift(reflection.m00, -1)
        second = shift(reflection.m11, -1) if column else reflection.m10
        motion = plus(mul(far.a, first), far.da, second)
        odd_second = mul(minus(mul(far_mu, second), contrast, motion), per_mu)
        odd_first = mul(minus(motion, near.da, odd_second), near.per_a)
        if column:
            going.m01, going.m11 = sub(even_first, odd_first), sub(even_second, odd_second)
            returning.m01, returning.m11 = add(even_first, odd_first), add(even_second, odd_second)
        else:
            going.m00, going.m10 = sub(even_first, odd_first), sub(even_second, odd_second)
            returning.m00, returning.m10 = add(even_first, odd_first), add(even_second, odd_second)
    even_first = shift(reflection.sh, 1)
    odd_first = mul(mul(mul(far_mu, far.b), per_mu_b), shift(reflection.sh, -1))
    going.sh, returning.sh = sub(even_first, odd_first), add(even_first, odd_first)


cdef inline Matrix p_only(Complex value) noexcept nogil:
    return matrix(value, constant(0), constant(0), constant(0), constant(0))


cdef void set_coefficients(Coefficients* c, const Waves* near, const Waves* far, Real k, int order) noexcept nogil:
    """Reflection and transmission at one interface."""
    cdef Matrix going, returning, nothing = diagonal(0)
    cdef Complex densities, slownesses
    if near.layer.is_fluid and not far.layer.is_fluid:
        set_coefficients(c, far, near, k, order)
        c.near_reflection, c.far_reflection = p_only(c.far_reflection.m00), c.near_reflection
        c.outward, c.inward = chain(c.inward, p_only(constant(1))), chain(p_only(constant(1)), c.outward)
        return
    if near.layer.is_fluid:
        densities, slownesses = spread(far.layer.inertia / near.layer.inertia), mul(far.a, near.per_a)
        going, returning = diagonal(1), p_only(sub(densities, slownesses))
        going.m00 = add(densities, slownesses)
    else:
        match(near, far, k, &nothing, &going, &returning)
    c.outward = times(2, inverse(going))
    c.near_reflection = times(0.5, chain(returning, c.outward))
    c.far_reflection = times(-0.5, chain(c.outward, returning))
    c.inward = times(0.5, sum(going, chain(returning, c.far_reflection)))
    if order == NO_REFLECTIONS:
        c.near_reflection = c.far_reflection = nothing


cdef void cross(
    const Waves* near, const Waves* far, const Real* k, int order, Matrix* reflection, Matrix* receiver, int count
) noexcept nogil:
    """Kennett's addition rule: bring the far side's reflection, and any path to a receiver there, to the near side.

    Each stage runs over `count` registers, whose independence hides the length of its chain of operations.
    """
    cdef Matrix going[BLOCKS]
    cdef Matrix returning[BLOCKS]
    cdef Coefficients c
    cdef int b
    if order == ALL and not near.layer.is_fluid:
        # With every multiple kept, the rule needs one inverse and no coefficients.
        for b in range(count):
            match(&near[b], &far[b], k[b], &reflection[b], &going[b], &returning[b])
        for b in range(count):
            going[b] = inverse(going[b])
        for b in range(count):
            reflection[b] = product(returning[b], going[b])
        for b in range(count if receiver else 0):
            receiver[b] = times(2, product(receiver[b], going[b]))
        return
    for b in range(count):
        set_coefficients(&c, &near[b], &far[b], k[b], order)
        going[b] = chain(reverberation(chain(c.far_reflection, reflection[b]), order), c.outward)
        reflection[b] = sum(c.near_reflection, chain(c.inward, chain(reflection[b], going[b])))
        if receiver:
            receiver[b] = chain(receiver[b], going[b])


cdef void traverse(const Waves* waves, Matrix* reflection, Matrix* receiver, int count) noexcept nogil:
    """Bring a reflection, and any path to a receiver, to the other side of a layer."""
    cdef int b
    for b in range(count):
        pass_before(&reflection[b], &waves[b])
        pass_after(&reflection[b], &waves[b])
    for b in range(count if receiver else 0):
        pass_before(&receiver[b], &waves[b])


cdef Matrix free_surface(const Waves* waves, Real k) noexcept nogil:
    """The downgoing waves that cancel the traction of upgoing ones."""
    if waves.layer.is_fluid:
        return p_only(constant(-1))
    # Normal (n) and shear (t) traction of the two amplitudes, over μ.
    cdef Complex n0 = add(real(2 * k * k), spread(waves.layer.s_term)), n1 = shift(scale(-2 * k, waves.db), 1)
    cdef Complex t0 = scale(2 * k, waves.a), t1 = shift(scale(2 * k, waves.da), -1)
    return product(inverse(matrix(neg(n0), neg(n1), t0, t1, constant(1))), matrix(n0, n1, t0, t1, constant(1)))


cdef Matrix displacement(const Waves* waves, Real k, double upward) noexcept nogil:
    """Rows V and U for unit waves going up (1) or down (−1)."""
    cdef Real sign = splat(upward)
    if waves.layer.is_fluid:
        return matrix(real(k), constant(0), scale(sign, waves.a), constant(0), constant(0))
    return matrix(real(k), neg(waves.db), scale(sign, waves.a), scale(sign, waves.da), constant(1))


cdef Matrix keeping(Matrix m, const Waves* waves, int kinds) noexcept nogil:
    """`m` for incident waves of these kinds alone."""
    cdef Matrix from_p = p_only(constant(1))
    from_p.m01 = neg(spread(waves.layer.per_kappa))
    from_p = chain(m, from_p)
    return from_p if kinds == P_WAVES else difference(m, from_p)
