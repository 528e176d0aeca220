"""Columns as rows of CSV. Loading Arrow to write them would be a quarter of a small run."""

import numpy as np

from cpython.conversion cimport PyOS_double_to_string, PyOS_string_to_double
from cpython.mem cimport PyMem_Free
from libc.math cimport fabs, isnan
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset, strlen

cdef enum:
    TEXT, WHOLE, SINGLE, DOUBLE
    # Beyond this a power of ten is no longer exact as a double.
    MOST_DECIMALS = 22
    LONGEST_NUMBER = 32

cdef double[MOST_DECIMALS + 1] POWERS = [float(10 ** <object>power) for power in range(MOST_DECIMALS + 1)]


cdef char[200] DIGIT_PAIRS = b"".join([b"%02d" % pair for pair in range(100)])


cdef inline char *put_decimal(char *out, uint64_t digits, int n_decimals, bint is_negative) noexcept:
    """It writes past the end of the number, since copies of a fixed length are the quickest."""
    cdef char[2 * LONGEST_NUMBER + 32] text
    cdef char *end = text + LONGEST_NUMBER + 8
    cdef char *first = end
    cdef char *point = end - n_decimals
    memset(text, c"0", sizeof(text))
    while digits:
        first -= 2
        memcpy(first, DIGIT_PAIRS + 2 * (digits % 100), 2)
        digits //= 100
    first = min(first + (first[0] == c"0"), point - 1)
    while end > point and (end - 1)[0] == c"0":
        end -= 1
    out[0] = c"-"
    out += is_negative
    memcpy(out, first, 24)
    out += point - first
    out[0] = c"."
    memcpy(out + 1, point, 24)
    return out + (end - point) + (end > point)


cdef char *put_by_python(char *out, double value, bint is_single) except NULL:
    cdef int n_digits
    cdef char *text
    for n_digits in range(6, 10):
        text = PyOS_double_to_string(value, c"g" if is_single else c"r", n_digits * is_single, 0, NULL)
        memcpy(out, text, strlen(text) + 1)
        PyMem_Free(text)
        if not is_single or <float>PyOS_string_to_double(out, NULL, NULL) == value:
            break
    return out + strlen(out)


cdef inline char *put_number(char *out, double value, bint is_single) except NULL:
    """The fewest digits that read back as `value`, and nothing for NaN."""
    cdef double size = fabs(value)
    cdef int n_digits, n_decimals, n_whole, power
    cdef int64_t digits
    if isnan(value):
        return out
    if size == 0:
        return put_decimal(out, 0, 0, False)
    if 1e-6 <= size < 1e6:
        n_whole = -5
        for power in range(1, 12):
            n_whole += size >= 1e-6 * POWERS[power]
        # No two decimals of 6 digits are the same single, nor two of 15 the same double.
        for n_digits in range(6 if is_single else 15, 10 if is_single else 16):
            n_decimals = max(n_digits - n_whole, 0)
            digits = <int64_t>(size * POWERS[n_decimals] + 0.5)
            if (<float>(digits / POWERS[n_decimals]) if is_single else digits / POWERS[n_decimals]) == size:
                return put_decimal(out, digits, n_decimals, value < 0)
    return put_by_python(out, value, is_single)


cdef inline char *put_text(char *out, const char *text, Py_ssize_t length) noexcept:
    cdef Py_ssize_t place
    cdef bint needs_quotes = False
    while length and text[length - 1] == 0:
        length -= 1
    for place in range(length):
        needs_quotes |= text[place] in b',"\r\n#'
    if not needs_quotes:
        memcpy(out, text, length)
        return out + length
    out[0] = c'"'
    for place in range(length):
        out[1] = out[2] = text[place]
        out += 1 + (text[place] == c'"')
    out[1] = c'"'
    return out + 2


def rows(list columns):
    """`columns` are contiguous arrays of one length: bytes, int64, float32 or float64."""
    numeric = [None, np.dtype(np.int64), np.dtype(np.float32), np.dtype(np.float64)]
    cdef int64_t[:, ::1] layout = np.array(
        [
            (TEXT if each.dtype.kind == "S" else numeric.index(each.dtype, 1), each.itemsize, each.ctypes.data)
            for each in columns
        ],
        np.int64,
    )
    cdef Py_ssize_t n_rows = min([len(each) for each in columns]), row, column
    # Room for the worst case costs nothing, since untouched pages take no memory.
    cdef Py_ssize_t widest_row = sum([max(2 * each.itemsize + 3, LONGEST_NUMBER) for each in columns])
    room = np.empty(2 * LONGEST_NUMBER + n_rows * widest_row, np.uint8)
    cdef uint8_t[::1] text = room
    cdef char *out = <char *>&text[0]
    cdef const char *cell
    cdef int64_t whole
    for row in range(n_rows):
        for column in range(layout.shape[0]):
            cell = <const char *>layout[column, 2] + row * layout[column, 1]
            if layout[column, 0] == TEXT:
                out = put_text(out, cell, layout[column, 1])
            elif layout[column, 0] == WHOLE:
                whole = (<const int64_t *>cell)[0]
                out = put_decimal(out, -<uint64_t>whole if whole < 0 else <uint64_t>whole, 0, whole < 0)
            elif layout[column, 0] == SINGLE:
                out = put_number(out, (<const float *>cell)[0], True)
            else:
                out = put_number(out, (<const double *>cell)[0], False)
            out[0] = c","
            out += 1
        (out - 1)[0] = c"\n"
    return room[:out - <char *>&text[0]].tobytes()
