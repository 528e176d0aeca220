"""Splitting the text of dt.cc, dt.ct and GrowClust's xcordata into columns, in one pass."""

import numpy as np

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

include "words.pxi"

cdef enum:
    MOST_WORDS = 5
    CACHED = 16384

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
    if n_words == MOST_WORDS and is_letter(words[3].start[0]):
        n_words -= 1
    if n_words < 4:
        return f"a differential time needs station, time, weight and phase; got {n_words} fields"
    for k in range(1, n_words - 1):
        if not read_finite(words[k], &number):
            return f"field {k + 1} must be a finite number; got {shown(words[k])}"
    if n_words == MOST_WORDS and has_correction:
        return "a pair with an origin-time correction takes lines of station, time, weight and phase; got more numbers"
    return f"the last field must be a phase, such as P or S; got {shown(words[n_words - 1])}"


cdef struct Time:
    Word station, phase
    double difference_s, weight
    bint is_catalogue


cdef inline const char *past_spaces(const char *at) noexcept:
    while at[0] == b" ":
        at += 1
    return at


cdef inline const char *plain_word(const char *at, Word *word) noexcept:
    word.start = at
    while at[0] > b",":
        at += 1
    word.length = at - word.start
    return at


cdef inline const char *plain_number(const char *at, double *number) noexcept:
    """Returns where the next field starts, or NULL unless this one is a short decimal with a space after it."""
    cdef int is_negative = at[0] == b"-"
    cdef const char *first = at + is_negative
    cdef int64_t digits = 0
    at = first
    while <uint8_t>(at[0] - c"0") < 10:
        digits, at = <int64_t>(10 * <uint64_t>digits + at[0] - c"0"), at + 1
    cdef Py_ssize_t n_whole = at - first
    first = at = at + (at[0] == b".")
    while <uint8_t>(at[0] - c"0") < 10:
        digits, at = <int64_t>(10 * <uint64_t>digits + at[0] - c"0"), at + 1
    if at[0] != b" " or n_whole > 6 or not 0 < n_whole + (at - first) <= 15:
        return NULL
    number[0] = (1 - 2 * is_negative) * digits / POWERS_OF_TEN[at - first]
    return past_spaces(at)


cdef inline const char *plain_time(const char *at, bint has_correction, Time *time) noexcept:
    """Read a line as programs write it, looking at each byte once. Returns the next line, or NULL for any other.

    The zero that ends a bytes object stops every loop.
    """
    cdef double second_s
    at = plain_word(at, &time.station)
    if time.station.length == 0 or at[0] != b" ":
        return NULL
    at = plain_number(past_spaces(at), &time.difference_s)
    if at:
        at = plain_number(at, &time.weight)
    if not at:
        return NULL
    time.is_catalogue = not is_letter(at[0])
    if time.is_catalogue:
        second_s = time.weight
        at = plain_number(at, &time.weight)
        if has_correction or not at or not is_letter(at[0]):
            return NULL
        time.difference_s -= second_s
    at = past_spaces(plain_word(at, &time.phase))
    at += at[0] == b"\r"
    return at + 1 if at[0] == b"\n" else NULL


cdef bint any_time(Word *words, Py_ssize_t n_words, bint has_correction, Time *time) except -1:
    cdef double second_s = 0
    time.is_catalogue = n_words == MOST_WORDS and not is_letter(words[3].start[0])
    n_words = min(n_words, 4 + time.is_catalogue)
    if not (
        n_words >= 4 and is_letter(words[n_words - 1].start[0]) and read_finite(words[1], &time.difference_s)
        and read_finite(words[n_words - 2], &time.weight)
        and (not time.is_catalogue or not has_correction and read_finite(words[2], &second_s))
    ):
        return False
    time.station, time.phase, time.difference_s = words[0], words[n_words - 1], time.difference_s - second_s
    return True


cdef inline bint are_same(Word one, Word other) noexcept:
    cdef Py_ssize_t k
    if one.length != other.length:
        return False
    for k in range(one.length):
        if one.start[k] != other.start[k]:
            return False
    return True


@cython.final
cdef class Labels:
    """Numbers each station and phase, in order of first appearance. A cache by hash spares making Python objects."""

    cdef dict codes
    cdef Word stations[CACHED]
    cdef Word phases[CACHED]
    cdef int32_t cached_codes[CACHED]

    def __init__(self):
        self.codes = {}

    cdef inline int32_t code_of(self, Word station, Word phase) except -1:
        cdef uint64_t mixed = <uint8_t>phase.start[0] + 256 * <uint8_t>phase.start[phase.length - 1]
        cdef Py_ssize_t k
        for k in range(station.length):
            mixed = 129 * mixed + <uint8_t>station.start[k]
        k = (mixed * 0x9E3779B97F4A7C15ULL >> 40) % CACHED
        if not (are_same(station, self.stations[k]) and are_same(phase, self.phases[k])):
            label = station.start[:station.length], phase.start[:phase.length]
            self.stations[k], self.phases[k] = station, phase
            self.cached_codes[k] = self.codes.setdefault(label, len(self.codes))
        return self.cached_codes[k]


def parse_pairs(bytes text):
    """Returns the pairs, their times, the faults as (line, cause), and the number of times with no correction.

    Pairs are (ids, the codes of both events, number of times, correction). Times are (the distinct stations and phases,
    each time's place among them, difference, weight, is_catalogue). Lines are counted from 0.
    """
    # As many as the shortest lines would give. Only the pages that are written take memory.
    cdef Py_ssize_t most_lines = len(text) // 7 + 1, most_pairs = len(text) // 4 + 1
    pairs_array, corrections_array = np.empty((3, most_pairs), np.int32), np.empty(most_pairs)
    codes_array, differences_array = np.empty(most_lines, np.int32), np.empty(most_lines)
    weights_array, kinds_array = np.empty(most_lines, np.float32), np.empty(most_lines, np.uint8)
    cdef int32_t[:, ::1] pairs = pairs_array
    cdef int32_t[::1] codes = codes_array
    cdef double[::1] corrections = corrections_array, differences = differences_array
    cdef float[::1] weights = weights_array
    cdef uint8_t[::1] kinds = kinds_array
    cdef Names ids = Names()
    cdef Labels labels = Labels()
    cdef list faults = []
    cdef const char *cursor = text
    cdef const char *end = cursor + len(text)
    cdef const char *next_line
    cdef Word words[MOST_WORDS]
    cdef Time time
    cdef Py_ssize_t line = -1, n_words, n_pairs = 0, n_times = 0, n_uncorrected = 0
    cdef bint is_header, has_pair = False, has_correction = False
    cdef double correction = 0
    while cursor < end:
        line += 1
        cursor = skip_blanks(cursor, end)
        next_line = plain_time(cursor, has_correction, &time) if has_pair else NULL
        if next_line:
            cursor = next_line
        else:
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
                    pairs[2, n_pairs], corrections[n_pairs], has_pair = 0, correction, True
                    n_pairs += 1
                continue
            if n_words == 0 or words[0].start[0] == b"*":
                continue
            if not has_pair:
                faults.append((line, "a differential time must follow a valid pair line, which starts with #"))
                continue
            if not any_time(words, n_words, has_correction, &time):
                faults.append((line, fault_of_time(words, n_words, has_correction)))
                continue
        if fabs(correction - NO_CORRECTION) < 1e-3:
            n_uncorrected += 1
        else:
            codes[n_times], differences[n_times] = labels.code_of(time.station, time.phase), time.difference_s
            weights[n_times], kinds[n_times] = time.weight, time.is_catalogue
            pairs[2, n_pairs - 1] += 1
            n_times += 1
    times = [each[:n_times] for each in (codes_array, differences_array, weights_array, kinds_array)]
    return (
        (ids.names, *pairs_array[:, :n_pairs], corrections_array[:n_pairs]), (list(labels.codes), *times), faults,
        n_uncorrected,
    )
