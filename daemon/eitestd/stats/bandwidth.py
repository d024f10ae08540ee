"""The median heuristic for a kernel's bandwidth, on a summary of the window."""

import math

import numpy as np

from eitestd.stats.arrays import Floats
from eitestd.stats.compiled import kernel

ATOMS = 64
_LARGEST = float(np.finfo(np.float64).max)


@kernel
def atoms_of(values: Floats) -> tuple[Floats, Floats]:
    """At most `ATOMS` distinct points, with weights that sum to 1, that stand for the sorted values.

    Each is the median of an equal share of the *distinct* values, so the few readings of a mostly-zero
    meter that are not zero keep their detail.

    >>> points, weights = atoms_of(np.array([0.0, 0.0, 0.0, 7.0]))
    >>> points.tolist(), weights.tolist()
    ([0.0, 7.0], [0.75, 0.25])
    """
    starts = np.zeros(len(values) + 1, np.int64)
    distinct = 0
    for i in range(len(values)):
        starts[distinct] = i
        distinct += i == 0 or values[i] != values[i - 1]
    starts[distinct] = len(values)
    count = min(distinct, ATOMS)
    points = np.empty(count, np.float64)
    weights = np.empty(count, np.float64)
    for atom in range(count):
        first, end = starts[atom * distinct // count], starts[(atom + 1) * distinct // count]
        points[atom] = values[(first + end) // 2]
        weights[atom] = (end - first) / len(values)
    return points, weights


@kernel
def median_distance(points: Floats, weights: Floats) -> float:
    """The weighted median of the distances between distinct sorted points; 1 where there is no distance.

    Leaving out the zero distances keeps the bandwidth positive on a stream that is mostly one value.

    >>> median_distance(np.array([0.0, 1.0, 5.0]), np.array([0.9, 0.02, 0.08]))
    5.0
    """
    count = len(points)
    if count < 2:
        return 1.0
    below = np.zeros(count + 1, np.float64)
    low, high, total = _LARGEST, min(points[count - 1] - points[0], _LARGEST), 0.0
    for i in range(count):
        below[i + 1] = below[i] + weights[i]
        total += weights[i] * below[i]
        if i > 0:
            low = min(low, points[i] - points[i - 1])
    # Bisect, moving each bound to the nearest distance that occurs.
    while low < high:
        trial = max(low, math.sqrt(low) * math.sqrt(high))
        trial = trial if trial < high else low
        within, under, over, j = 0.0, low, high, 0
        for i in range(count):
            while points[i] - points[j] > trial:
                j += 1
            within += weights[i] * (below[i] - below[j])
            under = max(under, points[i] - points[j])
            if j > 0:
                over = min(over, points[i] - points[j - 1])
        if 2 * within >= total:
            high = under
        else:
            low = over
    return high
