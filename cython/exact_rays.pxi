# Least-time rays between two depths of a flattened Earth whose speed is linear within each segment.
#
# A ray is named by s, with s² = (speed at which it runs level)² - (fastest speed that it must cross)². Its cosines
# are then square roots of sums, which keeps grazing rays accurate. Derivatives are by the flattened depth.

from lanes cimport lanes, lanes_all, lanes_at, lanes_of, lanes_put, lanes_sum
from libc.math cimport INFINITY, fabs, log1p, sqrt
from table_layout cimport Arrival

cdef double EARTH_RADIUS_KM = 6371.0
cdef double MISS_KM = 1e-7

cdef enum:
    MAX_STEPS = 60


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


cdef struct Ray:
    double distance_km
    double growth  # of the distance with s
    double time_s


cdef struct Bound:
    Py_ssize_t branch
    double nearest_km  # short of this the branch is a mere reflection
    double intercept_s
    double slowness
    bint is_open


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


cdef void lay_path(const Medium *medium, Path *path, Point upper, Point lower, Point entry, bint down) noexcept nogil:
    """The path between two points by way of `entry`, beyond which rays may turn within that point's layer."""
    cdef Py_ssize_t k
    cdef Point far_edge = edge_of(medium, entry.layer, down)
    path.n_legs = 0
    add_legs(medium, path, upper, lower, 1)
    add_legs(medium, path, lower if down else upper, entry, 2)
    path.n_crossed = path.n_legs
    path.fastest = max(entry.speed, upper.speed, lower.speed)
    for k in range(path.n_crossed):
        path.fastest = max(path.fastest, path.legs[k].near_speed, path.legs[k].far_speed)
    if far_edge.speed > path.fastest:
        add_legs(medium, path, entry, far_edge, 2)


cdef inline double steepness(const Path *path, double s, double speed) noexcept nogil:
    """The cosine of the ray's angle from the vertical, times the speed at which it runs level."""
    return sqrt(max(s * s + (path.fastest - speed) * (path.fastest + speed), 0.0))


cdef inline double log1p_over(double x) noexcept nogil:
    if fabs(x) < 5e-3:
        return 1 + x * (-0.5 + x * (1.0 / 3 + x * (-0.25 + x * 0.2)))
    return log1p(x) / x


cdef inline lanes steepnesses(const Path *path, double s, lanes speed) noexcept nogil:
    cdef double values[4]
    cdef int k
    lanes_put(values, s * s + (path.fastest - speed) * (path.fastest + speed))
    for k in range(4):
        values[k] = sqrt(values[k] if values[k] > 0 else 0.0)
    return lanes_at(values)


cdef inline Ray cross(const Path *path, Py_ssize_t n_legs, double s, double level_speed, bint timed) noexcept nogil:
    """Through some of the crossed legs, four at a time."""
    cdef lanes distance = lanes_all(0), growth = lanes_all(0), time = lanes_all(0)
    cdef lanes thickness, near, far, near_steep, far_steep, ratio, factor
    cdef double logs[4]
    cdef const Leg *legs
    cdef Py_ssize_t first, k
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
            lanes_put(logs, (far - near) * factor)
            for k in range(4):
                logs[k] = log1p_over(logs[k])
            time = time + thickness * factor * lanes_at(logs)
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
            ray.time_s += thickness * factor * log1p_over((far - near) * factor)
        if turns:
            break
    return ray


cdef Arrival arrival_of(
    const Path *path, Py_ssize_t n_legs, double s, double distance_km, double source_speed, bint leaves_upward
) noexcept nogil:
    """Whatever distance the ray falls short by, it runs level: a head wave or a diffraction."""
    cdef Ray ray = shoot(path, n_legs, s, True)
    cdef double slowness = 1 / sqrt(path.fastest * path.fastest + s * s)
    cdef double vertical = steepness(path, s, source_speed) * slowness / source_speed
    return Arrival(
        ray.time_s + slowness * (distance_km - ray.distance_km), slowness, vertical if leaves_upward else -vertical
    )


cdef double aim_crossing(const Path *path, double distance_km) noexcept nogil:
    """The ray that covers the distance in the crossed legs alone, or the flattest one if none does."""
    cdef double low = 0, high = 0, s
    cdef Py_ssize_t k
    cdef Ray ray
    if shoot(path, path.n_crossed, 0, False).distance_km <= distance_km:
        return 0
    for k in range(path.n_crossed):
        high += path.legs[k].thickness_km * (path.legs[k].near_speed + path.legs[k].far_speed) / (2 * distance_km)
    s = high
    for k in range(MAX_STEPS):
        ray = shoot(path, path.n_crossed, s, False)
        if fabs(ray.distance_km - distance_km) < MISS_KM:
            break
        low, high = (s, high) if ray.distance_km > distance_km else (low, s)
        # Newton's method on the reciprocal of the distance, which is nearly linear in s.
        s += (distance_km - ray.distance_km) / ray.growth * ray.distance_km / distance_km
        if not low < s < high:
            s = 0.75 * low + 0.25 * high
    return s


cdef double aim_turning(const Path *path, double distance_km, double s, bint flattest_falls_short) noexcept nogil:
    """From a first guess, a turning ray on a forward branch that covers the distance, or -1 if there is none.

    If even the ray that grazes the far edge of the layer falls short, it is that one.
    """
    cdef double far = path.legs[path.n_legs - 1].far_speed
    cdef double grazing = sqrt((far - path.fastest) * (far + path.fastest)), low = 0, high = INFINITY
    cdef bint bracketed = flattest_falls_short
    cdef Ray ray
    for _ in range(MAX_STEPS):
        s = min(s, grazing)
        ray = shoot(path, path.n_legs, s, False)
        if fabs(ray.distance_km - distance_km) < MISS_KM or (s == grazing and ray.distance_km < distance_km):
            break
        if ray.distance_km < distance_km:
            low, bracketed = s, True
        else:
            high = s
        s += (distance_km - ray.distance_km) / ray.growth
        if not (ray.growth > 0 and low < s < high):
            if not bracketed:
                return -1
            s = grazing if high == INFINITY else 0.5 * (low + high)
    return min(s, grazing)


cdef void try_turning(const Path *path, double distance_km, double source_speed, bint up, Arrival *best) noexcept nogil:
    """Replace `best` if a ray that turns in the path's last legs is earlier."""
    if path.n_legs == path.n_crossed:
        return
    cdef const Leg *first = &path.legs[path.n_crossed]
    cdef double gradient = (first.far_speed - first.near_speed) / first.thickness_km
    cdef bint falls_short = shoot(path, path.n_legs, 0, False).distance_km <= distance_km
    # A real gradient, unlike that of flattening alone, can fold the curve, so that a shallow and a deep ray arrive.
    cdef bint may_fold = falls_short and gradient * EARTH_RADIUS_KM > 2 * first.near_speed
    cdef double s
    cdef Arrival arrival
    cdef int attempt
    for attempt in range(1 + may_fold):
        s = aim_turning(path, distance_km, distance_km * gradient * (1e-3 if attempt else 1.0), falls_short)
        if s > 0:
            arrival = arrival_of(path, path.n_legs, s, distance_km, source_speed, up)
            # A turning ray beats a level run by so little that rounding could hide it.
            if arrival.time_s < best.time_s + 1e-12:
                best[0] = arrival


cdef Arrival branch_arrival(
    const Medium *medium, Leg *legs, Point source, Point sensor, Py_ssize_t branch, double distance_km
) noexcept nogil:
    """The earliest path whose deepest (or, above both ends, highest) point is in layer `branch`.

    Short of the critical distance this is the reflection, so that a branch is smooth and never too early.
    The layers of the two ends and those between them make one branch, the direct wave.
    """
    cdef bint source_is_lower = source.depth_km > sensor.depth_km or source.layer > sensor.layer
    cdef Point upper = sensor if source_is_lower else source, lower = source if source_is_lower else sensor
    cdef bint direct = upper.layer <= branch <= lower.layer, down = branch >= upper.layer
    cdef Path path
    cdef Arrival best
    path.legs = legs
    distance_km = max(distance_km, 1e-9)
    lay_path(medium, &path, upper, lower, lower if direct else edge_of(medium, branch, not down), down)
    best = arrival_of(
        &path, path.n_crossed, aim_crossing(&path, distance_km), distance_km, source.speed,
        source_is_lower if direct else not down,
    )
    try_turning(&path, distance_km, source.speed, not down, &best)
    if direct and edge_of(medium, upper.layer, False).speed > path.fastest:
        lay_path(medium, &path, upper, lower, upper, False)
        try_turning(&path, distance_km, source.speed, True, &best)
    return best


cdef void first_arrivals(
    const Medium *medium, Leg *legs, Bound *bounds, Point source, Point sensor, const double *distances_km,
    Py_ssize_t count, Arrival *arrivals, Py_ssize_t *branches,
) noexcept nogil:
    """The first arrival and its branch at each of some rising distances.

    Branches are solved in order of a cheap bound on their times, until no other can be earlier.
    """
    cdef bint source_is_lower = source.depth_km > sensor.depth_km or source.layer > sensor.layer, down
    cdef Point upper = sensor if source_is_lower else source, lower = source if source_is_lower else sensor
    cdef Py_ssize_t k, j, branch, best, n_bounds = 1
    cdef double speed, earliest_s
    cdef double latest_s = branch_arrival(medium, legs, source, sensor, lower.layer, distances_km[count - 1]).time_s
    cdef Path path
    cdef Arrival arrival
    path.legs = legs
    lay_path(medium, &path, upper, lower, lower, True)
    speed = max(path.fastest, edge_of(medium, lower.layer, True).speed, edge_of(medium, upper.layer, False).speed)
    bounds[0] = bound_of(&path, lower.layer, speed * (1 + 1e-12))
    bounds[0].nearest_km = 0
    for down in range(2):
        branch = lower.layer + 1 if down else upper.layer - 1
        while 0 <= branch < medium.n_layers:
            speed = max(edge_of(medium, branch, False).speed, edge_of(medium, branch, True).speed)
            if speed > max(upper.speed, lower.speed):
                lay_path(medium, &path, upper, lower, edge_of(medium, branch, not down), down)
                if speed >= path.fastest:
                    bounds[n_bounds] = bound_of(&path, branch, speed)
                    if bounds[n_bounds].intercept_s > latest_s:
                        break
                    n_bounds += 1
            branch += 1 if down else -1
    for k in range(count):
        arrivals[k].time_s, branches[k] = INFINITY, lower.layer
        for j in range(n_bounds):
            bounds[j].is_open = bounds[j].nearest_km <= distances_km[k]
        while True:
            best, earliest_s = -1, arrivals[k].time_s
            for j in range(n_bounds):
                if bounds[j].is_open and bounds[j].intercept_s + bounds[j].slowness * distances_km[k] < earliest_s:
                    best, earliest_s = j, bounds[j].intercept_s + bounds[j].slowness * distances_km[k]
            if best < 0:
                break
            bounds[best].is_open = False
            arrival = branch_arrival(medium, legs, source, sensor, bounds[best].branch, distances_km[k])
            if arrival.time_s < arrivals[k].time_s:
                arrivals[k], branches[k] = arrival, bounds[best].branch


cdef Bound bound_of(const Path *path, Py_ssize_t branch, double speed) noexcept nogil:
    """No ray of a branch runs level faster than `speed`, which so bounds its reach and its time."""
    cdef Ray ray = shoot(path, path.n_crossed, sqrt((speed - path.fastest) * (speed + path.fastest)), True)
    return Bound(branch, ray.distance_km, ray.time_s - ray.distance_km / speed, 1 / speed, True)
