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


cdef struct Table:
    Patch **cells  # [sheet, row, column]; NULL until first needed
    const double *row_tops_km  # n_rows + 1 of them
    Py_ssize_t n_rows
    const float *ellipticity_s  # [phase, depth, distance, order]; NULL for none
    const Py_ssize_t *sheet_phases
    void *filler
    const Patch *(*fill)(void *filler, Py_ssize_t cell) noexcept nogil
