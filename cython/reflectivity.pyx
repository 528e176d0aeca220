# builds: avx2 avx512
"""The response of a layered half-space by Kennett's recursion, a register of wavenumbers at a time."""

from libc.math cimport erfc
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcmp, memset

cdef enum:
    # Wavenumbers come in groups that share their deepest layer, so that the lane count does not change the result.
    GROUP = 16
    N_TERMS = 15
    ALIGNMENT = 64

include "reflectivity_lanes.pxi"
include "reflectivity_layers.pxi"
include "reflectivity_bessel.pxi"

cdef struct Switches:
    int source_waves, receiver_waves
    bint surface_reflections, surface_amplification
    int order_above, order_below
    # The first layer of the deep zone, or 0 when the response is not split.
    int first_deep
    int shallow_order, deep_order

cdef struct Level:
    # The reflection of everything above and below a source, and the motion of the receiver for waves sent its way.
    Matrix above, below, receiver

cdef struct Stack:
    Switches switches
    # Sources and the receiver lie at the tops of layers. Sources are in order of depth.
    int n_layers, n_sources, receiver, deepest_level
    const int* sources
    Layer* layers
    Waves* waves
    Level* levels


cdef int set_waves(Stack* stack, Real k, int last, double negligible_decay) noexcept nogil:
    """Prepare the layers down to `last`; or, if that is −1, to the last from which waves return, and tell which."""
    cdef int i
    cdef double decayed = 0
    cdef bint is_searching = last < 0
    cdef Waves* waves = stack.waves
    if is_searching:
        last = stack.n_layers - 1
    for i in range(last + 1):
        set_slownesses(&waves[i], &stack.layers[i], k)
        # One layer behind, so that the multipliers have work while the square roots are taken.
        if i > 0:
            set_phases(&waves[i - 1])
        if is_searching and i >= stack.deepest_level:
            decayed += 2 * stack.layers[i].thickness * min(first_lane(waves[i].a.re), first_lane(waves[i].b.re))
            if decayed > negligible_decay:
                return i
    return last


cdef void start_receiver(Stack* stack, Real k, double upward, const Matrix* beyond, Matrix* receiver) noexcept nogil:
    """The motion of the receiver for waves that arrive going up (1) or down (−1), and are reflected `beyond` it."""
    cdef const Waves* waves = &stack.waves[stack.receiver]
    cdef int kinds = stack.switches.receiver_waves
    cdef Matrix arriving = displacement(waves, k, upward), reflected = displacement(waves, k, -upward)
    if kinds == BOTH_WAVES:
        receiver[0] = sum(arriving, product(reflected, beyond[0]))
    elif stack.receiver == 0:
        # At the surface the reflections belong to the wave that made them.
        receiver[0] = keeping(sum(arriving, chain(reflected, beyond[0])), waves, kinds)
    else:
        receiver[0] = sum(keeping(arriving, waves, kinds), chain(keeping(reflected, waves, kinds), beyond[0]))


cdef void sweep_down(Stack* stack, Real k) noexcept nogil:
    """From the surface to the deepest source."""
    cdef Matrix reflection = free_surface(stack.waves, k), nothing = diagonal(0), receiver = nothing
    cdef int i, source = 0
    if stack.receiver == 0:
        start_receiver(stack, k, 1, &reflection if stack.switches.surface_amplification else &nothing, &receiver)
    if not stack.switches.surface_reflections:
        reflection = nothing
    for i in range(stack.sources[stack.n_sources - 1] + 1):
        if i > 0:
            pass_before(&reflection, &stack.waves[i - 1])
            pass_after(&reflection, &stack.waves[i - 1])
            if i > stack.receiver:
                pass_before(&receiver, &stack.waves[i - 1])
            if not stack.layers[i].continues:
                cross(
                    &stack.waves[i], &stack.waves[i - 1], k, stack.switches.order_above, &reflection,
                    &receiver if i > stack.receiver else NULL,
                )
            if i == stack.receiver:
                start_receiver(stack, k, 1, &reflection, &receiver)
        if i == stack.sources[source]:
            stack.levels[source].above = reflection
            stack.levels[source].receiver = receiver
            source += 1


cdef void sweep_up(Stack* stack, Real k, int last, int first, Matrix* reflection) noexcept nogil:
    """From a half-space of layer `last` to the top of layer `first`. Follows `sweep_down`."""
    cdef Matrix receiver
    cdef int i, source = stack.n_sources - 1
    reflection[0] = diagonal(0)
    for i in range(last, first - 1, -1):
        if i < last:
            if not stack.layers[i + 1].continues:
                cross(
                    &stack.waves[i], &stack.waves[i + 1], k, stack.switches.order_below, reflection,
                    &receiver if i < stack.receiver else NULL,
                )
            pass_before(reflection, &stack.waves[i])
            pass_after(reflection, &stack.waves[i])
            if i < stack.receiver:
                pass_before(&receiver, &stack.waves[i])
        if i == stack.receiver and i > first:
            start_receiver(stack, k, -1, reflection, &receiver)
        if source >= 0 and i == stack.sources[source]:
            stack.levels[source].below = reflection[0]
            if i < stack.receiver:
                stack.levels[source].receiver = receiver
            source -= 1


cdef Matrix deep_return(Stack* stack, Real k, int source, const Matrix* deep) noexcept nogil:
    """The motion of the receiver for waves that go down from a source and come back from the deep zone."""
    cdef Matrix reflection = stack.levels[source].above, receiver = stack.levels[source].receiver
    cdef Matrix carried = diagonal(1)
    cdef Coefficients c
    cdef int i, order = stack.switches.order_below
    for i in range(stack.sources[source], stack.switches.first_deep):
        if i > stack.sources[source] and not stack.layers[i].continues:
            set_coefficients(&c, &stack.waves[i], &stack.waves[i - 1], k, order)
            carried = chain(c.inward, chain(reverberation(chain(reflection, c.far_reflection), order), carried))
            cross(&stack.waves[i], &stack.waves[i - 1], k, order, &reflection, &receiver)
        pass_before(&reflection, &stack.waves[i])
        pass_after(&reflection, &stack.waves[i])
        pass_before(&receiver, &stack.waves[i])
        pass_after(&carried, &stack.waves[i])
    receiver = chain(receiver, reverberation(chain(deep[0], reflection), stack.switches.deep_order))
    return chain(receiver, chain(deep[0], carried))


cdef void radiate(Stack* stack, Real k, int source, const Matrix* deep, Matrix* up, Matrix* down) noexcept nogil:
    """The motion of the receiver for unit waves that leave a source upward and downward."""
    cdef const Level* level = &stack.levels[source]
    cdef const Switches* switches = &stack.switches
    cdef const Matrix* ahead = &level.above
    cdef const Matrix* behind = &level.below
    cdef Matrix returned
    if not switches.first_deep:
        if stack.sources[source] < stack.receiver:
            ahead, behind, up, down = behind, ahead, down, up
        up[0] = product(level.receiver, inverse(difference(diagonal(1), product(behind[0], ahead[0]))))
        down[0] = product(up[0], behind[0])
        return
    up[0] = chain(level.receiver, reverberation(chain(level.below, level.above), switches.shallow_order))
    down[0] = diagonal(0) if switches.shallow_order == NO_REFLECTIONS else chain(up[0], level.below)
    if deep and switches.deep_order != NO_REFLECTIONS:
        returned = deep_return(stack, k, source, deep)
        up[0], down[0] = sum(up[0], chain(returned, level.above)), sum(down[0], returned)


cdef void set_terms(const Waves* waves, Real k, const Matrix* up, const Matrix* down, Complex* terms) noexcept nogil:
    """The integrands, times two, in the order of `fastloc.synth.terms.TERMS`."""
    cdef const Layer* layer = waves.layer
    cdef Complex per_mu = spread(layer.per_mu), per_mu_b = mul(per_mu, waves.per_b), per_mu_a = mul(per_mu, waves.per_a)
    cdef Complex per_modulus = spread(layer.per_modulus)
    # Rows are V and U at the receiver. Columns are jumps at the source: V of 1/μ and P of 1, then U and S of −1.
    cdef Matrix even = product(
        difference(down[0], up[0]),
        matrix(
            mul(shift(scale(-2 * k, waves.db), 1), per_mu_b), mul(waves.db, per_mu_b),
            neg(mul(add(real(2 * k * k), spread(layer.s_term)), per_mu_b)), scale(k, per_mu_b), per_mu,
        ),
    )
    cdef Matrix odd = product(
        sum(down[0], up[0]),
        matrix(
            mul(shift(scale(-2 * k, waves.da), 1), waves.per_a), mul(waves.da, per_mu_a),
            constant(0) if layer.is_fluid else real(2 * k), neg(per_mu), per_mu_b,
        ),
    )
    cdef Complex poisson = scale(k, spread(1 - 2 * layer.mu * layer.per_modulus))
    cdef Complex odd_sum = add(odd.m01, odd.sh), odd_difference = sub(odd.m01, odd.sh)
    terms[0] = minus(mul(poisson, odd.m11), per_modulus, odd.m10)
    terms[1] = minus(mul(per_modulus, odd.m00), poisson, odd.m01)
    terms[2] = scale(-k, odd.m11)
    terms[3] = scale(k, odd.m01)
    terms[4] = even.m10
    terms[5] = add(even.m00, even.sh)
    terms[6] = sub(even.m00, even.sh)
    terms[7] = scale(k, odd.m11)
    terms[8] = scale(k, odd_sum)
    terms[9] = scale(k, odd_difference)
    terms[10] = neg(even.m11)
    terms[11] = even.m01
    terms[12] = odd.m11
    terms[13] = odd_sum
    terms[14] = odd_difference


cdef void respond(
    Stack* stack, Real k, int last, const int* rows, double[:, :, :, ::1] out, Py_ssize_t i
) noexcept nogil:
    cdef const Switches* switches = &stack.switches
    cdef Matrix deep, reflection, up, down
    cdef Complex terms[N_TERMS]
    cdef const Waves* waves
    cdef int source, term
    cdef bint feels_deep = 0 < switches.first_deep <= last
    sweep_down(stack, k)
    if feels_deep:
        sweep_up(stack, k, last, switches.first_deep, &deep)
        last = switches.first_deep - 1
        cross(&stack.waves[last], &stack.waves[last + 1], k, switches.order_below, &deep, NULL)
    sweep_up(stack, k, last, stack.sources[0], &reflection)
    for source in range(stack.n_sources):
        waves = &stack.waves[stack.sources[source]]
        radiate(stack, k, source, &deep if feels_deep else NULL, &up, &down)
        if switches.source_waves != BOTH_WAVES:
            up, down = keeping(up, waves, switches.source_waves), keeping(down, waves, switches.source_waves)
        set_terms(waves, k, &up, &down, terms)
        for term in range(N_TERMS):
            if rows[term] >= 0:
                store(&out[rows[term], source, 0, i], terms[term].re)
                store(&out[rows[term], source, 1, i], terms[term].im)


def integrands(
    const double[:, ::1] layers, const int[::1] sources, int receiver, Switches switches, const int[::1] rows,
    const double complex[::1] s, const double complex[::1] dispersion, const double[::1] wavenumbers,
    const int64_t[:, ::1] ranges, double negligible_decay, double[:, :, :, :, ::1] out,
):
    """Fill out[rows[term], frequency, source, real or imaginary, wavenumber], and count the layers swept.

    Each frequency is computed over its range (first, stop) of the wavenumbers, in whole groups, and is zero outside it.
    Terms whose row is negative are left out.
    """
    cdef Stack stack
    cdef Py_ssize_t count = wavenumbers.shape[0], f, block, i, row, source, part
    cdef int64_t swept = 0
    cdef int last = -1
    cdef double[:, :, :, ::1] one_frequency
    stack.switches, stack.receiver, stack.sources = switches, receiver, &sources[0]
    stack.n_layers, stack.n_sources = layers.shape[0], sources.shape[0]
    stack.deepest_level = max(receiver, sources[stack.n_sources - 1])
    if (
        layers.shape[1] != 6 or rows.shape[0] != N_TERMS
        or max(stack.deepest_level, switches.first_deep) >= stack.n_layers
        or (out.shape[1], out.shape[2], out.shape[3], out.shape[4]) != (s.shape[0], stack.n_sources, 2, count)
    ):
        raise ValueError("the shapes of the layers, levels and output do not fit")
    for f in range(s.shape[0]):
        if ranges[f, 0] % GROUP or ranges[f, 1] % GROUP or not 0 <= ranges[f, 0] <= ranges[f, 1] <= count:
            raise ValueError("a range of wavenumbers must consist of whole groups")
    cdef void* scratch = malloc(
        ALIGNMENT + stack.n_layers * (sizeof(Waves) + sizeof(Layer)) + stack.n_sources * sizeof(Level)
    )
    if not scratch:
        raise MemoryError
    stack.waves = <Waves*>((<size_t>scratch // ALIGNMENT + 1) * ALIGNMENT)
    stack.levels = <Level*>(stack.waves + stack.n_layers)
    stack.layers = <Layer*>(stack.levels + stack.n_sources)
    with nogil:
        for i in range(stack.n_layers):
            stack.layers[i].continues = i > 0 and not memcmp(&layers[i, 1], &layers[i - 1, 1], 5 * sizeof(double))
        for f in range(s.shape[0]):
            for i in range(stack.n_layers):
                set_layer(&stack.layers[i], &layers[i, 0], s[f], dispersion[f])
            one_frequency = out[:, f]
            for row in range(out.shape[0]):
                for source in range(stack.n_sources):
                    for part in range(2):
                        memset(&out[row, f, source, part, 0], 0, ranges[f, 0] * sizeof(double))
                        memset(&out[row, f, source, part, 0] + ranges[f, 1], 0, (count - ranges[f, 1]) * sizeof(double))
            for block in range(ranges[f, 0] // LANES, ranges[f, 1] // LANES):
                i = block * LANES
                last = set_waves(&stack, load(&wavenumbers[i]), last if i % GROUP else -1, negligible_decay)
                respond(&stack, load(&wavenumbers[i]), last, &rows[0], one_frequency, i)
                swept += LANES * (last + 1)
    free(scratch)
    return swept


def coefficients(const double[:, ::1] layers, double complex s, double wavenumber):
    """For two elastic layers: r_D, t_D, r_U, t_U between them and the upper one's free surface, as (P-SV, SH)."""
    cdef Layer layer[2]
    cdef Waves waves[2]
    cdef Coefficients c
    cdef Matrix found[5]
    cdef int i, j
    for i in range(2):
        set_layer(&layer[i], &layers[i, 0], s, 0)
        set_slownesses(&waves[i], &layer[i], splat(wavenumber))
    set_coefficients(&c, &waves[0], &waves[1], splat(wavenumber), ALL)
    found[0], found[1], found[2], found[3] = c.near_reflection, c.outward, c.far_reflection, c.inward
    found[4] = free_surface(&waves[0], splat(wavenumber))
    cdef const Complex* entries = &found[0].m00
    matrices = []
    for i in range(5):
        values = []
        for j in range(5 * i, 5 * i + 5):
            values.append(complex(first_lane(entries[j].re), first_lane(entries[j].im)))
        matrices.append(([values[:2], values[2:4]], values[4]))
    return matrices


def smooth_step(double[::1] values):
    """Replace each x by erfc(x)/2, which falls from 1 to 0 and has a Gaussian for its spectrum."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(values.shape[0]):
            values[i] = 1 if values[i] < -6 else 0.5 * erfc(values[i])
