"""The Kolmogorov-Smirnov test for all pairs of lags at once.

    D_ij = max_x |F_i(x) - F_j(x)|
    p_ij = Q((m + 0.12 + 0.11 / m) D_ij),  m = sqrt(n_i n_j / (n_i + n_j))

F_k is the empirical distribution function of T_k and Q is Kolmogorov's survival function. The correction
for small samples is Stephens' (1970), as behind Table 1 of Scharwächter and Müller (2020).
"""

import math

import numpy as np

from eitestd.stats.arrays import Floats, Ints, Labels
from eitestd.stats.compiled import kernel
from eitestd.stats.sampling import MIN_SAMPLE_SIZE

_ONE = 1 << 30  # F in 32-bit fixed point fills twice the SIMD lanes that doubles do
_LANES = 32


@kernel
def ks_test(values: Floats, lags: Labels, sizes: Ints, inflation: Floats) -> tuple[Floats, Floats]:
    """D and p for every pair of lags of a pooled window.

    One sweep upward. F_i - F_j can only reach a new maximum where F_i rises, so after each group of tied
    values only the rows of the lags in that group are updated. `inflation` divides m^2 (see `serial`).

    >>> from eitestd.stats.pooled import pool
    >>> distances, _ = ks_test(*pool(np.array([[0.0, 1.0, 2.0], [0.0, 2.0, 3.0]])), np.ones(2))
    >>> float(distances[0, 1])
    0.5
    """
    n_lags = len(sizes)
    width = -(-n_lags // _LANES) * _LANES
    cdf = np.zeros(width, np.int32)
    highest = np.zeros((n_lags, width), np.int32)
    seen = np.zeros(n_lags, np.float64)
    rise = np.empty(n_lags, np.float64)
    for i in range(n_lags):
        rise[i] = _ONE / sizes[i]
    moved = np.empty(n_lags + 1, np.uint32)
    has_moved = np.zeros(n_lags, np.int64)
    n_moved = 0
    for index in range(len(values)):
        lag = lags[index]
        seen[lag] += 1
        cdf[lag] = seen[lag] * rise[lag] + 0.5
        moved[n_moved] = lag
        n_moved += 1 - has_moved[lag]
        has_moved[lag] = 1
        if index + 1 < len(values) and values[index + 1] == values[index]:
            continue
        for slot in range(n_moved):
            lag = moved[slot]
            has_moved[lag] = 0
            own = cdf[lag]
            for j in range(width):
                highest[lag, j] = max(highest[lag, j], np.int32(own - cdf[j]))
        n_moved = 0

    distances = np.empty((n_lags, n_lags), np.float64)
    pvalues = np.empty((n_lags, n_lags), np.float64)
    for i in range(n_lags):
        for j in range(i + 1):
            distance = pvalue = np.nan
            if i != j and sizes[i] >= MIN_SAMPLE_SIZE and sizes[j] >= MIN_SAMPLE_SIZE:
                # D is a multiple of 1 / (n_i n_j), so rounding undoes the fixed point's error.
                product = float(sizes[i] * sizes[j])
                distance = math.floor(max(highest[i, j], highest[j, i]) / _ONE * product + 0.5) / product
                m = math.sqrt(product / (sizes[i] + sizes[j]) / inflation[i - j])
                pvalue = kolmogorov_survival((m + 0.12 + 0.11 / m) * distance)
            distances[i, j] = distances[j, i] = distance
            pvalues[i, j] = pvalues[j, i] = pvalue
    return distances, pvalues


@kernel
def kolmogorov_survival(x: float) -> float:
    """Q(x) = 2 sum_k (-1)^(k-1) exp(-2 k^2 x^2), or Jacobi's form of it where that converges faster.

    SciPy's cannot be called from a cached kernel.

    >>> round(kolmogorov_survival(1.3581), 4)
    0.05
    """
    if x < 0.1:
        return 1.0
    if x < 1.0:
        q = math.exp(-math.pi * math.pi / (8 * x * x))
        q8 = (q * q) * (q * q) * (q * q) * (q * q)
        return 1 - math.sqrt(2 * math.pi) / x * q * (1 + q8 + q8 * q8 * q8)
    q = math.exp(-2 * x * x)
    q3 = q * q * q
    q5 = q3 * q * q
    return 2 * q * (1 - q3 * (1 - q5 * (1 - q5 * q * q)))
