"""Where an impact is and how large. This describes a result; it tests nothing."""

import math

import numpy as np

from eitestd.stats.arrays import Floats, Ints
from eitestd.stats.compiled import kernel


@kernel
def most_different_lag(pairwise: Floats) -> int:
    """The lag with the most evidence against the others, as the sum of -log p over its pairs."""
    peak, most = -1, -1.0
    for i in range(len(pairwise)):
        evidence, tested = 0.0, False
        for j in range(len(pairwise)):
            if not math.isnan(pairwise[i, j]):
                evidence -= math.log(max(pairwise[i, j], 1e-300))
                tested = True
        if tested and evidence > most:
            peak, most = i, evidence
    return peak


@kernel
def distance_from_rest(values: Floats, lags: Ints, sizes: Ints, peak: int) -> float:
    """The Kolmogorov-Smirnov distance between one lag and all the others pooled."""
    own, largest = 0, 0.0
    for i in range(len(values)):
        own += lags[i] == peak
        if i + 1 == len(values) or values[i + 1] != values[i]:
            largest = max(largest, np.abs(own / sizes[peak] - (i + 1 - own) / (len(values) - sizes[peak])))
    return largest
