"""Array types and sentinels that the engine's modules share."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# Beyond any real time or step, with room to add a duration without overflow.
NEVER = -(2**61)
FOREVER = 2**61

_Scalar = TypeVar("_Scalar", bound=np.generic)


def with_room(array: NDArray[_Scalar], length: int, fill: int) -> NDArray[_Scalar]:
    """`array` if it has `length` rows, else a copy with room to grow, whose new rows hold `fill`."""
    if len(array) >= length:
        return array
    grown = np.full((max(length, 2 * len(array)), *array.shape[1:]), fill, dtype=array.dtype)
    grown[: len(array)] = array
    return grown
