"""Names for the array types that the statistics pass around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Labels = NDArray[np.uint32]
"""Unsigned, so that indexing with one needs no check for a negative index."""
