# builds: avx2
"""The algebra of 4-vectors and symmetric 4 × 4 blocks, one for each event or group of events."""

from libc.stdint cimport int64_t

from lanes cimport add_to, lanes, lanes_all, lanes_at, lanes_put, lanes_sum


cdef inline lanes times_block(const double *block, const double *vector) noexcept nogil:
    """For a symmetric block."""
    return (
        (lanes_at(block) * vector[0] + lanes_at(block + 4) * vector[1])
        + (lanes_at(block + 8) * vector[2] + lanes_at(block + 12) * vector[3])
    )


def dot(const double[:, ::1] first, const double[:, ::1] second):
    cdef Py_ssize_t k
    cdef lanes total = lanes_all(0)
    for k in range(first.shape[0]):
        total = total + lanes_at(&first[k, 0]) * lanes_at(&second[k, 0])
    return lanes_sum(total)


def add_block_products(const double[:, :, ::1] blocks, const double[:, ::1] vectors, double[:, ::1] out):
    cdef Py_ssize_t k
    with nogil:
        for k in range(vectors.shape[0]):
            add_to(&out[k, 0], times_block(&blocks[k, 0, 0], &vectors[k, 0]))


def sweep_tree(const int64_t[::1] parent, const double[:, :, ::1] inverses, double[:, ::1] vectors):
    """Add the leaves' vectors up a tree, multiply each sum by its node's block, and add the products down again.

    A node comes before its parent, which is -1 for a root.
    """
    cdef Py_ssize_t k
    with nogil:
        for k in range(parent.shape[0]):
            if parent[k] >= 0:
                add_to(&vectors[parent[k], 0], lanes_at(&vectors[k, 0]))
            lanes_put(&vectors[k, 0], times_block(&inverses[k, 0, 0], &vectors[k, 0]))
        for k in range(parent.shape[0] - 1, -1, -1):
            if parent[k] >= 0:
                add_to(&vectors[k, 0], lanes_at(&vectors[parent[k], 0]))


def invert_blocks(double[:, :, ::1] blocks):
    """In place, for symmetric positive blocks. A parameter whose pivot is lost in rounding gets zeros."""
    cdef Py_ssize_t k
    cdef int step, row, column
    cdef double diagonal[4]
    cdef double inverse
    cdef double *block
    with nogil:
        for k in range(blocks.shape[0]):
            block = &blocks[k, 0, 0]
            for step in range(4):
                diagonal[step] = block[5 * step]
            for step in range(4):
                inverse = 1 / block[5 * step] if block[5 * step] > 1e-14 * diagonal[step] else 0
                for row in range(4):
                    for column in range(4):
                        if row != step and column != step:
                            block[4 * row + column] -= block[4 * row + step] * block[4 * step + column] * inverse
                for row in range(4):
                    block[4 * row + step] = block[4 * step + row] = block[4 * row + step] * inverse
                block[5 * step] = -inverse
            for row in range(16):
                block[row] = -block[row]
