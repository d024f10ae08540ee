from itertools import combinations

import numpy as np
import pytest
from scipy import special, stats

from eitestd import eitest
from eitestd.stats.ks import kolmogorov_survival
from tests.stats.samples import lag_samples


@pytest.mark.filterwarnings("ignore:ks_2samp")
def test_distances_equal_scipys(untidy):
    samples = lag_samples(*untidy, max_lag=12)
    result = eitest(*untidy, max_lag=12, test="ks")
    for i, j in combinations(range(13), 2):
        expected = stats.ks_2samp(samples[i], samples[j], method="asymp").statistic
        assert result.statistics[i, j] == result.statistics[j, i] == pytest.approx(expected, abs=1e-15)


def test_negative_zero_ties_with_zero():
    assert eitest([0.0, -0.0] * 20, [1, 0] * 20, max_lag=1, test="ks").statistics[0, 1] == 0


def test_survival_function_equals_scipys():
    points = np.linspace(0, 15, 3001)
    np.testing.assert_allclose([kolmogorov_survival(x) for x in points], special.kolmogorov(points), 1e-12)
