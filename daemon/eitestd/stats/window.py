"""EITEST on a window of episodes (Scharwächter and Müller 2020, Algorithm 1, lines 5 to 12)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal

import numpy as np

from eitestd.stats.adjust import simes
from eitestd.stats.arrays import Floats, Ints
from eitestd.stats.effect import distance_from_rest, most_different_lag
from eitestd.stats.ks import ks_test
from eitestd.stats.mmd import mmd_test
from eitestd.stats.pooled import pool
from eitestd.stats.result import EITestResult
from eitestd.stats.sampling import MIN_SAMPLE_SIZE, samples_of

TwoSampleTest = Callable[[Any, Any], Any]
"""Takes two samples, and returns a p-value or an object with a `pvalue`."""

TOO_FEW_EVENTS = f"too few events: two lags need at least {MIN_SAMPLE_SIZE} values each"


@dataclass(frozen=True, slots=True)
class WindowOptions:
    """How a window is tested. The defaults are the paper's."""

    test: Literal["mmd", "ks"] | TwoSampleTest = "mmd"

    def __post_init__(self) -> None:
        if not callable(self.test) and self.test not in ("mmd", "ks"):
            raise ValueError(f'test must be "mmd", "ks" or a function of two samples, not {self.test!r}')


def eitest_window(episodes: Floats, event_steps: Ints, options: WindowOptions) -> EITestResult:
    """Test (n, K+2) episodes, oldest first: column 0 is the step before the event, column k + 1 is lag k."""
    episodes = np.require(episodes, np.float64, ("C", "W"))
    values, lags, sizes = pool(episodes)
    statistics = bandwidth = None
    if callable(options.test):
        pairwise = _each_pair(samples_of(episodes), options.test)
    elif options.test == "ks":
        statistics, pairwise = ks_test(values, lags, sizes)
    else:
        statistics, pairwise, bandwidth = mmd_test(values, lags, sizes)
    pvalue = simes(pairwise)
    if math.isnan(pvalue):
        return EITestResult(pvalue, len(event_steps), sizes, pairwise, reason=TOO_FEW_EVENTS)
    peak = most_different_lag(pairwise)
    effect_size = distance_from_rest(values, lags, sizes, peak)
    return EITestResult(pvalue, len(event_steps), sizes, pairwise, statistics, bandwidth, peak, effect_size)


def _each_pair(samples: list[Floats], test: TwoSampleTest) -> Floats:
    pairwise = np.full((len(samples), len(samples)), np.nan)
    usable = [lag for lag, sample in enumerate(samples) if len(sample) >= MIN_SAMPLE_SIZE]
    for i, j in combinations(usable, 2):
        outcome = test(samples[i].copy(), samples[j].copy())
        pvalue = float(outcome.pvalue if hasattr(outcome, "pvalue") else outcome)
        if pvalue < 0 or pvalue > 1:
            raise ValueError(f"test returned {pvalue} for lags {i} and {j}; return a p-value from 0 to 1")
        pairwise[i, j] = pairwise[j, i] = pvalue
    return pairwise
