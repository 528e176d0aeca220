# The layout of a travel-time table, shared by the kernel that fills it and those that read it.
#
# A sheet serves one phase and one band of sensor depths. It is cut into rows of source depth, which never straddle an
# interface, and columns of distance, evenly spaced in its square root. A cell holds one patch for each branch of the
# travel-time curve that arrives first somewhere in it, so that crossovers stay sharp.

cdef enum:
    COLUMNS_PER_ROOT_KM = 5
    N_COLUMNS = 712  # reaches the antipode
    COLUMNS_PER_TILE = 8
    # The nodes of the ellipticity corrections; traveltime/fans.py has the same.
    NODE_DEPTH_KM = 50
    N_NODE_DEPTHS = 17
    NODE_DISTANCE_KM = 100
    N_NODE_DISTANCES = 203
    MAP_DEGREE = 7  # traveltime/grids.py has the same


cdef struct Arrival:
    double time_s
    double per_km  # derivative with distance
    double per_depth_km  # derivative with the depth of the source


# The square of the time, which is exactly quadratic for a straight ray or a head wave, as a polynomial in x (km past
# `start_km`), y (km below the top of the row) and the sensor's km below the top of its band. For each power of the
# last, the terms are 1, x, x², x³; y, yx, yx², yx³; y², y²x, y³, y³x.
cdef struct Patch:
    double terms[3][12]
    double start_km
    Py_ssize_t n_following  # further patches of this cell, stored next
    double padding[2]  # to five whole cache lines


# Times at the nodes [x, y, depth] of a map, or of a section, which has one x and the distance for y.
cdef struct Grid:
    const void *times
    Py_ssize_t counts[3]
    double origin_km[3]
    double step_km[3]
    double per_km[3]
    double sensor_km[3]
    double slowness  # around the sensor
    double factor  # on every time
    bint is_section
    bint is_double
    bint has_holes  # set on reading a node that holds no time


# x and y on the map are polynomials in the parts of a unit normal along two axes.
cdef struct Grids:
    Grid *grids
    double axes[2][3]
    double map_terms[2][MAP_DEGREE + 1][MAP_DEGREE + 1]


cdef struct Table:
    const Grids *grids  # NULL, unless these stand in for all the rest
    Patch **cells  # [sheet, row, column]; NULL until first needed
    const double *row_tops_km  # n_rows + 1 of them
    Py_ssize_t n_rows
    const float *ellipticity_s  # [phase, depth, distance, order]; NULL for none
    const Py_ssize_t *sheet_phases
    void *filler
    const Patch *(*fill)(void *filler, Py_ssize_t cell) noexcept nogil
