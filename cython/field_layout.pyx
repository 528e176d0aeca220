# builds: avx2
"""Laying out a field of station terms: which nodes each event touches, and which coefficients each cluster needs.

A node has one coefficient, or entry, for each channel that its events have picks on. A cluster of events works on a
small dense copy of them, with a row for each of its nodes and a column for each of its channels.
"""

import numpy as np

from exact_sum cimport on_grid
from lanes cimport lanes, lanes_at, lanes_of, lanes_put, lanes_sum, lanes_transpose
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint64_t
from libc.string cimport memset

include "trilinear.pxi"

cdef extern from "singles.h" nogil:
    void set_shared_bits(uint64_t *address, uint64_t bits)
    int count_bits(uint64_t word)


def add_to_nodes(
    const double[:, ::1] positions_km, double spacing_km, const int32_t[::1] cell,
    const int32_t[:, ::1] corners, const double[:, ::1] values, const double[::1] bounds, double[:, ::1] totals,
):
    """For one level, add each event's `values`, times the square of its weight, to the nodes of its cell."""
    cdef Py_ssize_t event, k, j, node, width = values.shape[1]
    cdef double weights[8]
    cdef double *total
    cdef const double *value
    cdef const double *bound = &bounds[0]
    with nogil:
        for event in range(cell.shape[0]):
            corner_weights(&positions_km[event, 0], spacing_km, weights)
            for k in range(8):
                node = corners[cell[event], k]
                if node >= 0:
                    total, value = &totals[node, 0], &values[event, 0]
                    for j in range(width):
                        total[j] += on_grid(weights[k] * weights[k] * value[j], bound[j])


cdef class Cluster:
    """Numbers the nodes and channels of one cluster at a time, for one thread."""

    cdef const double[:, ::1] positions_km
    cdef const double[::1] spacings_km
    cdef const int32_t[:, ::1] cell, corners
    cdef const int64_t[::1] first_pick
    cdef const int32_t[::1] channel
    cdef int32_t[::1] row_of_node, column_of_channel

    def __init__(self, positions_km, spacings_km, cell, corners, first_pick, channel, n_nodes, n_channels):
        self.positions_km, self.spacings_km, self.cell, self.corners = positions_km, spacings_km, cell, corners
        self.first_pick, self.channel = first_pick, channel
        self.row_of_node, self.column_of_channel = np.full(n_nodes, -1, np.int32), np.full(n_channels, -1, np.int32)

    def lay_out(
        self, Py_ssize_t first, Py_ssize_t stop, const int64_t[::1] first_link,
        uint16_t[::1] link_row, float[::1] link_weight, int32_t[::1] pick_column, uint64_t[:, ::1] channel_bits,
    ):
        """Write each event's links to rows and each pick's column, and mark the channels that each node has.

        Returns the nodes, the channels, and which places of the dense copy are needed. The column after the last
        channel takes the picks that have none.
        """
        cdef Py_ssize_t event, level, k, link, node, pick, n_rows = 0, n_columns = 0, width, row
        nodes_array = np.empty(first_link[stop] - first_link[first], np.int32)
        channels_array = np.empty(self.first_pick[stop] - self.first_pick[first], np.int32)
        cdef int32_t[::1] nodes = nodes_array, channels = channels_array
        cdef double weights[8]
        with nogil:
            for event in range(first, stop):
                link = first_link[event]
                for level in range(self.cell.shape[0]):
                    corner_weights(&self.positions_km[event, 0], self.spacings_km[level], weights)
                    for k in range(8):
                        node = self.corners[self.cell[level, event], k]
                        if node >= 0:
                            if self.row_of_node[node] < 0:
                                self.row_of_node[node], nodes[n_rows] = n_rows, node
                                n_rows += 1
                            link_row[link], link_weight[link] = self.row_of_node[node], weights[k]
                            link += 1
            for pick in range(self.first_pick[first], self.first_pick[stop]):
                if self.channel[pick] >= 0 and self.column_of_channel[self.channel[pick]] < 0:
                    self.column_of_channel[self.channel[pick]], channels[n_columns] = n_columns, self.channel[pick]
                    n_columns += 1
            for pick in range(self.first_pick[first], self.first_pick[stop]):
                pick_column[pick] = self.column_of_channel[self.channel[pick]] if self.channel[pick] >= 0 else n_columns
        width = (n_columns + 16) // 16 * 16
        needed_array = np.zeros((n_rows + 1, width), np.uint8)
        cdef uint8_t[:, ::1] needed = needed_array
        cdef uint8_t *has_pick = &needed[n_rows, 0]
        cdef uint8_t *target
        with nogil:
            for event in range(first, stop):
                memset(has_pick, 0, width)
                for pick in range(self.first_pick[event], self.first_pick[event + 1]):
                    has_pick[pick_column[pick]] = pick_column[pick] < n_columns
                for link in range(first_link[event], first_link[event + 1]):
                    target = &needed[link_row[link], 0]
                    for k in range(width):
                        target[k] |= has_pick[k]
            for row in range(n_rows):
                self.row_of_node[nodes[row]] = -1
                for k in range(n_columns):
                    if needed[row, k] and not channel_bits[nodes[row], channels[k] >> 6] >> (channels[k] & 63) & 1:
                        set_shared_bits(&channel_bits[nodes[row], channels[k] >> 6], 1ULL << (channels[k] & 63))
            for k in range(n_columns):
                self.column_of_channel[channels[k]] = -1
        return nodes_array[:n_rows].copy(), channels_array[:n_columns].copy(), needed_array[:n_rows]


def find_entries(
    const int32_t[::1] nodes, const int32_t[::1] channels, const uint8_t[:, ::1] needed,
    const uint64_t[:, ::1] channel_bits, const int64_t[::1] first_entry, int32_t[::1] places, int32_t[::1] entries,
):
    """Write each needed place of a cluster's dense copy, and the entry that it holds."""
    cdef int64_t[::1] before = np.empty(channel_bits.shape[1] + 1, np.int64)
    cdef Py_ssize_t row, k, word, count = 0
    with nogil:
        for row in range(nodes.shape[0]):
            before[0] = first_entry[nodes[row]]
            for word in range(channel_bits.shape[1]):
                before[word + 1] = before[word] + count_bits(channel_bits[nodes[row], word])
            for k in range(channels.shape[0]):
                if needed[row, k]:
                    word = channels[k] >> 6
                    places[count] = row * needed.shape[1] + k
                    entries[count] = before[word] + count_bits(
                        channel_bits[nodes[row], word] & ((1ULL << (channels[k] & 63)) - 1)
                    )
                    count += 1


def list_channels(const uint64_t[:, ::1] channel_bits, int32_t[::1] channels):
    """The channel of every entry."""
    cdef Py_ssize_t node, word, count = 0
    cdef uint64_t bits
    with nogil:
        for node in range(channel_bits.shape[0]):
            for word in range(channel_bits.shape[1]):
                bits = channel_bits[node, word]
                while bits:
                    channels[count] = 64 * word + count_bits((bits - 1) & ~bits)
                    bits &= bits - 1
                    count += 1


def carry_over(
    const int64_t[::1] old_node, const int64_t[::1] old_first, const int32_t[::1] old_channel,
    const float[::1] old_value, const int64_t[::1] first_entry, const int32_t[::1] channel, float[::1] value,
):
    """Copy the coefficients that a new layout shares with an old one. `old_node` is -1 for a node that is new."""
    cdef Py_ssize_t node, entry, old, old_stop
    with nogil:
        for node in range(old_node.shape[0]):
            if old_node[node] < 0:
                continue
            old, old_stop = old_first[old_node[node]], old_first[old_node[node] + 1]
            for entry in range(first_entry[node], first_entry[node + 1]):
                while old < old_stop and old_channel[old] < channel[entry]:
                    old += 1
                if old < old_stop and old_channel[old] == channel[entry]:
                    value[entry] = old_value[old]


def add_level(
    const double[:, ::1] positions_km, double spacing_km, const int32_t[::1] cell,
    const int32_t[:, ::1] corners, const int64_t[::1] first_pick, const int32_t[::1] pick_channel,
    const int64_t[::1] first_entry, const int32_t[::1] channel, const float[::1] value, float[::1] delay_s,
):
    """Add one level of a stored field to the delays of some picks, finding each entry by bisection."""
    cdef Py_ssize_t event, k, node, pick, entry, count, half
    cdef double weights[8]
    with nogil:
        for event in range(cell.shape[0]):
            corner_weights(&positions_km[event, 0], spacing_km, weights)
            for k in range(8):
                node = corners[cell[event], k]
                if node < 0 or first_entry[node] == first_entry[node + 1]:
                    continue
                for pick in range(first_pick[event], first_pick[event + 1]):
                    entry, count = first_entry[node], first_entry[node + 1] - first_entry[node]
                    while count > 1:
                        half = count // 2
                        entry += half * (channel[entry + half] <= pick_channel[pick])
                        count -= half
                    delay_s[pick] += (channel[entry] == pick_channel[pick]) * weights[k] * value[entry]


def follow_paths(
    Py_ssize_t first, Py_ssize_t stop, const double[:, ::1] sources, const int64_t[::1] first_pick,
    const int32_t[::1] channel, const double[:, ::1] sensors, const double[::1] spacing_km, const int64_t[::1] shape,
    double curvature_per_km, double longest_km, const double[:, ::1] anomaly, float[::1] delay_s,
    int32_t[:, ::1] columns, float[:, ::1] values,
):
    """Integrate over sagging lines through a regular grid, by the midpoints of four equal parts.

    `sources` are in steps of the grid, as are `sensors`, which have a slowness and a wave as well. Writes each pick's
    delay for its wave's `anomaly` at the nodes or, without one, its nodes and their weights, in rows of 32
    that hold -1 and 0. Longer lines get nothing.
    """
    cdef Py_ssize_t event, pick, part, axis, k, north = shape[2], east = shape[1] * shape[2]
    cdef double offset[3]
    cdef double share[3][4]
    cdef int step[3][4]
    cdef double weights[8]
    cdef double place[3]
    cdef double edges[4][4]
    cdef double along[4]
    cdef double sagging[4]
    cdef double length_km, sag, quarter_s, position, last, curvature = curvature_per_km / (8 * spacing_km[2])
    cdef const double *corner
    cdef lanes face
    cdef int32_t node
    cdef bint has_anomaly = anomaly is not None
    for part in range(4):
        along[part], sagging[part] = (part + 0.5) / 4, (part + 0.5) * (3.5 - part) / 4
    with nogil:
        for event in range(first, stop):
            for pick in range(first_pick[event], first_pick[event + 1]):
                if channel[pick] < 0:
                    continue
                for axis in range(3):
                    offset[axis] = sensors[channel[pick], axis] - sources[event, axis]
                length_km = (offset[0] * spacing_km[0]) ** 2 + (offset[1] * spacing_km[1]) ** 2
                sag, length_km = curvature * length_km, sqrt(length_km + (offset[2] * spacing_km[2]) ** 2)
                if not length_km < longest_km:
                    continue
                quarter_s = length_km * sensors[channel[pick], 3] / 4
                for axis in range(3):
                    last = shape[axis] - 1.000001
                    lanes_put(share[axis], sources[event, axis] + offset[axis] * lanes_at(along))
                    if axis == 2:
                        lanes_put(share[2], lanes_at(share[2]) + sag * lanes_at(sagging))
                    for part in range(4):
                        position = min(max(share[axis][part], 0.0), last)
                        step[axis][part] = <int>position
                        share[axis][part] = position - step[axis][part]
                for part in range(4):
                    node = step[0][part] * east + step[1][part] * north + step[2][part]
                    if has_anomaly:
                        corner = &anomaly[<Py_ssize_t>sensors[channel[pick], 4], node]
                        face = lanes_of(corner[0], corner[1], corner[north], corner[north + 1])
                        corner += east
                        face = face + share[0][part] * (
                            lanes_of(corner[0], corner[1], corner[north], corner[north + 1]) - face
                        )
                        lanes_put(edges[part], face)
                        continue
                    place[0], place[1], place[2] = share[0][part], share[1][part], share[2][part]
                    corner_weights(place, 1, weights)
                    for k in range(8):
                        add_entry(
                            &columns[pick, 0], &values[pick, 0],
                            node + (k >> 2) * east + (k >> 1 & 1) * north + (k & 1), quarter_s * weights[k],
                        )
                if has_anomaly:
                    lanes_transpose(<lanes *>edges)
                    face = between(
                        between(lanes_at(edges[0]), lanes_at(edges[2]), lanes_at(share[1])),
                        between(lanes_at(edges[1]), lanes_at(edges[3]), lanes_at(share[1])),
                        lanes_at(share[2]),
                    )
                    delay_s[pick] = quarter_s * lanes_sum(face)


cdef inline lanes between(lanes start, lanes end, lanes share) noexcept nogil:
    return start + share * (end - start)


cdef inline void add_entry(int32_t *nodes, float *values, int32_t node, double value) noexcept nogil:
    """Parts of a path that share a node share its entry, since the cost of a row goes with their number squared."""
    cdef Py_ssize_t entry = 0
    while nodes[entry] >= 0 and nodes[entry] != node:
        entry += 1
    nodes[entry] = node
    values[entry] += value
