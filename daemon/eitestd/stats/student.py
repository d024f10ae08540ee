"""Student's t-test for all pairs of lags at once. It sees only a difference of means.

    t_ij = (mean_i - mean_j) / sqrt(s^2 (1 / n_i + 1 / n_j))

s^2 is the pair's pooled variance, on n_i + n_j - 2 degrees of freedom.
"""

import numpy as np

from eitestd.stats.arrays import Floats, Ints, Labels
from eitestd.stats.sampling import MIN_SAMPLE_SIZE


def t_test(values: Floats, lags: Labels, sizes: Ints, inflation: Floats) -> tuple[Floats, Floats]:
    """|t| and the two-sided p for every pair of lags of a pooled window.

    Two samples that are each constant have no t. Their p is the chance of so clean a split among all ways to
    deal their values, which for two values against two is no evidence at all.

    >>> from eitestd.stats.pooled import pool
    >>> statistics, pvalues = t_test(*pool(np.array([[0.0, 1.0, 4.0], [0.0, 3.0, 6.0]])), np.ones(2))
    >>> round(float(statistics[0, 1]), 3), round(float(pvalues[0, 1]), 3)
    (2.121, 0.168)
    """
    from scipy.special import binom, stdtr

    means, squares = _moments(values, lags, sizes)
    a, b = sizes[:, None], sizes
    index = np.arange(len(sizes))
    distance = np.abs(index[:, None] - index)
    with np.errstate(divide="ignore", invalid="ignore"):
        variance = (squares[:, None] + squares) / (a + b - 2) * (1 / a + 1 / b) * inflation[distance]
        gaps = np.abs(means[:, None] - means)
        statistics = np.where(gaps == 0, 0.0, gaps / np.sqrt(variance))
    statistics[(distance == 0) | (np.minimum(a, b) < MIN_SAMPLE_SIZE)] = np.nan
    pvalues = 2 * stdtr(a + b - 2, -statistics)
    i, j = np.nonzero(np.isinf(statistics))
    pvalues[i, j] = 2 / binom(sizes[i] + sizes[j], sizes[i])
    return statistics, pvalues


def _moments(values: Floats, lags: Labels, sizes: Ints) -> tuple[Floats, Floats]:
    """Each lag's mean and sum of squared deviations, in a unit that cannot overflow."""
    values = np.ldexp(values, -np.frexp(np.abs(values).max(initial=0))[1])
    # Measuring from one of a lag's own values makes a constant lag's deviations exactly 0.
    origins = np.zeros(len(sizes))
    origins[lags] = values
    offsets = values - origins[lags]
    means = np.bincount(lags, offsets, len(sizes)) / np.maximum(sizes, 1)
    squares = np.bincount(lags, (offsets - means[lags]) ** 2, len(sizes))
    return origins + means, np.asarray(squares, dtype=np.float64)
