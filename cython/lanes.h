/* Four doubles at a time, in whatever registers the build has, and the atomics that the lazy tables need. */
#ifndef FASTLOC_LANES_H
#define FASTLOC_LANES_H

typedef double lanes __attribute__((vector_size(32), aligned(8), may_alias));

#define lanes_at(address) (*(const lanes *)(address))
#define lanes_put(address, value) (*(lanes *)(address) = (value))
#define lanes_of(a, b, c, d) ((lanes){a, b, c, d})
#define lanes_all(a) lanes_of(a, a, a, a)
#define lane(value, k) ((value)[k])
#define lanes_sum(value) (((value)[0] + (value)[2]) + ((value)[1] + (value)[3]))

#ifdef __clang__
#define lanes_pick(a, b, i, j, k, l) __builtin_shufflevector(a, b, i, j, k, l)
#else
typedef long long lane_numbers __attribute__((vector_size(32)));
#define lanes_pick(a, b, i, j, k, l) __builtin_shuffle(a, b, (lane_numbers){i, j, k, l})
#endif

#ifdef __AVX__
#include <immintrin.h>
#define lanes_max(first, second) ((lanes)_mm256_max_pd(first, second))
#define lanes_root(value) ((lanes)_mm256_sqrt_pd(value))
#else
static inline lanes lanes_max(lanes first, lanes second) {
    for (int k = 0; k < 4; k++) first[k] = first[k] > second[k] ? first[k] : second[k];
    return first;
}
static inline lanes lanes_root(lanes value) {
    for (int k = 0; k < 4; k++) value[k] = __builtin_sqrt(value[k]);
    return value;
}
#endif

/* Exchange the rows and columns of four vectors. */
static inline void lanes_transpose(lanes *rows) {
    lanes even_01 = lanes_pick(rows[0], rows[1], 0, 4, 2, 6), odd_01 = lanes_pick(rows[0], rows[1], 1, 5, 3, 7);
    lanes even_23 = lanes_pick(rows[2], rows[3], 0, 4, 2, 6), odd_23 = lanes_pick(rows[2], rows[3], 1, 5, 3, 7);
    rows[0] = lanes_pick(even_01, even_23, 0, 1, 4, 5);
    rows[1] = lanes_pick(odd_01, odd_23, 0, 1, 4, 5);
    rows[2] = lanes_pick(even_01, even_23, 2, 3, 6, 7);
    rows[3] = lanes_pick(odd_01, odd_23, 2, 3, 6, 7);
}

#define prefetch(address) __builtin_prefetch(address)
#define load_published(address) __atomic_load_n(address, __ATOMIC_ACQUIRE)
#define publish(address, value) __atomic_store_n(address, value, __ATOMIC_RELEASE)

#endif
