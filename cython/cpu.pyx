"""What this processor can run, and how the kernels were built."""

cdef extern from *:
    """
    #if defined(__x86_64__) && defined(__GNUC__)
    #define FASTLOC_HAS(feature) __builtin_cpu_supports(feature)
    #else
    #define FASTLOC_HAS(feature) 0
    #endif
    #define FASTLOC_AVX2 (FASTLOC_HAS("avx2") && FASTLOC_HAS("fma"))
    #define FASTLOC_AVX512 (FASTLOC_HAS("avx512f") && FASTLOC_HAS("avx512dq") && FASTLOC_HAS("avx512vl"))
    """
    bint FASTLOC_AVX2
    bint FASTLOC_AVX512


def instruction_sets():
    """The instruction sets that this processor runs, fastest first."""
    runs = {"avx512": FASTLOC_AVX512, "avx2": FASTLOC_AVX2, "portable": True}
    return [name for name in runs if runs[name]]


def is_bounds_checked():
    """Whether reading past the end of a view raises."""
    cdef const unsigned char[::1] first_half = b"ab"
    first_half = first_half[:1]
    try:
        return first_half[1] == 0
    except IndexError:
        return True
