"""First arrivals by brute force, sharing nothing with the kernels: fans of rays through spherical shells.

A shell of constant speed has straight rays. A gradient is cut into thin shells whose speed is a power of the radius.
"""

import numpy as np

RADIUS_KM = 6371.0


def _shells(model, wave, cuts_km, bottom_km):
    speeds = {"P": (model.vp_km_s, model.vp_gradient_per_s), "S": (model.vs_km_s, model.vs_gradient_per_s)}
    speed, gradient = speeds[wave]
    edges = [-10.0, *model.top_km, *cuts_km, bottom_km]
    for top, bottom, slope in zip(model.top_km, [*model.top_km[1:], bottom_km], gradient, strict=True):
        if slope:
            edges += list(np.linspace(top, bottom, int((bottom - top) * abs(slope) * 80) + 2))
    edges = np.unique(edges)
    layer = np.searchsorted(model.top_km, (edges[:-1] + edges[1:]) / 2) - 1
    slope, layer = np.where(layer < 0, 0, gradient[layer]), np.maximum(layer, 0)
    upper, lower = (
        (RADIUS_KM - z) / (speed[layer] + slope * (z - model.top_km[layer])) for z in (edges[:-1], edges[1:])
    )
    return edges, upper, lower, np.log(upper / lower) / -np.log1p(-np.diff(edges) / (RADIUS_KM - edges[:-1]))


def first_arrival_s(model, wave, source_km, sensor_km, distance_km, bottom_km=90.0):
    """The least time over rays, each run level at its flattest point for whatever distance it falls short by."""
    edges, upper, lower, power = _shells(model, wave, [source_km, sensor_km], bottom_km)
    top, bottom = np.searchsorted(edges, sorted([source_km, sensor_km]))
    angle = np.asarray(distance_km, float) / RADIUS_KM
    best = np.full(angle.shape, np.inf)

    def offer(p, shells, crossings):
        p = p[:, None]
        steep = [np.sqrt(np.maximum(eta[shells] ** 2 - p**2, 0)) for eta in (upper, lower)]
        reach = ((np.arctan2(steep[0], p) - np.arctan2(steep[1], p)) / power[shells]) @ crossings
        time = ((steep[0] - steep[1]) / power[shells]) @ crossings
        p = p[:, 0]
        # Between neighbouring rays, integrate the slowness; past the flattest, run level.
        for k in np.flatnonzero(np.diff(reach) != 0):
            share = (angle - reach[k]) / (reach[k + 1] - reach[k])
            between = time[k] + (angle - reach[k]) * (p[k] + share * (p[k + 1] - p[k]) / 2)
            np.minimum(best, np.where((share >= 0) & (share <= 1), between, np.inf), out=best)
        for k in (0, -1):
            np.minimum(
                best, np.where((angle >= reach[k]) & (p[k] > 0), time[k] + p[k] * (angle - reach[k]), np.inf), out=best
            )

    between = np.arange(top, bottom)
    limit = np.min([*upper[between], *lower[between]], initial=np.inf)
    if len(between):
        offer(limit * np.cos(np.pi / 2 * np.linspace(0, 1, 300) ** 3).round(15), between, np.ones(len(between)))
    for shells, near, far in ((np.arange(bottom, len(upper)), upper, lower), (np.arange(top)[::-1], lower, upper)):
        flattest = limit
        for count, shell in enumerate(shells, start=1):
            crossed = np.append(between, shells[:count])
            crossings = np.append(np.ones(len(between)), np.full(count, 2.0))
            if near[shell] <= flattest and far[shell] >= near[shell]:
                offer(near[shell : shell + 1], crossed[:-1], crossings[:-1])
            flattest = min(flattest, near[shell])
            if far[shell] < flattest:
                n_rays = 6 if edges[shell + 1] - edges[shell] < 0.5 else 40
                offer(flattest + (far[shell] - flattest) * np.linspace(0, 1, n_rays) ** 2, crossed, crossings)
                flattest = far[shell]
    return best
