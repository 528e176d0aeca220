"""Switches that leave parts of the wavefield out, to show where an arrival comes from."""

from dataclasses import dataclass
from numbers import Integral

from fastloc.errors import InputError
from fastloc.synth.checks import finite, one_of

# The kernel's codes. An order of reverberation counts the multiples kept.
_ALL, _NO_REFLECTIONS = -1, -2
_WAVES = {"P": 1, "S": 2, "both": 3}
_MULTIPLES = {"none": _NO_REFLECTIONS, "primaries": 0, "all": _ALL}
_SHALLOW = {"none": _NO_REFLECTIONS, "primaries": 0, "all": _ALL}
_DEEP = {"none": _NO_REFLECTIONS, "once": 0, "one-bounce": 1, "all": _ALL}
_HIGHEST_ORDER = 1000


@dataclass(frozen=True, kw_only=True)
class PartialResponse:
    """Which waves to keep. The defaults keep them all.

    `source_waves`, `receiver_waves`: "P", "S" or "both", as the wave leaves the source and as it reaches the receiver.
    `surface_reflections`: whether the free surface sends waves back down.
    `surface_amplification`: whether a receiver on the surface feels the reflections made there.
    `reflections_above`, `reflections_below`: at interfaces above and below the source, "none", "primaries", "all",
    or the order of internal multiples to keep.
    `separation_depth_km`: a level below the source that parts a shallow zone from a deep one.
    `shallow_zone`: its reflections from under the source, "none", "primaries" or "all".
    `deep_zone`: its returns, "none", "once", "one-bounce" (once more, by way of the layers above) or "all".
    """

    source_waves: str = "both"
    receiver_waves: str = "both"
    surface_reflections: bool = True
    surface_amplification: bool = True
    reflections_above: str | int = "all"
    reflections_below: str | int = "all"
    separation_depth_km: float | None = None
    shallow_zone: str = "all"
    deep_zone: str = "all"

    def __post_init__(self) -> None:
        one_of("source_waves", self.source_waves, _WAVES)
        one_of("receiver_waves", self.receiver_waves, _WAVES)
        one_of("shallow_zone", self.shallow_zone, _SHALLOW)
        one_of("deep_zone", self.deep_zone, _DEEP)
        for name in "reflections_above", "reflections_below":
            order = getattr(self, name)
            if order not in _MULTIPLES and not (isinstance(order, Integral) and 0 <= int(order) <= _HIGHEST_ORDER):
                raise InputError(
                    f"{name} must be none, primaries, all, or a whole number up to {_HIGHEST_ORDER}; got {order!r}"
                )
        if self.separation_depth_km is not None:
            finite("separation_depth_km", self.separation_depth_km, 1)
        elif (self.shallow_zone, self.deep_zone) != ("all", "all"):
            raise InputError("the shallow and deep zones need a separation depth, below the source")


def kernel_switches(partial: PartialResponse, first_deep_layer: int) -> dict[str, int]:
    above, below = (
        _MULTIPLES[order] if isinstance(order, str) else int(order)
        for order in (partial.reflections_above, partial.reflections_below)
    )
    return {
        "source_waves": _WAVES[partial.source_waves],
        "receiver_waves": _WAVES[partial.receiver_waves],
        "surface_reflections": partial.surface_reflections,
        "surface_amplification": partial.surface_amplification,
        "order_above": above,
        "order_below": below,
        "first_deep": first_deep_layer,
        "shallow_order": _SHALLOW[partial.shallow_zone],
        "deep_order": _DEEP[partial.deep_zone],
    }
