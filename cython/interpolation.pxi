# Travel times and their derivatives from one source to many sensors, read from a table.

from cpython.pycapsule cimport PyCapsule_GetPointer
from lanes cimport lane, lanes, lanes_all, lanes_at, lanes_of, lanes_put, lanes_sum, load_published, padded
from libc.math cimport asin, sqrt
from table_layout cimport COLUMNS_PER_ROOT_KM, N_COLUMNS, Patch, Table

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
    double *time_s
    double *per_east_km
    double *per_north_km
    double *per_depth_km


cdef enum:
    N_RAY_ARRAYS = 13


cdef void lay_out_rays(Rays *rays, object capsule, double[:, ::1] room):
    rays.table = <const Table *>PyCapsule_GetPointer(capsule, b"fastloc.table")
    rays.x, rays.y, rays.z, rays.below_km = &room[0, 0], &room[1, 0], &room[2, 0], &room[3, 0]
    rays.sheet_start = <Py_ssize_t *>&room[4, 0]
    rays.distance_km, rays.toward_east, rays.toward_north = &room[5, 0], &room[6, 0], &room[7, 0]
    rays.column, rays.time_s = &room[8, 0], &room[9, 0]
    rays.per_east_km, rays.per_north_km, rays.per_depth_km = &room[10, 0], &room[11, 0], &room[12, 0]


cdef inline void set_sensor(Rays *rays, Py_ssize_t k, const double *sensor) noexcept nogil:
    """`sensor` holds x, y, z, the depth below the top of its band, and its sheet."""
    rays.x[k], rays.y[k], rays.z[k], rays.below_km[k] = sensor[0], sensor[1], sensor[2], sensor[3]
    rays.sheet_start[k] = <Py_ssize_t>sensor[4] * rays.table.n_rows * N_COLUMNS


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
                distance_km[k] = MEAN_DIAMETER_KM * asin(min(sqrt(column[k]) / MEAN_DIAMETER_KM, 1.0))
                scale = 1 / sqrt(toward_east[k] * toward_east[k] + toward_north[k] * toward_north[k] + 1e-20)
                toward_east[k] *= scale
                toward_north[k] *= scale


cdef inline Py_ssize_t row_of(const Table *table, double depth_km) noexcept nogil:
    cdef Py_ssize_t row = 0, count = table.n_rows, half
    while count > 1:
        half = count // 2
        row += half * (table.row_tops_km[row + half] <= depth_km)
        count -= half
    return row


cdef void read_times(const Rays *rays, double depth_km) noexcept nogil:
    """Times and derivatives at the distances last measured."""
    cdef const Table *table = rays.table
    cdef Py_ssize_t row = row_of(table, depth_km), n = rays.count, k, cell
    cdef double y = depth_km - table.row_tops_km[row], x, below, square, least, scale
    cdef lanes y_powers = lanes_of(y * y, y * y, y * y * y, y * y * y)
    cdef lanes y_slopes = lanes_of(2 * y, 2 * y, 3 * y * y, 3 * y * y)
    cdef lanes flat, linear, curved, cubic, slope
    cdef const Patch *patch
    cdef double *column = rays.column
    cdef double *time_s = rays.time_s
    cdef double *per_km = rays.per_east_km
    cdef double *per_depth_km = rays.per_depth_km
    for k in range(padded(n)):
        column[k] = sqrt(rays.distance_km[k]) * <double>COLUMNS_PER_ROOT_KM
    for k in range(n):
        # The comparison also turns a NaN into a valid column.
        cell = rays.sheet_start[k] + row * N_COLUMNS + (<Py_ssize_t>column[k] if column[k] < N_COLUMNS else 0)
        patch = <const Patch *>load_published(<void **>&table.cells[cell])
        if not patch:
            patch = table.fill(table.filler, cell)
        x, below, least = rays.distance_km[k] - patch.start_km, rays.below_km[k], 1e300
        while True:
            flat = lanes_at(&patch.terms[1][0]) + below * lanes_at(&patch.terms[2][0])
            linear = lanes_at(&patch.terms[1][4]) + below * lanes_at(&patch.terms[2][4])
            curved = lanes_at(&patch.terms[1][8]) + below * lanes_at(&patch.terms[2][8])
            flat = lanes_at(&patch.terms[0][0]) + below * flat
            linear = lanes_at(&patch.terms[0][4]) + below * linear
            curved = lanes_at(&patch.terms[0][8]) + below * curved
            cubic = flat + y * linear
            slope = curved * y_slopes
            curved = curved * y_powers
            scale = lane(cubic, 1) + (lane(curved, 1) + lane(curved, 3))
            square = lane(cubic, 0) + (lane(curved, 0) + lane(curved, 2)) + x * (
                scale + x * (lane(cubic, 2) + x * lane(cubic, 3))
            )
            if square < least:
                least = square
                per_km[k] = scale + x * (2 * lane(cubic, 2) + 3 * x * lane(cubic, 3))
                per_depth_km[k] = lane(linear, 0) + (lane(slope, 0) + lane(slope, 2)) + x * (
                    lane(linear, 1) + (lane(slope, 1) + lane(slope, 3)) + x * (lane(linear, 2) + x * lane(linear, 3))
                )
            if not patch.n_following:
                break
            patch += 1
        time_s[k] = max(least, 1e-12)
    for k in range(n, padded(n)):
        time_s[k], per_km[k], per_depth_km[k] = 1, 0, 0
    for k in range(padded(n)):
        time_s[k] = sqrt(time_s[k])
    for k in range(0, padded(n), 4):
        flat = lanes_all(0.5) / lanes_at(time_s + k)
        slope = -flat * lanes_at(per_km + k)
        lanes_put(per_depth_km + k, flat * lanes_at(per_depth_km + k))
        lanes_put(rays.per_north_km + k, slope * lanes_at(rays.toward_north + k))
        lanes_put(rays.per_east_km + k, slope * lanes_at(rays.toward_east + k))


cdef inline void trace(const Rays *rays, const Source *source) noexcept nogil:
    measure_distances(rays, source.normal)
    read_times(rays, source.depth_km)
