# Least-time rays: aiming each branch at a distance, and finding the first among the branches.

from libc.math cimport INFINITY, fabs, sqrt
from table_layout cimport Arrival

include "ray_paths.pxi"

cdef double MISS_KM = 1e-7
cdef double LAST_STEP = 1e-4

cdef enum:
    MAX_STEPS = 60


cdef struct Bound:
    Py_ssize_t branch
    double nearest_km  # short of this the branch is a mere reflection
    double intercept_s
    double slowness
    bint is_open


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
