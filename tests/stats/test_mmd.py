from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from eitestd import eitest
from eitestd.stats.mmd import chi_square_survival
from tests.stats.samples import lag_samples


def quadratic_mmd(x, y, bandwidth):
    def mean_kernel(a, b):
        return np.exp(-0.5 * ((a[:, None] - b) / bandwidth) ** 2).mean()

    return mean_kernel(x, x) + mean_kernel(y, y) - 2 * mean_kernel(x, y)


def test_statistic_is_within_one_percent_of_the_quadratic_sum(untidy):
    samples = lag_samples(*untidy, max_lag=20)
    result = eitest(*untidy, max_lag=20)
    for i, j in combinations(range(21), 2):
        expected = quadratic_mmd(samples[i], samples[j], result.bandwidth)
        assert result.statistics[i, j] == pytest.approx(expected, rel=0.01)


def test_bandwidth_is_the_median_of_the_positive_distances(untidy):
    values = np.concatenate(lag_samples(*untidy, max_lag=20))
    distances = np.abs(values[:, None] - values)
    median = np.median(distances[distances > 0])
    assert eitest(*untidy, max_lag=20).bandwidth == pytest.approx(median, rel=0.1)


@pytest.mark.parametrize("unit", [1e-300, 1e-9, 1e300])
def test_the_unit_does_not_matter(unit):
    rng = np.random.default_rng(0)
    events = rng.random(2000) < 0.03
    series = rng.normal(size=2000) + np.roll(events, 2)
    assert eitest(series * unit, events, 8).pvalue == pytest.approx(
        eitest(series, events, 8).pvalue, rel=1e-6
    )


def test_values_at_the_ends_of_the_number_line():
    events = np.arange(90) % 3 == 0
    assert eitest(np.where(events, 1.7e308, -1.7e308), events, 2).pvalue < 1e-6
    assert eitest(np.where(events, 5e-324, 0), events, 2).pvalue < 1e-6


@pytest.mark.parametrize("null", ["three_moment", "gamma"])
def test_pvalue_is_near_that_of_a_permutation_test(null):
    rng = np.random.default_rng(1)
    events = np.arange(400) % 2 == 0
    series = rng.normal(size=400) + 0.3 * events
    # Sorted, the lags cannot move against each other, for which a permutation test does not allow.
    series[events], series[~events] = np.sort(series[events]), np.sort(series[~events])
    result = eitest(series, events, 1, null=null)
    gram = np.exp(-0.5 * ((series[:, None] - series) / result.bandwidth) ** 2)
    weights = rng.permuted(np.tile(np.where(events, 1, -1) / 200, (10_000, 1)), axis=1)
    exact = np.mean(((weights @ gram) * weights).sum(axis=1) >= result.statistics[0, 1])
    assert 0.005 < exact < 0.2
    assert result.pvalue == pytest.approx(exact, rel=0.15)


@pytest.mark.parametrize("freedom", [1, 1.7, 6, 80])
def test_chi_square_tail_is_near_scipys(freedom):
    for pvalue in [0.99, 0.5, stats.chi2.sf(freedom, freedom), 0.05, 1e-5, 1e-12]:
        found = chi_square_survival(stats.chi2.isf(pvalue, freedom), float(freedom))
        assert found == pytest.approx(pvalue, rel=0.15, abs=0)
