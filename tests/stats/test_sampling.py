import numpy as np
import pytest

from eitestd.stats.sampling import cut_episodes
from tests.stats.samples import lag_samples


def test_next_event_cuts_an_episode_short():
    # step    0  1  2  3  4  5  6
    # event      E     E
    # lag        0  1  0  1  2
    samples = lag_samples([9, 10, 11, 12, 13, 14, 15], events=[0, 1, 0, 1, 0, 0, 0], max_lag=2)
    assert [list(s) for s in samples] == [[10, 12], [11, 13], [14]]


def test_an_episode_starts_with_the_step_before_its_event():
    episodes = cut_episodes(np.arange(4.0), np.array([0, 3]), max_lag=1)
    np.testing.assert_array_equal(episodes, [[np.nan, 0, 1], [2, 3, np.nan]])


@pytest.mark.parametrize("seed", range(10))
def test_samples_follow_line_3_of_algorithm_1(seed):
    rng = np.random.default_rng(seed)
    x, e = rng.normal(size=200), rng.random(200) < 0.15
    x[rng.random(200) < 0.1] = np.nan
    for k, sample in enumerate(lag_samples(x, e, max_lag=9)):
        steps = [t for t in range(k, 200) if e[t - k] and not e[t - k + 1 : t + 1].any()]
        assert list(sample) == [x[t] for t in steps if not np.isnan(x[t])]


def test_overlapping_episodes_run_past_the_next_event():
    episodes = cut_episodes(np.arange(4.0), np.array([1, 2]), max_lag=2, overlap=True)
    np.testing.assert_array_equal(episodes, [[0, 1, 2, 3], [1, 2, 3, np.nan]])
