"""The kernel embedding of numbers and of categories, for `mmd`.

    <phi(x), phi(y)> = k(x, y) = exp(-(x - y)^2 / (2 bandwidth^2))

A Gaussian is the convolution of two narrower ones, so k has the explicit features

    phi_z(x) = c exp(-(x - z)^2 / bandwidth^2)

for landmarks z on an even lattice. A value touches only the eight landmarks around it, and the lattice
goes wherever there are values. So there is no outlier that the landmarks miss: k is right to 0.001 for any
two values, at a cost that is linear in their number.
"""

import math

import numpy as np

from eitestd.stats.arrays import Floats, Ints, Labels
from eitestd.stats.compiled import kernel
from eitestd.stats.mmd import Embedding, spectrum_shape

_REACH = 8
_LANDMARKS_PER_BANDWIDTH = 1.5
_OFFSETS = 256
_SMALLEST = math.ulp(0.0)
ATOMS = 64
_LARGEST = float(np.finfo(np.float64).max)


def _feature_table() -> Floats:
    """phi at the landmarks in reach, for each offset of a value from the lattice."""
    offsets = np.linspace(0, 1, _OFFSETS + 1)[:, None] + (_REACH // 2 - 1) - np.arange(_REACH)
    features: Floats = np.exp(-((offsets / _LANDMARKS_PER_BANDWIDTH) ** 2))
    features /= np.linalg.norm(features, axis=1, keepdims=True)
    return features


_FEATURES = _feature_table()
_SLOPES = np.diff(_FEATURES, axis=0)


@kernel
def embed_numbers(values: Floats, lags: Labels, sizes: Ints, as_categories: bool) -> tuple[Embedding, float]:
    """The embedding of a pooled window, and the bandwidth: the median of the positive distances.

    Categories take the limit of a vanishing bandwidth, where k is 1 for equal codes and 0 otherwise.

    >>> from eitestd.stats.pooled import pool
    >>> embedding, bandwidth = embed_numbers(*pool(np.array([[0.0, 3.0, 5.0]])), False)
    >>> bandwidth, round(float(embedding.sums[0, 1]), 3), round(math.exp(-1 / 2), 3)
    (2.0, 0.607, 0.607)
    """
    points, weights = atoms_of(values)
    bandwidth = _SMALLEST if as_categories else median_distance(points, weights)
    norms = np.empty(len(sizes), np.float64)
    for lag in range(len(sizes)):
        norms[lag] = sizes[lag]
    squares, cubes = spectrum_shape(_centred_gram(points, weights, bandwidth))
    return Embedding(_kernel_sums(values, lags, len(sizes), bandwidth), norms, squares, cubes), bandwidth


@kernel
def _kernel_sums(values: Floats, lags: Labels, n_lags: int, bandwidth: float) -> Floats:
    """The sum of k(x, y) over x in T_i and y in T_j, for all i and j.

    One sweep upward. `active` holds each lag's sum of phi at the landmarks in reach, and a landmark that
    falls behind adds its outer product to the result.
    """
    sums = np.zeros((n_lags, n_lags), np.float64)
    active = np.zeros((n_lags, _REACH), np.float64)
    leaving = np.empty(n_lags, np.float64)
    index, origin_index, cell = 0, 0, 0
    while index < len(values):
        origin = values[origin_index]
        position = (values[index] - origin) / bandwidth * _LANDMARKS_PER_BANDWIDTH - cell
        while position < 1:
            entry = np.uint32(position * _OFFSETS)
            share = position * _OFFSETS - entry
            lag = lags[index]
            for landmark in range(_REACH):
                active[lag, landmark] += _FEATURES[entry, landmark] + share * _SLOPES[entry, landmark]
            index += 1
            position = np.inf
            if index < len(values):
                position = (values[index] - origin) / bandwidth * _LANDMARKS_PER_BANDWIDTH - cell
        passed = int(min(position, _REACH))
        for landmark in range(passed):
            for i in range(n_lags):
                leaving[i] = active[i, landmark]
            for i in range(n_lags):
                own = leaving[i]
                if own != 0:
                    for j in range(n_lags):
                        sums[i, j] += own * leaving[j]
        for i in range(n_lags):
            for landmark in range(_REACH):
                active[i, landmark] = active[i, landmark + passed] if landmark + passed < _REACH else 0.0
        cell += passed
        if passed == _REACH:  # nothing is in reach across the gap, so the lattice can start afresh
            origin_index, cell = index, 0
    return sums


@kernel
def _centred_gram(points: Floats, weights: Floats, bandwidth: float) -> Floats:
    """A matrix with the eigenvalues of the covariance of phi over weighted points."""
    count = len(points)
    gram = np.empty((count, count), np.float64)
    for i in range(count):
        for j in range(i + 1):
            distance = (points[i] - points[j]) / bandwidth
            gram[i, j] = gram[j, i] = math.exp(-0.5 * distance * distance)
    means = np.zeros(count, np.float64)
    grand_mean = 0.0
    for i in range(count):
        for j in range(count):
            means[i] += gram[i, j] * weights[j]
        grand_mean += means[i] * weights[i]
    for i in range(count):
        for j in range(count):
            gram[i, j] = (gram[i, j] - means[i] - means[j] + grand_mean) * math.sqrt(weights[i] * weights[j])
    return gram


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
    """The median heuristic: the weighted median of the distances between distinct sorted points, or 1.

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
