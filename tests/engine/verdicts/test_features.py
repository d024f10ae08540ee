import numpy as np
import pytest
from scipy.stats import zscore

from eitestd.engine.verdicts.channels import LEAD, channels_of, fill_channels
from eitestd.engine.verdicts.comparison import fill_gaps
from eitestd.engine.verdicts.features import accumulate, contrasts_of, standard_scores


def scores_of(series, runs):
    channels, steps, count = series.shape
    sums, scores = np.zeros((channels, steps + 1, count)), np.empty((len(runs), count))
    accumulate(series, count, sums)
    for run, row in zip(runs, scores, strict=True):
        standard_scores(sums, count, run, row)
    return scores


def channels_from(kind, episodes):
    count, steps, width = episodes.shape
    channels, episodes = channels_of(kind, width, steps, count), episodes.astype(np.float32)
    for episode in episodes:
        fill_gaps(episode, np.empty(steps, bool))
    fill_channels(channels, episodes, count)
    return channels


@pytest.mark.parametrize("length", [1, 2, 7, 61])
def test_standard_scores_equal_a_direct_computation(length):
    runs = contrasts_of(length, channels_of("number", 1, LEAD + length, 12), may_drift=True).runs
    series = np.random.default_rng(0).normal(size=(3, LEAD + length, 12))
    means = [
        series[channel, a:b].mean(axis=0) - (series[channel, c:d].mean(axis=0) if d > c else 0)
        for channel, a, b, c, d in runs
    ]
    assert 0 <= runs[:, 1:].min() <= runs[:, 1:].max() <= LEAD + length
    assert scores_of(series, runs) == pytest.approx(zscore(means, axis=1))


@pytest.mark.parametrize("distinct", [2, 5, 10_000])
def test_channels_of_a_vector_equal_a_direct_computation(distinct):
    episodes = np.random.default_rng(0).integers(distinct, size=(21, 25, 2)).astype(float)
    centred = (episodes - np.median(episodes, axis=1, keepdims=True)).T
    levels = centred / np.median(np.abs(centred).mean(axis=1), axis=1)[:, None, None]
    changes = np.diff(levels, axis=1, prepend=levels[:, :1])
    spreads = [np.sqrt(np.abs(each).sum(axis=0)) for each in (levels, changes)]
    concords = [np.log((np.abs(x + y) + 0.3) / (np.abs(x - y) + 0.3)) for x, y in (levels, changes)]
    expected = [*levels, *spreads, *concords]
    np.testing.assert_allclose(channels_from("vector", episodes).series, expected, atol=1e-12)


def test_missing_value_becomes_the_one_before_it_or_the_first():
    episode = np.array([[np.nan], [1], [np.nan], [2], [np.nan]], np.float32)
    assert fill_gaps(episode, np.empty(5, bool)) == 3
    assert episode[:, 0].tolist() == [1, 1, 1, 2, 2]


@pytest.mark.parametrize(("kind", "width"), [("number", 1), ("category", 1), ("vector", 20), ("string", 64)])
def test_features_do_not_depend_on_which_episode_is_real(kind, width):
    rng = np.random.default_rng(0)
    episodes = rng.integers(50, size=(20, LEAD + 9, width)).astype(np.float32)
    episodes[rng.random(episodes.shape[:2]) < 0.3] = np.nan
    channels, order = channels_from(kind, episodes), rng.permutation(20)
    runs = contrasts_of(9, channels, may_drift=True).runs
    shuffled = scores_of(channels_from(kind, episodes[order]).series, runs)
    np.testing.assert_allclose(shuffled, scores_of(channels.series, runs)[:, order], atol=1e-9)
    assert np.isfinite(shuffled).all()
