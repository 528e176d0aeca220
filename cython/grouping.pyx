"""Linear-time bookkeeping on picks, where numpy would have to sort."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t
from libc.string cimport memset


def group_order(const int32_t[::1] group, Py_ssize_t n_groups):
    """The stable order that gathers rows by group, and the place where each group starts (and the last one ends)."""
    order_array, starts_array = np.empty(group.shape[0], np.int64), np.zeros(n_groups + 2, np.int64)
    cdef int64_t[::1] order = order_array, starts = starts_array
    cdef Py_ssize_t row
    with nogil:
        for row in range(group.shape[0]):
            starts[group[row] + 2] += 1
        for row in range(n_groups):
            starts[row + 2] += starts[row + 1]
        for row in range(group.shape[0]):
            order[starts[group[row] + 1]] = row
            starts[group[row] + 1] += 1
    return order_array, starts_array[:n_groups + 1]


def mark_repeats(
    const int64_t[::1] first_pick, const int32_t[::1] channel, Py_ssize_t n_channels, const int64_t[::1] time_ns,
    uint8_t[::1] status, uint8_t repeat_status,
):
    """Among the picks of status 0 that share an event and a channel, give all but the earliest `repeat_status`."""
    cdef int64_t[::1] kept = np.full(n_channels, -1, np.int64)
    cdef Py_ssize_t event, pick, rival
    with nogil:
        for event in range(first_pick.shape[0] - 1):
            for pick in range(first_pick[event], first_pick[event + 1]):
                if status[pick]:
                    continue
                rival = kept[channel[pick]]
                if rival >= first_pick[event]:
                    if time_ns[rival] <= time_ns[pick]:
                        status[pick] = repeat_status
                        continue
                    status[rival] = repeat_status
                kept[channel[pick]] = pick


cdef uint32_t key_of_rank(const uint32_t *keys, Py_ssize_t count, Py_ssize_t rank, uint32_t *room) noexcept nogil:
    """A byte at a time from the top, keeping the keys that share it. No order or tie can make that slow."""
    cdef Py_ssize_t counts[256]
    cdef Py_ssize_t row, n_kept, digit
    cdef int shift
    for shift in range(24, -1, -8):
        memset(counts, 0, sizeof(counts))
        for row in range(count):
            counts[keys[row] >> shift & 255] += 1
        digit = n_kept = 0
        while rank >= counts[digit]:
            rank -= counts[digit]
            digit += 1
        for row in range(count):
            room[n_kept] = keys[row]
            n_kept += (keys[row] >> shift & 255) == digit
        keys, count = room, n_kept
    return keys[0]


def middle_keys(const uint32_t[::1] keys, const int64_t[::1] starts, uint32_t[:, ::1] middles):
    """For each run of `keys` that is not empty, write the two in the middle of its order."""
    cdef uint32_t[::1] room = np.empty(keys.shape[0] + 1, np.uint32)
    cdef Py_ssize_t group, count, side
    with nogil:
        for group in range(middles.shape[0]):
            count = starts[group + 1] - starts[group]
            for side in range(2 if count else 0):
                middles[group, side] = key_of_rank(&keys[starts[group]], count, (count - 1 + side) // 2, &room[0])
