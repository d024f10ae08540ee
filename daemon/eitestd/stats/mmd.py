"""The maximum mean discrepancy of numbers, for all pairs of lags at once (Gretton et al. 2012, eq. 5).

    MMD^2_ij = |mu_i - mu_j|^2,  mu_k = the mean of phi(x) over T_k
    <phi(x), phi(y)> = k(x, y) = exp(-(x - y)^2 / (2 bandwidth^2))

A Gaussian is the convolution of two narrower ones, so k has the explicit features

    phi_z(x) = c exp(-(x - z)^2 / bandwidth^2)

for landmarks z on an even lattice. A value touches only the eight landmarks around it, and the lattice
goes wherever there are values. So there is no outlier that the landmarks miss: k is right to 0.001 for any
two values, at a cost that is linear in their number.
"""

import math

import numpy as np

from eitestd.stats.arrays import Floats, Ints
from eitestd.stats.bandwidth import atoms_of, median_distance
from eitestd.stats.compiled import kernel
from eitestd.stats.null import spectrum_shape, three_moment_test

_REACH = 8
_LANDMARKS_PER_BANDWIDTH = 1.5
_OFFSETS = 256


def _feature_table() -> Floats:
    """phi at the landmarks in reach, for each offset of a value from the lattice."""
    offsets = np.linspace(0, 1, _OFFSETS + 1)[:, None] + (_REACH // 2 - 1) - np.arange(_REACH)
    features: Floats = np.exp(-((offsets / _LANDMARKS_PER_BANDWIDTH) ** 2))
    features /= np.linalg.norm(features, axis=1, keepdims=True)
    return features


_FEATURES = _feature_table()


def mmd_test(values: Floats, lags: Ints, sizes: Ints) -> tuple[Floats, Floats, float]:
    """MMD^2 and p for every pair of lags of a pooled window, and the bandwidth.

    >>> values, lags = np.array([0.0, 0.0, 1.0, 1.0]), np.array([0, 0, 1, 1])
    >>> statistics, _, bandwidth = mmd_test(values, lags, np.array([2, 2]))
    >>> round(float(statistics[0, 1]), 2), round(2 - 2 * math.exp(-1 / (2 * bandwidth**2)), 2)
    (1.26, 1.26)
    """
    points, weights = atoms_of(values)
    bandwidth = median_distance(points, weights) / math.sqrt(2)
    shape = spectrum_shape(gaussian_gram(points, bandwidth), weights)
    statistics, pvalues = three_moment_test(kernel_sums(values, lags, len(sizes), bandwidth), sizes, *shape)
    return statistics, pvalues, bandwidth


@kernel
def kernel_sums(values: Floats, lags: Ints, n_lags: int, bandwidth: float) -> Floats:
    """The sum of k(x, y) over x in T_i and y in T_j, for all i and j.

    One sweep upward. `active` holds each lag's sum of phi at the landmarks in reach, and a landmark that
    falls behind adds its outer product to the result.
    """
    sums = np.zeros((n_lags, n_lags), np.float64)
    active = np.zeros((_REACH, n_lags), np.float64)
    origin = values[0] if len(values) else 0.0
    cell = 0
    for index in range(len(values) + 1):
        position = np.inf
        if index < len(values):
            position = (values[index] - origin) / bandwidth * _LANDMARKS_PER_BANDWIDTH
        restart = position >= cell + _REACH
        for _ in range(_REACH if restart else int(position) - cell):
            row = cell % _REACH
            for i in range(n_lags):
                own = active[row, i]
                if own != 0:
                    for j in range(n_lags):
                        sums[i, j] += own * active[row, j]
            for i in range(n_lags):
                active[row, i] = 0
            cell += 1
        if index == len(values):
            break
        if restart:  # nothing is in reach across the gap, so the lattice can start afresh
            origin, position, cell = values[index], 0.0, 0
        offset = (position - cell) * _OFFSETS
        entry = int(offset)
        for landmark in range(_REACH):
            lower, upper = _FEATURES[entry, landmark], _FEATURES[entry + 1, landmark]
            active[(cell + landmark) & (_REACH - 1), lags[index]] += lower + (offset - entry) * (
                upper - lower
            )
    return sums


@kernel
def gaussian_gram(points: Floats, bandwidth: float) -> Floats:
    """k(x, y) for all pairs of points."""
    gram = np.empty((len(points), len(points)), np.float64)
    for i in range(len(points)):
        for j in range(i + 1):
            distance = (points[i] - points[j]) / bandwidth
            gram[i, j] = gram[j, i] = math.exp(-0.5 * distance * distance)
    return gram
