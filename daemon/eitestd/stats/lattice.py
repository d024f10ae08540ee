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
from eitestd.stats.bandwidth import atoms_of, median_distance
from eitestd.stats.compiled import kernel
from eitestd.stats.mmd import Embedding, spectrum_shape

_REACH = 8
_LANDMARKS_PER_BANDWIDTH = 1.5
_OFFSETS = 256
_SMALLEST = math.ulp(0.0)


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
