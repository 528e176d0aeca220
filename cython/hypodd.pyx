"""Splitting the text of a hypoDD phase file into columns, in one pass."""

import numpy as np

from libc.stdint cimport int32_t

include "words.pxi"

cdef enum:
    N_HEADER_NUMBERS = 10  # year, month, day, hour, minute, second, latitude, longitude, depth, magnitude
    N_HEADER_WORDS = 14  # those, two errors and the rms, and the id
    N_PICK_WORDS = 4


def parse_phases(bytes text):
    """Returns the events, the picks, and the faults as (line, cause), with lines counted from 0.

    Events are (line, numbers, ids); picks are (line, event, station, phase, travel time, weight), where station and
    phase are (codes, names). The picks under a faulty header are faults too.
    """
    # From the shortest lines there can be. Memory that no line reaches is never touched.
    cdef Py_ssize_t most_lines = len(text) // (2 * N_PICK_WORDS - 1) + 1
    cdef Py_ssize_t most_events = len(text) // (2 * N_HEADER_WORDS) + 1
    event_lines_array, numbers_array = np.empty(most_events, np.int32), np.empty((most_events, N_HEADER_NUMBERS))
    pick_codes, pick_numbers = np.empty((4, most_lines), np.int32), np.empty((2, most_lines))
    cdef int32_t[::1] event_lines = event_lines_array
    cdef int32_t[:, ::1] codes = pick_codes
    cdef double[:, ::1] numbers = numbers_array, values = pick_numbers
    cdef Names stations = Names(), phases = Names()
    cdef list ids = [], faults = []
    cdef const char *cursor = text
    cdef const char *end = cursor + len(text)
    cdef Word words[N_HEADER_WORDS + 1]
    cdef Py_ssize_t line = -1, n_words, n_events = 0, n_picks = 0, k
    cdef bint is_header, has_event = False
    while cursor < end:
        line += 1
        cursor = skip_blanks(cursor, end)
        is_header = cursor < end and cursor[0] == b"#"
        cursor += is_header
        n_words = split_line(&cursor, end, words, N_HEADER_WORDS + 1)
        if is_header:
            has_event = False
            if n_words < N_HEADER_WORDS:
                faults.append((line, f"an event line needs {N_HEADER_WORDS} fields after the #; got {n_words}"))
                continue
            for k in range(N_HEADER_NUMBERS):
                if not read_number(words[k], &numbers[n_events, k]):
                    faults.append((line, f"field {k + 1} of the event line must be a number; got {shown(words[k])}"))
                    break
            else:
                ids.append(words[N_HEADER_WORDS - 1].start[:words[N_HEADER_WORDS - 1].length])
                event_lines[n_events], has_event = line, True
                n_events += 1
        elif n_words == 0 or words[0].start[0] == b"*":
            continue
        elif not has_event:
            faults.append((line, "a pick must follow a valid event line, which starts with #"))
        elif n_words < N_PICK_WORDS:
            faults.append((line, f"a pick needs station, travel time, weight and phase; got {n_words} fields"))
        elif not read_number(words[1], &values[0, n_picks]):
            faults.append((line, f"the travel time must be a number; got {shown(words[1])}"))
        elif not read_number(words[2], &values[1, n_picks]):
            faults.append((line, f"the weight must be a number; got {shown(words[2])}"))
        else:
            codes[0, n_picks], codes[1, n_picks] = line, n_events - 1
            codes[2, n_picks], codes[3, n_picks] = stations.code_of(words[0]), phases.code_of(words[3])
            n_picks += 1
    pick_lines, events, station_codes, phase_codes = (row[:n_picks].copy() for row in pick_codes)
    travel_time_s, weight = (row[:n_picks].copy() for row in pick_numbers)
    return (
        (event_lines_array[:n_events].copy(), numbers_array[:n_events].copy(), ids),
        (pick_lines, events, (station_codes, stations.names), (phase_codes, phases.names), travel_time_s, weight),
        faults,
    )
