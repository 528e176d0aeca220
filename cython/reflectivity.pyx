# builds: avx2 avx512
"""The response of a layered half-space by Kennett's recursion, a group of wavenumbers at a time."""

from libc.math cimport erfc, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcmp, memcpy, memset

cdef enum:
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
    Matrix above[BLOCKS]
    Matrix below[BLOCKS]
    Matrix receiver[BLOCKS]

cdef struct Stack:
    Real k[BLOCKS]
    Switches switches
    double hh_in_dd
    # Sources and the receiver lie at the tops of layers. Sources are in order of depth.
    int n_layers, n_sources, receiver, deepest_level
    const int* sources
    Layer* layers
    # The waves of layers down to `last_kept` are used more than once. Deeper layers take turns in two more places.
    int last_kept
    Waves* waves
    Level* levels


cdef inline Waves* waves_in(Stack* stack, int layer) noexcept nogil:
    return stack.waves + BLOCKS * (layer if layer <= stack.last_kept else stack.last_kept + 1 + layer % 2)


cdef void set_waves(Stack* stack, int layer, bint is_half_space) noexcept nogil:
    cdef Waves* waves = waves_in(stack, layer)
    cdef int b
    for b in range(BLOCKS):
        set_slownesses(&waves[b], &stack.layers[layer], stack.k[b])
    for b in range(0 if is_half_space else BLOCKS):
        set_phases(&waves[b])


cdef int last_felt(Stack* stack, double k, double negligible_decay) noexcept nogil:
    """The layer in which waves of this and higher wavenumbers fade too much to come back."""
    cdef int i
    cdef double decayed = 0, square
    for i in range(stack.deepest_level, stack.n_layers):
        square = k * k + min(stack.layers[i].p_term.real, stack.layers[i].s_term.real)
        if square > 0:
            decayed += 2 * stack.layers[i].thickness * sqrt(square)
            if decayed > negligible_decay:
                return i
    return stack.n_layers - 1


cdef void start_receiver(Stack* stack, double upward, const Matrix* beyond, Matrix* receiver) noexcept nogil:
    """The motion of the receiver for waves that arrive going up (1) or down (−1), and are reflected `beyond` it."""
    cdef const Waves* waves = waves_in(stack, stack.receiver)
    cdef int b, kinds = stack.switches.receiver_waves
    cdef Matrix arriving, reflected
    for b in range(BLOCKS):
        arriving, reflected = displacement(&waves[b], stack.k[b], upward), displacement(&waves[b], stack.k[b], -upward)
        if kinds != BOTH_WAVES and stack.receiver > 0:
            arriving, reflected = keeping(arriving, &waves[b], kinds), keeping(reflected, &waves[b], kinds)
        receiver[b] = sum(arriving, product(reflected, beyond[b])) if beyond else arriving
        if kinds != BOTH_WAVES and stack.receiver == 0:
            # At the surface the reflections belong to the wave that made them.
            receiver[b] = keeping(receiver[b], &waves[b], kinds)


cdef inline void copy_group(Matrix* target, const Matrix* source) noexcept nogil:
    memcpy(target, source, BLOCKS * sizeof(Matrix))


cdef void sweep_down(Stack* stack) noexcept nogil:
    """From the surface to the deepest source."""
    cdef Matrix reflection[BLOCKS]
    cdef Matrix receiver[BLOCKS]
    cdef Matrix* tracked = NULL
    cdef int i, b, source = 0, order = stack.switches.order_above
    for b in range(BLOCKS):
        reflection[b] = free_surface(&stack.waves[b], stack.k[b])
    for i in range(stack.sources[stack.n_sources - 1] + 1):
        if i > 0:
            traverse(waves_in(stack, i - 1), reflection, tracked, BLOCKS)
            if not stack.layers[i].continues:
                cross(waves_in(stack, i), waves_in(stack, i - 1), stack.k, order, reflection, tracked, BLOCKS)
        if i == stack.receiver:
            tracked = receiver
            start_receiver(stack, 1, &reflection[0] if i or stack.switches.surface_amplification else NULL, receiver)
        if i == 0 and not stack.switches.surface_reflections:
            memset(reflection, 0, sizeof(reflection))
        if i == stack.sources[source]:
            copy_group(stack.levels[source].above, reflection)
            if tracked:
                copy_group(stack.levels[source].receiver, receiver)
            source += 1


cdef void sweep_up(Stack* stack, int last, int first, Matrix* reflection) noexcept nogil:
    """From a half-space of layer `last` to the top of layer `first`."""
    cdef Matrix receiver[BLOCKS]
    cdef Matrix* tracked = NULL
    cdef int i, source = stack.n_sources - 1, order = stack.switches.order_below
    memset(reflection, 0, BLOCKS * sizeof(Matrix))
    for i in range(last, first - 1, -1):
        if i > stack.last_kept:
            set_waves(stack, i, i == last)
        if i < last:
            if not stack.layers[i + 1].continues:
                cross(waves_in(stack, i), waves_in(stack, i + 1), stack.k, order, reflection, tracked, BLOCKS)
            traverse(waves_in(stack, i), reflection, tracked, BLOCKS)
        if i == stack.receiver and i > first:
            tracked = receiver
            start_receiver(stack, -1, reflection, receiver)
        if source >= 0 and i == stack.sources[source]:
            copy_group(stack.levels[source].below, reflection)
            if i < stack.receiver:
                copy_group(stack.levels[source].receiver, receiver)
            source -= 1


cdef Matrix deep_return(Stack* stack, int source, int b, const Matrix* deep) noexcept nogil:
    """The motion of the receiver for waves that go down from a source and come back from the deep zone."""
    cdef Matrix reflection = stack.levels[source].above[b], receiver = stack.levels[source].receiver[b]
    cdef Matrix carried = diagonal(1)
    cdef Coefficients c
    cdef const Waves* waves
    cdef int i, order = stack.switches.order_below
    for i in range(stack.sources[source], stack.switches.first_deep):
        waves = waves_in(stack, i) + b
        if i > stack.sources[source] and not stack.layers[i].continues:
            set_coefficients(&c, waves, waves - BLOCKS, stack.k[b], order)
            carried = chain(c.inward, chain(reverberation(chain(reflection, c.far_reflection), order), carried))
            cross(waves, waves - BLOCKS, &stack.k[b], order, &reflection, &receiver, 1)
        traverse(waves, &reflection, &receiver, 1)
        pass_after(&carried, waves)
    receiver = chain(receiver, reverberation(chain(deep[b], reflection), stack.switches.deep_order))
    return chain(receiver, chain(deep[b], carried))


cdef void radiate(Stack* stack, int source, Matrix* up, Matrix* down) noexcept nogil:
    """The motion of the receiver for unit waves that leave a source upward and downward."""
    cdef const Level* level = &stack.levels[source]
    cdef const Matrix* ahead = &level.above[0]
    cdef const Matrix* behind = &level.below[0]
    cdef int b
    if stack.sources[source] < stack.receiver:
        ahead, behind, up, down = behind, ahead, down, up
    for b in range(BLOCKS):
        down[b] = inverse(difference(diagonal(1), product(behind[b], ahead[b])))
    for b in range(BLOCKS):
        up[b] = product(level.receiver[b], down[b])
    for b in range(BLOCKS):
        down[b] = product(up[b], behind[b])


cdef void radiate_by_zone(Stack* stack, int source, const Matrix* deep, Matrix* up, Matrix* down) noexcept nogil:
    """As `radiate`, with the series of the shallow and the deep zone cut short as the switches say."""
    cdef const Level* level = &stack.levels[source]
    cdef int b, order = stack.switches.shallow_order
    cdef Matrix returned
    for b in range(BLOCKS):
        up[b] = chain(level.receiver[b], reverberation(chain(level.below[b], level.above[b]), order))
        down[b] = diagonal(0) if order == NO_REFLECTIONS else chain(up[b], level.below[b])
        if deep and stack.switches.deep_order != NO_REFLECTIONS:
            returned = deep_return(stack, source, b, deep)
            up[b], down[b] = sum(up[b], chain(returned, level.above[b])), sum(down[b], returned)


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


cdef void respond(Stack* stack, int last, const int* rows, double[:, :, :, ::1] out, Py_ssize_t first) noexcept nogil:
    """One group of wavenumbers, over a half-space of layer `last`."""
    cdef const Switches* switches = &stack.switches
    cdef Matrix deep[BLOCKS]
    cdef Matrix up[BLOCKS]
    cdef Matrix down[BLOCKS]
    cdef Complex terms[N_TERMS]
    cdef const Waves* waves
    cdef int i, b, source, term
    cdef bint feels_deep = 0 < switches.first_deep <= last
    stack.last_kept = switches.first_deep if feels_deep else stack.deepest_level
    for i in range(stack.last_kept + 1):
        set_waves(stack, i, i == last)
    sweep_down(stack)
    if feels_deep:
        sweep_up(stack, last, switches.first_deep, deep)
        last = switches.first_deep - 1
        cross(waves_in(stack, last), waves_in(stack, last + 1), stack.k, switches.order_below, deep, NULL, BLOCKS)
    sweep_up(stack, last, stack.sources[0], up)
    for source in range(stack.n_sources):
        if switches.first_deep:
            radiate_by_zone(stack, source, &deep[0] if feels_deep else NULL, up, down)
        else:
            radiate(stack, source, up, down)
        for b in range(BLOCKS):
            waves = waves_in(stack, stack.sources[source]) + b
            if switches.source_waves != BOTH_WAVES:
                up[b] = keeping(up[b], waves, switches.source_waves)
                down[b] = keeping(down[b], waves, switches.source_waves)
            set_terms(waves, stack.k[b], &up[b], &down[b], terms)
            for term in range(2):
                terms[term] = add(terms[term], scale(splat(stack.hh_in_dd), terms[term + 2]))
            for term in range(N_TERMS):
                if rows[term] >= 0:
                    store(&out[rows[term], source, 0, first + b * LANES], terms[term].re)
                    store(&out[rows[term], source, 1, first + b * LANES], terms[term].im)


def integrands(
    const double[:, ::1] layers, const int[::1] sources, int receiver, Switches switches, const int[::1] rows,
    const double complex[::1] s, const double complex[::1] dispersion, const double[::1] wavenumbers,
    const int64_t[:, ::1] ranges, double negligible_decay, double[:, :, :, :, ::1] out, double hh_in_dd=0,
):
    """Fill out[rows[term], frequency, source, real or imaginary, wavenumber], and count the layers swept.

    Each frequency is computed over its range (first, stop) of the wavenumbers, in whole groups, and is zero outside it.
    Terms whose row is negative are left out. The `hh` terms, times `hh_in_dd`, are added to the `dd` terms.
    """
    cdef Stack stack
    cdef Py_ssize_t count = wavenumbers.shape[0], f, group, i, row, source, part
    cdef int64_t swept = 0
    cdef int last
    cdef double[:, :, :, ::1] one_frequency
    stack.switches, stack.receiver, stack.sources = switches, receiver, &sources[0]
    stack.hh_in_dd = hh_in_dd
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
    cdef Py_ssize_t n_waves = BLOCKS * (max(stack.deepest_level, switches.first_deep) + 3)
    cdef void* scratch = malloc(
        ALIGNMENT + n_waves * sizeof(Waves) + stack.n_sources * sizeof(Level) + stack.n_layers * sizeof(Layer)
    )
    if not scratch:
        raise MemoryError
    stack.waves = <Waves*>((<size_t>scratch // ALIGNMENT + 1) * ALIGNMENT)
    stack.levels = <Level*>(stack.waves + n_waves)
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
            for group in range(ranges[f, 0] // GROUP, ranges[f, 1] // GROUP):
                for i in range(BLOCKS):
                    stack.k[i] = load(&wavenumbers[group * GROUP + i * LANES])
                last = last_felt(&stack, wavenumbers[group * GROUP], negligible_decay)
                respond(&stack, last, &rows[0], one_frequency, group * GROUP)
                swept += GROUP * (last + 1)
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
