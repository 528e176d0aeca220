# Travel times and their derivatives from one source to many sensors, each with a grid of times of its own.
#
# What is interpolated is (t - s r) / (r + h), where r is the straight distance to the sensor, s the slowness around it
# and h the size of a cell. That is nearly constant where t is a sharp cone, so cells leave little mark on the
# derivatives. Beyond the grid it keeps its value at the edge, so that a search always finds a time.

from table_layout cimport MAP_DEGREE, Grid, Grids


cdef struct MapPoint:
    double km[2]
    double per_east_km[2]
    double per_north_km[2]


cdef MapPoint point_on_map(const Grids *grids, const double *normal) noexcept nogil:
    cdef Frame frame = frame_at(normal)
    cdef MapPoint point
    cdef double at[2]
    cdef double per_east[2]
    cdef double per_north[2]
    cdef double value, along_first, along_second, row, row_slope
    cdef int axis, i, j
    for axis in range(2):
        at[axis] = per_east[axis] = per_north[axis] = 0
        for i in range(3):
            at[axis] += grids.axes[axis][i] * normal[i]
            per_east[axis] += grids.axes[axis][i] * frame.east[i] / frame.east_radius_km
            per_north[axis] += grids.axes[axis][i] * frame.north[i] / frame.north_radius_km
    for axis in range(2):
        value = along_first = along_second = 0
        for i in range(MAP_DEGREE, -1, -1):
            row = row_slope = 0
            for j in range(MAP_DEGREE - i, -1, -1):
                row_slope, row = row_slope * at[1] + row, row * at[1] + grids.map_terms[axis][i][j]
            along_first, along_second = along_first * at[0] + value, along_second * at[0] + row_slope
            value = value * at[0] + row
        point.km[axis] = value
        point.per_east_km[axis] = along_first * per_east[0] + along_second * per_east[1]
        point.per_north_km[axis] = along_first * per_north[0] + along_second * per_north[1]
    return point


cdef struct Side:
    Py_ssize_t node  # the lower of the cell's two
    double share  # of the way to the other
    double per_km  # the derivative of that share


cdef inline Side side_of(const Grid *grid, int axis, double place_km) noexcept nogil:
    cdef double place = (place_km - grid.origin_km[axis]) * grid.per_km[axis], last = grid.counts[axis] - 1
    # The comparison also turns a NaN into a valid node.
    cdef double inside = min(place, last) if place > 0 else 0.0
    cdef Py_ssize_t node = <Py_ssize_t>min(inside, last - 1)
    return Side(node, inside - node, grid.per_km[axis] * (inside == place))


cdef inline double node_time(const Grid *grid, Py_ssize_t node) noexcept nogil:
    return (<const double *>grid.times)[node] if grid.is_double else (<const float *>grid.times)[node]


cdef inline lanes face_of(Grid *grid, Py_ssize_t plane, Side across, Side down) noexcept nogil:
    """The interpolated quantity at the corners (y, z), (y, z + 1), (y + 1, z) and (y + 1, z + 1) of one plane of x."""
    cdef Py_ssize_t row = grid.counts[2], node = (plane * grid.counts[1] + across.node) * row + down.node
    cdef double x = grid.origin_km[0] + plane * grid.step_km[0] - grid.sensor_km[0]
    cdef double y = grid.origin_km[1] + across.node * grid.step_km[1] - grid.sensor_km[1]
    cdef double z = grid.origin_km[2] + down.node * grid.step_km[2] - grid.sensor_km[2]
    cdef lanes dy = y + grid.step_km[1] * lanes_of(0, 0, 1, 1), dz = z + grid.step_km[2] * lanes_of(0, 1, 0, 1)
    cdef double time_s[4]
    cdef double range_km[4]
    cdef int k
    lanes_put(range_km, x * x + dy * dy + dz * dz)
    for k in range(4):
        range_km[k] = sqrt(range_km[k])
    for k in range(4):
        time_s[k] = node_time(grid, node + k // 2 * row + k % 2)
        if not 0 <= time_s[k] < 1e6:
            time_s[k], grid.has_holes = grid.slowness * range_km[k], True
    return (lanes_at(time_s) - grid.slowness * lanes_at(range_km)) / (lanes_at(range_km) + grid.step_km[2])


cdef void read_grids(const Rays *rays, const Source *source) noexcept nogil:
    """At the distances last measured. A sensor's `below_km` is the number of its grid."""
    cdef const Grids *grids = rays.table.grids
    cdef MapPoint point = point_on_map(grids, source.normal)
    cdef Grid *grid
    cdef Side along, across, down
    cdef lanes face, change, weights
    cdef double x, y, z, range_km, value, scale, per_x, per_y
    cdef Py_ssize_t k
    for k in range(padded(rays.count)):
        grid = &grids.grids[<Py_ssize_t>rays.below_km[k]]
        down = side_of(grid, 2, source.depth_km)
        if grid.is_section:
            x, y, across = 0, rays.distance_km[k], side_of(grid, 1, rays.distance_km[k])
            face, change = face_of(grid, 0, across, down), lanes_all(0)
        else:
            x, y = point.km[0] - grid.sensor_km[0], point.km[1] - grid.sensor_km[1]
            along, across = side_of(grid, 0, point.km[0]), side_of(grid, 1, point.km[1])
            face = face_of(grid, along.node, across, down)
            change = face_of(grid, along.node + 1, across, down) - face
            face, change = face + along.share * change, along.per_km * change
        z = source.depth_km - grid.sensor_km[2]
        range_km = sqrt(x * x + y * y + z * z + 1e-20)
        weights = lanes_of(1 - across.share, 1 - across.share, across.share, across.share)
        rays.per_depth_km[k] = down.per_km * lanes_sum(face * weights * lanes_of(-1, 1, -1, 1))
        change = change * weights
        weights = lanes_of(1 - down.share, down.share, 1 - down.share, down.share)
        face, change = face * weights, change * weights
        per_y = (lane(face, 2) + lane(face, 3)) - (lane(face, 0) + lane(face, 1))
        value = lane(face, 0) + lane(face, 1) + across.share * per_y
        scale, value = grid.factor * (range_km + grid.step_km[2]), value * grid.factor
        rays.time_s[k] = grid.factor * grid.slowness * range_km + value * (range_km + grid.step_km[2])
        value = (grid.factor * grid.slowness + value) / range_km
        per_x, per_y = value * x + scale * lanes_sum(change), value * y + scale * across.per_km * per_y
        rays.per_depth_km[k] = value * z + scale * rays.per_depth_km[k]
        if grid.is_section:
            rays.per_east_km[k], rays.per_north_km[k] = -per_y * rays.toward_east[k], -per_y * rays.toward_north[k]
        else:
            rays.per_east_km[k] = per_x * point.per_east_km[0] + per_y * point.per_east_km[1]
            rays.per_north_km[k] = per_x * point.per_north_km[0] + per_y * point.per_north_km[1]
