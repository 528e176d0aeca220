"""Point sources."""

from dataclasses import dataclass
from math import cos, radians, sin

import numpy as np

from fastloc.errors import InputError
from fastloc.synth.checks import finite, positive


@dataclass(frozen=True, kw_only=True)
class Source:
    """A moment tensor (NN, EE, DD, NE, ND, ED, in N·m), a force (north, east, down, in N), or both."""

    moment_tensor_nm: tuple[float, ...] = (0.0,) * 6
    force_n: tuple[float, ...] = (0.0,) * 3

    def __post_init__(self) -> None:
        if np.shape(self.moment_tensor_nm) == (3, 3):
            tensor = finite("moment_tensor_nm", np.ravel(self.moment_tensor_nm)).reshape(3, 3)
            if np.abs(tensor - tensor.T).max() > 1e-9 * np.abs(tensor).max():
                raise InputError("moment_tensor_nm must be symmetric")
            object.__setattr__(self, "moment_tensor_nm", tensor[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]])
        for name, count in ("moment_tensor_nm", 6), ("force_n", 3):
            object.__setattr__(self, name, tuple(finite(name, getattr(self, name), count).tolist()))
        if not any(self.moment_tensor_nm + self.force_n):
            raise InputError("the source has neither moment nor force")

    @classmethod
    def double_couple(
        cls,
        strike_deg: float,
        dip_deg: float,
        rake_deg: float,
        *,
        magnitude: float | None = None,
        moment_nm: float | None = None,
    ) -> "Source":
        """Slip on a fault, in Aki and Richards' angles, of a given moment magnitude or scalar moment."""
        strike, dip, rake = map(radians, finite("strike, dip and rake", [strike_deg, dip_deg, rake_deg]))
        if not 0 <= dip_deg <= 90:
            raise InputError(f"the dip must lie between 0 and 90 degrees; got {dip_deg:g}")
        along_strike = np.array([cos(strike), sin(strike), 0])
        up_dip = np.array([cos(dip) * sin(strike), -cos(dip) * cos(strike), -sin(dip)])
        couple = np.outer(np.cross(along_strike, up_dip), cos(rake) * along_strike + sin(rake) * up_dip)
        return cls(moment_tensor_nm=_moment_nm(magnitude, moment_nm) * (couple + couple.T))

    @classmethod
    def explosion(cls, *, magnitude: float | None = None, moment_nm: float | None = None) -> "Source":
        """An isotropic source, each of whose diagonal elements is the moment."""
        return cls(moment_tensor_nm=(_moment_nm(magnitude, moment_nm),) * 3 + (0.0,) * 3)

    @property
    def _is_isotropic(self) -> bool:
        nn, ee, dd, *shear = self.moment_tensor_nm
        return max(map(abs, [nn - dd, ee - dd, *shear])) <= 1e-9 * abs(dd) and not any(self.force_n)


def _moment_nm(magnitude: float | None, moment_nm: float | None) -> float:
    if magnitude is None and moment_nm is not None:
        return positive("moment_nm", moment_nm)
    if magnitude is None or moment_nm is not None:
        raise InputError("give the size of the source either as a magnitude or as a moment in N m")
    if not -15 <= magnitude <= 12:
        raise InputError(f"the magnitude must lie between -15 and 12; got {magnitude:g}: is it a moment?")
    return 10 ** (1.5 * magnitude + 9.1)
