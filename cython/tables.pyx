"""Travel-time tables of a layered model, filled from exact rays a tile at a time as they are first read.

A table so covers every depth and distance, yet costs only what a run touches. A tile depends on nothing but the
model, so neither the order of reading nor the number of threads changes a time.
"""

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
from libc.math cimport log
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset
from table_layout cimport COLUMNS_PER_ROOT_KM, COLUMNS_PER_TILE, N_COLUMNS, Patch, Table

include "exact_rays.pxi"

cdef enum:
    N_HEIGHTS = 3
    N_DISTANCES = COLUMNS_PER_TILE + 1
    MAX_BRANCHES = 16
    CACHE_LINE = 64


# The exact first arrivals at the nodes of one tile.
cdef struct Tile:
    const Medium *medium
    Point sources[2]
    Point sensors[N_HEIGHTS]
    double stretch[2]  # flattened km per true km at the sources
    double row_km
    double band_km
    double distances_km[N_DISTANCES]
    Arrival arrivals[N_HEIGHTS][2][N_DISTANCES]
    Py_ssize_t branches[N_HEIGHTS][2][N_DISTANCES]


cdef inline double flattened(double depth_km) noexcept nogil:
    return -EARTH_RADIUS_KM * log(1 - depth_km / EARTH_RADIUS_KM)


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


cdef void fit_patch(const Tile *tile, Leg *legs, Py_ssize_t column, Py_ssize_t branch, Patch *patch) noexcept nogil:
    cdef Arrival corners[4]
    cdef double at[N_HEIGHTS][12]
    cdef Py_ssize_t height, corner, side, node, k
    patch.start_km = tile.distances_km[column]
    for height in range(N_HEIGHTS):
        for corner in range(4):
            side, node = corner // 2, column + corner % 2
            if tile.branches[height][side][node] == branch:
                corners[corner] = tile.arrivals[height][side][node]
            else:
                corners[corner] = branch_arrival(
                    tile.medium, legs, tile.sources[side], tile.sensors[height], branch, tile.distances_km[node]
                )
            corners[corner].per_depth_km *= tile.stretch[side]
        fit_corners(corners, tile.distances_km[column + 1] - patch.start_km, tile.row_km, at[height])
    for k in range(12):
        patch.terms[0][k] = at[0][k]
        patch.terms[1][k] = (4 * at[1][k] - 3 * at[0][k] - at[2][k]) / tile.band_km
        patch.terms[2][k] = 2 * (at[0][k] - 2 * at[1][k] + at[2][k]) / (tile.band_km * tile.band_km)


cdef double patch_value(const Patch *patch, double x, double y, double below_km) noexcept nogil:
    cdef double c[12]
    cdef int k
    for k in range(12):
        c[k] = patch.terms[0][k] + below_km * (patch.terms[1][k] + below_km * patch.terms[2][k])
    return c[0] + x * (c[1] + x * (c[2] + x * c[3])) + y * (
        c[4] + x * (c[5] + x * (c[6] + x * c[7])) + y * (c[8] + x * c[9] + y * (c[10] + x * c[11]))
    )


cdef bint is_ever_first(
    const Tile *tile, Py_ssize_t column, const Patch *patch, const Patch *others, Py_ssize_t n_others
) noexcept nogil:
    cdef double width = tile.distances_km[column + 1] - patch.start_km, x, y, below_km, value
    cdef Py_ssize_t sample, k
    for sample in range(9 * 5 * 3):
        x, y = width * (sample % 9) / 8, tile.row_km * (sample // 9 % 5) / 4
        below_km = tile.band_km * (sample // 45) / 2
        value = patch_value(patch, x, y, below_km)
        for k in range(n_others):
            if patch_value(&others[k], x, y, below_km) <= value:
                break
        else:
            return True
    return False


cdef Py_ssize_t fit_cell(const Tile *tile, Leg *legs, Py_ssize_t column, Patch *patches) noexcept nogil:
    """Fit the branches that are first at a corner, then any between them that is first inside. Returns how many."""
    cdef Py_ssize_t winners[4 * N_HEIGHTS]
    cdef Py_ssize_t count = 0, lowest = tile.medium.n_layers, highest = 0, k, branch
    cdef Py_ssize_t upper = min(tile.sources[0].layer, tile.sensors[0].layer)
    cdef Py_ssize_t lower = max(tile.sources[0].layer, tile.sensors[0].layer)
    cdef bint inside, wins_corner
    for k in range(4 * N_HEIGHTS):
        winners[k] = tile.branches[k // 4][k // 2 % 2][column + k % 2]
        lowest, highest = min(lowest, winners[k]), max(highest, winners[k])
    for inside in range(2):
        for branch in range(lowest, highest + 1):
            wins_corner = False
            for k in range(4 * N_HEIGHTS):
                wins_corner |= winners[k] == branch
            if wins_corner != inside and not upper <= branch < lower and count < MAX_BRANCHES:
                fit_patch(tile, legs, column, branch, &patches[count])
                count += wins_corner or is_ever_first(tile, column, &patches[count], patches, count)
    for k in range(count):
        patches[k].n_following = count - 1 - k
    return count


cdef class LayeredTable:
    """Rows and sheets of first-arrival times.

    `segments` is (wave, [top_km, top speed, bottom speed], segment), flattened, with one extra top.
    A sheet has a wave and a layer (`sheet_kinds`), and the depths of the top and bottom of its band (`sheet_bands_km`).
    """

    cdef Table table
    cdef Medium media[2]
    cdef const double[:, :, ::1] segments
    cdef const Py_ssize_t[::1] first_segment, row_layers
    cdef const double[::1] row_tops_km
    cdef const Py_ssize_t[:, ::1] sheet_kinds
    cdef const double[:, ::1] sheet_bands_km
    cdef Leg *legs
    cdef Bound *bounds
    cdef void **tiles  # each allocation begins with a pointer to the one before
    cdef Patch blank
    cdef PyThread_type_lock lock
    cdef readonly Py_ssize_t n_bytes
    cdef readonly bint out_of_memory

    def __cinit__(self, segments, first_segment, row_tops_km, row_layers, sheet_kinds, sheet_bands_km):
        self.segments, self.first_segment = segments, first_segment
        self.row_tops_km, self.row_layers = row_tops_km, row_layers
        self.sheet_kinds, self.sheet_bands_km = sheet_kinds, sheet_bands_km
        cdef Py_ssize_t wave, n_rows = self.row_layers.shape[0]
        for wave in range(2):
            self.media[wave] = Medium(
                &self.segments[wave, 0, 0], &self.segments[wave, 1, 0], &self.segments[wave, 2, 0],
                &self.first_segment[0], self.first_segment.shape[0] - 1,
            )
        self.table.cells = <Patch **>calloc(1 + self.sheet_kinds.shape[0] * n_rows * N_COLUMNS, sizeof(Patch *))
        self.table.row_tops_km, self.table.n_rows = &self.row_tops_km[0], n_rows
        self.table.filler, self.table.fill = <void *>self, fill
        self.legs = <Leg *>malloc((self.segments.shape[2] + 4) * sizeof(Leg))
        self.bounds = <Bound *>malloc(self.first_segment.shape[0] * sizeof(Bound))
        self.lock = PyThread_allocate_lock()
        memset(&self.blank, 0, sizeof(Patch))
        if not (self.table.cells and self.legs and self.bounds and self.lock):
            raise MemoryError

    def __dealloc__(self):
        cdef void **before
        while self.tiles:
            before = <void **>self.tiles[0]
            free(self.tiles)
            self.tiles = before
        free(self.table.cells)
        free(self.legs)
        free(self.bounds)
        if self.lock:
            PyThread_free_lock(self.lock)

    def capsule(self):
        """The table as other kernels read it. Valid while this object lives."""
        return PyCapsule_New(&self.table, b"fastloc.table", NULL)

    cdef void trace_tile(self, Py_ssize_t first_cell, Tile *tile) noexcept nogil:
        cdef Py_ssize_t row = first_cell // N_COLUMNS % self.table.n_rows
        cdef Py_ssize_t sheet = first_cell // N_COLUMNS // self.table.n_rows, k, side
        cdef double band_top_km = self.sheet_bands_km[sheet, 0]
        tile.medium = &self.media[self.sheet_kinds[sheet, 0]]
        tile.row_km = self.row_tops_km[row + 1] - self.row_tops_km[row]
        tile.band_km = self.sheet_bands_km[sheet, 1] - band_top_km
        for k in range(N_DISTANCES):
            tile.distances_km[k] = (<double>(first_cell % N_COLUMNS + k) / <double>COLUMNS_PER_ROOT_KM) ** 2
        for side in range(2):
            tile.sources[side] = point_at(tile.medium, self.row_layers[row], flattened(self.row_tops_km[row + side]))
            tile.stretch[side] = 1 / (1 - self.row_tops_km[row + side] / EARTH_RADIUS_KM)
        for k in range(N_HEIGHTS):
            tile.sensors[k] = point_at(
                tile.medium, self.sheet_kinds[sheet, 1], flattened(band_top_km + tile.band_km * k / 2)
            )
            for side in range(2):
                first_arrivals(
                    tile.medium, self.legs, self.bounds, tile.sources[side], tile.sensors[k], tile.distances_km,
                    N_DISTANCES, tile.arrivals[k][side], tile.branches[k][side],
                )

    cdef void fill_tile(self, Py_ssize_t first_cell) noexcept nogil:
        cdef Tile tile
        cdef Patch patches[COLUMNS_PER_TILE * MAX_BRANCHES]
        cdef Py_ssize_t starts[COLUMNS_PER_TILE]
        cdef Py_ssize_t count = 0, column
        self.trace_tile(first_cell, &tile)
        for column in range(COLUMNS_PER_TILE):
            starts[column] = count
            count += fit_cell(&tile, self.legs, column, &patches[count])
        cdef void **kept = <void **>malloc(sizeof(void *) + CACHE_LINE + count * sizeof(Patch))
        if not kept:
            self.out_of_memory = True
            return
        kept[0], self.tiles = self.tiles, kept
        self.n_bytes += count * sizeof(Patch)
        cdef Patch *aligned = <Patch *>((<size_t>(kept + 1) + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE)
        memcpy(aligned, patches, count * sizeof(Patch))
        for column in range(COLUMNS_PER_TILE):
            publish(<void **>&self.table.cells[first_cell + column], aligned + starts[column])


cdef const Patch *fill(void *owner, Py_ssize_t cell) noexcept nogil:
    PyThread_acquire_lock((<LayeredTable>owner).lock, WAIT_LOCK)
    if not (<LayeredTable>owner).table.cells[cell]:
        (<LayeredTable>owner).fill_tile(cell - cell % COLUMNS_PER_TILE)
    cdef const Patch *patch = (<LayeredTable>owner).table.cells[cell]
    PyThread_release_lock((<LayeredTable>owner).lock)
    return patch if patch else &(<LayeredTable>owner).blank
