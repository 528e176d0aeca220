import numpy as np
from numpy.typing import NDArray

def subtract_gram(
    first_row: NDArray[np.int64], pair: NDArray[np.int64], values: NDArray[np.float64], matrix: NDArray[np.float64]
) -> None: ...
def times_symmetric(
    first_row: NDArray[np.int64],
    pair: NDArray[np.int64],
    values: NDArray[np.float64],
    matrix: NDArray[np.float64],
    out: NDArray[np.float64],
) -> None: ...
