# Reading blank-separated words and numbers from text, whatever the locale.

cimport cython
from libc.stdint cimport int32_t, uint64_t
from libc.string cimport memchr, memcmp


cdef struct Word:
    const char *start
    Py_ssize_t length


cdef double[16] POWERS_OF_TEN = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15]


cdef inline bint is_blank(char letter) noexcept:
    """Commas separate fields too, as in Fortran's list-directed input."""
    return letter == b" " or letter == b"\t" or letter == b"\r" or letter == b","


cdef inline const char *skip_blanks(const char *cursor, const char *end) noexcept:
    while cursor < end and is_blank(cursor[0]):
        cursor += 1
    return cursor


cdef inline Py_ssize_t split_line(const char **cursor, const char *end, Word *words, Py_ssize_t most) noexcept:
    """Take up to `most` words from the line at the cursor, and move the cursor to the next line."""
    cdef const char *at = cursor[0]
    cdef const char *line_end = <const char *>memchr(at, b"\n", end - at)
    cdef Py_ssize_t count = 0
    line_end = line_end if line_end else end
    cursor[0] = line_end + 1
    at = skip_blanks(at, line_end)
    while at < line_end and count < most:
        words[count].start = at
        while at < line_end and not is_blank(at[0]):
            at += 1
        words[count].length = at - words[count].start
        count += 1
        at = skip_blanks(at, line_end)
    return count


cdef bint read_number(Word word, double *number) except -1:
    """Plain decimals of up to 15 digits are exact by one division; Python reads the rest."""
    cdef bint negative = word.start[0] == b"-"
    cdef Py_ssize_t k, n_digits = 0, point = -1
    cdef uint64_t digits = 0
    for k in range(negative, word.length):
        if c"0" <= word.start[k] <= c"9" and n_digits < 15:
            digits = 10 * digits + (word.start[k] - c"0")
            n_digits += 1
        elif word.start[k] == b"." and point < 0:
            point = n_digits
        else:
            break
    else:
        number[0] = (-1.0 if negative else 1.0) * digits / POWERS_OF_TEN[n_digits - point if point >= 0 else 0]
        return n_digits > 0
    try:
        number[0] = float(word.start[:word.length].lower().replace(b"d", b"e").replace(b"_", b"?"))
    except ValueError:
        return False
    return True


cdef inline str shown(Word word):
    return repr(word.start[:min(word.length, 40)].decode("utf-8", "replace"))


cdef struct Cached:
    Word word
    uint64_t letters
    int32_t code


@cython.final
cdef class Names:
    """Numbers words in order of first appearance. A cache by hash spares making a Python object for each."""

    cdef readonly list names
    cdef dict codes
    cdef Cached cache[4096]

    def __init__(self):
        self.names, self.codes = [], {}

    cdef inline int32_t code_of(self, Word word) except -1:
        cdef uint64_t letters = 0
        cdef Py_ssize_t k
        # A short word is its own key, and needs no comparing.
        for k in range(word.length):
            letters = (letters << 8 | letters >> 56) ^ <unsigned char>word.start[k]
        cdef Cached *cached = &self.cache[letters * 0x9E3779B97F4A7C15ULL >> 52]
        if cached.letters != letters or cached.word.length != word.length or (
            word.length > 8 and memcmp(cached.word.start, word.start, word.length)
        ):
            cached.code, cached.word, cached.letters = self.look_up(word), word, letters
        return cached.code

    cdef int32_t look_up(self, Word word) except -1:
        name = word.start[:word.length]
        cdef int32_t code = self.codes.setdefault(name, len(self.names))
        if code == len(self.names):
            self.names.append(name)
        return code
