"""Putting vectors on a scale that suits one Gaussian kernel."""

import math

import numpy as np

from eitestd.stats.arrays import Floats
from eitestd.stats.compiled import kernel
from eitestd.stats.pooled import room_to_sort, sort_together


@kernel
def ranks_of(components: Floats) -> Floats:
    """Each row of (d, N) as mid-ranks between 0 and 1.

    Watts and volts then weigh the same, no outlier hides the other components, and the dependence between
    components is kept.

    >>> ranks_of(np.array([[0.0, 9000.0, 0.0, 5.0]])).tolist()
    [[0.25, 0.875, 0.25, 0.625]]
    """
    count = components.shape[1]
    ranks = np.empty(components.shape, np.float64)
    for component in range(len(components)):
        values, places = room_to_sort(count)
        for i in range(count):
            values[i], places[i] = components[component, i], i
        values, places = sort_together(values, places, count)
        start = 0
        for end in range(1, count + 1):
            if end == count or values[end] != values[start]:
                for tied in range(start, end):
                    ranks[component, places[tied]] = (start + end) / (2 * count)
                start = end
    return ranks


def median_vector_distance(components: Floats) -> float:
    """The median of the positive distances among N random pairs of (d, N) vectors; 1 where there is none."""
    order = np.random.default_rng(0).permutation(components.shape[1])
    squares = (np.diff(components[:, order]) ** 2).sum(axis=0)
    return math.sqrt(np.median(squares[squares > 0])) if squares.any() else 1.0
