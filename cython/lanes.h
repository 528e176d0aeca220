/* Four doubles at a time, in whatever registers the build has, and the atomics that the lazy tables need. */
#ifndef FASTLOC_LANES_H
#define FASTLOC_LANES_H

#pragma GCC diagnostic ignored "-Wpsabi"

typedef double lanes __attribute__((vector_size(32), aligned(8), may_alias));

#define lanes_at(address) (*(const lanes *)(address))
#define lanes_put(address, value) (*(lanes *)(address) = (value))
#define lanes_of(a, b, c, d) ((lanes){a, b, c, d})
#define lanes_all(a) lanes_of(a, a, a, a)
#define lane(value, k) ((value)[k])
#define lanes_sum(value) (((value)[0] + (value)[2]) + ((value)[1] + (value)[3]))

#define load_published(address) __atomic_load_n(address, __ATOMIC_ACQUIRE)
#define publish(address, value) __atomic_store_n(address, value, __ATOMIC_RELEASE)

#endif
