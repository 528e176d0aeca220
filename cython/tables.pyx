# builds: avx2
"""Travel-time tables of a layered model, filled from exact rays a tile at a time as they are first read.

A table so covers every depth and distance, yet costs only what a run touches. A tile depends on nothing but the
model, so neither the order of reading nor the number of threads changes a time.
"""

from libc.math cimport log

include "patches.pxi"
include "exact_rays.pxi"

cdef enum:
    MAX_BRANCHES = 16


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


cdef void fit_patch(const Tile *tile, Leg *legs, Py_ssize_t column, Py_ssize_t branch, Patch *patch) noexcept nogil:
    cdef Arrival corners[N_HEIGHTS][4]
    cdef Py_ssize_t height, corner, side, node
    cdef Path path
    path.legs = legs
    for height in range(N_HEIGHTS):
        for corner in range(4):
            side, node = corner // 2, column + corner % 2
            if node == column:
                path.branch = -1
            if tile.branches[height][side][node] == branch:
                corners[height][corner] = tile.arrivals[height][side][node]
            else:
                corners[height][corner] = branch_arrival(
                    tile.medium, &path, tile.sources[side], tile.sensors[height], branch, tile.distances_km[node]
                )
            corners[height][corner].per_depth_km *= tile.stretch[side]
    fit_heights(corners, tile.distances_km[column], tile.distances_km[column + 1], tile.row_km, tile.band_km, patch)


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


cdef class LayeredTable(LazyTable):
    """Rows and sheets of first-arrival times.

    `segments` is (wave, [top_km, top speed, bottom speed], segment), flattened, with one extra top.
    A sheet has a wave and a layer (`sheet_kinds`), and the depths of the top and bottom of its band (`sheet_bands_km`).
    """

    cdef Medium media[2]
    cdef const double[:, :, ::1] segments
    cdef const Py_ssize_t[::1] first_segment, row_layers
    cdef const Py_ssize_t[:, ::1] sheet_kinds
    cdef const double[:, ::1] sheet_bands_km
    cdef Leg *legs
    cdef Bound *bounds

    def __cinit__(self, segments, first_segment, row_tops_km, row_layers, sheet_kinds, sheet_bands_km):
        self.segments, self.first_segment = segments, first_segment
        self.row_layers = row_layers
        self.sheet_kinds, self.sheet_bands_km = sheet_kinds, sheet_bands_km
        cdef Py_ssize_t wave
        for wave in range(2):
            self.media[wave] = Medium(
                &self.segments[wave, 0, 0], &self.segments[wave, 1, 0], &self.segments[wave, 2, 0],
                &self.first_segment[0], self.first_segment.shape[0] - 1,
            )
        self.lay_out(self.sheet_kinds.shape[0], row_tops_km)
        self.legs = <Leg *>malloc((self.segments.shape[2] + 4) * sizeof(Leg))
        self.bounds = <Bound *>malloc(self.first_segment.shape[0] * sizeof(Bound))
        if not (self.legs and self.bounds):
            raise MemoryError

    def __dealloc__(self):
        free(self.legs)
        free(self.bounds)

    cdef void trace_tile(self, Py_ssize_t first_cell, Tile *tile) noexcept nogil:
        cdef Py_ssize_t row = first_cell // N_COLUMNS % self.table.n_rows
        cdef Py_ssize_t sheet = first_cell // N_COLUMNS // self.table.n_rows, k, side
        cdef double band_top_km = self.sheet_bands_km[sheet, 0]
        tile.medium = &self.media[self.sheet_kinds[sheet, 0]]
        tile.row_km = self.row_tops_km[row + 1] - self.row_tops_km[row]
        tile.band_km = self.sheet_bands_km[sheet, 1] - band_top_km
        tile_distances(first_cell, tile.distances_km)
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
        self.keep_tile(first_cell, patches, count, starts)
