"""Measuring a dipping slab: head waves and rays through it, and the pooling of station terms. See docs/structure.md."""

from fastloc.slab.arrival import Arrival
from fastloc.slab.cylinder import CylinderArrival, cylinder_head_wave
from fastloc.slab.model import SlabModel
from fastloc.slab.named import named_arrivals
from fastloc.slab.plane import Refractor, plane_head_wave, plane_refractor
from fastloc.slab.pooling import PooledTerms, pool_terms
from fastloc.slab.rays import Ray, plot_rays, trace_ray
from fastloc.slab.search import RefractorFit, fit_refractor

__all__ = [
    "Arrival",
    "CylinderArrival",
    "PooledTerms",
    "Ray",
    "Refractor",
    "RefractorFit",
    "SlabModel",
    "cylinder_head_wave",
    "fit_refractor",
    "named_arrivals",
    "plane_head_wave",
    "plane_refractor",
    "plot_rays",
    "pool_terms",
    "trace_ray",
]
