import numpy as np
import pytest
from scipy.stats import zscore

from eitestd.engine.verdicts.channels import LEAD, Channels
from eitestd.engine.verdicts.features import contrasts, standard_scores


@pytest.mark.parametrize("length", [1, 2, 7, 61])
def test_standard_scores_equal_a_direct_computation(length):
    runs = contrasts(length, Channels("number", 1)).runs
    series = np.random.default_rng(0).normal(size=(3, LEAD + length, 12))
    means = [
        series[channel, a:b].mean(axis=0) - (series[channel, c:d].mean(axis=0) if d > c else 0)
        for channel, a, b, c, d in runs
    ]
    assert 0 <= runs[:, 1:].min() <= runs[:, 1:].max() <= LEAD + length
    assert standard_scores(series, runs) == pytest.approx(zscore(means, axis=1))


@pytest.mark.parametrize(("kind", "width"), [("number", 1), ("category", 1), ("vector", 20), ("string", 64)])
def test_features_do_not_depend_on_which_episode_is_real(kind, width):
    rng = np.random.default_rng(0)
    episodes = rng.integers(50, size=(20, LEAD + 9, width)).astype(np.float32)
    episodes[rng.random(episodes.shape[:2]) < 0.3] = np.nan
    channels, order = Channels(kind, width), rng.permutation(20)
    runs = contrasts(9, channels).runs
    shuffled = standard_scores(channels.of(episodes[order]), runs)
    np.testing.assert_allclose(shuffled, standard_scores(channels.of(episodes), runs)[:, order], atol=1e-9)
    assert np.isfinite(shuffled).all()
