# Travel times and their derivatives from one source to many sensors, read from a table.

from cpython.pycapsule cimport PyCapsule_GetPointer
from lanes cimport (
    lane, lanes, lanes_all, lanes_at, lanes_of, lanes_put, lanes_transpose, load_published, padded, prefetch
)
from libc.math cimport atan2, sqrt
from table_layout cimport (
    COLUMNS_PER_ROOT_KM, N_COLUMNS, N_NODE_DEPTHS, N_NODE_DISTANCES, NODE_DEPTH_KM, NODE_DISTANCE_KM, Patch, Table
)

cdef double EQUATOR_KM = 6378.137
cdef double ECCENTRICITY_2 = 0.00669437999014
cdef double MEAN_DIAMETER_KM = 2 * 6371.0
cdef double SERIES_REACH_KM = 1500.0


# A source is placed by the ellipsoid's unit normal, which has no trouble at the poles or at 180°.
cdef struct Source:
    double normal[3]
    double depth_km
    double time_s


cdef struct Frame:
    double surface[3]  # km from the Earth's centre
    double east[3]
    double north[3]
    double east_radius_km
    double north_radius_km


# One array a quantity, with an entry a sensor, padded to a whole number of lanes.
cdef struct Rays:
    const Table *table
    Py_ssize_t count
    double *x  # the sensor's point on the ellipsoid
    double *y
    double *z
    double *below_km  # the sensor's depth below the top of its band
    Py_ssize_t *sheet_start
    double *distance_km
    double *toward_east  # minus the derivatives of the distance
    double *toward_north
    double *column
    const Patch **patches
    Py_ssize_t *crossing
    double *time_s
    double *per_east_km
    double *per_north_km
    double *per_depth_km


cdef enum:
    N_RAY_ARRAYS = 15


cdef void lay_out_rays(Rays *rays, object capsule, double[:, ::1] room):
    rays.table = <const Table *>PyCapsule_GetPointer(capsule, b"fastloc.table")
    rays.x, rays.y, rays.z, rays.below_km = &room[0, 0], &room[1, 0], &room[2, 0], &room[3, 0]
    rays.sheet_start, rays.patches = <Py_ssize_t *>&room[4, 0], <const Patch **>&room[13, 0]
    rays.crossing = <Py_ssize_t *>&room[14, 0]
    rays.distance_km, rays.toward_east, rays.toward_north = &room[5, 0], &room[6, 0], &room[7, 0]
    rays.column, rays.time_s = &room[8, 0], &room[9, 0]
    rays.per_east_km, rays.per_north_km, rays.per_depth_km = &room[10, 0], &room[11, 0], &room[12, 0]


cdef inline void set_sensors(Rays *rays, const double *sensors, Py_ssize_t count) noexcept nogil:
    """Take the rows of `sensors` whose numbers are in `sheet_start`, and pad with the first.

    A row holds x, y, z, the depth below the top of the sensor's band, and its sheet.
    """
    cdef Py_ssize_t *chosen = rays.sheet_start
    cdef Py_ssize_t first, k, sheet_size = rays.table.n_rows * N_COLUMNS
    cdef const double *sensor
    cdef lanes rows[4]
    rays.count = count
    for k in range(count, padded(count)):
        chosen[k] = chosen[0]
    for first in range(0, padded(count), 4):
        for k in range(4):
            sensor = sensors + 5 * chosen[first + k]
            rows[k], chosen[first + k] = lanes_at(sensor), <Py_ssize_t>sensor[4] * sheet_size
        lanes_transpose(rows)
        lanes_put(rays.x + first, rows[0])
        lanes_put(rays.y + first, rows[1])
        lanes_put(rays.z + first, rows[2])
        lanes_put(rays.below_km + first, rows[3])


cdef inline Frame frame_at(const double *normal) noexcept nogil:
    cdef Frame frame
    cdef double squeeze = 1 - ECCENTRICITY_2 * normal[2] * normal[2]
    cdef double across = sqrt(normal[0] * normal[0] + normal[1] * normal[1])
    frame.east_radius_km = EQUATOR_KM / sqrt(squeeze)
    frame.north_radius_km = frame.east_radius_km * (1 - ECCENTRICITY_2) / squeeze
    frame.surface[0], frame.surface[1] = frame.east_radius_km * normal[0], frame.east_radius_km * normal[1]
    frame.surface[2] = frame.east_radius_km * (1 - ECCENTRICITY_2) * normal[2]
    frame.east[0], frame.east[1] = (-normal[1] / across, normal[0] / across) if across > 0 else (0.0, 1.0)
    frame.east[2] = 0
    frame.north[0], frame.north[1], frame.north[2] = -normal[2] * frame.east[1], normal[2] * frame.east[0], across
    return frame


cdef inline void set_normal(Source *source, double x, double y, double z) noexcept nogil:
    cdef double scale = 1 / sqrt(x * x + y * y + z * z)
    source.normal[0], source.normal[1], source.normal[2] = x * scale, y * scale, z * scale


cdef inline void move_epicentre(Source *source, double east_km, double north_km) noexcept nogil:
    cdef Frame frame = frame_at(source.normal)
    cdef double east = east_km / frame.east_radius_km, north = north_km / frame.north_radius_km
    set_normal(
        source,
        source.normal[0] + east * frame.east[0] + north * frame.north[0],
        source.normal[1] + east * frame.east[1] + north * frame.north[1],
        source.normal[2] + north * frame.north[2],
    )


cdef void measure_distances(const Rays *rays, const double *normal) noexcept nogil:
    """The chord between the points on the ellipsoid, bent into an arc: within 1 cm of the geodesic at 150 km."""
    cdef Frame frame = frame_at(normal)
    cdef double *distance_km = rays.distance_km
    cdef double *toward_east = rays.toward_east
    cdef double *toward_north = rays.toward_north
    cdef double *column = rays.column
    cdef double chord, sine_2, scale
    cdef lanes dx, dy, dz
    cdef Py_ssize_t k, n = padded(rays.count), n_far = 0
    for k in range(0, n, 4):
        dx = lanes_at(rays.x + k) - frame.surface[0]
        dy = lanes_at(rays.y + k) - frame.surface[1]
        dz = lanes_at(rays.z + k) - frame.surface[2]
        lanes_put(column + k, dx * dx + dy * dy + dz * dz + 1e-20)
        lanes_put(toward_east + k, dx * frame.east[0] + dy * frame.east[1])
        lanes_put(toward_north + k, dx * frame.north[0] + dy * frame.north[1] + dz * frame.north[2])
    for k in range(n):
        sine_2 = column[k] * (1 / (MEAN_DIAMETER_KM * MEAN_DIAMETER_KM))
        chord = sqrt(column[k])
        distance_km[k] = chord * (1 + sine_2 * (1.0 / 6 + sine_2 * (3.0 / 40 + sine_2 * (15.0 / 336))))
        scale = (1 + sine_2 * (0.5 + sine_2 * 0.375)) / chord
        toward_east[k] *= scale
        toward_north[k] *= scale
        n_far += chord > SERIES_REACH_KM
    if n_far:
        for k in range(n):
            if distance_km[k] > SERIES_REACH_KM:
                measure_far(rays, k, &frame)


cdef void measure_far(const Rays *rays, Py_ssize_t k, Frame *frame) noexcept nogil:
    """The geocentric angle times the mean radius of the two ends, which joins the bent chord within 30 m."""
    cdef const double *source = frame.surface
    cdef double radius_km = sqrt(source[0] * source[0] + source[1] * source[1] + source[2] * source[2])
    cdef double along = (rays.x[k] * source[0] + rays.y[k] * source[1] + rays.z[k] * source[2]) / radius_km
    cdef double x = rays.x[k] - along / radius_km * source[0], y = rays.y[k] - along / radius_km * source[1]
    cdef double z = rays.z[k] - along / radius_km * source[2], across = sqrt(x * x + y * y + z * z + 1e-20)
    rays.distance_km[k] = atan2(across, along) * 0.5 * (radius_km + sqrt(along * along + across * across))
    rays.toward_east[k] = (x * frame.east[0] + y * frame.east[1]) / across
    rays.toward_north[k] = (x * frame.north[0] + y * frame.north[1] + z * frame.north[2]) / across


cdef inline Py_ssize_t row_of(const Table *table, double depth_km) noexcept nogil:
    cdef Py_ssize_t row = 0, count = table.n_rows, half
    while count > 1:
        half = count // 2
        row += half * (table.row_tops_km[row + half] <= depth_km)
        count -= half
    return row


cdef struct Squares:
    lanes value
    lanes per_km
    lanes per_depth_km


cdef inline Squares read_four(const Patch **patches, lanes distance_km, const double *below, double y) noexcept nogil:
    """Squared times and their slopes from four patches: along each one's terms for the sensor's depth, then across."""
    cdef lanes c[12]
    cdef lanes x = distance_km - lanes_of(
        patches[0].start_km, patches[1].start_km, patches[2].start_km, patches[3].start_km
    )
    cdef Squares squares
    cdef int group, k
    for group in range(0, 12, 4):
        for k in range(4):
            c[group + k] = lanes_at(&patches[k].terms[0][group]) + below[k] * (
                lanes_at(&patches[k].terms[1][group]) + below[k] * lanes_at(&patches[k].terms[2][group])
            )
        lanes_transpose(c + group)
    squares.per_depth_km = c[4] + x * (c[5] + x * (c[6] + x * c[7])) + y * (
        2.0 * (c[8] + x * c[9]) + 3 * y * (c[10] + x * c[11])
    )
    c[0], c[1] = c[0] + y * (c[4] + y * (c[8] + y * c[10])), c[1] + y * (c[5] + y * (c[9] + y * c[11]))
    c[2], c[3] = c[2] + y * c[6], c[3] + y * c[7]
    squares.value = c[0] + x * (c[1] + x * (c[2] + x * c[3]))
    squares.per_km = c[1] + x * (2.0 * c[2] + 3.0 * x * c[3])
    return squares


cdef Py_ssize_t find_patches(const Rays *rays, Py_ssize_t row) noexcept nogil:
    """Each ray's first patch. Lists the rays whose cells hold more, and returns their number."""
    cdef const Table *table = rays.table
    cdef Patch **cells = table.cells + row * N_COLUMNS
    cdef const Patch *patch
    cdef const Patch **patches = rays.patches
    cdef Py_ssize_t *crossing = rays.crossing
    cdef double *column = rays.column
    cdef Py_ssize_t k, cell, n = padded(rays.count), n_crossing = 0
    cdef double place
    cdef size_t line
    for k in range(n):
        place = sqrt(rays.distance_km[k]) * <double>COLUMNS_PER_ROOT_KM
        # The comparison also turns a NaN into a valid column.
        column[k] = place if place < N_COLUMNS else 0.0
    for k in range(n):
        cell = rays.sheet_start[k] + <Py_ssize_t>column[k]
        patch = <const Patch *>load_published(<void **>&cells[cell])
        if not patch:
            patch = table.fill(table.filler, row * N_COLUMNS + cell)
        # A table outgrows the nearer caches, so ask for every patch before using the first.
        for line in range(0, sizeof(Patch), 64):
            prefetch(<const char *>patch + line)
        patches[k] = patch
    for k in range(rays.count):
        crossing[n_crossing] = k
        n_crossing += patches[k].n_following > 0
    return n_crossing


cdef void read_later_branches(const Rays *rays, Py_ssize_t n_crossing, double y) noexcept nogil:
    """Near a crossover, keep the earliest branch. Taking these rays apart leaves the common case free of branching."""
    cdef const Patch *patches[4]
    cdef double distance_km[4]
    cdef double below_km[4]
    cdef double found[3][4]
    cdef Py_ssize_t first, place, k, n_left
    cdef Squares squares
    cdef bint is_earlier
    while n_crossing:
        n_left = 0
        for first in range(0, n_crossing, 4):
            for place in range(4):
                k = rays.crossing[min(first + place, n_crossing - 1)]
                patches[place] = rays.patches[k] + 1
                distance_km[place], below_km[place] = rays.distance_km[k], rays.below_km[k]
            squares = read_four(patches, lanes_at(distance_km), below_km, y)
            lanes_put(found[0], squares.value)
            lanes_put(found[1], squares.per_km)
            lanes_put(found[2], squares.per_depth_km)
            for place in range(min(4, n_crossing - first)):
                k = rays.crossing[first + place]
                is_earlier = found[0][place] < rays.time_s[k]
                rays.time_s[k] = min(found[0][place], rays.time_s[k])
                rays.per_east_km[k] += is_earlier * (found[1][place] - rays.per_east_km[k])
                rays.per_depth_km[k] += is_earlier * (found[2][place] - rays.per_depth_km[k])
                rays.patches[k], rays.crossing[n_left] = patches[place], k
                n_left += patches[place].n_following > 0
        n_crossing = n_left


cdef void read_times(const Rays *rays, double depth_km) noexcept nogil:
    """Times and derivatives at the distances last measured. The padding must hold valid sensors."""
    cdef Py_ssize_t row = row_of(rays.table, depth_km), n = padded(rays.count), k
    cdef Py_ssize_t n_crossing = find_patches(rays, row)
    cdef double y = depth_km - rays.table.row_tops_km[row]
    cdef double *time_s = rays.time_s
    cdef double *per_km = rays.per_east_km
    cdef double *per_depth_km = rays.per_depth_km
    cdef Squares squares
    cdef lanes half_inverse, slowness
    for k in range(0, n, 4):
        squares = read_four(rays.patches + k, lanes_at(rays.distance_km + k), rays.below_km + k, y)
        lanes_put(time_s + k, squares.value)
        lanes_put(per_km + k, squares.per_km)
        lanes_put(per_depth_km + k, squares.per_depth_km)
    read_later_branches(rays, n_crossing, y)
    for k in range(n):
        time_s[k] = sqrt(max(time_s[k], 1e-12))
    for k in range(0, n, 4):
        half_inverse = lanes_all(0.5) / lanes_at(time_s + k)
        slowness = half_inverse * lanes_at(per_km + k)
        lanes_put(per_depth_km + k, half_inverse * lanes_at(per_depth_km + k))
        lanes_put(rays.per_north_km + k, -slowness * lanes_at(rays.toward_north + k))
        lanes_put(rays.per_east_km + k, -slowness * lanes_at(rays.toward_east + k))


cdef void add_ellipticity(const Rays *rays, const Source *source) noexcept nogil:
    """The corrections change too slowly to matter to the derivatives."""
    cdef double sine = source.normal[2], cosine_2 = max(1 - sine * sine, 0.0)
    cdef double zonal = 1.5 * sine * sine - 0.5, tesseral = sine * sqrt(3 * cosine_2), sectoral = sqrt(0.75) * cosine_2
    cdef double down = min(source.depth_km / <double>NODE_DEPTH_KM, N_NODE_DEPTHS - 1.000001), along, north, east
    cdef double per_start = 1.0 / (rays.table.n_rows * N_COLUMNS), weight
    cdef Py_ssize_t level = <Py_ssize_t>down if down > 0 else 0, k, column, corner, phase
    cdef const float *node
    down = down - level if down > 0 else 0
    for k in range(rays.count):
        along = rays.distance_km[k] / <double>NODE_DISTANCE_KM
        column = <Py_ssize_t>along if along < N_NODE_DISTANCES - 1 else 0
        along, north, east = along - column, rays.toward_north[k], rays.toward_east[k]
        phase = rays.table.sheet_phases[<Py_ssize_t>(rays.sheet_start[k] * per_start + 0.5)]
        for corner in range(4):
            node = rays.table.ellipticity_s + 3 * (
                (phase * N_NODE_DEPTHS + level + corner // 2) * N_NODE_DISTANCES + column + corner % 2
            )
            weight = (down if corner // 2 else 1 - down) * (along if corner % 2 else 1 - along)
            rays.time_s[k] += weight * (
                node[0] * zonal + node[1] * tesseral * north + node[2] * sectoral * (north * north - east * east)
            )


include "grid_times.pxi"


cdef inline void trace(const Rays *rays, const Source *source) noexcept nogil:
    measure_distances(rays, source.normal)
    if rays.table.grids:
        read_grids(rays, source)
        return
    read_times(rays, source.depth_km)
    if rays.table.ellipticity_s:
        add_ellipticity(rays, source)
