"""The time that a first arrival spends in each zone of depth, which is its derivative by that zone's log slowness.

A travel-time table already knows the ray's slowness and whole time, so no ray is traced. The legs that it crosses
follow in closed form, and the zone where it runs flattest, in which that form is ill-conditioned, gets what is left.
"""

from libc.math cimport asinh, fabs, log, sqrt
from libc.stdint cimport int32_t, int64_t

cdef double EARTH_RADIUS_KM = 6371.0
# A ray with a sine this near to 1 counts as level, since tables give its slowness no more closely.
cdef double LEVEL = 1 - 1e-4


# Segments of a flattened Earth, in each of which the speed is linear.
cdef struct Medium:
    const double *top_km  # n_segments + 1 of them
    const double *top_speed
    const double *gradient
    const int64_t *zone
    Py_ssize_t n_segments


cdef struct Point:
    double depth_km
    Py_ssize_t segment


cdef inline Point point_at(const double[::1] top_km, double true_depth_km) noexcept nogil:
    cdef Point point = Point(-EARTH_RADIUS_KM * log(1 - true_depth_km / EARTH_RADIUS_KM), 0)
    while point.segment + 2 < top_km.shape[0] and top_km[point.segment + 1] <= point.depth_km + 1e-9:
        point.segment += 1
    return point


cdef inline double speed_at(const Medium *medium, Py_ssize_t segment, double depth_km) noexcept nogil:
    return medium.top_speed[segment] + medium.gradient[segment] * (depth_km - medium.top_km[segment])


cdef inline double leg_time(double thickness_km, double first, double second, double slowness) noexcept nogil:
    """Along the circular arc between two speeds."""
    cdef double sine_1 = slowness * first, sine_2 = slowness * second
    cdef double tangent = (sine_1 + sine_2) / (
        sqrt(max(1 - sine_1 * sine_1, 1e-6)) + sqrt(max(1 - sine_2 * sine_2, 1e-6))
    )
    cdef double per_km = sqrt((1 + tangent * tangent) / (first * second)), bend = 0.5 * (second - first) * per_km
    return thickness_km * per_km * (1 - bend * bend / 6 if fabs(bend) < 0.1 else asinh(bend) / bend)


cdef Py_ssize_t go_beyond(
    const Medium *medium, Point start, int way, double slowness, bint must_turn, double *left_s, float *out
) noexcept nogil:
    """Follow the ray down (`way` 1) or up from `start` and back. Returns the segment where it turns, or -1 if the time
    runs out first and it need not turn at all. Without `out` it only looks."""
    cdef Py_ssize_t segment = start.segment
    cdef double near_km = start.depth_km, far_km, near, far, time_s, spent_s = 0
    while True:
        far_km = medium.top_km[segment + (way > 0)]
        near, far = speed_at(medium, segment, near_km), speed_at(medium, segment, far_km)
        if slowness * max(near, far) > LEVEL:
            break
        time_s = 2 * leg_time(fabs(far_km - near_km), near, far, slowness)
        if spent_s + time_s > left_s[0] or not 0 <= segment + way < medium.n_segments:
            if not must_turn:
                return -1
            break
        spent_s += time_s
        if out:
            out[medium.zone[segment]] += time_s
        near_km, segment = far_km, segment + way
    if out:
        left_s[0] -= spent_s
    return segment


cdef void share_time(
    const Medium *medium, Point source, Point sensor, double slowness, bint leaves_upward, double time_s, float *out
) noexcept nogil:
    cdef bint source_is_lower = source.depth_km > sensor.depth_km, must_turn = source_is_lower != leaves_upward
    cdef Point upper = sensor if source_is_lower else source, lower = source if source_is_lower else sensor
    cdef Point start = upper if leaves_upward else lower
    cdef Py_ssize_t segment, flattest = lower.segment
    cdef double top_km, bottom_km, top, bottom, leg_s, fastest = 0
    cdef int way = -1 if leaves_upward else 1
    for segment in range(upper.segment, lower.segment + 1):
        top_km, bottom_km = max(upper.depth_km, medium.top_km[segment]), min(lower.depth_km, medium.top_km[segment + 1])
        top, bottom = speed_at(medium, segment, top_km), speed_at(medium, segment, bottom_km)
        leg_s = leg_time(max(bottom_km - top_km, 0.0), top, bottom, slowness)
        out[medium.zone[segment]] += leg_s
        time_s -= leg_s
        if max(top, bottom) > fastest:
            fastest, flattest = max(top, bottom), segment
    if slowness * fastest <= LEVEL:
        if must_turn or go_beyond(medium, start, way, slowness, False, &time_s, NULL) >= 0:
            flattest = go_beyond(medium, start, way, slowness, True, &time_s, out)
    out[medium.zone[flattest]] = max(out[medium.zone[flattest]] + time_s, 0.0)


def share_times(
    const double[::1] top_km, const double[:, ::1] top_speed, const double[:, ::1] gradient, const int64_t[::1] zone,
    const int64_t[::1] wave, const double[::1] sensor_depth_km,
    const int64_t[::1] first_ray, const int32_t[::1] channel, const double[::1] source_depth_km,
    const double[:, ::1] rays, float[:, ::1] out,
):
    """Fill a zeroed row of `out` for each row of `rays`: a time and its derivatives by east, north and depth.

    Speeds and gradients are (wave, segment). Each channel has a wave and a depth.
    """
    cdef Medium medium
    cdef Point source
    cdef Py_ssize_t index, ray
    cdef double slowness
    medium.top_km, medium.zone, medium.n_segments = &top_km[0], &zone[0], zone.shape[0]
    with nogil:
        for index in range(source_depth_km.shape[0]):
            source = point_at(top_km, source_depth_km[index])
            for ray in range(first_ray[index], first_ray[index + 1]):
                medium.top_speed, medium.gradient = &top_speed[wave[channel[ray]], 0], &gradient[wave[channel[ray]], 0]
                slowness = sqrt(rays[ray, 1] * rays[ray, 1] + rays[ray, 2] * rays[ray, 2])
                share_time(
                    &medium, source, point_at(top_km, sensor_depth_km[channel[ray]]), slowness, rays[ray, 3] > 0,
                    rays[ray, 0], &out[ray, 0],
                )
