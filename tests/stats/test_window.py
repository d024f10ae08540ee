import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from eitestd import eitest
from eitestd.stats.window import WindowOptions, eitest_window


def run(episodes, **options):
    return eitest_window(episodes, 100 * np.arange(len(episodes)), WindowOptions(**options))


def test_changes_show_a_step_that_a_slow_stream_hides():
    rng = np.random.default_rng(0)
    episodes = rng.normal(size=(64, 1)) * 50 + rng.normal(size=(64, 12)).cumsum(axis=1)
    episodes[:, 1:] += 2
    level, change, both = (run(episodes, signal=signal) for signal in ("level", "change", "both"))
    assert level.pvalue > 0.5
    assert change.pvalue < 1e-6
    assert (both.pvalue, both.signal, both.peak_lag, both.direction) == (2 * change.pvalue, "change", 0, 1)


def test_both_is_simes_rule_on_the_two_signals():
    for seed in range(20):
        episodes = np.random.default_rng(seed).normal(size=(30, 6))
        low, high = sorted(run(episodes, signal=signal).pvalue for signal in ("level", "change"))
        assert run(episodes, signal="both").pvalue == min(2 * low, high)


def test_both_is_the_level_alone_where_no_two_steps_in_a_row_are_present():
    episodes = np.random.default_rng(0).normal(size=(30, 6))
    episodes[:, ::2] = np.nan
    assert run(episodes, signal="both").pvalue == run(episodes).pvalue


def test_rounding_in_the_changes_of_a_ramp_is_no_evidence():
    steps = np.arange(20_000)
    assert eitest(1000 + 0.1 * steps, steps % 100 == 0, signal="change").pvalue == 1


def test_min_lag_leaves_out_the_event_itself():
    episodes = np.random.default_rng(0).normal(size=(60, 6))
    episodes[:, 1] += 3
    result = run(episodes, min_lag=1, test="ks")
    assert list(result.sample_sizes) == [0, 60, 60, 60, 60]
    assert result.pvalue == run(np.delete(episodes, 1, axis=1), test="ks").pvalue
    assert result.pvalue > 1e6 * run(episodes, test="ks").pvalue


def test_min_distance_thins_each_lag_by_itself():
    # step    0  1  2  3  4  5  6  7  8  9
    # event   E  E        E        E
    # lag     0  0  1  2  0  1  2  0  1  2
    # kept    x     x  x  x           x  x
    result = eitest(np.arange(10), [1, 1, 0, 0, 1, 0, 0, 1, 0, 0], 2, "t", min_distance=4)
    assert list(result.sample_sizes) == [2, 2, 2]
    assert result.statistics[0, 1] == pytest.approx((5 - 2) / np.sqrt((8 + 18) / 2))


def test_min_lag_distance_skips_neighbouring_lags():
    episodes = np.random.default_rng(0).normal(size=(30, 5))
    tested = np.argwhere(np.triu(np.isfinite(run(episodes, min_lag_distance=2).pairwise)))
    assert tested.tolist() == [[0, 2], [0, 3], [1, 3]]
    assert "min_lag_distance" in run(episodes, min_lag_distance=4).reason


def test_threads_and_layouts_change_nothing():
    episodes = np.random.default_rng(0).normal(size=(64, 20)).astype(np.float32)
    frozen = episodes.astype(float)
    frozen.flags.writeable = False
    layouts = [episodes, frozen, np.asfortranarray(frozen), episodes[:, :, None]] * 10
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(lambda layout: run(layout, signal="both").pvalue, layouts))) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options",
    [
        {"test": "mmd"},
        {"test": "ks"},
        {"test": "t"},
        {"null": "gamma"},
        {"kind": "category"},
        {"kind": "vector"},
    ],
    ids=str,
)
def test_awkward_windows_give_a_pvalue_or_a_reason(options):
    rng = np.random.default_rng(0)
    awkward = [0.0, -0.0, 1.0, 5e-324, 1e-200, 1.7e308, -1.7e308, np.nan, np.inf]
    width = (2,) if options.get("kind") == "vector" else ()
    for n_events, n_values, _ in itertools.product([0, 1, 2, 9], [1, 2, 4], range(12)):
        episodes = rng.choice(rng.choice(awkward, n_values), (n_events, 5, *width))
        original = episodes.copy()
        result = run(episodes, signal="both", **options)
        np.testing.assert_array_equal(episodes, original)
        if np.count_nonzero(result.sample_sizes >= 2) >= 2:
            assert 0 <= result.pvalue <= 1
            assert 0 <= result.effect_size <= 1
        else:
            assert result.reason.startswith("too few events")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "vector"}, r"shape \(4, K\+2, d\), not \(4, 5\)"),
        ({"kind": "string", "test": "ks"}, 'use "mmd" for a string'),
        ({"signal": "slope"}, 'signal must be one of "level", "change", "both"'),
        ({"min_distance": 1.5}, "min_distance must be a whole number"),
        ({"test": "ks", "kernel": min}, 'needs test="mmd"'),
        ({"test": lambda x, y: 1.2}, "returned 1.2 for lags 0 and 1"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        run(np.ones((4, 5)), **options)
