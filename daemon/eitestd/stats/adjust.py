"""One p-value from many (Scharwächter and Müller 2020, Algorithm 1, lines 10 to 12)."""

import math

import numpy as np

from eitestd.stats.arrays import Floats
from eitestd.stats.compiled import kernel
from eitestd.stats.pooled import sort_together


@kernel
def simes(pairwise: Floats) -> float:
    """min_m M / m p_(m) over the M pairs of lags that were tested; NaN if none was.

    >>> simes(np.array([[np.nan, 0.02, 0.03], [0.02, np.nan, 0.9], [0.03, 0.9, np.nan]]))
    0.045
    """
    pvalues = np.empty(pairwise.size, np.float64)
    count = 0
    for i in range(len(pairwise)):
        for j in range(i):
            if not math.isnan(pairwise[i, j]):
                pvalues[count] = pairwise[i, j]
                count += 1
    if count == 0:
        return np.nan
    ordered, _ = sort_together(pvalues[:count], np.zeros(count, np.int64))
    smallest = 1.0
    for m in range(count):
        smallest = min(smallest, ordered[m] * count / (m + 1))
    return smallest
