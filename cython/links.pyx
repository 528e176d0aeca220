"""Linear-time bookkeeping on the pairs of events that differential times link."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t
from libc.string cimport memcpy


cdef inline int32_t root_of(int32_t *leader, int32_t event) noexcept nogil:
    while leader[event] != event:
        leader[event] = leader[leader[event]]
        event = leader[event]
    return event


def join_clusters(int32_t[::1] leader, const int32_t[::1] first, const int32_t[::1] second):
    """Merge the clusters of each pair. `leader` comes and goes as the lowest event known in each event's cluster."""
    cdef Py_ssize_t k
    cdef int32_t one, other
    with nogil:
        for k in range(first.shape[0]):
            one, other = root_of(&leader[0], first[k]), root_of(&leader[0], second[k])
            leader[max(one, other)] = min(one, other)
        for k in range(leader.shape[0]):
            leader[k] = leader[leader[k]]


def take_runs(values, const int64_t[::1] starts, const int64_t[::1] runs):
    """The rows of the chosen runs, in the order chosen, with no index of the rows."""
    cdef Py_ssize_t k, length, place = 0, width = values.itemsize
    for k in range(runs.shape[0]):
        place += starts[runs[k] + 1] - starts[runs[k]]
    taken = np.empty(place, values.dtype)
    cdef const uint8_t[::1] source = values.view(np.uint8)
    cdef uint8_t[::1] target = taken.view(np.uint8)
    with nogil:
        place = 0
        for k in range(runs.shape[0]):
            length = (starts[runs[k] + 1] - starts[runs[k]]) * width
            if length:
                memcpy(&target[place], &source[starts[runs[k]] * width], length)
            place += length
    return taken


def number_rays(
    const int64_t[::1] first_time, const int32_t[::1] channel, Py_ssize_t n_channels, const int64_t[::1] first_end,
    const int64_t[::1] ends,
):
    """Find the rays, which are the distinct channels of each event's times, in order of first use.

    `ends` is grouped by event, and holds 2 × pair for the first event of a pair and one more for the second. Returns
    where each event's rays start, their channels, and for each time the place of its two rays among their events'.
    """
    cdef Py_ssize_t n_events = first_end.shape[0] - 1, event, k, time, side, start, count = 0
    first_ray_array, places_array = np.zeros(n_events + 1, np.int64), np.empty((channel.shape[0], 2), np.uint16)
    # Only the pages that are written take memory.
    channels_array = np.empty(min(2 * channel.shape[0], n_events * n_channels), np.int32)
    cdef int64_t[::1] first_ray = first_ray_array, ray_of = np.full(n_channels, -1, np.int64)
    cdef int32_t[::1] channels = channels_array
    cdef uint16_t[:, ::1] places = places_array
    with nogil:
        for event in range(n_events):
            start = count
            for k in range(first_end[event], first_end[event + 1]):
                side = ends[k] & 1
                for time in range(first_time[ends[k] >> 1], first_time[(ends[k] >> 1) + 1]):
                    if ray_of[channel[time]] < start:
                        ray_of[channel[time]], channels[count] = count, channel[time]
                        count += 1
                    places[time, side] = <uint16_t>(ray_of[channel[time]] - start)
            first_ray[event + 1] = count
    return first_ray_array, channels_array[:count].copy(), places_array
