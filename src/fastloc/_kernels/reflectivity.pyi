import numpy as np
from numpy.typing import NDArray

def bessel_table(
    wavenumbers: NDArray[np.float64], weights: NDArray[np.float64], distance: float, table: NDArray[np.float64]
) -> None: ...
def integrands(
    layers: NDArray[np.float64],
    sources: NDArray[np.intc],
    receiver: int,
    switches: dict[str, int],
    rows: NDArray[np.intc],
    s: NDArray[np.complex128],
    dispersion: NDArray[np.complex128],
    wavenumbers: NDArray[np.float64],
    ranges: NDArray[np.int64],
    negligible_decay: float,
    out: NDArray[np.float64],
    hh_in_dd: float = ...,
) -> int: ...
def coefficients(
    layers: NDArray[np.float64], s: complex, wavenumber: float
) -> list[tuple[list[list[complex]], complex]]: ...
def smooth_step(values: NDArray[np.float64]) -> None: ...
