"""Models, closed forms and a dense solver against which the seismograms are tested."""

import numpy as np
from scipy.linalg import expm
from scipy.special import erf

from fastloc import VelocityModel, synth
from fastloc.parallel.team import Team
from fastloc.synth.integrate import Integral, dispersion_at, integrate, make_stack
from fastloc.synth.medium import Medium
from fastloc.synth.terms import TERMS, combine, radiation
from fastloc.synth.wavenumbers import GROUP, Grid

# Galea (1994), table 5.1.
MOD01 = VelocityModel(
    top_km=[0, 1.5, 10, 18, 25, 30, 36],
    vp_km_s=[4.0, 5.5, 6.2, 6.5, 7.6, 8.0, 8.75],
    vs_km_s=[2.28, 3.14, 3.54, 3.71, 4.34, 4.57, 5.0],
    density_g_cm3=[2.2, 2.3, 2.6, 2.75, 3.06, 3.28, 3.58],
    qp=[100, 500, 500, 500, 1000, 1000, 1000],
    qs=[50, 250, 250, 250, 500, 500, 500],
)
VP, VS, DENSITY = 6.0, 3.5, 2.7
UNIFORM = VelocityModel(top_km=[0], vp_km_s=[VP], vs_km_s=[VS], density_g_cm3=[DENSITY])
OCEAN = VelocityModel(top_km=[0, 3, 6], vp_km_s=[1.5, 5, 7], vs_km_s=[0, 2.8, 4], density_g_cm3=[1.03, 2.5, 3])
GENERAL = synth.Source(moment_tensor_nm=[7e14, -1.1e15, 9e14, 5e14, -6e14, 8e14])
NO_SURFACE = synth.PartialResponse(surface_reflections=False)
WHOLE_SPACE = synth.PartialResponse(surface_reflections=False, surface_amplification=False)
PULSE = synth.Gaussian(0.2, 1.5)
SMALL = {"depth_km": 12, "distance_km": [8, 30], "azimuth_deg": [25, 190], "dt_s": 0.1, "n_samples": 200}


def compute(model=MOD01, source=GENERAL, **changes):
    return synth.seismograms(model, source, **SMALL | {"source_time": PULSE, "threads": 1} | changes)


def misfit(traces, reference):
    """Relative L2 error at the worst station."""
    return np.sqrt(((traces - reference) ** 2).sum((-2, -1)) / (reference**2).sum((-2, -1))).max()


def tensor_of(source):
    nn, ee, dd, ne, nd, ed = source.moment_tensor_nm
    return np.array([[nn, ne, nd], [ne, ee, ed], [nd, ed, dd]])


def to_zrt(north_east_down, azimuth_deg):
    cos, sin = np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))
    return np.array([[0, 0, -1], [cos, sin, 0], [-sin, cos, 0]]) @ north_east_down


def offset_of(distance_km, azimuth_deg, below_km):
    azimuth = np.radians(azimuth_deg)
    return np.array([distance_km * np.cos(azimuth), distance_km * np.sin(azimuth), below_km])


def whole_space(source, offset_km, time_s, pulse=PULSE):
    """Aki and Richards' equations 4.23 and 4.29 for a Gaussian rate: metres, north-east-down."""
    alpha, beta, rho, r = 1e3 * VP, 1e3 * VS, 1e3 * DENSITY, 1e3 * np.linalg.norm(offset_km)
    g, tensor, force = 1e3 * offset_km / r, tensor_of(source), np.array(source.force_n)

    def level(t):
        return 0.5 * (1 + erf((t - pulse.centre_s) / (np.sqrt(2) * pulse.sigma_s)))

    def rate(t):
        return np.exp(-0.5 * ((t - pulse.centre_s) / pulse.sigma_s) ** 2) / (pulse.sigma_s * np.sqrt(2 * np.pi))

    nodes, weights = np.polynomial.legendre.leggauss(200)
    half = (r / beta - r / alpha) / 2
    delays = r / alpha + half * (nodes + 1)
    near = level(time_s[:, None] - delays) @ (half * weights * delays)
    radial, trace, turned, along = g * (g @ tensor @ g), g * np.trace(tensor), tensor @ g, g * (g @ force)
    p_time, s_time = time_s - r / alpha, time_s - r / beta
    parts = [
        ((15 * radial - 3 * trace - 6 * turned) / r**4 + (3 * along - force) / r**3, near),
        (((6 * radial - trace - 2 * turned) / r**2 + along / r) / alpha**2, level(p_time)),
        ((-(6 * radial - trace - 3 * turned) / r**2 + (force - along) / r) / beta**2, level(s_time)),
        (radial / (alpha**3 * r), rate(p_time)),
        ((turned - radial) / (beta**3 * r), rate(s_time)),
    ]
    return sum(np.outer(pattern, history) for pattern, history in parts) / (4 * np.pi * rho)


def spectrum_at(model, source, frequency_hz, depth_km, distance_km, azimuth_deg, highest_s_km, partial):
    """ZRT at a real frequency in the conventions of Galea (1994): km, exp(−iωt), steps of 1e-5 s/km, no dispersion."""
    s = np.array([2j * np.pi * frequency_hz])
    count = round(highest_s_km / 1e-5) // GROUP * GROUP
    step = 1e-5 * s.imag[0]
    grid = Grid(step * np.arange(1.0, count + 1), np.full(count, step), np.array([[0, count]]), lambda *_: None)
    stack = make_stack(Medium(model, False, 1e-4).layers(), np.array([depth_km]), 0.0, partial, None)
    integral = Integral(stack, s, dispersion_at(s, False), grid, np.array([distance_km]), 40.0)
    terms, _ = integrate(integral, np.ones(len(TERMS), bool), lambda terms: terms, Team(None, 1))
    return combine(radiation(source, np.array([azimuth_deg])), terms)[0, 0, 0].conj()


def propagator_response(layers, source_layer, s, k):
    """Surface (V, U) for unit jumps in (V, U, S, P) at the top of a layer, by matrix exponentials of the equations."""

    def system(vp, vs, density):
        mu, modulus = density * vs**2, density * vp**2
        ratio = 1 - 2 * mu / modulus
        stiffness = 4 * mu * (1 - mu / modulus) * k**2 + density * s**2
        return np.array(
            [
                [0, -k, 1 / mu, 0],
                [k * ratio, 0, 0, 1 / modulus],
                [stiffness, 0, 0, -k * ratio],
                [0, density * s**2, k, 0],
            ]
        )

    from_surface, from_source = np.eye(4), np.eye(4)
    for i, (thickness, *material) in enumerate(layers[:-1, :4]):
        step = expm(system(*material) * thickness)
        from_surface, from_source = step @ from_surface, step @ from_source if i >= source_layer else from_source
    rates, vectors = np.linalg.eig(system(*layers[-1, 1:4]))
    upgoing = np.linalg.inv(vectors)[rates.real > 0]
    return -np.linalg.solve(upgoing @ from_surface[:, :2], upgoing @ from_source)
