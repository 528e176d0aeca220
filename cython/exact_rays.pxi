# Least-time rays between two depths of a flattened Earth whose speed is linear within each segment.
#
# A ray is named by s, with s² = (speed at which it runs level)² - (fastest speed that it must cross)². Its cosines
# are then square roots of sums, which keeps grazing rays accurate. Derivatives are by the flattened depth.

from lanes cimport lane, lanes, lanes_all, lanes_at, lanes_max, lanes_of, lanes_root, lanes_sum
from libc.math cimport INFINITY, fabs, log1p, sqrt
from table_layout cimport Arrival

cdef double EARTH_RADIUS_KM = 6371.0
cdef double MISS_KM = 1e-7
cdef double LAST_STEP = 1e-4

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
    Py_ssize_t branch  # that the rest has been prepared for, or -1
    # Of the ray s = 0: how far it gets in the crossed legs, its intercept there, and how far it gets in all.
    double flattest_km
    double intercept_s
    double flattest_turning_km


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


cdef inline Arrival arrival_with(
    const Path *path, double s, double intercept_s, double distance_km, double source_speed, bint leaves_upward
) noexcept nogil:
    cdef double slowness = 1 / sqrt(path.fastest * path.fastest + s * s)
    cdef double vertical = steepness(path, s, source_speed) * slowness / source_speed
    return Arrival(intercept_s + slowness * distance_km, slowness, vertical if leaves_upward else -vertical)


cdef Arrival arrival_of(
    const Path *path, Py_ssize_t n_legs, double s, double distance_km, double source_speed, bint leaves_upward
) noexcept nogil:
    """Whatever distance the ray falls short by, it runs level: a head wave or a diffraction."""
    cdef Ray ray = shoot(path, n_legs, s, True)
    return arrival_with(path, s, ray.time_s, distance_km - ray.distance_km, source_speed, leaves_upward)


cdef inline bint is_last_step(const Ray *ray, double distance_km, double s, double *step) noexcept nogil:
    """A short Newton step leaves an error of about its square, and need not be tried. A ray that hits needs none."""
    cdef double miss_km = fabs(ray.distance_km - distance_km)
    if miss_km < LAST_STEP * distance_km and fabs(step[0]) < LAST_STEP * s:
        return True
    if miss_km < MISS_KM:
        step[0] = 0
    return miss_km < MISS_KM


cdef double aim_crossing(const Path *path, double distance_km) noexcept nogil:
    """The ray that covers the distance in the crossed legs alone. The flattest must go beyond it."""
    cdef double low = 0, high = 0, s, step
    cdef Py_ssize_t k
    cdef Ray ray
    for k in range(path.n_crossed):
        high += path.legs[k].thickness_km * (path.legs[k].near_speed + path.legs[k].far_speed) / (2 * distance_km)
    s = high
    for k in range(MAX_STEPS):
        ray = shoot(path, path.n_crossed, s, False)
        low, high = (s, high) if ray.distance_km > distance_km else (low, s)
        # Newton's method on the reciprocal of the distance, which is nearly linear in s.
        step = (distance_km - ray.distance_km) / ray.growth * ray.distance_km / distance_km
        if is_last_step(&ray, distance_km, s, &step):
            return s + step
        s += step
        if not low < s < high:
            s = 0.75 * low + 0.25 * high
    return s


cdef Arrival crossing_arrival(const Path *path, double distance_km, double source_speed, bint up) noexcept nogil:
    if path.flattest_km <= distance_km:
        return arrival_with(path, 0, path.intercept_s, distance_km, source_speed, up)
    return arrival_of(path, path.n_crossed, aim_crossing(path, distance_km), distance_km, source_speed, up)


cdef double aim_turning(const Path *path, double distance_km, double s, bint flattest_falls_short) noexcept nogil:
    """From a first guess, a turning ray on a forward branch that covers the distance, or -1 if there is none.

    If even the ray that grazes the far edge of the layer falls short, it is that one.
    """
    cdef double far = path.legs[path.n_legs - 1].far_speed
    cdef double grazing = sqrt((far - path.fastest) * (far + path.fastest)), low = 0, high = INFINITY, step
    cdef bint bracketed = flattest_falls_short
    cdef Ray ray
    for _ in range(MAX_STEPS):
        s = min(s, grazing)
        ray = shoot(path, path.n_legs, s, False)
        step = (distance_km - ray.distance_km) / ray.growth
        if s == grazing and ray.distance_km < distance_km:
            break
        if is_last_step(&ray, distance_km, s, &step):
            return min(s + step, grazing)
        if ray.distance_km < distance_km:
            low, bracketed = s, True
        else:
            high = s
        s += step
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
    cdef bint falls_short = path.flattest_turning_km <= distance_km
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


cdef void prepare(Path *path) noexcept nogil:
    """What every distance needs to know of a path."""
    cdef Ray level = shoot(path, path.n_crossed, 0, True)
    path.flattest_km, path.intercept_s = level.distance_km, level.time_s - level.distance_km / path.fastest
    path.flattest_turning_km = level.distance_km
    if path.n_legs > path.n_crossed and path.legs[path.n_crossed].near_speed < path.fastest:
        path.flattest_turning_km = shoot(path, path.n_legs, 0, False).distance_km


cdef Arrival branch_arrival(
    const Medium *medium, Path *path, Point source, Point sensor, Py_ssize_t branch, double distance_km
) noexcept nogil:
    """The earliest path whose deepest (or, above both ends, highest) point is in layer `branch`.

    Short of the critical distance this is the reflection, so that a branch is smooth and never too early.
    The layers of the two ends and those between them make one branch, the direct wave.
    `path` is laid only if it is not yet that of `branch`, so forget its branch when the ends change.
    """
    cdef bint source_is_lower = source.depth_km > sensor.depth_km or source.layer > sensor.layer
    cdef Point upper = sensor if source_is_lower else source, lower = source if source_is_lower else sensor
    cdef bint direct = upper.layer <= branch <= lower.layer, down = branch >= upper.layer
    cdef Arrival best
    distance_km = max(distance_km, 1e-9)
    if path.branch != branch:
        lay_path(medium, path, upper, lower, lower if direct else edge_of(medium, branch, not down), down)
        prepare(path)
        path.branch = branch
    best = crossing_arrival(path, distance_km, source.speed, source_is_lower if direct else not down)
    try_turning(path, distance_km, source.speed, not down, &best)
    if direct and edge_of(medium, upper.layer, False).speed > path.fastest:
        lay_path(medium, path, upper, lower, upper, False)
        prepare(path)
        try_turning(path, distance_km, source.speed, True, &best)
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
    cdef Point reached, entry
    cdef Path path
    cdef Arrival arrival
    path.legs, path.branch = legs, -1
    cdef double latest_s = branch_arrival(medium, &path, source, sensor, lower.layer, distances_km[count - 1]).time_s
    join_ends(medium, &path, upper, lower)
    speed = max(path.fastest, edge_of(medium, lower.layer, True).speed, edge_of(medium, upper.layer, False).speed)
    bounds[0] = bound_of(&path, lower.layer, speed * (1 + 1e-12))
    bounds[0].nearest_km = 0
    for down in range(2):
        join_ends(medium, &path, upper, lower)
        reached, branch = lower if down else upper, lower.layer + 1 if down else upper.layer - 1
        while 0 <= branch < medium.n_layers:
            speed = max(edge_of(medium, branch, False).speed, edge_of(medium, branch, True).speed)
            if speed > max(upper.speed, lower.speed):
                entry = edge_of(medium, branch, not down)
                go_on(medium, &path, reached, entry, 2)
                reached = entry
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
            arrival = branch_arrival(medium, &path, source, sensor, bounds[best].branch, distances_km[k])
            if arrival.time_s < arrivals[k].time_s:
                arrivals[k], branches[k] = arrival, bounds[best].branch


cdef Bound bound_of(const Path *path, Py_ssize_t branch, double speed) noexcept nogil:
    """No ray of a branch runs level faster than `speed`, which so bounds its reach and its time."""
    cdef Ray ray = shoot(path, path.n_crossed, sqrt((speed - path.fastest) * (speed + path.fastest)), True)
    return Bound(branch, ray.distance_km, ray.time_s - ray.distance_km / speed, 1 / speed, True)
