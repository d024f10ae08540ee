import numpy as np
import pytest
from scipy import stats

from eitestd import eitest, mean_impact, tail_impact, variance_impact


@pytest.mark.parametrize("model", [mean_impact, variance_impact, tail_impact])
def test_a_seed_fixes_a_pair_in_which_mmd_finds_the_impact(model):
    series, events = model(seed=5)
    np.testing.assert_array_equal(series, model(seed=5).series)
    assert not np.array_equal(series, model(seed=6).series)
    assert eitest(series, events).pvalue < 0.001


def test_mean_impact_is_a_moving_average_of_the_events_before():
    series, events = mean_impact(50_000, 5000, order=3, seed=0)
    lagged = np.column_stack([np.roll(events, lag) for lag in range(5)])
    weights, *_ = np.linalg.lstsq(lagged, series)
    assert list(np.abs(weights) > 0.06) == [False, True, True, True, False]
    assert np.std(series - lagged @ weights) == pytest.approx(1, abs=0.02)


def test_variance_and_tail_impacts_have_the_papers_distributions():
    for (series, events), hit, other in [
        (variance_impact(20_000, 8000, delay=2, increase=3, seed=0), stats.norm(0, 2), stats.norm(0, 1)),
        (tail_impact(20_000, 8000, delay=2, freedom=4, seed=0), stats.t(4), stats.norm(0, 2**0.5)),
    ]:
        after = np.roll(events, 2) == 1
        assert events.sum() == 8000
        assert stats.kstest(series[after], hit.cdf).pvalue > 0.01
        assert stats.kstest(series[~after], other.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("model", "arguments"),
    [
        (mean_impact, {"order": 0}),
        (mean_impact, {"snr": -1}),
        (variance_impact, {"n_events": 9000}),
        (variance_impact, {"delay": -1}),
        (tail_impact, {"freedom": 2}),
    ],
)
def test_a_bad_parameter_is_named(model, arguments):
    with pytest.raises(ValueError, match=f"^{next(iter(arguments))} must be"):
        model(**arguments)
