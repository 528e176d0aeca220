# Damped Gauss-Newton descent of one event's misfit.

include "misfit.pxi"

cdef enum:
    MAX_ITERATIONS = 60


cdef struct Fit:
    Source source
    double cost
    double depth_error_km
    bint converged


cdef inline Source stepped(const Source *source, const double *step) noexcept nogil:
    cdef Source moved = source[0]
    moved.time_s += step[0]
    move_epicentre(&moved, step[1], step[2])
    moved.depth_km += step[3]
    return moved


cdef inline double plan_step(const Block *block, double depth_step_km, double share, double *step) noexcept nogil:
    """Move depth as told and the rest to suit; `share` shortens the part that the rest would take on their own.

    Returns the square of the step's length in standard errors.
    """
    cdef double length_2 = (block.triangle[3][3] * depth_step_km) ** 2
    cdef double rest
    cdef int k, j
    step[3] = depth_step_km
    for k in range(2, -1, -1):
        rest = share * block.triangle[k][4]
        length_2 += rest * rest
        for j in range(3, k, -1):
            rest -= block.triangle[k][j] * step[j]
        step[k] = rest * block.inverse_pivot[k]
    return length_2


cdef Fit descend(Event *event, Source start, bint anneal, double tolerance) noexcept nogil:
    """Go down to the nearest minimum. `anneal` first widens the errors to match the misfits, for a poor start.

    Travel times have kinks in depth, at interfaces and crossovers. So depth has a step limit of its own, which a
    failed step shrinks: at a kink the depth settles while the other parameters still converge.
    """
    cdef Fit fit
    cdef Source trial
    cdef double step[4]
    cdef double scale = 1, damping = 0, depth_limit_km = INFINITY, share, wanted_km, allowed_km, length_2, reach_km
    cdef double cost, narrower
    cdef Py_ssize_t k, n = event.rays.count
    cdef int failures
    fit.source, fit.converged = start, False
    fit.cost = evaluate(event, &start, 1)
    if anneal:
        for k in range(n):
            event.spare[k] = event.observed_s[k] - event.rays.time_s[k]
        fit.source.time_s = select(event.spare, n, n // 2)
        set_misfit(event, fit.source.time_s)
        scale = max(scatter(event), 1.0)
        fit.cost = cost_of(event, event.misfit, scale)
    for _ in range(MAX_ITERATIONS):
        find_triangle(event, scale, 1.0 if scale > 1 else 0.3, damping)
        fit.depth_error_km = event.block.inverse_pivot[3]
        wanted_km = event.block.triangle[3][4] * event.block.inverse_pivot[3]
        # Rays turn appreciably over the distance to the nearer sensors, so no step should go much further.
        reach_km = 5 + 0.25 * (event.rays.distance_km[0] + event.rays.distance_km[n - 1]) + 0.5 * fabs(start.depth_km)
        depth_limit_km = min(depth_limit_km, 0.5 * reach_km)
        share = 1
        for failures in range(12):
            allowed_km = min(max(wanted_km, -depth_limit_km), depth_limit_km)
            allowed_km = max(allowed_km, event.ceiling_km - fit.source.depth_km)
            allowed_km = min(allowed_km, event.floor_km - fit.source.depth_km)
            length_2 = plan_step(&event.block, allowed_km, share, step)
            if step[1] * step[1] + step[2] * step[2] > 4 * reach_km * reach_km:
                share *= 0.25
                depth_limit_km = 0.5 * fabs(allowed_km)
                damping = max(damping, 1 / reach_km)
                continue
            trial = stepped(&fit.source, step)
            if length_2 < tolerance * tolerance and scale == 1:
                fit.converged = True
                if not failures and step[1] * step[1] + step[2] * step[2] + step[3] * step[3] < 0.01:
                    # So short a step is safe to take unseen.
                    fit.source = trial
                    fit.cost -= 0.5 * length_2
                return fit
            cost = evaluate(event, &trial, scale)
            if cost < fit.cost:
                fit.source, fit.cost = trial, cost
                break
            # Blame depth first if it was most of the step.
            if (event.block.triangle[3][3] * allowed_km) ** 2 < 0.5 * length_2:
                share *= 0.35
            depth_limit_km = 0.35 * fabs(allowed_km)
        else:
            fit.cost = evaluate(event, &fit.source, scale)
        if not failures:
            depth_limit_km = max(1.5 * depth_limit_km, 0.1 * tolerance * fit.depth_error_km)
            damping *= 0.25
        if scale > 1:
            # Follow the misfits down while they fall, and force the pace once the fit has settled.
            narrower = 0.3 * scale if length_2 < 0.1 * n or failures == 11 else scale
            if not scatter_exceeds(event, narrower):
                narrower = scatter(event) if scatter_exceeds(event, 1) else 1
            scale = max(narrower, 1.0)
            fit.cost = cost_of(event, event.misfit, scale)
            depth_limit_km *= 1.5
    if scale > 1:
        fit.cost = evaluate(event, &fit.source, 1)
    return fit
