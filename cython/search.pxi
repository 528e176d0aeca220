# Finding the deepest of an event's minima: a start from the picks alone, other epicentres, and other depths.

from libc.math cimport atan2, cos, exp, sin

include "descent.pxi"

cdef double ROUGH = 0.3  # the tolerance, in standard errors, of a descent that is only compared with others
cdef double START_DEPTH_KM = 8.0
# Half the 90 % point of chi-squared with two degrees of freedom: a rival this close in cost cannot be ruled out.
cdef double RIVAL_COST = 2.3

cdef enum:
    MOST_DEPTHS = 64


cdef Source start_from_picks(Event *event, double depth_km) noexcept nogil:
    """Between the sensors of the three earliest picks, and a little aside in case all sensors lie on one line."""
    cdef Py_ssize_t earliest[3]
    cdef Py_ssize_t k, place, n = event.rays.count
    cdef double x = 0, y = 0, z = 0
    cdef Source source
    for k in range(n):
        event.spare[k] = event.observed_s[k]
    for place in range(3):
        earliest[place] = 0
        for k in range(n):
            if event.spare[k] < event.spare[earliest[place]]:
                earliest[place] = k
        k = earliest[place]
        event.spare[k] = INFINITY
        x += (3 - place) * event.rays.x[k]
        y += (3 - place) * event.rays.y[k]
        z += (3 - place) * event.rays.z[k]
    set_normal(&source, x, y, z / (1 - ECCENTRICITY_2))
    move_epicentre(&source, 0.37, 0.61)
    source.depth_km, source.time_s = depth_km, 0
    return source


cdef inline double separation_km(const Source *first, const Source *second) noexcept nogil:
    return 0.5 * MEAN_DIAMETER_KM * sqrt(
        (first.normal[0] - second.normal[0]) ** 2
        + (first.normal[1] - second.normal[1]) ** 2
        + (first.normal[2] - second.normal[2]) ** 2
    )


# The sensors as seen from a source, in km east and north of it.
cdef struct Spread:
    double east_km
    double north_km
    double elongation[2]  # at twice the angle from east of the direction in which they spread most
    double along_km
    double across_km
    double one_sidedness  # 0 if they surround the source, 1 if all lie in one direction


cdef Spread spread_of(const Rays *rays) noexcept nogil:
    cdef double east, north, ee = 0, nn = 0, en = 0, mean_east = 0, mean_north = 0, east_km = 0, north_km = 0
    cdef double half_difference
    cdef Py_ssize_t k, n = rays.count
    cdef Spread spread
    for k in range(n):
        east, north = rays.toward_east[k] * rays.distance_km[k], rays.toward_north[k] * rays.distance_km[k]
        east_km, north_km = east_km + east, north_km + north
        ee, nn, en = ee + east * east, nn + north * north, en + east * north
        mean_east, mean_north = mean_east + rays.toward_east[k], mean_north + rays.toward_north[k]
    spread.east_km, spread.north_km = east_km / n, north_km / n
    ee, nn = ee / n - spread.east_km ** 2, nn / n - spread.north_km ** 2
    en = en / n - spread.east_km * spread.north_km
    half_difference = sqrt(0.25 * (ee - nn) ** 2 + en * en)
    spread.elongation[0], spread.elongation[1] = ee - nn, 2 * en
    spread.along_km = sqrt(max(0.5 * (ee + nn) + half_difference, 0.0))
    spread.across_km = sqrt(max(0.5 * (ee + nn) - half_difference, 0.0))
    spread.one_sidedness = sqrt(mean_east * mean_east + mean_north * mean_north) / n
    return spread


cdef bint is_doubtful(Event *event, const Spread *spread) noexcept nogil:
    """Whether another epicentre might fit as well as the one last evaluated."""
    return (
        event.rays.count < 8 or spread.one_sidedness > 0.8 or spread.across_km < 0.2 * spread.along_km
        or scatter_exceeds(event, 3)
    )


cdef Fit search_epicentre(Event *event, Fit best, const Spread *spread, bint *has_rival) noexcept nogil:
    """Try the mirror image in the line of the sensors and, if the fit is poor, points all around them."""
    cdef Source seen_from = best.source, start
    cdef double angle = 0.5 * atan2(spread.elongation[1], spread.elongation[0])
    cdef double axis_east = cos(angle), axis_north = sin(angle)
    cdef double across_km = spread.north_km * axis_east - spread.east_km * axis_north
    cdef double radius_km = 2 * spread.along_km + 5, along, across
    cdef Fit fits[6]
    cdef int k, n_fits = 6 if scatter_exceeds(event, 2) else 2
    fits[0] = best
    for k in range(1, n_fits):
        start = seen_from
        if k == 1:
            move_epicentre(&start, -2 * across_km * axis_north, 2 * across_km * axis_east)
        else:
            along, across = radius_km * (k % 2 - 0.5) * 1.4, radius_km * (k // 4 - 0.5) * 1.4
            move_epicentre(
                &start,
                spread.east_km + along * axis_east - across * axis_north,
                spread.north_km + along * axis_north + across * axis_east,
            )
            if not event.depth_is_fixed:
                start.depth_km = min(max(START_DEPTH_KM, event.ceiling_km), event.floor_km)
        fits[k] = descend(event, start, True, ROUGH)
        if fits[k].cost < best.cost - ROUGH * ROUGH:
            best = fits[k]
    for k in range(n_fits):
        if fits[k].cost < best.cost + RIVAL_COST and is_separate(event, &best, &fits[k]):
            has_rival[0] = True
    return best


cdef bint is_separate(Event *event, const Fit *best, const Fit *other) noexcept nogil:
    """Whether the epicentre of `other` lies outside the confidence ellipse of `best`."""
    cdef Frame frame = frame_at(best.source.normal)
    cdef double inverse[16]
    cdef double east = 0, north = 0, ee = 0, nn = 0, en = 0
    cdef int k
    if separation_km(&best.source, &other.source) < 1:
        return False
    triangularise_at(event, &best.source)
    invert_triangle(&event.block, inverse)
    for k in range(3):
        east += frame.east[k] * other.source.normal[k] * frame.east_radius_km
        north += frame.north[k] * other.source.normal[k] * frame.north_radius_km
    for k in range(4):
        ee, nn, en = ee + inverse[4 + k] ** 2, nn + inverse[8 + k] ** 2, en + inverse[4 + k] * inverse[8 + k]
    return nn * east * east - 2 * en * east * north + ee * north * north > 2 * RIVAL_COST * (ee * nn - en * en)


cdef inline void follow_valley(const Event *event, Source *source, double depth_km, double share) noexcept nogil:
    """Move to another depth, with the epicentre and time that the last triangle predicts there.

    `share` is 1 if that triangle was found at `source`, and 0 if its step has been taken already.
    """
    cdef double step[4]
    plan_step(&event.block, depth_km - source.depth_km, share, step)
    source[0] = stepped(source, step)
    source.depth_km = depth_km


cdef double probe_depth(Event *event, const Source *source, double *wanted_km) noexcept nogil:
    """The cost that would remain, to first order, were the epicentre and time refitted at the depth of `source`."""
    cdef double step[4]
    cdef Py_ssize_t k
    triangularise_at(event, source)
    plan_step(&event.block, 0, 1, step)
    for k in range(0, padded(event.rays.count), 4):
        lanes_put(event.spare + k, lanes_at(event.misfit + k) - lanes_at(event.precision + k) * (
            step[0] + step[1] * lanes_at(event.rays.per_east_km + k) + step[2] * lanes_at(event.rays.per_north_km + k)
        ))
    wanted_km[0] = event.block.triangle[3][4] * event.block.inverse_pivot[3]
    return cost_of(event, event.spare, 1)


cdef struct DepthsTried:
    int count
    double depth_km[MOST_DEPTHS]
    double cost[MOST_DEPTHS]


cdef inline void note_depth(DepthsTried *tried, double depth_km, double cost) noexcept nogil:
    if tried.count < MOST_DEPTHS:
        tried.depth_km[tried.count], tried.cost[tried.count] = depth_km, cost
        tried.count += 1


cdef inline double try_depth(Event *event, Source source, Fit *best, DepthsTried *tried) noexcept nogil:
    """Descend from `source`, leaving the triangle as it was. Returns the depth reached."""
    cdef Block before = event.block
    cdef Fit fit = descend(event, source, False, ROUGH)
    event.block = before
    note_depth(tried, fit.source.depth_km, fit.cost)
    if fit.cost < best.cost - 0.01:
        best[0] = fit
    return fit.source.depth_km


cdef Fit search_depth(Event *event, Fit best, double sensor_depth_km, bint thorough, double *rival_km) noexcept nogil:
    """Walk up and down from the minimum last descended to, in growing strides, until the fit is hopeless.

    A full descent starts wherever the misfit falls away from the minimum, or is already lower, and from the mirror
    image in the level of the sensors. A `thorough` search crosses any barrier in the crust. `rival_km` gets the offset
    of the furthest depth that cannot be ruled out.
    """
    cdef Fit first = best
    cdef Block at_first = event.block
    cdef Source source = first.source
    cdef DepthsTried tried
    cdef double stride_km, cost, wanted_km, bound_km, explored_km, mirror_km = 2 * sensor_depth_km - source.depth_km
    cdef double hopeless = 15 + 0.25 * event.rays.count, share
    cdef int direction, k
    tried.count = 0
    note_depth(&tried, first.source.depth_km, first.cost)
    if event.ceiling_km - 1 < mirror_km and fabs(mirror_km - source.depth_km) > first.depth_error_km:
        source.depth_km = max(mirror_km, event.ceiling_km)
        try_depth(event, source, &best, &tried)
    for direction in range(-1, 2, 2):
        source, event.block, explored_km = first.source, at_first, first.source.depth_km
        share, stride_km = 0, min(max(2.5 * first.depth_error_km, 0.2), 3.0)
        bound_km = event.floor_km if direction > 0 else event.ceiling_km
        while direction * (bound_km - source.depth_km) > 1e-6:
            stride_km = min(stride_km, fabs(bound_km - source.depth_km))
            follow_valley(event, &source, source.depth_km + direction * stride_km, share)
            share, cost = 1, probe_depth(event, &source, &wanted_km)
            note_depth(&tried, source.depth_km, cost)
            if not cost < best.cost + (INFINITY if thorough and source.depth_km < 20 else hopeless):
                break
            if direction * (source.depth_km - explored_km) > 0 and (
                cost < best.cost - ROUGH * ROUGH
                or (direction * wanted_km > -0.4 * stride_km and cost < best.cost + 8)
                or (direction * wanted_km > -0.8 * stride_km and thorough)
            ):
                follow_valley(event, &source, source.depth_km, 1)
                share, explored_km = 0, try_depth(event, source, &best, &tried)
            stride_km *= 1.7
    rival_km[0] = best.source.depth_km
    for k in range(tried.count):
        if tried.cost[k] < best.cost + RIVAL_COST and (
            fabs(tried.depth_km[k] - best.source.depth_km) > fabs(rival_km[0] - best.source.depth_km)
        ):
            rival_km[0] = tried.depth_km[k]
    rival_km[0] -= best.source.depth_km
    event.block = at_first
    return best if best.cost == first.cost else descend(event, best.source, False, event.tolerance)


cdef Fit search_depth_broadly(Event *event, Fit fit, double sensor_depth_km) noexcept nogil:
    """If most picks are far off, each looks like a blunder and hides the way down. So search with wider errors."""
    cdef double widening, rival_km
    cdef Fit found
    cdef Py_ssize_t k
    if fit.cost < 1.5 * event.rays.count:
        return fit
    evaluate(event, &fit.source, 1)
    widening = max(2 * scatter(event), 2.0)
    for k in range(event.rays.count):
        event.precision[k] /= widening
    found = search_depth(event, descend(event, fit.source, False, ROUGH), sensor_depth_km, True, &rival_km)
    for k in range(event.rays.count):
        event.precision[k] *= widening
    found = descend(event, found.source, True, event.tolerance)
    if found.cost < fit.cost:
        return found
    triangularise_at(event, &fit.source)
    return fit


cdef Source settle_depth(Event *event, Fit fit, const double *interfaces_km, Py_ssize_t n_interfaces) noexcept nogil:
    """Near an interface, the mean depth of the likelihood about the minimum last descended to.

    The misfit has a kink there, which would catch many minima and draw a stripe of events along the interface.
    """
    cdef double error_km = min(fit.depth_error_km, 2.0), nearest_km = INFINITY
    cdef double mass = 0, moment = 0, stride_km, offset_km, before, density, wanted_km
    cdef Block at_minimum = event.block
    cdef Source source
    cdef Py_ssize_t k
    cdef int direction
    for k in range(n_interfaces):
        nearest_km = min(nearest_km, fabs(interfaces_km[k] - fit.source.depth_km))
    if nearest_km > 2.5 * error_km or fit.source.depth_km <= event.ceiling_km:
        return fit.source
    for direction in range(-1, 2, 2):
        source, event.block, before, offset_km, stride_km = fit.source, at_minimum, 1, 0, 0.6 * error_km
        for k in range(5):
            if not event.ceiling_km <= source.depth_km + direction * stride_km <= event.floor_km:
                break
            follow_valley(event, &source, source.depth_km + direction * stride_km, k > 0)
            density = exp(min(fit.cost - probe_depth(event, &source, &wanted_km), 1.0))
            mass += stride_km * (before + density) / 2
            moment += direction * stride_km * (before * offset_km + density * (offset_km + stride_km)) / 2
            before, offset_km, stride_km = density, offset_km + stride_km, 1.3 * stride_km
            if density < 0.05:
                break
    if not mass > 0:
        return fit.source
    source, event.block = fit.source, at_minimum
    follow_valley(event, &source, source.depth_km + moment / mass, 0)
    event.depth_is_fixed = True
    return descend(event, source, False, event.tolerance).source
