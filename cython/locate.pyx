# builds: avx2
"""Locating events one at a time, and describing the fit at their positions."""

import numpy as np

from libc.math cimport isnan
from libc.stdint cimport int32_t, int64_t, uint8_t

include "search.pxi"
include "measures.pxi"

# What `Locator.locate` does; the same as location.hypocentres.Effort.
cdef enum:
    FROM_PICKS = 1
    OTHER_EPICENTRES = 2
    OTHER_DEPTHS = 4
    SETTLE = 8

# What else than depth an event may have fixed; the same as location.hypocentres.Held.
cdef enum:
    EPICENTRE = 1
    TIME = 2

# What it finds; the same as location.hypocentres.Finding.
cdef enum:
    NOT_CONVERGED = 1
    MIRROR = 2


cdef inline Source source_from(const double *row) noexcept nogil:
    cdef Source source
    source.normal[0], source.normal[1], source.normal[2] = row[0], row[1], row[2]
    source.depth_km, source.time_s = row[3], row[4]
    return source


cdef inline void store_source(const Source *source, double *row) noexcept nogil:
    row[0], row[1], row[2] = source.normal[0], source.normal[1], source.normal[2]
    row[3], row[4] = source.depth_km, source.time_s


cdef class Locator:
    """One thread's view of a catalogue, and its scratch space.

    Event i has picks `first_pick[i]` up to `first_pick[i + 1]`. A pick has a `channel` (a row of `sensors`, or -1), a
    time, a `delay_s` to take from it, and a `precision`, 0 if it is not to be used. A row of `sources` is the unit
    normal, the depth and the origin time.
    """

    cdef Event event
    cdef double[:, ::1] room
    cdef int64_t[::1] picks  # those now loaded
    cdef const double[:, ::1] sensors
    cdef const int64_t[::1] first_pick
    cdef const int32_t[::1] channel
    cdef const double[::1] time_s, interfaces_km, sensor_depths_km
    cdef const float[::1] delay_s, precision
    cdef const uint8_t[::1] depth_is_fixed, held

    def __init__(
        self, table, sensors, first_pick, channel, time_s, delay_s, precision, depth_is_fixed,
        Py_ssize_t most_picks, double ceiling_km, double floor_km, interfaces_km, sensor_depths_km,
        held, double tail_dof,
    ):
        self.held, self.event.tail_dof = held, tail_dof
        self.sensors, self.first_pick, self.channel, self.time_s = sensors, first_pick, channel, time_s
        self.delay_s, self.precision, self.depth_is_fixed = delay_s, precision, depth_is_fixed
        self.interfaces_km, self.sensor_depths_km = interfaces_km, sensor_depths_km
        self.room = np.zeros((N_EVENT_ARRAYS, padded(most_picks + 1)))
        self.picks = np.zeros(most_picks + 1, np.int64)
        lay_out_rays(&self.event.rays, table, self.room)
        cdef int k
        for k in range(5):
            self.event.block.columns[k] = &self.room[N_RAY_ARRAYS + k, 0]
        self.event.observed_s, self.event.precision = &self.room[N_RAY_ARRAYS + 5, 0], &self.room[N_RAY_ARRAYS + 6, 0]
        self.event.misfit, self.event.spare = &self.room[N_RAY_ARRAYS + 7, 0], &self.room[N_RAY_ARRAYS + 8, 0]
        self.event.ceiling_km, self.event.floor_km = ceiling_km, floor_km

    @property
    def n_evaluations(self):
        return self.event.n_evaluations

    cdef Py_ssize_t load(self, Py_ssize_t index, bint unused_too) except -1 nogil:
        cdef Event *event = &self.event
        cdef Py_ssize_t pick, k, n = 0
        cdef int64_t *picks = &self.picks[0]
        cdef Py_ssize_t *chosen = event.rays.sheet_start
        for pick in range(self.first_pick[index], self.first_pick[index + 1]):
            picks[n], chosen[n] = pick, self.channel[pick]
            n += (self.channel[pick] >= 0) & (unused_too | (self.precision[pick] > 0))
        for k in range(n):
            pick = picks[k]
            event.observed_s[k], event.precision[k] = self.time_s[pick] - self.delay_s[pick], self.precision[pick]
        for k in range(n, padded(n)):
            event.observed_s[k] = event.precision[k] = 0
        set_sensors(&event.rays, &self.sensors[0, 0], n)
        event.depth_is_fixed = self.depth_is_fixed[index]
        event.epicentre_is_fixed, event.time_is_fixed = self.held[index] & EPICENTRE, self.held[index] & TIME
        return n

    cdef double mean_sensor_depth_km(self) except? -1 nogil:
        """Of the loaded picks; the nearer sensors count more, since they are the ones that see depth."""
        cdef double total = 0, weights = 0, weight
        cdef Py_ssize_t k
        for k in range(self.event.rays.count):
            weight = 1 / (1 + self.event.rays.distance_km[k])
            total, weights = total + weight * self.sensor_depths_km[self.channel[self.picks[k]]], weights + weight
        return total / weights

    def locate(
        self, const int64_t[::1] events, int wanted_effort, double tolerance,
        double[:, ::1] sources, double[::1] costs, uint8_t[::1] findings, double[::1] rival_km,
        float[::1] distance_km,
    ):
        """Move each of `events` from its row of `sources` to the best fit. With FROM_PICKS that row may be NaN.

        Any `effort` may move an event far, so it also renews the distances of the picks.
        """
        cdef Event *event = &self.event
        cdef Py_ssize_t place, index, k
        cdef Source given
        cdef Spread spread
        cdef Fit fit
        cdef bint has_rival
        cdef double sensor_depth_km
        cdef int effort
        event.tolerance = tolerance
        with nogil:
            for place in range(events.shape[0]):
                index = events[place]
                if self.load(index, False) == 0:
                    continue
                # A search would start from other epicentres and origin times.
                effort = 0 if self.held[index] else wanted_effort
                given = source_from(&sources[index, 0])
                if not event.depth_is_fixed:
                    given.depth_km = START_DEPTH_KM if isnan(given.depth_km) else given.depth_km
                    given.depth_km = min(max(given.depth_km, event.ceiling_km), event.floor_km)
                fit = first_fit(event, given) if effort & FROM_PICKS else descend(event, given, False, tolerance)
                has_rival = findings[index] & MIRROR and not effort & OTHER_EPICENTRES
                if effort & OTHER_EPICENTRES:
                    spread = spread_of(&event.rays)
                    if is_doubtful(event, &spread):
                        fit = descend(event, search_epicentre(event, fit, &spread, &has_rival).source, False, tolerance)
                if effort & OTHER_DEPTHS and not event.depth_is_fixed:
                    sensor_depth_km = self.mean_sensor_depth_km()
                    fit = search_depth_broadly(event, fit, sensor_depth_km)
                    # A few picks can fit again beyond any barrier.
                    fit = search_depth(event, fit, sensor_depth_km, event.rays.count <= 10, &rival_km[index])
                if effort & SETTLE and not event.depth_is_fixed:
                    fit.source = settle_depth(event, fit, &self.interfaces_km[0], self.interfaces_km.shape[0])
                store_source(&fit.source, &sources[index, 0])
                if effort:
                    measure_distances(&event.rays, fit.source.normal)
                    for k in range(event.rays.count):
                        distance_km[self.picks[k]] = event.rays.distance_km[k]
                costs[index] = fit.cost
                findings[index] = NOT_CONVERGED * (not fit.converged) + MIRROR * has_rival

    def measure(self, const int64_t[::1] events, const double[:, ::1] sources, float[::1] distance_km):
        """Write the distance of each pick."""
        cdef Py_ssize_t place, k
        with nogil:
            for place in range(events.shape[0]):
                self.load(events[place], True)
                measure_distances(&self.event.rays, &sources[events[place], 0])
                for k in range(self.event.rays.count):
                    distance_km[self.picks[k]] = self.event.rays.distance_km[k]

    def linearise(
        self, const int64_t[::1] events, const double[:, ::1] sources,
        float[:, ::1] slopes, float[::1] residual_s, float[::1] weight, float[::1] distance_km, float[::1] leverage,
        double[:, :, ::1] inverse_triangles, double[::1] costs,
    ):
        """Write, for each pick, the derivatives of its time by origin time, east, north and depth, its residual, the
        weight of its row, its distance and its leverage; and for each event U⁻¹ and the cost."""
        cdef Event *event = &self.event
        cdef Py_ssize_t place, index, k, pick
        cdef Source source
        cdef lanes row
        cdef double *inverse
        with nogil:
            for place in range(events.shape[0]):
                index = events[place]
                self.load(index, True)
                source = source_from(&sources[index, 0])
                costs[index] = evaluate(event, &source, 1)
                linearise(event, 1, 1)
                for k in range(event.rays.count):
                    event.spare[k] = event.block.columns[0][k]
                factor(event)
                inverse = &inverse_triangles[index, 0, 0]
                invert_triangle(&event.block, inverse)
                for k in range(event.rays.count):
                    pick = self.picks[k]
                    slopes[pick, 0], slopes[pick, 1] = 1, event.rays.per_east_km[k]
                    slopes[pick, 2], slopes[pick, 3] = event.rays.per_north_km[k], event.rays.per_depth_km[k]
                    residual_s[pick] = event.observed_s[k] - source.time_s - event.rays.time_s[k]
                    weight[pick], distance_km[pick] = event.spare[k], event.rays.distance_km[k]
                    row = (
                        lanes_at(inverse) + event.rays.per_east_km[k] * lanes_at(inverse + 4)
                        + event.rays.per_north_km[k] * lanes_at(inverse + 8)
                        + event.rays.per_depth_km[k] * lanes_at(inverse + 12)
                    )
                    row = row * row
                    leverage[pick] = lanes_sum(row) * event.spare[k] * event.spare[k]

    def describe(
        self, const int64_t[::1] events, const double[:, ::1] sources, float[::1] azimuth_deg, double[:, ::1] out
    ):
        """Write each pick's azimuth, and for each event: picks used, weighted rms, the sum of squared weighted
        residuals, the gap, the secondary gap, the nearest distance and the condition number."""
        cdef Event *event = &self.event
        cdef Py_ssize_t place, index, k, n_used, n_sorted
        cdef Source source
        cdef double chi_2, nearest_km, last_deg
        cdef double *azimuths = event.rays.column
        with nogil:
            for place in range(events.shape[0]):
                index = events[place]
                self.load(index, True)
                source = source_from(&sources[index, 0])
                fit_at(event, &source)
                n_used, n_sorted, last_deg, nearest_km = 0, 0, -1, INFINITY
                for k in range(padded(event.rays.count)):
                    azimuths[k] = azimuth_of(event.rays.toward_east[k], event.rays.toward_north[k])
                for k in range(event.rays.count):
                    azimuth_deg[self.picks[k]] = azimuths[k]
                    if event.precision[k] > 0:
                        # The picks of a station mostly come together, and sorting is the largest cost here.
                        if azimuths[k] != last_deg:
                            insert_sorted(event.spare, n_sorted, azimuths[k])
                            n_sorted, last_deg = n_sorted + 1, azimuths[k]
                        n_used, nearest_km = n_used + 1, min(nearest_km, event.rays.distance_km[k])
                linearise(event, 1, 1)
                chi_2 = dot(event.block.columns[4], event.block.columns[4], event.block.n_rows)
                out[index, 0], out[index, 2], out[index, 5] = n_used, chi_2, nearest_km
                out[index, 1] = sqrt(chi_2 / dot(event.block.columns[0], event.block.columns[0], event.block.n_rows))
                widest_gaps(event.spare, n_sorted, &out[index, 3], &out[index, 4])
                factor(event)
                out[index, 6] = condition_number(&event.block)


cdef inline bint is_within_search(const Source *found, const Source *other) noexcept nogil:
    """Whether the search of other depths would get from one to the other by itself."""
    return separation_km(found, other) < 5 and fabs(found.depth_km - other.depth_km) < 20


cdef Fit first_fit(Event *event, Source trial) noexcept nogil:
    """The picks choose the start, so that a trial position changes the answer only where it leads to a better one."""
    cdef double depth_km = trial.depth_km if event.depth_is_fixed else max(START_DEPTH_KM, event.ceiling_km)
    cdef Fit fit = descend(event, start_from_picks(event, depth_km), True, event.tolerance), other
    if isnan(trial.normal[0]) or is_within_search(&fit.source, &trial):
        return fit
    other = descend(event, trial, True, event.tolerance)
    if other.cost < fit.cost - 0.5 and not is_within_search(&fit.source, &other.source):
        return other
    triangularise_at(event, &fit.source)
    return fit


def move_sources(double[:, ::1] sources, const double[:, ::1] steps):
    """Add to each source a step in origin time, east, north and depth."""
    cdef Py_ssize_t index
    cdef Source source
    with nogil:
        for index in range(sources.shape[0]):
            source = source_from(&sources[index, 0])
            source = stepped(&source, &steps[index, 0])
            store_source(&source, &sources[index, 0])


def travel_times(
    table, const double[:, ::1] sensors, const int64_t[::1] first_ray, const int32_t[::1] channel,
    const double[:, ::1] sources, double[:, ::1] out,
):
    """Write the time, its derivatives by east, north and depth, and the distance of each ray, grouped by source."""
    cdef Py_ssize_t most = 256, index, first, count, k
    cdef Rays rays
    cdef Source source
    room = np.zeros((N_RAY_ARRAYS, most))
    lay_out_rays(&rays, table, room)
    with nogil:
        for index in range(sources.shape[0]):
            source = source_from(&sources[index, 0])
            first = first_ray[index]
            while first < first_ray[index + 1]:
                count = min(most, first_ray[index + 1] - first)
                for k in range(count):
                    rays.sheet_start[k] = channel[first + k]
                set_sensors(&rays, &sensors[0, 0], count)
                trace(&rays, &source)
                for k in range(rays.count):
                    out[first + k, 0], out[first + k, 1] = rays.time_s[k], rays.per_east_km[k]
                    out[first + k, 2], out[first + k, 3] = rays.per_north_km[k], rays.per_depth_km[k]
                    out[first + k, 4] = rays.distance_km[k]
                first += rays.count
