"""The two ways in: seismograms of one source, and a library that serves any source."""

import functools
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fastloc.earth.model import VelocityModel
from fastloc.parallel.team import Team
from fastloc.synth.checks import distinct, finite, paired
from fastloc.synth.instrument import Response
from fastloc.synth.library import GreensLibrary
from fastloc.synth.partial import PartialResponse
from fastloc.synth.plan import Plan
from fastloc.synth.pulse import make_pulse
from fastloc.synth.request import DEFAULT_ACCURACY, make_request
from fastloc.synth.result import Seismograms, assemble
from fastloc.synth.source import Source
from fastloc.synth.source_time import SourceTime, Step, describe
from fastloc.synth.terms import TERMS, check_source_in_fluid, combine, fold_axial, radiation

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# A library leaves room for later source functions to begin this part of the record before time zero.
_LIBRARY_LEAD = 0.15


def seismograms(
    model: VelocityModel,
    source: Source,
    *,
    depth_km: ArrayLike,
    distance_km: ArrayLike,
    azimuth_deg: ArrayLike,
    dt_s: float,
    n_samples: int,
    source_time: SourceTime | None = None,
    receiver_depth_km: ArrayLike | None = None,
    quantity: str = "displacement",
    response: Response | None = None,
    start_s: float = 0.0,
    reduction_km_s: float | None = None,
    band_hz: ArrayLike | None = None,
    slowness_s_km: ArrayLike | None = None,
    partial: PartialResponse | None = None,
    spherical: bool = False,
    dispersion: bool = True,
    accuracy: float = DEFAULT_ACCURACY,
    comm: "Intracomm | None" = None,
    threads: int | None = None,
) -> Seismograms:
    """Complete seismograms of `source` at each of `depth_km`, near field and static offset included.

    Distances, azimuths (source to receiver, clockwise from north) and receiver depths pair up, and a single value
    serves every receiver. Receivers are on the free surface, the model's first top, unless given depths.

    `source_time` is a Step unless given. `quantity` is "displacement", "velocity" or "acceleration"; with a `response`
    the traces are that instrument's output. Each trace begins at `start_s` + distance / `reduction_km_s`.
    `band_hz` and `slowness_s_km` are windows with cosine tapers: their four corners, or the two ends of the flat part.
    `spherical` flattens the Earth. With `dispersion` off, Q leaves speeds the same at every frequency.
    `accuracy` is the relative error to aim for; it sets the damping, sampling and cut-offs.

    Under MPI every rank of `comm` makes the same call, and gets the whole result.
    """
    distances, azimuths, receiver_depths = paired(
        distance_km=finite("distance_km", distance_km),
        azimuth_deg=finite("azimuth_deg", azimuth_deg),
        receiver_depth_km=finite(
            "receiver_depth_km", model.top_km[0] if receiver_depth_km is None else receiver_depth_km
        ),
    )
    request = make_request(
        model, depth_km, distances, receiver_depths, dt_s, n_samples, start_s, reduction_km_s,
        band_hz, slowness_s_km, partial, spherical, dispersion, accuracy,
    )  # fmt: skip
    pulse = make_pulse(source_time or Step(), quantity, response, request.band_hz, request.dt_s, n_samples, accuracy)
    team = Team(comm, threads)
    plan = Plan(request, pulse, pulse.lead_s, 3, team)
    check_source_in_fluid(source, plan.fluid_depths_km)
    weights, hh_in_dd = fold_axial(radiation(source, azimuths))
    wanted = np.asarray(weights.any(axis=(0, 1)))
    spectra = np.empty((plan.sampling.n_frequencies * team.is_root, len(request.depth_km), len(distances), 3), complex)
    for level_km in distinct(receiver_depths):
        receivers = np.flatnonzero(receiver_depths == level_km)
        project = functools.partial(combine, weights[receivers][..., wanted])
        found = plan.spectra(receivers, wanted, project, hh_in_dd)
        if len(receivers) == len(distances):
            spectra = found
        else:
            spectra[:, :, receivers] = found
    return assemble(
        team.broadcast(spectra), plan.sampling, pulse, source, model, request.settings() | plan.numerics(),
        request.depth_km, distances, azimuths, receiver_depths, request.start_s,
    )  # fmt: skip


def greens_library(
    model: VelocityModel,
    *,
    depth_km: ArrayLike,
    distance_km: ArrayLike,
    dt_s: float,
    n_samples: int,
    source_time: SourceTime | None = None,
    receiver_depth_km: float | None = None,
    start_s: float = 0.0,
    reduction_km_s: float | None = None,
    band_hz: ArrayLike | None = None,
    slowness_s_km: ArrayLike | None = None,
    partial: PartialResponse | None = None,
    spherical: bool = False,
    dispersion: bool = True,
    accuracy: float = DEFAULT_ACCURACY,
    comm: "Intracomm | None" = None,
    threads: int | None = None,
) -> GreensLibrary:
    """Green's functions for every pair of `depth_km` and `distance_km`. The arguments are those of `seismograms`.

    `source_time` is the sharpest that the library must serve, and its default. A Step serves nearly any; a Gaussian
    makes a library that is smaller and quicker to compute.
    """
    level_km = finite(
        "a library's receiver_depth_km", model.top_km[0] if receiver_depth_km is None else receiver_depth_km, 1
    )
    distances, receiver_depths = paired(distance_km=finite("distance_km", distance_km), receiver_depth_km=level_km)
    request = make_request(
        model, depth_km, distances, receiver_depths, dt_s, n_samples, start_s, reduction_km_s,
        band_hz, slowness_s_km, partial, spherical, dispersion, accuracy,
    )  # fmt: skip
    # Acceleration has the widest band of the three quantities.
    pulse = make_pulse(source_time or Step(), "acceleration", None, request.band_hz, request.dt_s, n_samples, accuracy)
    team = Team(comm, threads)
    plan = Plan(request, pulse, max(pulse.lead_s, _LIBRARY_LEAD * n_samples * request.dt_s), len(TERMS), team)
    spectra = plan.spectra(np.arange(len(distances)), np.ones(len(TERMS), bool), lambda terms: terms)
    return GreensLibrary(
        model=model,
        depth_km=request.depth_km,
        distance_km=distances,
        receiver_depth_km=level_km.item(),
        start_s=request.start_s,
        settings=request.settings() | plan.numerics() | {"source_time": describe(pulse.source_time)},
        _spectra=team.broadcast(spectra),
        _sampling=plan.sampling,
        _fluid_depths_km=plan.fluid_depths_km,
    )
