"""CSV as programs write it, in one pass: no quotes, a row a line, decimal numbers and ISO times in UTC."""

import numpy as np

from cpython.conversion cimport PyOS_string_to_double
from libc.math cimport NAN, isfinite
from libc.stdint cimport INT64_MIN, int32_t, int64_t, uint8_t

include "words.pxi"

cdef enum:
    UNUSED, TEXT, NUMBER, TIME
    MOST_COLUMNS = 256

KINDS = {"text": TEXT, "number": NUMBER, "time": TIME}

cdef int[13] DAYS_BEFORE_MONTH = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365]
cdef int64_t[10] NANOSECONDS_OF_PLACE = [0, 100000000, 10000000, 1000000, 100000, 10000, 1000, 100, 10, 1]


cdef inline bint is_digit(char letter) noexcept:
    return <unsigned char>(letter - c"0") < 10


cdef inline int two_digits(const char *at) noexcept:
    """Far out of any range if they are not digits."""
    return 10 * (at[0] - c"0") + at[1] - c"0" if is_digit(at[0]) and is_digit(at[1]) else 10000


cdef bint read_minute(const char *at, int64_t *seconds) noexcept:
    """From yyyy-mm-ddThh:mm: to seconds since 1970."""
    cdef int year = 100 * two_digits(at) + two_digits(at + 2), month = two_digits(at + 5), day = two_digits(at + 8)
    cdef int hour = two_digits(at + 11), minute = two_digits(at + 14)
    if not (at[4] == at[7] == b"-" and (at[10] == b"T" or at[10] == b" ") and at[13] == at[16] == b":"):
        return False
    if not (1700 <= year <= 2250 and 1 <= month <= 12 and hour < 24 and minute < 60):
        return False
    cdef bint is_leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    if not 1 <= day <= DAYS_BEFORE_MONTH[month] - DAYS_BEFORE_MONTH[month - 1] + (is_leap and month == 2):
        return False
    cdef int64_t days = 365 * (year - 1970) + (year - 1) // 4 - (year - 1) // 100 + (year - 1) // 400 - 477
    days += DAYS_BEFORE_MONTH[month - 1] + (is_leap and month > 2) + day - 1
    seconds[0] = 60 * (60 * (24 * days + hour) + minute)
    return True


cdef struct Minute:
    const char *text
    int64_t seconds


cdef inline const char *read_time(const char *at, const char *end, Minute *last, int64_t *time) noexcept:
    """Returns where the time ends, or NULL. Neighbouring rows mostly share their minute."""
    if end - at < 20:
        return NULL
    if last.text == NULL or memcmp(at, last.text, 17):
        if not read_minute(at, &last.seconds):
            return NULL
        last.text = at
    cdef int second = two_digits(at + 17), place = 0
    if second >= 60:
        return NULL
    cdef int64_t ns = 1000000000 * (last.seconds + second)
    at += 19
    if at[0] == b".":
        at += 1
        while is_digit(at[0]) and place < 9:
            place += 1
            ns += NANOSECONDS_OF_PLACE[place] * (at[0] - c"0")
            at += 1
    time[0] = ns
    return at + 6 if at[0] == b"+" and end - at > 6 and not memcmp(at, b"+00:00", 6) else at + (at[0] == b"Z")


cdef inline bint read_decimal(Word word, double *number) except -1:
    cdef char *stop
    if not (is_digit(word.start[0]) or word.start[0] == b"-" and is_digit(word.start[1])):
        return False
    if word.length <= 16 and is_digit(word.start[word.length - 1]) and not memchr(word.start, b"d", word.length):
        return read_number(word, number) and isfinite(number[0])
    number[0] = PyOS_string_to_double(word.start, &stop, NULL)
    return stop == word.start + word.length and isfinite(number[0])


def parse(bytes text, Py_ssize_t start, char delimiter, list kinds):
    """The columns from `start` on, or None if anything there is not plain. The text must end in a line feed.

    `kinds` has a value of KINDS, or 0, for each column. Text comes as (codes, names), and times as nanoseconds.
    """
    cdef const char *at = <const char *>text + start
    cdef const char *end = <const char *>text + len(text)
    cdef Py_ssize_t n_columns = len(kinds), n_rows = 0, k
    if not 1 < n_columns <= MOST_COLUMNS or not text.endswith(b"\n") or memchr(at, b'"', end - at):
        return None
    # Memory that no row reaches is never touched.
    cdef Py_ssize_t most_rows = (end - at) // n_columns + 1
    cdef list arrays = [np.empty(most_rows * bool(each), np.int32 if each == TEXT else np.int64) for each in kinds]
    cdef list names = [Names() if each == TEXT else None for each in kinds]
    cdef int kind[MOST_COLUMNS]
    cdef int32_t blank_code[MOST_COLUMNS]
    cdef void *out[MOST_COLUMNS]
    cdef uint8_t[256] ends_cell
    cdef Minute last = Minute(NULL, 0)
    cdef Word word
    for k in range(n_columns):
        kind[k], out[k] = kinds[k], <void *><size_t>arrays[k].ctypes.data
        blank_code[k] = -1
    for k in range(256):
        ends_cell[k] = k == delimiter or k == c"\n" or k == c"\r"
    while at < end:
        if at[0] == b"#":
            return None
        for k in range(n_columns):
            word.start = at
            if kind[k] == TIME and not ends_cell[<uint8_t>at[0]]:
                at = read_time(at, end, &last, <int64_t *>out[k] + n_rows)
                if at == NULL:
                    return None
            else:
                while not ends_cell[<uint8_t>at[0]]:
                    at += 1
                word.length = at - word.start
                if kind[k] == TEXT and word.length:
                    (<int32_t *>out[k])[n_rows] = (<Names>names[k]).code_of(word)
                elif kind[k] == TEXT:
                    if blank_code[k] < 0:
                        blank_code[k] = len((<Names>names[k]).names)
                        (<Names>names[k]).names.append(b"")
                    (<int32_t *>out[k])[n_rows] = blank_code[k]
                elif kind[k] == TIME:
                    (<int64_t *>out[k])[n_rows] = INT64_MIN
                elif kind[k] == NUMBER and word.length == 0:
                    (<double *>out[k])[n_rows] = NAN
                elif kind[k] == NUMBER and not read_decimal(word, <double *>out[k] + n_rows):
                    return None
            at += k == n_columns - 1 and at[0] == b"\r"
            if at[0] != (delimiter if k < n_columns - 1 else c"\n"):
                return None
            at += 1
        n_rows += 1
    return [
        (arrays[k][:n_rows].copy(), (<Names>names[k]).names) if kind[k] == TEXT else arrays[k][:n_rows].copy()
        for k in range(n_columns)
    ]
