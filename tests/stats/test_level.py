"""The level where the limit distribution alone fails. benchmarks/calibration.py has the full study."""

import numpy as np
import pytest

from eitestd.stats.window import WindowOptions, eitest_window


def cut_short(rng, episodes):
    episodes[np.arange(episodes.shape[1]) > rng.geometric(1 / 8, (len(episodes), 1))] = np.nan
    return episodes


def rare_spikes(rng, shape):
    return (rng.random(shape) < 0.03) * rng.exponential(1, shape)


def alternating(rng):
    return (np.arange(3) + rng.integers(2, size=(40, 1))) % 2 + 0.1 * rng.normal(size=(40, 3))


CASES = {
    "noise": ({}, lambda rng: rng.normal(size=(64, 18))),
    "rare spikes": ({}, lambda rng: rare_spikes(rng, (16, 34))),
    "rare spikes, unequal sizes": ({}, lambda rng: cut_short(rng, rare_spikes(rng, (64, 34)))),
    "lags that move against each other": ({}, alternating),
    "changes under ks": ({"test": "ks", "signal": "change"}, alternating),
    "changes under t": ({"test": "t", "signal": "change"}, lambda rng: rng.normal(size=(40, 3))),
    "many categories": (
        {"kind": "category"},
        lambda rng: cut_short(rng, rng.integers(60, size=(32, 18)) * 1.0),
    ),
    "alternating categories": ({"kind": "category"}, lambda rng: alternating(rng).round()),
    "alternating vectors": ({"kind": "vector"}, lambda rng: alternating(rng)[:, :, None].round()),
    "sparse vectors": ({"kind": "vector"}, lambda rng: cut_short(rng, rare_spikes(rng, (32, 18, 2)))),
}


@pytest.mark.parametrize("case", CASES)
def test_at_most_seven_percent_of_null_windows_are_rejected(case):
    options, make = CASES[case]
    rng = np.random.default_rng(0)
    windows = (make(rng) for _ in range(1000))
    pvalues = [eitest_window(w, np.arange(len(w)), WindowOptions(**options)).pvalue for w in windows]
    assert np.mean(np.less(pvalues, 0.05)) <= 0.07
    assert min(pvalues) < 0.2
