"""The distribution of MMD^2 when all lags share one distribution.

    S = n_i n_j / (n_i + n_j) MMD^2  ->  sum_r lambda_r chi^2_1

where lambda are the eigenvalues of the covariance of phi (Gretton et al. 2012, Theorem 12). A shifted and
scaled chi-square is fitted to its first three cumulants (Pearson 1959).
"""

import math

import numpy as np

from eitestd.stats.arrays import Floats, Ints
from eitestd.stats.compiled import kernel, summing_kernel
from eitestd.stats.sampling import MIN_SAMPLE_SIZE

_NO_VARIANCE = 1e-10


@summing_kernel
def spectrum_shape(gram: Floats, weights: Floats) -> tuple[float, float]:
    """sum lambda^2 and sum lambda^3 of weighted points, with lambda scaled to sum to 1.

    They are traces of powers of the centred Gram matrix, so no eigenvalue is computed.
    """
    count = len(weights)
    means = np.zeros(count, np.float64)
    grand_mean = 0.0
    for i in range(count):
        for j in range(count):
            means[i] += gram[i, j] * weights[j]
        grand_mean += means[i] * weights[i]
    centred = np.empty((count, count), np.float64)
    for i in range(count):
        for j in range(count):
            centred[i, j] = (gram[i, j] - means[i] - means[j] + grand_mean) * math.sqrt(
                weights[i] * weights[j]
            )
    first = second = third = 0.0
    for i in range(count):
        first += centred[i, i]
        for j in range(i + 1):
            square = 0.0
            for k in range(count):
                square += centred[i, k] * centred[j, k]
            entry = centred[i, j] if i == j else 2 * centred[i, j]
            second += entry * centred[i, j]
            third += entry * square
    if first < _NO_VARIANCE:
        return 1.0, 1.0
    return second / (first * first), third / (first * first * first)


@kernel
def three_moment_test(sums: Floats, sizes: Ints, squares: float, cubes: float) -> tuple[Floats, Floats]:
    """MMD^2 and p for every pair of lags, from the sums of a kernel with k(x, x) = 1.

    The spectrum's shape is the window's. Its scale is the variance of the pair's own values, which is the
    exact mean of S over all ways to deal those values to the two lags.
    """
    n_lags = len(sizes)
    statistics = np.empty((n_lags, n_lags), np.float64)
    pvalues = np.empty((n_lags, n_lags), np.float64)
    scale = cubes / squares
    freedom = squares / (scale * scale)
    for i in range(n_lags):
        for j in range(i + 1):
            statistic = pvalue = np.nan
            if i != j and sizes[i] >= MIN_SAMPLE_SIZE and sizes[j] >= MIN_SAMPLE_SIZE:
                a, b = float(sizes[i]), float(sizes[j])
                n = a + b
                statistic = max(sums[i, i] / (a * a) + sums[j, j] / (b * b) - 2 * sums[i, j] / (a * b), 0.0)
                variance = (n - (sums[i, i] + sums[j, j] + 2 * sums[i, j]) / n) / (n - 1)
                pvalue = 1.0
                if variance > _NO_VARIANCE and statistic > _NO_VARIANCE * variance:
                    ratio = a * b / n * statistic / variance
                    pvalue = chi_square_survival(freedom + (ratio - 1) / scale, freedom)
            statistics[i, j] = statistics[j, i] = statistic
            pvalues[i, j] = pvalues[j, i] = pvalue
    return statistics, pvalues


@kernel
def chi_square_survival(x: float, freedom: float) -> float:
    """P(chi^2 > x) by the saddlepoint formula r* (Barndorff-Nielsen 1986), which holds far into the tail.

    >>> round(chi_square_survival(11.07, 5.0), 3)
    0.05
    """
    if x <= 0:
        return 1.0
    excess = x / freedom - 1
    if abs(excess) < 1e-4:
        z = math.sqrt(freedom / 2) * excess + math.sqrt(2 / freedom) / 3
    else:
        root = math.copysign(math.sqrt(freedom * (excess - math.log(x / freedom))), excess)
        z = root + math.log(math.sqrt(freedom / 2) * excess / root) / root
    return 0.5 * math.erfc(z / math.sqrt(2))
