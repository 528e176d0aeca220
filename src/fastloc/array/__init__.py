"""Seismic arrays: slowness and azimuth, site terms, the slowness curve and the structure that they imply.

Every function returns an `ArrayResult`. The names in `__all__` are the whole public interface.
"""

from fastloc.array.anisotropy import pn_anisotropy
from fastloc.array.anova import reading_error
from fastloc.array.arrivals import slowness
from fastloc.array.binned_curve import slowness_curve
from fastloc.array.elastic import elastic_parameters
from fastloc.array.inversion import invert_curve
from fastloc.array.result import ArrayResult, load
from fastloc.array.signals import multiple_filter, particle_motion, window_spectra
from fastloc.array.smoothing import smooth_curve
from fastloc.array.structure import dipping_interface, near_surface_velocity
from fastloc.array.times import curve_times

__all__ = [
    "ArrayResult",
    "curve_times",
    "dipping_interface",
    "elastic_parameters",
    "invert_curve",
    "load",
    "multiple_filter",
    "near_surface_velocity",
    "particle_motion",
    "pn_anisotropy",
    "reading_error",
    "slowness",
    "slowness_curve",
    "smooth_curve",
    "window_spectra",
]
