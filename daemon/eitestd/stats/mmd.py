"""The maximum mean discrepancy test for all pairs of lags at once (Gretton et al. 2012).

    MMD^2_ij = |mu_i - mu_j|^2,  mu_k = the mean of phi(x) over T_k,  <phi(x), phi(y)> = k(x, y)
    S_ij = m MMD^2_ij,  m = n_i n_j / (n_i + n_j)

When all lags share one distribution, S tends to sum_r lambda_r chi^2_1, where lambda are the eigenvalues of
the covariance of phi (their Theorem 12). Simes' rule reads that distribution near alpha / K^2, so what counts
is its far tail at small sizes. Two approximations are offered:

- three moments: a shifted and scaled chi-square with the first three cumulants (Pearson 1959), and the
  corrections for small samples that `three_moment_test` lists;
- gamma: the paper's, with the first two (Gretton et al. 2009). Its tail is too light.
"""

import math
from typing import NamedTuple

import numpy as np

from eitestd.stats.arrays import Floats, Ints
from eitestd.stats.compiled import kernel, summing_kernel
from eitestd.stats.sampling import MIN_SAMPLE_SIZE

_ROUNDING = 1e-11


class Embedding(NamedTuple):
    """All that the test needs to know of a window, whatever its kind of value and its kernel."""

    sums: Floats
    """The sum of k(x, y) over x in T_i and y in T_j."""
    norms: Floats
    """The sum of k(x, x) over T_k."""
    squares: float
    """sum lambda^2, with lambda scaled to sum to 1."""
    cubes: float
    """sum lambda^3, likewise."""


@summing_kernel
def spectrum_shape(covariance: Floats) -> tuple[float, float]:
    """`squares` and `cubes` of a symmetric matrix. They are traces of its powers, so need no eigenvalue.

    >>> spectrum_shape(np.array([[2.0, 1.0], [1.0, 2.0]]))  # eigenvalues 3/4 and 1/4 of the trace
    (0.625, 0.4375)
    """
    first = second = third = 0.0
    for i in range(len(covariance)):
        first += covariance[i, i]
        for j in range(i + 1):
            square = 0.0
            for k in range(len(covariance)):
                square += covariance[i, k] * covariance[j, k]
            entry = covariance[i, j] if i == j else 2 * covariance[i, j]
            second += entry * covariance[i, j]
            third += entry * square
    if not (first > 0 and third > 0):
        return 1.0, 1.0
    return second / (first * first), third / (first * first * first)


@kernel
def three_moment_test(embedding: Embedding, sizes: Ints, inflation: Floats) -> tuple[Floats, Floats]:
    """MMD^2 and p for every pair of lags. The limit distribution is corrected in three ways.

    1. Rare values. A few spikes in a small sample are far likelier than the limit says. So the variance
       V = sum lambda moves a third of the way up to the pair's own, W = (n_j V_i + n_i V_j) / (n_i + n_j),
       where V_k is the mean of |phi - mu|^2 over T_k. For c spikes where l are expected that makes
       S / V = (c - l)^2 / (l + (c - l) / 3), the exponent of Bernstein's inequality.
    2. Coincidences. Two equal values in a small sample move S by 2 m V / n^2 at one stroke. The third
       cumulant gains that jump times the second, as a Poisson count's would.
    3. Lags that move against each other: V is multiplied by `inflation` (see `serial`).
    """
    sums, norms, squares, cubes = embedding
    n_lags = len(sizes)
    total = all_sums = all_norms = 0.0
    rows = np.zeros(n_lags, np.float64)
    for i in range(n_lags):
        for j in range(n_lags):
            rows[i] += sums[i, j]
        total += sizes[i]
        all_sums += rows[i]
        all_norms += norms[i]
    variance = (all_norms - all_sums / total) / (total - 1)
    own = np.empty(n_lags, np.float64)
    for i in range(n_lags):
        own[i] = (norms[i] - 2 * rows[i] / total) / sizes[i] + all_sums / (total * total)

    statistics = np.empty((n_lags, n_lags), np.float64)
    pvalues = np.empty((n_lags, n_lags), np.float64)
    for i in range(n_lags):
        for j in range(i + 1):
            statistic = pvalue = np.nan
            if i != j and sizes[i] >= MIN_SAMPLE_SIZE and sizes[j] >= MIN_SAMPLE_SIZE:
                a, b = float(sizes[i]), float(sizes[j])
                m = a * b / (a + b)
                statistic = max(sums[i, i] / (a * a) + sums[j, j] / (b * b) - 2 * sums[i, j] / (a * b), 0.0)
                pvalue = 1.0
                if m * statistic > _ROUNDING * all_norms / total:
                    excess = max((b * own[i] + a * own[j]) / (a + b) - variance, 0.0)
                    ratio = m * statistic / ((variance + excess / 3) * inflation[i - j])
                    scale = cubes / squares + m / (2 * min(a, b) * min(a, b))
                    freedom = squares / (scale * scale)
                    pvalue = chi_square_survival(freedom + (ratio - 1) / scale, freedom)
            statistics[i, j] = statistics[j, i] = statistic
            pvalues[i, j] = pvalues[j, i] = pvalue
    return statistics, pvalues


def gamma_pvalues(embedding: Embedding, sizes: Ints, statistics: Floats) -> Floats:
    """p from the Gamma distribution with the mean and variance of S.

    The mean is the variance of the pair's own values. The ratio of variance to squared mean is the window's.
    """
    from scipy.special import gammaincc

    sums, norms, squares, _ = embedding
    within = np.diag(sums)
    n = sizes[:, None] + sizes
    with np.errstate(divide="ignore", invalid="ignore"):
        pair_norms = norms[:, None] + norms
        mean = (pair_norms - (within[:, None] + within + 2 * sums) / n) / (n - 1)
        ratio = np.outer(sizes, sizes) / n * statistics / mean
        ratio[(mean <= _ROUNDING * pair_norms / n) & ~np.isnan(statistics)] = 0
    pvalues: Floats = gammaincc(0.5 / squares, ratio * 0.5 / squares)
    return pvalues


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
