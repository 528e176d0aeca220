"""Grids of travel times as a table that the other kernels read. Files are mapped, so processes share their pages."""

import os

from cpython.buffer cimport PyBuffer_FillInfo
from cpython.exc cimport PyErr_SetFromErrnoWithFilenameObject
from cpython.pycapsule cimport PyCapsule_New
from libc.stdlib cimport calloc, free
from posix.mman cimport MAP_FAILED, MAP_SHARED, PROT_READ, mmap, munmap
from table_layout cimport MAP_DEGREE, Grid, Grids, Table


cdef class MappedFile:
    """Unlike Python's mmap it keeps no file open, since a network may have more grids than a process has files."""

    cdef void *start
    cdef size_t size

    def __cinit__(self, path):
        with open(path, "rb") as file:
            self.size = os.fstat(file.fileno()).st_size
            self.start = mmap(NULL, self.size, PROT_READ, MAP_SHARED, file.fileno(), 0)
            if self.start == MAP_FAILED:
                self.start = NULL
                PyErr_SetFromErrnoWithFilenameObject(OSError, path)

    def __dealloc__(self):
        if self.start:
            munmap(self.start, self.size)

    def __getbuffer__(self, Py_buffer *view, int flags):
        PyBuffer_FillInfo(view, self, self.start, self.size, 1, flags)


cdef class GridTable:
    """Each of `grids` has the fields of traveltime.grids.LoadedGrid. `axes` and `map_terms` are as in Grids."""

    cdef Table table
    cdef Grids grids
    cdef list kept
    cdef readonly bint out_of_memory  # never, as it does not grow

    def __cinit__(self, grids, const double[:, ::1] axes, const double[:, :, ::1] map_terms):
        cdef const unsigned char[::1] raw
        cdef Grid *grid
        cdef Py_ssize_t number, axis, i, j
        self.kept, self.grids.grids = list(grids), <Grid *>calloc(len(grids) + 1, sizeof(Grid))
        if not self.grids.grids:
            raise MemoryError
        self.table.grids = &self.grids
        for axis in range(2):
            for i in range(3):
                self.grids.axes[axis][i] = axes[axis, i]
            for i in range(MAP_DEGREE + 1):
                for j in range(MAP_DEGREE + 1):
                    self.grids.map_terms[axis][i][j] = map_terms[axis, i, j]
        for number, given in enumerate(self.kept):
            grid, raw = &self.grids.grids[number], given.times_s.reshape(-1).view("u1")
            grid.times, grid.is_double, grid.is_section = &raw[0], given.times_s.itemsize == 8, len(given.times_s) == 1
            grid.slowness, grid.factor = given.slowness_s_km, given.factor
            for axis in range(3):
                grid.counts[axis], grid.sensor_km[axis] = given.times_s.shape[axis], given.sensor_km[axis]
                grid.origin_km[axis], grid.step_km[axis] = given.origin_km[axis], given.step_km[axis]
                grid.per_km[axis] = 1 / grid.step_km[axis]

    def __dealloc__(self):
        free(self.grids.grids)

    def capsule(self):
        """The table as other kernels read it. Valid while this object lives."""
        return PyCapsule_New(&self.table, b"fastloc.table", NULL)

    def has_holes(self):
        """For each grid, whether a node that was read held no time."""
        return [self.grids.grids[number].has_holes for number in range(len(self.kept))]
