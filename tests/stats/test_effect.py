import numpy as np
import pytest
from scipy import stats

from eitestd.stats.sampling import samples_of
from eitestd.stats.window import WindowOptions, eitest_window


def describe(episodes, test="mmd"):
    return eitest_window(episodes, np.arange(len(episodes)), WindowOptions(test))


@pytest.fixture
def noise():
    return np.random.default_rng(0).normal(size=(300, 12))


@pytest.mark.parametrize("test", ["mmd", "ks"])
@pytest.mark.parametrize(
    ("scale", "offset", "shows_in", "direction"),
    [(1, 1, "level", 1), (1, -1, "level", -1), (3, 0, "spread", 1), (0.3, 0, "spread", -1)],
)
def test_an_impact_at_one_lag(noise, test, scale, offset, shows_in, direction):
    noise[:, 5] = scale * noise[:, 5] + offset
    result = describe(noise, test)
    assert (result.peak_lag, result.shows_in, result.direction) == (4, shows_in, direction)
    samples = samples_of(noise)
    peak, rest = samples.pop(4), np.concatenate(samples)
    assert result.effect_size == pytest.approx(stats.ks_2samp(peak, rest, method="asymp").statistic)
    assert result.shift == pytest.approx(peak.mean() - rest.mean())


def test_more_spikes_on_a_mostly_zero_meter_are_a_rise_in_level(noise):
    noise[:, 3] += 1.5
    result = describe(np.where(noise > 1.5, 900.0, 0.0))
    assert (result.peak_lag, result.shows_in, result.direction) == (2, "level", 1)


def test_an_impact_that_fills_most_lags_is_not_read_as_a_dip_after_it(noise):
    # column   before  0  1  2  3  4  5  6  7  8  9  10
    noise += [0, 2, 2, 3, 2, 2, 2, 2, 2, 2, 2, 0]
    result = describe(noise)
    assert (result.peak_lag, result.direction) == (2, 1)
    assert result.shift == pytest.approx(3, abs=0.3)


def test_the_greater_impact_wins_where_pvalues_underflow():
    episodes = np.random.default_rng(0).normal(size=(8000, 8)) + np.array([0, 0, 2, 0, 4, 0, 0, 0])
    result = describe(episodes, "ks")
    assert (result.pvalue, result.peak_lag) == (0, 3)


@pytest.mark.parametrize("seed", range(10))
def test_the_changes_of_a_pulse_peak_at_its_onset(seed):
    episodes = np.random.default_rng(seed).normal(size=(64, 12))
    episodes[:, 3:6] += 5
    result = eitest_window(episodes, np.arange(64), WindowOptions(signal="change"))
    assert (result.peak_lag, result.direction) == (2, 1)
