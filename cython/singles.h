/* A register of floats at a time, and the integer sums by which threads add to one array in any order. */
#ifndef FASTLOC_SINGLES_H
#define FASTLOC_SINGLES_H

#pragma GCC diagnostic ignored "-Wpsabi"

#if defined(__AVX512F__)
#define SINGLES 16
#elif defined(__AVX__)
#define SINGLES 8
#else
#define SINGLES 4
#endif

typedef float singles __attribute__((vector_size(4 * SINGLES), aligned(4), may_alias));

#define singles_at(address) (*(const singles *)(address))
#define singles_put(address, value) (*(singles *)(address) = (value))
#define singles_zero() ((singles){0})

#define add_shared(address, value) __atomic_fetch_add(address, value, __ATOMIC_RELAXED)
#define set_shared_bits(address, bits) __atomic_fetch_or(address, bits, __ATOMIC_RELAXED)
#define count_bits(word) __builtin_popcountll(word)

#endif
