"""Numbers, names and words from stretches of a text. Stretch k is text[starts[k]:ends[k]], and may be empty."""

import numpy as np

from libc.math cimport INFINITY, NAN
from libc.stdint cimport int32_t, int64_t, uint8_t

include "words.pxi"


cdef inline bint is_space(char letter) noexcept:
    return letter == b" " or letter == b"\t"


cdef inline Word trimmed(const char *text, int64_t start, int64_t end) noexcept:
    while start < end and is_space(text[start]):
        start += 1
    while start < end and is_space(text[end - 1]):
        end -= 1
    return Word(text + start, end - start) if start < end else Word(text, 0)


def numbers(bytes text, const int64_t[:] starts, const int64_t[:] ends, int decimals):
    """The values, NaN where blank and infinite where NaN is written, and which stretches are no number.

    As in Fortran, a number with no point has `decimals` implied places.
    """
    values_array, faults_array = np.full(len(starts), NAN), np.zeros(len(starts), np.uint8)
    cdef double[::1] values = values_array
    cdef uint8_t[::1] is_faulty = faults_array
    cdef Word word
    cdef double value
    cdef Py_ssize_t k
    for k in range(starts.shape[0]):
        word = trimmed(text, starts[k], ends[k])
        if word.length == 0:
            continue
        if not read_number(word, &value):
            is_faulty[k] = True
        elif value != value:
            values[k] = INFINITY
        else:
            values[k] = value if memchr(word.start, b".", word.length) else value / POWERS_OF_TEN[decimals]
    return values_array, faults_array.view(bool)


def names(bytes text, const int64_t[:] starts, const int64_t[:] ends):
    """The code of each stretch, and the distinct texts without their outer blanks."""
    codes_array = np.empty(len(starts), np.int32)
    cdef int32_t[::1] codes = codes_array
    cdef Names known = Names()
    cdef Word word
    cdef Py_ssize_t k
    cdef int32_t blank = -1
    for k in range(starts.shape[0]):
        word = trimmed(text, starts[k], ends[k])
        if word.length:
            codes[k] = known.code_of(word)
            continue
        if blank < 0:
            blank = len(known.names)
            known.names.append(b"")
        codes[k] = blank
    return codes_array, known.names


def trimmed_ends(bytes text, const int64_t[:] starts, const int64_t[:] ends):
    """Where each stretch ends without its trailing blanks, carriage return and end-of-file mark."""
    out_array = np.empty(len(starts), np.int64)
    cdef int64_t[::1] out = out_array
    cdef const char *letters = text
    cdef int64_t end
    cdef Py_ssize_t k
    for k in range(starts.shape[0]):
        end = ends[k]
        while end > starts[k] and (is_blank(letters[end - 1]) and letters[end - 1] != b"," or letters[end - 1] == 26):
            end -= 1
        out[k] = end
    return out_array


def words(bytes text, const int64_t[:] starts, const int64_t[:] ends, Py_ssize_t count):
    """The starts and ends, each (count, stretches), of the first blank-separated words. Absent words are empty."""
    bounds_array = np.empty((2, count, len(starts)), np.int64)
    cdef int64_t[:, :, ::1] bounds = bounds_array
    cdef const char *letters = text
    cdef int64_t at
    cdef Py_ssize_t k, word
    for k in range(starts.shape[0]):
        at = starts[k]
        for word in range(count):
            while at < ends[k] and is_space(letters[at]):
                at += 1
            bounds[0, word, k] = at
            while at < ends[k] and not is_space(letters[at]):
                at += 1
            bounds[1, word, k] = at
    return bounds_array
