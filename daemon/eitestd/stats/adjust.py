"""From many p-values to one (Scharwächter and Müller 2020, Algorithm 1, lines 10 to 12), and q-values.

With M p-values in ascending order, the hypothesis that all M nulls hold has the p-value

    Simes (1986):             min_m M / m p_(m)
    Bonferroni, Holm (1979):  M p_(1)

Bonferroni and Holm differ only in what they say of the single pairs.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from eitestd.stats.arrays import Floats
from eitestd.stats.compiled import kernel
from eitestd.stats.options import Adjust
from eitestd.stats.pooled import room_to_sort, sort_together


@kernel
def combine(pairwise: Floats, simes: bool) -> float:
    """One p-value from the pairs of lags that were tested; NaN if none was.

    >>> pairwise = np.array([[np.nan, 0.02, 0.03], [0.02, np.nan, 0.9], [0.03, 0.9, np.nan]])
    >>> combine(pairwise, True), combine(pairwise, False)
    (0.045, 0.06)
    """
    pvalues, labels = room_to_sort(pairwise.size // 2)
    count = 0
    for i in range(len(pairwise)):
        for j in range(i):
            if not math.isnan(pairwise[i, j]):
                pvalues[count] = pairwise[i, j]
                count += 1
    if count == 0:
        return np.nan
    ordered, _ = sort_together(pvalues, labels, count)
    smallest = 1.0
    for m in range(count if simes else 1):
        smallest = min(smallest, ordered[m] * count / (m + 1))
    return smallest


def adjusted(pvalues: ArrayLike, adjust: Adjust) -> Floats:
    """Each p-value adjusted for the others; the smallest is what `combine` gives. NaN is not counted.

    >>> adjusted([0.04, np.nan, 0.01], "holm").tolist()
    [0.04, nan, 0.02]
    """
    result = np.array(pvalues, dtype=np.float64)
    count = np.count_nonzero(~np.isnan(result))
    order = np.argsort(result)[:count]
    ordered, m = result[order], np.arange(1, count + 1)
    if adjust == "simes":
        ordered = np.minimum.accumulate((ordered * count / m)[::-1])[::-1]
    elif adjust == "holm":
        ordered = np.maximum.accumulate(ordered * (count - m + 1))
    else:
        ordered = ordered * count
    result[order] = np.minimum(ordered, 1)
    return result


def q_values(pvalues: ArrayLike) -> Floats:
    """The q-values of Benjamini and Hochberg (1995). NaN stays, and is not counted.

    Among the tests with q at most 0.05, an expected share of at most 0.05 are false discoveries.

    >>> q_values([0.01, 0.5, np.nan, 0.02]).tolist()
    [0.03, 0.5, nan, 0.03]
    """
    return adjusted(pvalues, "simes")
