"""Choosing layers, frequencies and wavenumbers from the accuracy asked for, and running the integrals."""

from collections.abc import Callable
from math import log, pi
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastloc.parallel.team import Team
from fastloc.progress import log as progress_log
from fastloc.synth.checks import Complexes, Floats, check_memory, memory_per_rank
from fastloc.synth.integrate import Integral, dispersion_at, integrate, make_stack
from fastloc.synth.medium import EARTH_RADIUS_KM, Medium
from fastloc.synth.pulse import Pulse, choose_sampling
from fastloc.synth.request import Request
from fastloc.synth.terms import IS_FORCE, TERMS, TO_SI
from fastloc.synth.wavenumbers import make_grid, pole_slowness_s_km

# The transform is this much longer than the traces, so that the end of it, where errors are magnified most, is unused.
_PADDING = 0.25
# Surface waves that come after the record's end may be this much larger than anything in it.
_SURFACE_WAVE_GAIN = 50


class Plan:
    """Everything that is settled before any integral is computed. It is the same on every rank."""

    def __init__(self, request: Request, pulse: Pulse, lead_s: float, n_components: int, team: Team) -> None:
        self.request, self._team = request, team
        self._memory = memory_per_rank(team)
        self._medium = medium = Medium(request.model, request.spherical, request.accuracy)
        separation_km = np.array([] if (km := request.partial.separation_depth_km) is None else [km])
        medium.check_depths("a source", request.depth_km)
        medium.check_depths("a receiver", request.receiver_depth_km)
        levels_km = np.r_[request.depth_km, request.receiver_depth_km]
        medium.check_depths("the separation level", np.r_[levels_km, separation_km])
        self._separation_km = float(medium.flat_depth_km(separation_km)[0]) if len(separation_km) else None

        end_s = request.start_s + request.n_samples * request.dt_s
        reach_km = medium.keep_sensed(levels_km.max(), request.distance_km, end_s + lead_s, 0.5 / request.dt_s)
        farthest_km = request.distance_km.max()
        if reach_km < farthest_km:
            progress_log.warning("the record ends before any wave reaches %g km: ask for more samples", farthest_km)
        # A sum over wavenumber adds rings of sources at this spacing. Their waves must come after the record's end,
        # with a margin for the faint forerunners that an uneven step gives them.
        margin = 1 + 0.004 * log(1 / request.accuracy)
        self._period_km = margin * (farthest_km + max(reach_km, farthest_km, np.ptp(levels_km), 1e-6))

        span_s = max(end_s.max(), 0) - min(request.start_s.min(), 0)
        padding_s, wrap = max(_PADDING * span_s, lead_s), request.accuracy
        if request.slowness_s_km is not None or not request.dispersion:
            # These responses are not causal, and damping magnifies whatever comes early.
            slowest = 0 if request.slowness_s_km is None else request.slowness_s_km[3]
            padding_s = max(span_s, lead_s + farthest_km * min(slowest, pole_slowness_s_km(medium.layers())))
            wrap = request.accuracy**0.75
        elif farthest_km / medium.layers().slowest_km_s.min() > span_s + padding_s:
            wrap /= _SURFACE_WAVE_GAIN
        self._check_trace_memory((span_s + padding_s) / request.dt_s, 0)
        self.sampling = choose_sampling(
            pulse, request.dt_s, request.n_samples, end_s.max(), span_s + padding_s, lead_s, wrap
        )
        self._check_trace_memory(self.sampling.n_fft, n_components)
        self._negligible_decay = log(1 / request.accuracy) + self.sampling.damping_per_s * max(end_s.max(), 0)

        strong = pulse.frequencies_above(request.accuracy**0.5, self.sampling)
        medium.resolve(strong / (self.sampling.n_fft * request.dt_s), request.depth_km)
        self._layers = medium.layers()
        self._n_wavenumbers = self._n_points = self._n_swept = 0

    @property
    def fluid_depths_km(self) -> Floats:
        """The source depths that lie in a fluid."""
        layer = self._layers.index(self._medium.flat_depth_km(self.request.depth_km))
        return self.request.depth_km[self._layers.materials[layer, 1] == 0]

    def numerics(self) -> dict[str, Any]:
        """What was chosen, and the work that was done."""
        return {
            "n_frequencies": self.sampling.n_frequencies,
            "highest_frequency_hz": float(self.sampling.frequency_hz[-1]),
            "damping_per_s": self.sampling.damping_per_s,
            "spatial_period_km": float(self._period_km),
            "n_wavenumbers": self._n_wavenumbers,
            "n_layers": len(self._layers.top_km),
            "n_points": self._n_points,
            "n_point_layers": self._n_swept,
        }

    def spectra(
        self,
        receivers: NDArray[np.intp],
        wanted: NDArray[np.bool_],
        project: Callable[[Complexes], Complexes],
        hh_in_dd: float = 0.0,
    ) -> Complexes:
        """On the root, spectra with axes (frequency, depth, receiver, component), for receivers at one depth.

        `project` makes the components from the `wanted` terms, which are in SI units for an impulse of unit size.
        """
        request, medium, s = self.request, self._medium, self.sampling.s
        depth_km, which_depth = np.unique(request.depth_km, return_inverse=True)
        distance_km, which_distance = np.unique(request.distance_km[receivers], return_inverse=True)
        source_km = medium.flat_depth_km(depth_km)
        receiver_km = float(medium.flat_depth_km(request.receiver_depth_km[receivers[:1]])[0])

        def check_count(count: float) -> None:
            check_memory(
                f"Bessel functions of {count:,.0f} wavenumbers at {len(distance_km):,} distances",
                8 * count * (4 * len(distance_km) + 12),
                self._memory / 2,
                "ask for fewer distances at a time, a shorter record or a longer source function, "
                "and keep receivers from lying almost at the source",
            )

        grid = make_grid(
            self._layers, source_km, receiver_km, distance_km, s,
            self._period_km, self._negligible_decay, request.slowness_s_km, check_count,
        )  # fmt: skip
        stack = make_stack(self._layers, source_km, receiver_km, request.partial, self._separation_km)
        dispersion = dispersion_at(s, request.dispersion)
        integral = Integral(stack, s, dispersion, grid, distance_km, self._negligible_decay, hh_in_dd)
        scale = self._scale(depth_km, distance_km)[..., wanted].astype(complex)
        is_in_order = np.array_equal(depth_km, request.depth_km) and np.array_equal(
            distance_km, request.distance_km[receivers]
        )

        def components(terms: Complexes) -> Complexes:
            terms *= scale
            return project(terms if is_in_order else terms[:, which_depth[:, None], which_distance])

        spectra, swept = integrate(integral, wanted, components, self._team)
        self._n_wavenumbers = max(self._n_wavenumbers, len(grid.wavenumbers))
        self._n_points += int(np.diff(grid.ranges).sum())
        self._n_swept += swept
        return spectra

    def _scale(self, depth_km: Floats, distance_km: Floats) -> Floats:
        """From the kernel's units and flat layers to SI units and the sphere: axes (depth, distance, term)."""
        scale = np.tile(TO_SI, (len(depth_km), len(distance_km), 1))
        if self.request.spherical:
            # Wavefronts spread less on a sphere, and flattening lengthens the arms of a couple.
            scale /= np.sqrt(np.sinc(distance_km / (pi * EARTH_RADIUS_KM)))[:, None]
            scale[..., ~IS_FORCE] /= (1 - depth_km / EARTH_RADIUS_KM)[:, None, None]
        return scale

    def _check_trace_memory(self, n_fft: float, n_components: int) -> None:
        request = self.request
        n_places = len(request.depth_km) * len(request.distance_km)
        # Spectra are held up to three times over while they are gathered and rearranged.
        spectra = n_components and 3 * 16 * n_components * self.sampling.n_frequencies
        traces = 8 * 3 * request.n_samples * (n_components != len(TERMS))
        check_memory(
            f"{len(request.depth_km):,} depths and {len(request.distance_km):,} receivers, "
            f"with transforms of {n_fft:,.0f} samples,",
            n_places * (spectra + traces) + 400 * n_fft,
            self._memory,
            "ask for fewer depths or receivers at a time, or for a shorter or more coarsely sampled record",
        )
