"""EITEST on a whole series."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from eitestd.stats.inputs import as_event_steps, as_numbers
from eitestd.stats.result import EITestResult
from eitestd.stats.sampling import cut_episodes
from eitestd.stats.window import TwoSampleTest, WindowOptions, eitest_window


def eitest(
    series: ArrayLike,
    events: ArrayLike,
    max_lag: int = 32,
    test: Literal["mmd", "ks"] | TwoSampleTest = "mmd",
) -> EITestResult:
    """Test whether a series carries information about events.

    T_k holds the values whose most recent event was k steps earlier. Every pair of T_0..T_K gets a
    two-sample test, and Simes' rule makes one p-value of them: Algorithm 1 of Scharwächter and Müller,
    "Two-Sample Testing for Event Impacts in Time Series", SDM 2020.

    Args:
        series: One value a step; NaN is missing.
        events: 0 or 1 for each step of `series`.
        max_lag: K, in steps.
        test: "mmd", "ks", or a function of two samples that returns a p-value.

    >>> rng = np.random.default_rng(0)
    >>> events = rng.random(4000) < 0.02
    >>> series = rng.normal(size=4000) + 2 * np.roll(events, 3)
    >>> result = eitest(series, events, max_lag=8)
    >>> result.pvalue < 1e-6, result.peak_lag
    (True, 3)
    """
    options = WindowOptions(test)
    if isinstance(max_lag, bool) or not isinstance(max_lag, int | np.integer) or max_lag < 1:
        raise ValueError(f"max_lag must be a whole number of steps, 1 or more, not {max_lag!r}")
    values = as_numbers(series)
    event_steps = as_event_steps(events, len(values))
    return eitest_window(cut_episodes(values, event_steps, max_lag), event_steps, options)
