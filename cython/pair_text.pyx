"""Splitting the text of dt.cc, dt.ct and GrowClust's xcordata into columns, in one pass."""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int32_t, uint8_t

include "words.pxi"

cdef enum:
    MOST_WORDS = 5

# hypoDD's mark for a pair whose origin-time correction is not known.
cdef double NO_CORRECTION = -999
cdef double LARGEST = 1e6


cdef inline bint is_letter(char letter) noexcept:
    return c"a" <= (letter | 32) <= c"z"


cdef inline bint read_finite(Word word, double *number) except -1:
    return read_number(word, number) and fabs(number[0]) <= LARGEST


cdef str fault_of_time(Word *words, Py_ssize_t n_words, bint has_correction):
    cdef double number
    cdef Py_ssize_t k
    if n_words < 4:
        return f"a differential time needs station, time, weight and phase; got {n_words} fields"
    for k in range(1, n_words - 1):
        if not read_finite(words[k], &number):
            return f"field {k + 1} must be a finite number; got {shown(words[k])}"
    if n_words == MOST_WORDS and has_correction:
        return "a pair with an origin-time correction takes lines of station, time, weight and phase; got more numbers"
    return f"the last field must be a phase, such as P or S; got {shown(words[n_words - 1])}"


def parse_pairs(bytes text):
    """Returns the pairs, their times, the faults as (line, cause), and the number of times with no correction.

    Pairs are (ids, the codes of both events, number of times, correction). Times are (station, phase, difference,
    weight, is_catalogue), where station and phase are (codes, names). Lines are counted from 0.
    """
    cdef Py_ssize_t most_lines = text.count(b"\n") + 1, most_pairs = text.count(b"#")
    pairs_array, corrections_array = np.zeros((3, most_pairs), np.int32), np.zeros(most_pairs)
    codes_array, differences_array = np.empty((2, most_lines), np.int32), np.empty(most_lines)
    weights_array, kinds_array = np.empty(most_lines, np.float32), np.empty(most_lines, np.uint8)
    cdef int32_t[:, ::1] pairs = pairs_array, codes = codes_array
    cdef double[::1] corrections = corrections_array, differences = differences_array
    cdef float[::1] weights = weights_array
    cdef uint8_t[::1] kinds = kinds_array
    cdef Names ids = Names(), stations = Names(), phases = Names()
    cdef list faults = []
    cdef const char *cursor = text
    cdef const char *end = cursor + len(text)
    cdef Word words[MOST_WORDS]
    cdef Py_ssize_t line = -1, n_words, n_pairs = 0, n_times = 0, n_uncorrected = 0
    cdef bint is_header, is_catalogue, has_pair = False, has_correction = False
    cdef double first_s, second_s, weight, correction = 0
    while cursor < end:
        line += 1
        cursor = skip_blanks(cursor, end)
        is_header = cursor < end and cursor[0] == b"#"
        cursor += is_header
        n_words = split_line(&cursor, end, words, MOST_WORDS)
        if is_header:
            has_pair, has_correction, correction = False, n_words == 3, 0
            if not 2 <= n_words <= 3:
                faults.append((line, "a pair line needs two event ids after the #, and may add a time correction"))
            elif has_correction and not read_finite(words[2], &correction):
                faults.append((line, f"the origin-time correction must be a finite number; got {shown(words[2])}"))
            else:
                pairs[0, n_pairs], pairs[1, n_pairs] = ids.code_of(words[0]), ids.code_of(words[1])
                corrections[n_pairs], has_pair = correction, True
                n_pairs += 1
            continue
        if n_words == 0 or words[0].start[0] == b"*":
            continue
        if not has_pair:
            faults.append((line, "a differential time must follow a valid pair line, which starts with #"))
            continue
        is_catalogue, second_s = n_words == MOST_WORDS and not is_letter(words[3].start[0]), 0
        n_words = min(n_words, 4 + is_catalogue)
        if not (
            n_words >= 4 and is_letter(words[n_words - 1].start[0]) and read_finite(words[1], &first_s)
            and read_finite(words[n_words - 2], &weight)
            and (not is_catalogue or not has_correction and read_finite(words[2], &second_s))
        ):
            faults.append((line, fault_of_time(words, n_words, has_correction)))
        elif fabs(correction - NO_CORRECTION) < 1e-3:
            n_uncorrected += 1
        else:
            codes[0, n_times], codes[1, n_times] = stations.code_of(words[0]), phases.code_of(words[n_words - 1])
            differences[n_times], weights[n_times], kinds[n_times] = first_s - second_s, weight, is_catalogue
            pairs[2, n_pairs - 1] += 1
            n_times += 1
    return (
        (ids.names, *pairs_array[:, :n_pairs], corrections_array[:n_pairs]),
        (
            (codes_array[0, :n_times], stations.names), (codes_array[1, :n_times], phases.names),
            differences_array[:n_times], weights_array[:n_times], kinds_array[:n_times],
        ),
        faults,
        n_uncorrected,
    )
