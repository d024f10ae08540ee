"""Array types, sentinels and searches that the engine's modules share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eitestd.stats.compiled import kernel

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# Beyond any real time or step, with room to add a duration without overflow.
NEVER = -(2**61)
FOREVER = 2**61


def edges_of(owners: NDArray[Any], count: int) -> Ints:
    """For items in order of their owner: those of owner i are edges[i]..edges[i + 1] - 1."""
    edges = np.zeros(count + 1, np.int64)
    np.cumsum(np.bincount(owners, minlength=count), out=edges[1:])
    return edges


@kernel
def first_from(rising: Ints, first: int, stop: int, value: int) -> int:
    """The first place in first..stop-1 that holds `value` or more; else `stop`."""
    while first < stop:
        middle = (first + stop) >> 1
        if rising[middle] < value:
            first = middle + 1
        else:
            stop = middle
    return first
