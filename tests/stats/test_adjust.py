import numpy as np
import pytest
from scipy import stats

from eitestd import eitest, q_values, variance_impact
from eitestd.stats.adjust import adjusted


def test_q_values_equal_scipys_and_skip_what_is_missing():
    pvalues = np.random.default_rng(0).random(50).round(1) ** 3
    found = q_values(np.insert(pvalues, 7, np.nan))
    assert np.isnan(found[7])
    np.testing.assert_allclose(np.delete(found, 7), stats.false_discovery_control(pvalues))
    assert len(q_values([])) == 0


def test_holm_steps_down_and_bonferroni_does_not():
    pvalues = [0.01, 0.04, 0.03, 0.6]
    assert adjusted(pvalues, "holm") == pytest.approx([0.04, 0.09, 0.09, 0.6])
    assert adjusted(pvalues, "bonferroni") == pytest.approx([0.04, 0.16, 0.12, 1])


@pytest.mark.parametrize("adjust", ["simes", "holm", "bonferroni"])
def test_the_pvalue_is_the_smallest_adjusted_one(adjust):
    result = eitest(*variance_impact(seed=3), max_lag=9, adjust=adjust)
    assert result.pvalue == pytest.approx(np.nanmin(result.pairwise_adjusted), rel=1e-12, abs=0)
    np.testing.assert_array_equal(result.pairwise_adjusted, result.pairwise_adjusted.T)
