"""Travel-time tables of a whole-Earth model, filled from a fan of rays a tile at a time as they are first read.

Near the source, the first P and S come from the exact table of the same layers.
"""

import numpy as np

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer
from lanes cimport load_published
from libc.math cimport INFINITY, fabs, sqrt

include "patches.pxi"

cdef double EARTH_RADIUS_KM = 6371.0

cdef enum:
    MOST_BRANCHES = 24
    RUN = 24  # rays that one test can pass over
    NEAR_COLUMNS = 72  # 207 km, beyond which the first arrival is a plane wave that a sensor's height only delays


# A row of `recipes` in traveltime/fans.py.
cdef struct Recipe:
    Py_ssize_t source_wave
    Py_ssize_t sensor_wave
    Py_ssize_t source_sign  # 1 if the leg above the source is added, -1 if it is taken away
    Py_ssize_t may_rise
    Py_ssize_t creeps
    Py_ssize_t sense
    Py_ssize_t first_branch
    Py_ssize_t n_branches


# What one branch offers at one distance: a ray that arrives there, or else the tangent from the ray that comes nearest.
cdef struct Hit:
    double time_s
    double p
    double miss_km
    Py_ssize_t ray
    bint rises


cdef struct Hits:
    Hit of[MOST_BRANCHES][N_DISTANCES]
    Py_ssize_t first[N_DISTANCES]  # the branch that arrives first


# The rays of a branch: `path` + `sign` × `source`, each a row of delay time and distance.
cdef struct Rays:
    const double *p
    const double *path  # NULL for rays that rise straight to the surface
    const double *path_bounds_km  # the least and the greatest distance of each RUN, with the first ray of the next
    const double *source
    # The distances at the first ray of each RUN, side by side, so that passing over runs stays in the cache.
    const double *path_starts_km
    const double *source_starts_km
    double sign
    Py_ssize_t sense


cdef inline double part_of(const Rays *rays, Py_ssize_t ray, int column) noexcept nogil:
    return (rays.path[2 * ray + column] if rays.path else 0) + rays.sign * rays.source[2 * ray + column]


cdef inline void offer(Hit *hit, Hit other) noexcept nogil:
    if other.miss_km < hit.miss_km or (other.miss_km == hit.miss_km and other.time_s < hit.time_s):
        hit[0] = other


cdef inline Hit tangent(const Rays *rays, Py_ssize_t ray, double distance_km) noexcept nogil:
    cdef double time_s = part_of(rays, ray, 0) + rays.p[ray] * distance_km
    return Hit(time_s, rays.p[ray], fabs(distance_km - part_of(rays, ray, 1)), ray, not rays.path)


cdef inline bint run_misses(const Rays *rays, Py_ssize_t run, const double *at_km) noexcept nogil:
    """The leg above the source only shortens from ray to ray, so its ends bound it."""
    cdef double start = rays.sign * rays.source_starts_km[run], end = rays.sign * rays.source_starts_km[run + 1]
    cdef double least = min(start, end), most = max(start, end)
    if rays.path:
        least += rays.path_bounds_km[2 * run]
        most += rays.path_bounds_km[2 * run + 1]
    return most < at_km[0] or least > at_km[N_DISTANCES - 1]


cdef void sweep(const Rays *rays, Py_ssize_t first, Py_ssize_t stop, const double *at_km, Hit *hits) noexcept nogil:
    """Offer every arrival of a run of rays. Between neighbours the slowness is taken as linear in distance."""
    cdef double before, after = part_of(rays, first, 1), share, least = INFINITY, most = -INFINITY
    cdef Py_ssize_t ray = first, run = (first + RUN - 1) // RUN, last, k, nearest = first, furthest = first
    cdef Hit hit
    while ray + 1 < stop:
        last = ray
        before = after
        if ray == run * RUN and ray + RUN < stop and not rays.sense and run_misses(rays, run, at_km):
            ray, run = ray + RUN, run + 1
            after = (rays.path_starts_km[run] if rays.path else 0) + rays.sign * rays.source_starts_km[run]
        else:
            ray, run = ray + 1, run + (ray == run * RUN)
            after = part_of(rays, ray, 1)
        if rays.sense * (after - before) < 0:
            continue
        if min(before, after) < least:
            least, nearest = min(before, after), last if before < after else ray
        if max(before, after) > most:
            most, furthest = max(before, after), last if before > after else ray
        if max(before, after) < at_km[0] or min(before, after) > at_km[N_DISTANCES - 1] or before == after:
            continue
        for k in range(N_DISTANCES):
            share = (at_km[k] - before) / (after - before)
            if 0 <= share <= 1:
                hit = tangent(rays, ray - 1, at_km[k])
                hit.time_s += share * (tangent(rays, ray, at_km[k]).time_s - hit.time_s)
                hit.time_s += 0.5 * share * (1 - share) * (after - before) * (rays.p[ray] - hit.p)
                hit.p += share * (rays.p[ray] - hit.p)
                hit.miss_km, hit.ray = 0, ray - (share < 0.5)
                offer(&hits[k], hit)
    for k in range(N_DISTANCES):
        offer(&hits[k], tangent(rays, nearest, at_km[k]))
        offer(&hits[k], tangent(rays, furthest, at_km[k]))


@cython.final
cdef class Curves:
    """The travel-time curves that the arrays of traveltime/fans.py describe."""

    cdef const double[::1] p, row_edges_km
    cdef const double[:, :, ::1] row_slowness, paths, path_bounds_km, source_starts_km
    cdef const double[:, ::1] path_starts_km
    cdef Py_ssize_t sea_row
    cdef const double[:, :, :, ::1] to_source
    cdef const Py_ssize_t[:, :, ::1] first_ray
    cdef const Py_ssize_t[:, ::1] branches, recipes

    def __init__(self, fans):
        self.p, self.row_edges_km, self.row_slowness = fans["p_s_km"], fans["row_edges_km"], fans["row_slowness_s_km"]
        self.paths, self.to_source, self.first_ray = fans["paths"], fans["to_source"], fans["first_ray"]
        self.branches, self.recipes = fans["branches"], fans["recipes"]
        runs_km = np.lib.stride_tricks.sliding_window_view(fans["paths"][:, :, 1], RUN + 1, axis=1)[:, ::RUN]
        self.path_bounds_km = np.stack([runs_km.min(axis=2), runs_km.max(axis=2)], axis=2)
        self.path_starts_km = fans["paths"][:, ::RUN, 1].copy()
        self.source_starts_km = fans["to_source"][:, :, ::RUN, 1].copy()
        self.sea_row = np.searchsorted(fans["row_edges_km"], 0.0, "right") - 1

    cdef const Recipe *recipe(self, Py_ssize_t phase) noexcept nogil:
        return <const Recipe *>&self.recipes[phase, 0]

    cdef void trace(self, Py_ssize_t phase, Py_ssize_t row, int side, const double *at_km, Hits *hits) noexcept nogil:
        """Where the phase does not exist its nearest ray stands in, so that a search finds finite times everywhere."""
        cdef const Recipe *recipe = self.recipe(phase)
        cdef const double *source = &self.to_source[recipe.source_wave, row + side, 0, 0]
        cdef const double *starts_km = &self.source_starts_km[recipe.source_wave, row + side, 0]
        cdef Rays diving = Rays(
            &self.p[0], &self.paths[phase, 0, 0], &self.path_bounds_km[phase, 0, 0], source,
            &self.path_starts_km[phase, 0], starts_km, recipe.source_sign, recipe.sense,
        )
        cdef Rays rising = Rays(
            &self.p[0], NULL, NULL, source, NULL, starts_km, 1 if self.row_edges_km[row + side] >= 0 else -1, 0
        )
        cdef Py_ssize_t flattest = self.first_ray[recipe.source_wave, row, side], branch, first, stop = 1, k
        cdef bint may_rise = recipe.may_rise and flattest >= self.branches[recipe.first_branch, 0]
        cdef Hit hit
        cdef Hit *best
        for branch in range(recipe.n_branches):
            first = max(self.branches[recipe.first_branch + branch, 0], flattest)
            stop = self.branches[recipe.first_branch + branch, 1]
            for k in range(N_DISTANCES):
                hits.of[branch][k] = Hit(INFINITY, 0, INFINITY, 0, False)
            if first >= stop:
                continue
            sweep(&diving, first, stop, at_km, hits.of[branch])
            if may_rise:
                # The rising rays join the flattest of the diving ones smoothly.
                sweep(&rising, flattest, self.p.shape[0], at_km, hits.of[branch])
                may_rise = False
            for k in range(N_DISTANCES if recipe.creeps else 0):
                if at_km[k] >= part_of(&diving, stop - 1, 1):
                    hit = tangent(&diving, stop - 1, at_km[k])
                    hit.miss_km = 0
                    offer(&hits.of[branch][k], hit)
        for k in range(N_DISTANCES):
            hits.first[k] = recipe.n_branches - 1
            for branch in range(recipe.n_branches):
                best, hit = &hits.of[hits.first[k]][k], hits.of[branch][k]
                if hit.miss_km < best.miss_km or (hit.miss_km == best.miss_km and hit.time_s < best.time_s):
                    hits.first[k] = branch
            if hits.of[hits.first[k]][k].miss_km == INFINITY:
                hits.of[hits.first[k]][k] = tangent(&diving, max(stop - 1, 0), at_km[k])

    cdef inline double vertical_slowness(self, Py_ssize_t wave, Py_ssize_t row, double share, double p) noexcept nogil:
        """At a share of the way down a row."""
        cdef double depth_km = (1 - share) * self.row_edges_km[row] + share * self.row_edges_km[row + 1]
        cdef double slowness = (1 - share) * self.row_slowness[wave, row, 0] + share * self.row_slowness[wave, row, 1]
        return sqrt(max(slowness * slowness - (p / (1 - depth_km / EARTH_RADIUS_KM)) ** 2, 0.0))

    cdef inline bint goes_on_alike(self, Py_ssize_t wave, Py_ssize_t row) noexcept nogil:
        cdef const double *ends = &self.row_slowness[wave, row, 0]
        return row + 1 < self.row_slowness.shape[1] and ends[0] == ends[1] == ends[2] == ends[3]

    cdef double sensor_delay_s(self, Py_ssize_t wave, double depth_km, double p) noexcept nogil:
        """Of a plane wave at a sensor, against one at sea level."""
        cdef double delay_s = 0, top_km, bottom_km, row_km
        cdef Py_ssize_t row = self.sea_row
        while row > 0 and self.row_edges_km[row] > depth_km:
            row -= 1
        while row < self.row_slowness.shape[1] and self.row_edges_km[row] < max(depth_km, 0.0):
            top_km = max(self.row_edges_km[row], min(depth_km, 0.0))
            # Rows of one speed are crossed as one.
            while self.row_edges_km[row + 1] < max(depth_km, 0.0) and self.goes_on_alike(wave, row):
                row += 1
            bottom_km = min(self.row_edges_km[row + 1], max(depth_km, 0.0))
            if bottom_km > top_km:
                row_km = self.row_edges_km[row + 1] - self.row_edges_km[row]
                delay_s += (bottom_km - top_km) * self.vertical_slowness(
                    wave, row, ((top_km + bottom_km) / 2 - self.row_edges_km[row]) / row_km, p
                )
            row += 1
        return delay_s if depth_km < 0 else -delay_s

    def first_rays(self, Py_ssize_t phase, Py_ssize_t row, const double[::1] distance_km):
        """From the top of a row to rising distances: the ray nearest to the first arrival, and whether it rises."""
        cdef Py_ssize_t n = distance_km.shape[0], first, k
        cdef double at_km[N_DISTANCES]
        cdef Hits hits
        rays, rises = np.empty(n, np.intp), np.empty(n, bool)
        for first in range(0, n, N_DISTANCES):
            for k in range(N_DISTANCES):
                at_km[k] = distance_km[min(first + k, n - 1)]
            self.trace(phase, row, 0, at_km, &hits)
            for k in range(min(N_DISTANCES, n - first)):
                rays[first + k], rises[first + k] = hits.of[hits.first[k]][k].ray, hits.of[hits.first[k]][k].rises
        return rays, rises


cdef class SphericalTable(LazyTable):
    """A sheet has a phase, and the depths of the top and bottom of its band. The first sheets are those of `near`.

    `ellipticity_s` is (phase, depth, distance, order), or None for a sphere.
    """

    cdef Curves curves
    cdef object near
    cdef const Table *near_table
    cdef const Py_ssize_t[::1] sheet_phases
    cdef const double[:, ::1] sheet_bands_km
    cdef const float[:, :, :, ::1] ellipticity_s

    def __init__(self, fans, near, sheet_phases, sheet_bands_km, ellipticity_s):
        self.curves, self.near = Curves(fans), near
        self.sheet_phases, self.sheet_bands_km = sheet_phases, sheet_bands_km
        self.near_table = <const Table *>PyCapsule_GetPointer(near.capsule(), b"fastloc.table")
        self.lay_out(self.sheet_phases.shape[0], fans["row_edges_km"])
        if ellipticity_s is not None and self.sheet_phases.shape[0]:
            self.ellipticity_s = ellipticity_s
            self.table.ellipticity_s, self.table.sheet_phases = &self.ellipticity_s[0, 0, 0, 0], &self.sheet_phases[0]

    cdef void fill_tile(self, Py_ssize_t first_cell) noexcept nogil:
        cdef Py_ssize_t row = first_cell // N_COLUMNS % self.table.n_rows
        cdef Py_ssize_t sheet = first_cell // N_COLUMNS // self.table.n_rows, count = 0, column, corner, branch, k
        cdef Py_ssize_t starts[COLUMNS_PER_TILE]
        cdef Patch patches[4 * COLUMNS_PER_TILE]
        cdef double at_km[N_DISTANCES]
        cdef Hits hits[2]
        cdef unsigned int fitted
        if self.sheet_phases[sheet] < 2 and first_cell % N_COLUMNS < NEAR_COLUMNS:
            self.borrow_tile(first_cell)
            return
        tile_distances(first_cell, at_km)
        for k in range(2):
            self.curves.trace(self.sheet_phases[sheet], row, k, at_km, &hits[k])
        for column in range(COLUMNS_PER_TILE):
            starts[column], fitted = count, 0
            for corner in range(4):
                branch = hits[corner // 2].first[column + corner % 2]
                if not fitted >> branch & 1:
                    fitted |= 1 << branch
                    self.fit_patch(sheet, row, hits, branch, column, at_km, &patches[count])
                    count += 1
            for k in range(starts[column], count):
                patches[k].n_following = count - 1 - k
        self.keep_tile(first_cell, patches, count, starts)

    cdef void borrow_tile(self, Py_ssize_t first_cell) noexcept nogil:
        cdef Py_ssize_t cell
        self.near_table.fill(self.near_table.filler, first_cell)
        for cell in range(first_cell, first_cell + COLUMNS_PER_TILE):
            publish(<void **>&self.table.cells[cell], load_published(<void **>&self.near_table.cells[cell]))
        self.out_of_memory |= not self.table.cells[first_cell]

    cdef void fit_patch(
        self, Py_ssize_t sheet, Py_ssize_t row, const Hits *hits, Py_ssize_t branch, Py_ssize_t column,
        const double *at_km, Patch *patch,
    ) noexcept nogil:
        cdef const Recipe *recipe = self.curves.recipe(self.sheet_phases[sheet])
        cdef double band_km = self.sheet_bands_km[sheet, 1] - self.sheet_bands_km[sheet, 0], vertical, sensor_km
        cdef Arrival corners[N_HEIGHTS][4]
        cdef Py_ssize_t corner, side, node, height
        cdef Hit hit, first
        cdef bint is_longer_below
        for corner in range(4):
            side, node = corner // 2, column + corner % 2
            hit = hits[side].of[branch][node]
            first = hits[side].of[hits[side].first[node]][node]
            # A tangent must not undercut a real ray.
            if hit.time_s == INFINITY or hit.time_s < first.time_s:
                hit = first
            is_longer_below = self.row_tops_km[row + side] >= 0 if hit.rises else recipe.source_sign > 0
            vertical = self.curves.vertical_slowness(recipe.source_wave, row, side, hit.p)
            for height in range(N_HEIGHTS):
                sensor_km = self.sheet_bands_km[sheet, 0] + band_km * height / 2
                corners[height][corner] = Arrival(
                    hit.time_s + self.curves.sensor_delay_s(recipe.sensor_wave, sensor_km, hit.p),
                    hit.p,
                    vertical if is_longer_below else -vertical,
                )
        fit_heights(
            corners, at_km[column], at_km[column + 1], self.row_tops_km[row + 1] - self.row_tops_km[row], band_km, patch
        )
