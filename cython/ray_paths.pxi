# Paths between two depths of a flattened Earth whose speed is linear within each segment, and rays along them.
#
# A ray is named by s, with s² = (speed at which it runs level)² - (fastest speed that it must cross)². Its cosines
# are then square roots of sums, which keeps grazing rays accurate. Derivatives are by the flattened depth.

from lanes cimport lane, lanes, lanes_all, lanes_at, lanes_max, lanes_of, lanes_root, lanes_sum
from libc.math cimport INFINITY, log1p, sqrt

cdef double EARTH_RADIUS_KM = 6371.0


cdef struct Medium:
    const double *top_km  # flattened; n_segments + 1 of them
    const double *top_speed
    const double *bottom_speed
    const Py_ssize_t *first_segment  # of each layer; n_layers + 1 of them
    Py_ssize_t n_layers


cdef struct Point:
    double depth_km  # flattened
    double speed
    Py_ssize_t layer


cdef struct Leg:
    double thickness_km  # doubled if the ray crosses it twice
    double near_speed
    double far_speed


cdef struct Path:
    Leg *legs
    Py_ssize_t n_crossed  # legs that every ray of the branch crosses
    Py_ssize_t n_legs  # those, and then the legs in which it may turn
    double fastest
    Py_ssize_t branch  # that the rest has been prepared for, or -1
    # Of the ray s = 0: how far it gets in the crossed legs, its intercept there, and how far it gets in all.
    double flattest_km
    double intercept_s
    double flattest_turning_km


cdef struct Ray:
    double distance_km
    double growth  # of the distance with s
    double time_s


cdef inline double speed_in(const Medium *medium, Py_ssize_t segment, double depth_km) noexcept nogil:
    cdef double top = medium.top_km[segment], bottom = medium.top_km[segment + 1]
    if depth_km >= bottom:
        return medium.bottom_speed[segment]
    return medium.top_speed[segment] + (
        (medium.bottom_speed[segment] - medium.top_speed[segment]) * max(depth_km - top, 0.0) / (bottom - top)
    )


cdef Point point_at(const Medium *medium, Py_ssize_t layer, double depth_km) noexcept nogil:
    """The layer settles which side of an interface the point is on."""
    cdef Py_ssize_t segment = medium.first_segment[layer]
    cdef Point point
    while segment + 1 < medium.first_segment[layer + 1] and medium.top_km[segment + 1] < depth_km:
        segment += 1
    point.depth_km = min(max(depth_km, medium.top_km[segment]), medium.top_km[segment + 1])
    point.speed = speed_in(medium, segment, point.depth_km)
    point.layer = layer
    return point


cdef inline Point edge_of(const Medium *medium, Py_ssize_t layer, bint bottom) noexcept nogil:
    return point_at(medium, layer, INFINITY if bottom else -INFINITY)


cdef void add_legs(const Medium *medium, Path *path, Point start, Point end, double crossings) noexcept nogil:
    """Append the legs met on the way from `start` to `end`."""
    cdef bint down = end.depth_km >= start.depth_km
    cdef double top = min(start.depth_km, end.depth_km), bottom = max(start.depth_km, end.depth_km), upper, lower
    cdef Py_ssize_t first = medium.first_segment[min(start.layer, end.layer)]
    cdef Py_ssize_t stop = medium.first_segment[max(start.layer, end.layer) + 1], k, segment
    cdef Leg *leg
    for k in range(stop - first):
        segment = first + k if down else stop - 1 - k
        upper, lower = max(top, medium.top_km[segment]), min(bottom, medium.top_km[segment + 1])
        if lower > upper:
            leg = &path.legs[path.n_legs]
            leg.thickness_km = crossings * (lower - upper)
            leg.near_speed = speed_in(medium, segment, upper if down else lower)
            leg.far_speed = speed_in(medium, segment, lower if down else upper)
            path.n_legs += 1


cdef void go_on(const Medium *medium, Path *path, Point start, Point entry, double crossings) noexcept nogil:
    """Add crossed legs from `start` to `entry`, in place of any in which rays turn."""
    cdef Py_ssize_t k
    path.n_legs = path.n_crossed
    add_legs(medium, path, start, entry, crossings)
    path.fastest = max(path.fastest, entry.speed)
    for k in range(path.n_crossed, path.n_legs):
        path.fastest = max(path.fastest, path.legs[k].near_speed, path.legs[k].far_speed)
    path.n_crossed = path.n_legs


cdef inline void join_ends(const Medium *medium, Path *path, Point upper, Point lower) noexcept nogil:
    path.n_crossed, path.fastest, path.branch = 0, upper.speed, -1
    go_on(medium, path, upper, lower, 1)


cdef void lay_path(const Medium *medium, Path *path, Point upper, Point lower, Point entry, bint down) noexcept nogil:
    """The path between two points by way of `entry`, beyond which rays may turn within that point's layer."""
    cdef Point far_edge = edge_of(medium, entry.layer, down)
    join_ends(medium, path, upper, lower)
    go_on(medium, path, lower if down else upper, entry, 2)
    if far_edge.speed > path.fastest:
        add_legs(medium, path, entry, far_edge, 2)


cdef inline double steepness(const Path *path, double s, double speed) noexcept nogil:
    """The cosine of the ray's angle from the vertical, times the speed at which it runs level."""
    return sqrt(max(s * s + (path.fastest - speed) * (path.fastest + speed), 0.0))


cdef inline lanes log1p_over(lanes x) noexcept nogil:
    """log(1 + x) / x, by the series of twice the inverse tanh of x / (2 + x) wherever that is exact."""
    cdef lanes share = lanes_all(1) / (2.0 + x), z = x * share * x * share
    cdef double values[4]
    cdef int k
    share = 2.0 * share * (1.0 + z * (1.0 / 3 + z * (0.2 + z * (1.0 / 7 + z * (1.0 / 9 + z * (1.0 / 11))))))
    if lanes_sum(z) < 0.005:
        return share
    for k in range(4):
        values[k] = log1p(lane(x, k)) / lane(x, k) if lane(x, k) else 1
    return lanes_at(values)


cdef inline lanes steepnesses(const Path *path, double s, lanes speed) noexcept nogil:
    return lanes_root(lanes_max(s * s + (path.fastest - speed) * (path.fastest + speed), lanes_all(0)))


cdef inline Ray cross(const Path *path, Py_ssize_t n_legs, double s, double level_speed, bint timed) noexcept nogil:
    """Through some of the crossed legs, four at a time."""
    cdef lanes distance = lanes_all(0), growth = lanes_all(0), time = lanes_all(0)
    cdef lanes thickness, near, far, near_steep, far_steep, ratio, factor
    cdef const Leg *legs
    cdef Py_ssize_t first
    for first in range(0, n_legs, 4):
        legs = path.legs + first
        thickness = lanes_of(legs[0].thickness_km, legs[1].thickness_km, legs[2].thickness_km, legs[3].thickness_km)
        near = lanes_of(legs[0].near_speed, legs[1].near_speed, legs[2].near_speed, legs[3].near_speed)
        far = lanes_of(legs[0].far_speed, legs[1].far_speed, legs[2].far_speed, legs[3].far_speed)
        near_steep, far_steep = steepnesses(path, s, near), steepnesses(path, s, far)
        ratio = (near + far) / (near_steep + far_steep)
        distance = distance + thickness * ratio
        if timed:
            factor = (level_speed + near_steep + near * ratio) / (near * (level_speed + far_steep))
            time = time + thickness * factor * log1p_over((far - near) * factor)
        else:
            growth = growth - thickness * ratio * s / (near_steep * far_steep)
    return Ray(lanes_sum(distance), lanes_sum(growth), lanes_sum(time))


cdef inline Ray shoot(const Path *path, Py_ssize_t n_legs, double s, bint timed) noexcept nogil:
    """Follow ray s through the first `n_legs` legs, or until it turns. It gets its time or its growth."""
    cdef double level_speed = sqrt(path.fastest * path.fastest + s * s)
    cdef double thickness, near, far, near_steep, far_steep, ratio, factor
    cdef bint turns
    cdef Py_ssize_t k, n_whole = path.n_crossed // 4 * 4
    cdef Ray ray = cross(path, n_whole, s, level_speed, timed)
    for k in range(n_whole, n_legs):
        thickness, near, far = path.legs[k].thickness_km, path.legs[k].near_speed, path.legs[k].far_speed
        near_steep, far_steep = steepness(path, s, near), steepness(path, s, far)
        turns = k >= path.n_crossed and far_steep == 0
        if turns:
            if near_steep == 0:
                break
            ray.growth += thickness * s / ((far - near) * near_steep)
            thickness *= near_steep * near_steep / ((level_speed + near) * (far - near))
            far = level_speed
        ratio = (near + far) / (near_steep + far_steep)
        ray.distance_km += thickness * ratio
        if not (turns or timed):
            ray.growth -= thickness * ratio * s / (near_steep * far_steep)
        if timed:
            factor = (level_speed + near_steep + near * ratio) / (near * (level_speed + far_steep))
            ray.time_s += thickness * factor * lane(log1p_over(lanes_of((far - near) * factor, 0, 0, 0)), 0)
        if turns:
            break
    return ray
