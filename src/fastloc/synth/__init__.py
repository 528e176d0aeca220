"""Complete seismograms in a layered half-space, by the reflectivity method. See docs/seismograms.md."""

from fastloc.synth.compute import greens_library, seismograms
from fastloc.synth.instrument import Response
from fastloc.synth.library import GreensLibrary
from fastloc.synth.partial import PartialResponse
from fastloc.synth.result import Seismograms
from fastloc.synth.source import Source
from fastloc.synth.source_time import Gaussian, Impulse, Sampled, Step, Triangle

__all__ = [
    "Gaussian",
    "GreensLibrary",
    "Impulse",
    "PartialResponse",
    "Response",
    "Sampled",
    "Seismograms",
    "Source",
    "Step",
    "Triangle",
    "greens_library",
    "seismograms",
]
