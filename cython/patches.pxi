# What every table filled on demand needs: patches fitted through exact arrivals, and somewhere to keep them.

from cpython.pycapsule cimport PyCapsule_New
from cpython.pythread cimport (
    WAIT_LOCK,
    PyThread_acquire_lock,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_release_lock,
    PyThread_type_lock,
)
from lanes cimport publish
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy
from table_layout cimport COLUMNS_PER_ROOT_KM, COLUMNS_PER_TILE, N_COLUMNS, Arrival, Patch, Table

cdef enum:
    N_HEIGHTS = 3
    N_DISTANCES = COLUMNS_PER_TILE + 1
    CACHE_LINE = 64


cdef inline void tile_distances(Py_ssize_t first_cell, double *distances_km) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(N_DISTANCES):
        distances_km[k] = (<double>(first_cell % N_COLUMNS + k) / <double>COLUMNS_PER_ROOT_KM) ** 2


cdef inline void hermite(double f0, double d0, double f1, double d1, double width, double *cubic) noexcept nogil:
    cdef double secant = (f1 - f0) / width
    cubic[0], cubic[1] = f0, d0
    cubic[2], cubic[3] = (3 * secant - 2 * d0 - d1) / width, (d0 + d1 - 2 * secant) / (width * width)


cdef void fit_corners(const Arrival *corners, double width, double height, double *terms) noexcept nogil:
    """Adini's twelve-term polynomial through the squared times and their slopes at corners [depth, distance]."""
    cdef double f[4]
    cdef double fx[4]
    cdef double fy[4]
    cdef double top[4]
    cdef double bottom[4]
    cdef double left[4]
    cdef double right[4]
    cdef int k
    for k in range(4):
        f[k] = corners[k].time_s * corners[k].time_s
        fx[k], fy[k] = 2 * corners[k].time_s * corners[k].per_km, 2 * corners[k].time_s * corners[k].per_depth_km
    hermite(f[0], fx[0], f[1], fx[1], width, top)
    hermite(f[2], fx[2], f[3], fx[3], width, bottom)
    hermite(f[0], fy[0], f[2], fy[2], height, left)
    hermite(f[1], fy[1], f[3], fy[3], height, right)
    for k in range(4):
        terms[k], terms[4 + k] = top[k], (bottom[k] - top[k]) / height
    terms[8], terms[9] = left[2], (right[2] - left[2]) / width
    terms[10], terms[11] = left[3], (right[3] - left[3]) / width
    terms[4] = left[1]
    terms[5] -= height * (terms[9] + height * terms[11])


cdef void fit_heights(
    Arrival corners[N_HEIGHTS][4], double start_km, double end_km, double row_km, double band_km, Patch *patch
) noexcept nogil:
    """A patch through the corners for a sensor at the top, the middle and the bottom of its band."""
    cdef double at[N_HEIGHTS][12]
    cdef int k
    patch.start_km = start_km
    for k in range(N_HEIGHTS):
        fit_corners(corners[k], end_km - start_km, row_km, at[k])
    for k in range(12):
        patch.terms[0][k] = at[0][k]
        patch.terms[1][k] = (4 * at[1][k] - 3 * at[0][k] - at[2][k]) / band_km
        patch.terms[2][k] = 2 * (at[0][k] - 2 * at[1][k] + at[2][k]) / (band_km * band_km)


cdef class LazyTable:
    """A kind of table calls `lay_out` once, and has a `fill_tile` that ends with `keep_tile`."""

    cdef Table table
    cdef const double[::1] row_tops_km
    cdef void **tiles  # each allocation begins with a pointer to the one before
    cdef Patch blank
    cdef PyThread_type_lock lock
    cdef readonly Py_ssize_t n_bytes
    cdef readonly bint out_of_memory

    def __dealloc__(self):
        cdef void **before
        while self.tiles:
            before = <void **>self.tiles[0]
            free(self.tiles)
            self.tiles = before
        free(self.table.cells)
        if self.lock:
            PyThread_free_lock(self.lock)

    def capsule(self):
        """The table as other kernels read it. Valid while this object lives."""
        return PyCapsule_New(&self.table, b"fastloc.table", NULL)

    cdef lay_out(self, Py_ssize_t n_sheets, const double[::1] row_tops_km):
        self.row_tops_km = row_tops_km
        self.table.row_tops_km, self.table.n_rows = &row_tops_km[0], row_tops_km.shape[0] - 1
        self.table.cells = <Patch **>calloc(1 + n_sheets * self.table.n_rows * N_COLUMNS, sizeof(Patch *))
        self.table.filler, self.table.fill = <void *>self, fill
        self.lock = PyThread_allocate_lock()
        if not (self.table.cells and self.lock):
            raise MemoryError

    cdef void fill_tile(self, Py_ssize_t first_cell) noexcept nogil:
        pass

    cdef void keep_tile(
        self, Py_ssize_t first_cell, const Patch *patches, Py_ssize_t count, const Py_ssize_t *starts
    ) noexcept nogil:
        """`starts` has each column's first patch."""
        cdef void **kept = <void **>malloc(sizeof(void *) + CACHE_LINE + count * sizeof(Patch))
        if not kept:
            self.out_of_memory = True
            return
        kept[0], self.tiles = self.tiles, kept
        self.n_bytes += count * sizeof(Patch)
        cdef Patch *aligned = <Patch *>((<size_t>(kept + 1) + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE)
        cdef Py_ssize_t column
        memcpy(aligned, patches, count * sizeof(Patch))
        for column in range(COLUMNS_PER_TILE):
            publish(<void **>&self.table.cells[first_cell + column], aligned + starts[column])


cdef const Patch *fill(void *owner, Py_ssize_t cell) noexcept nogil:
    PyThread_acquire_lock((<LazyTable>owner).lock, WAIT_LOCK)
    if not (<LazyTable>owner).table.cells[cell]:
        (<LazyTable>owner).fill_tile(cell - cell % COLUMNS_PER_TILE)
    cdef const Patch *patch = (<LazyTable>owner).table.cells[cell]
    PyThread_release_lock((<LazyTable>owner).lock)
    return patch if patch else &(<LazyTable>owner).blank
