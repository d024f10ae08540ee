from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from eitestd import eitest
from tests.stats.samples import lag_samples


def test_pvalues_equal_scipys(untidy):
    series, events = untidy
    samples = lag_samples(series - np.nanmedian(series), events, max_lag=6)
    result = eitest(series, events, max_lag=6, test="t")
    for i, j in combinations(range(7), 2):
        assert result.pairwise[i, j] == pytest.approx(
            stats.ttest_ind(samples[i], samples[j]).pvalue, rel=0.01
        )


@pytest.mark.parametrize(("n_events", "pvalue"), [(2, 2 / 6), (5, 2 / 252)])
def test_two_constant_samples_get_the_chance_of_their_split(n_events, pvalue):
    assert eitest([0.1, 0.7] * n_events, [1, 0] * n_events, 1, "t").pvalue == pytest.approx(pvalue)
