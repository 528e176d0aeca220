# builds: avx2
"""Least squares in which each block of rows has four columns of its own and shares the rest.

Householder reflections eliminate a block's own columns: Qᵀ[A | B | y] = [U | X | b; 0 | Z | z]. Each pass does so
afresh, which is quicker than reading stored reflectors back from memory.
"""

import numpy as np

from exact_sum cimport on_grid
from lanes cimport add_to, lane, lanes_of, padded
from libc.stdint cimport int32_t, int64_t

include "householder.pxi"


cdef inline void add_row_products(
    const int32_t *columns, const double *values, Py_ssize_t count, double *half_gram, Py_ssize_t width
) noexcept nogil:
    """One row's share of BᵀB. Its last entries often lie in consecutive columns, and need no scattering."""
    cdef Py_ssize_t a, b, run = count - 1
    cdef double *target
    cdef double value
    while run and columns[run - 1] + 1 == columns[run]:
        run -= 1
    for a in range(count):
        target, value = half_gram + width * columns[a], values[a]
        target[columns[a]] += on_grid(0.5 * value * value, 1)
        for b in range(a if a < run else 0):
            target[columns[b]] += on_grid(value * values[b], 1)
        target += columns[run] - run
        for b in range(run if a < run else a + 1, count):
            target[b] += on_grid(value * values[b], 1)


cdef class Blocks:
    """One thread's view of a joint.blocked.BlockedSystem, and its scratch space."""

    cdef const int64_t[::1] first_row
    cdef const int32_t[:, ::1] columns
    cdef const double[:, ::1] damping
    # Rows come in single precision, to save memory, or in double.
    cdef bint is_single, has_values
    cdef const float[:, ::1] own_32, values_32
    cdef const float[::1] weight_32, rhs_32
    cdef const double[:, ::1] own_64, values_64
    cdef const double[::1] weight_64, rhs_64

    cdef Block block
    cdef double inverse[16]
    cdef double[:, ::1] room
    cdef double[:, ::1] thin_q  # the first four columns of Q, a row at a time
    # The loaded block's weighted entries of B, in order of row, and the distinct shared columns that they touch.
    cdef Py_ssize_t n_entries, n_touched
    cdef int32_t[::1] entry_row, entry_slot, entry_column, touched, slot_of
    cdef double[::1] entry_value
    cdef double[:, ::1] x_rows  # X transposed: a row for each touched column
    cdef double[:, ::1] per_slot

    def __init__(self, system, Py_ssize_t most_rows):
        self.first_row, self.columns, self.damping = system.first_row, system.columns, system.damping
        self.is_single, self.has_values = system.own.dtype == np.float32, system.values is not None
        rows = system.own, system.values, system.weight, system.rhs
        if self.is_single:
            self.own_32, self.values_32, self.weight_32, self.rhs_32 = rows
        else:
            self.own_64, self.values_64, self.weight_64, self.rhs_64 = rows
        cdef Py_ssize_t k, n_rows = padded(most_rows + 1), most_entries = n_rows * max(self.columns.shape[1], 1)
        self.room, self.thin_q = np.zeros((6, n_rows)), np.zeros((n_rows, 4))
        for k in range(5):
            self.block.columns[k] = &self.room[k, 0]
        self.entry_row, self.entry_slot, self.entry_column, self.touched = np.zeros((4, most_entries), np.int32)
        self.entry_value, self.x_rows = np.zeros(most_entries), np.zeros((most_entries, 4))
        self.per_slot = np.zeros((5, most_entries))
        self.slot_of = np.full(system.n_shared, -1, np.int32)

    cdef inline double weight_of(self, Py_ssize_t row) except? -1 nogil:
        return self.weight_32[row] if self.is_single else self.weight_64[row]

    cdef inline double rhs_of(self, Py_ssize_t row) except? -1 nogil:
        return self.rhs_32[row] if self.is_single else self.rhs_64[row]

    cdef inline double value_of(self, Py_ssize_t row, Py_ssize_t k) except? -1 nogil:
        if not self.has_values:
            return 1
        return self.values_32[row, k] if self.is_single else self.values_64[row, k]

    cdef int load(self, Py_ssize_t index, const double *shared_step) except -1 nogil:
        """Triangularise one block, with B times any `shared_step` taken from its right-hand side."""
        cdef Block *block = &self.block
        cdef Py_ssize_t row, k, column, n = 0, n_entries = 0, n_touched = 0
        cdef double weight, rhs, value
        for k in range(self.n_touched):
            self.slot_of[self.touched[k]] = -1
        for row in range(self.first_row[index], self.first_row[index + 1]):
            weight = self.weight_of(row)
            if weight == 0:
                continue
            rhs = weight * self.rhs_of(row)
            for k in range(4):
                block.columns[k][n] = weight * (self.own_32[row, k] if self.is_single else self.own_64[row, k])
            for k in range(self.columns.shape[1]):
                column = self.columns[row, k]
                if column < 0:
                    continue
                value = weight * self.value_of(row, k)
                if self.slot_of[column] < 0:
                    self.slot_of[column], self.touched[n_touched] = n_touched, column
                    n_touched += 1
                self.entry_row[n_entries], self.entry_slot[n_entries] = n, self.slot_of[column]
                self.entry_value[n_entries] = value
                n_entries += 1
                if shared_step:
                    rhs -= value * shared_step[column]
            block.columns[4][n] = rhs
            n += 1
        block.n_rows, self.n_entries, self.n_touched = padded(n), n_entries, n_touched
        for row in range(n, block.n_rows):
            for k in range(5):
                block.columns[k][row] = 0
        triangularise(block, &self.damping[index, 0])
        return 0

    cdef int form_x(self) except -1 nogil:
        """X = Q₁ᵀB, by way of Q₁, so that the cost follows the entries of B and not its full width."""
        cdef Block *block = &self.block
        cdef double mix[4][4]  # column k of Q₁ is the sum over j of mix[j][k] times reflector j
        cdef double overlap
        cdef lanes entry
        cdef Py_ssize_t row, k, j, m
        for k in range(4):
            for j in range(4):
                mix[j][k] = block.inverse_pivot[k] * (j == k)
            for j in range(k):
                overlap = dot(block.columns[k], block.columns[j], block.n_rows) * block.fold[j] * block.triangle[j][j]
                for m in range(j + 1):
                    mix[m][k] -= block.inverse_pivot[k] * overlap * mix[m][j]
        for row in range(block.n_rows):
            entry = lanes_all(0)
            for j in range(4):
                entry = entry + block.columns[j][row] * lanes_at(mix[j])
            lanes_put(&self.thin_q[row, 0], entry)
        for k in range(self.n_touched):
            lanes_put(&self.x_rows[k, 0], lanes_all(0))
        for k in range(self.n_entries):
            entry = self.entry_value[k] * lanes_at(&self.thin_q[self.entry_row[k], 0])
            add_to(&self.x_rows[self.entry_slot[k], 0], entry)
        return 0

    cdef int form_gain(self) except -1 nogil:
        """Replace X by G = U⁻¹X: how far the block's parameters retreat for a unit of each shared one."""
        cdef lanes x, gain
        cdef Py_ssize_t slot, j
        self.form_x()
        invert_triangle(&self.block, self.inverse)
        for slot in range(self.n_touched):
            x, gain = lanes_at(&self.x_rows[slot, 0]), lanes_all(0)
            for j in range(4):
                gain = gain + lane(x, j) * lanes_of(
                    self.inverse[j], self.inverse[4 + j], self.inverse[8 + j], self.inverse[12 + j]
                )
            lanes_put(&self.x_rows[slot, 0], gain)
        return 0

    cdef inline void reflect(self, double *column, int k) noexcept nogil:
        cdef Block *block = &self.block
        subtract(column, block.fold[k] * dot(block.columns[k], column, block.n_rows), block.columns[k], block.n_rows)

    def add_squares(self, Py_ssize_t first, Py_ssize_t stop, double[::1] squares):
        """Add up the squares of each weighted shared column, and last those of the right-hand side."""
        cdef Py_ssize_t row, k, n_shared = squares.shape[0] - 1
        cdef double weight, rhs_squares = 0
        with nogil:
            for row in range(self.first_row[first], self.first_row[stop]):
                weight = self.weight_of(row)
                if weight != 0:
                    rhs_squares += (weight * self.rhs_of(row)) ** 2
                    for k in range(self.columns.shape[1]):
                        if self.columns[row, k] >= 0:
                            squares[self.columns[row, k]] += (weight * self.value_of(row, k)) ** 2
            squares[n_shared] += rhs_squares

    def add_gram(self, Py_ssize_t first, Py_ssize_t stop, const double[::1] scale, double[:, ::1] half_gram):
        """Add ZᵀZ = BᵀB - XᵀX, with columns multiplied by `scale` to norms below 1.

        Each pair of columns is added once, on either side of the diagonal, and the diagonal is halved.
        """
        cdef Py_ssize_t index, a, b, k, j, row_start
        cdef double *x[4]
        cdef double *products = &self.per_slot[4, 0]
        cdef double *target
        cdef int32_t *touched = &self.touched[0]
        cdef int32_t *columns = &self.entry_column[0]
        cdef double x0, x1, x2, x3
        for j in range(4):
            x[j] = &self.per_slot[j, 0]
        with nogil:
            for index in range(first, stop):
                self.load(index, NULL)
                for k in range(self.n_entries):
                    columns[k] = touched[self.entry_slot[k]]
                    self.entry_value[k] *= scale[columns[k]]
                self.form_x()
                for a in range(self.n_touched):
                    for j in range(4):
                        x[j][a] = self.x_rows[a, j]
                for a in range(self.n_touched):
                    x0, x1, x2, x3, target = x[0][a], x[1][a], x[2][a], x[3][a], &half_gram[touched[a], 0]
                    for b in range(padded(a)):
                        products[b] = on_grid(x0 * x[0][b] + x1 * x[1][b] + x2 * x[2][b] + x3 * x[3][b], 1)
                    for b in range(a):
                        target[touched[b]] -= products[b]
                    target[touched[a]] -= on_grid(0.5 * (x0 * x0 + x1 * x1 + x2 * x2 + x3 * x3), 1)
                row_start = 0
                for a in range(1, self.n_entries + 1):
                    if a == self.n_entries or self.entry_row[a] != self.entry_row[row_start]:
                        add_row_products(
                            &columns[row_start], &self.entry_value[row_start], a - row_start,
                            &half_gram[0, 0], half_gram.shape[1],
                        )
                        row_start = a

    def back_substitute(
        self, Py_ssize_t first, Py_ssize_t stop, const double[::1] shared_step, const double[::1] bounds,
        double[:, ::1] own_steps, double[::1] squares, double[::1] gradient,
    ):
        """Write each block's own step, given the shared one, and the `squares` of the residual r that remains.

        Adds Bᵀr to `gradient`, for which `bounds` are powers of two above the sums.
        """
        cdef Py_ssize_t index, k, column, n_shared = shared_step.shape[0]
        cdef double *residual = self.block.columns[4]
        cdef const double *step = &shared_step[0] if n_shared else NULL
        with nogil:
            for index in range(first, stop):
                self.load(index, step)
                back_substitute(&self.block, &own_steps[index, 0])
                squares[index] = dot(residual, residual, self.block.n_rows)
                for k in range(3, -1, -1):
                    self.reflect(residual, k)
                for k in range(self.n_entries):
                    column = self.touched[self.entry_slot[k]]
                    gradient[column] += on_grid(self.entry_value[k] * residual[self.entry_row[k]], bounds[column])

    def project(self, const int64_t[::1] indices, const int64_t[::1] place_of_column, double[::1, :] out):
        """Stack the rows [Z | z] of some blocks in `out`, which is zero. Returns the number of rows."""
        cdef Py_ssize_t place, k, slot, top = 0
        cdef double *column
        with nogil:
            for place in range(indices.shape[0]):
                self.load(indices[place], NULL)
                if self.block.n_rows == 0:
                    continue
                for k in range(self.n_entries):
                    slot = self.entry_slot[k]
                    out[top + self.entry_row[k], place_of_column[self.touched[slot]]] += self.entry_value[k]
                for slot in range(self.n_touched):
                    column = &out[top, place_of_column[self.touched[slot]]]
                    for k in range(4):
                        self.reflect(column, k)
                for k in range(self.block.n_rows):
                    out[top + k, out.shape[1] - 1] = self.block.columns[4][k]
                top += self.block.n_rows
        return top

    def factors(self, Py_ssize_t index):
        """One block's U⁻¹, the shared columns that it touches, and G in those columns."""
        self.load(index, NULL)
        self.form_gain()
        return (
            np.array(self.inverse).reshape(4, 4),
            np.array(self.touched[:self.n_touched]),
            np.array(self.x_rows[:self.n_touched]).T,
        )

    def shared_variance(
        self, Py_ssize_t first, Py_ssize_t stop, const double[:, ::1] covariance, double[:, :, ::1] out
    ):
        """Write G V Gᵀ for each block, where V is the `covariance` of the shared parameters."""
        cdef Py_ssize_t index, a, b, j
        cdef lanes total[4]
        cdef lanes spread
        cdef const double *row
        with nogil:
            for index in range(first, stop):
                self.load(index, NULL)
                self.form_gain()
                for j in range(4):
                    total[j] = lanes_all(0)
                for a in range(self.n_touched):
                    spread, row = lanes_all(0), &covariance[self.touched[a], 0]
                    for b in range(self.n_touched):
                        spread = spread + row[self.touched[b]] * lanes_at(&self.x_rows[b, 0])
                    for j in range(4):
                        total[j] = total[j] + self.x_rows[a, j] * spread
                for j in range(4):
                    lanes_put(&out[index, j, 0], total[j])
