"""EITEST on a window of episodes (Scharwächter and Müller 2020, Algorithm 1, from line 5)."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from eitestd.stats.adjust import combine
from eitestd.stats.arrays import Floats, Ints
from eitestd.stats.compiled import kernel
from eitestd.stats.effect import Effect, compare_peak, effect_at_peak
from eitestd.stats.lattice import embed_numbers
from eitestd.stats.mmd import three_moment_test
from eitestd.stats.options import WindowOptions
from eitestd.stats.pairwise import compare_lags
from eitestd.stats.pooled import median_of, pool
from eitestd.stats.result import EITestResult
from eitestd.stats.sampling import MIN_SAMPLE_SIZE, restricted
from eitestd.stats.serial import inflation_of
from eitestd.stats.signals import changes_of

__all__ = ["WindowOptions", "eitest_window"]

_USUAL = ("mmd", "number", "three_moment", None, 1)
_TOO_FEW_EVENTS = f"too few events: two lags need at least {MIN_SAMPLE_SIZE} values each"


class _Outcome(NamedTuple):
    pvalue: float
    signal: Literal["level", "change"]
    sizes: Ints
    pairwise: Floats
    statistics: Floats | None
    bandwidth: float | None
    effect: Effect | None


def eitest_window(episodes: Floats, event_steps: Ints, options: WindowOptions) -> EITestResult:
    """Test a window. Deterministic and safe to call from many threads; the work is done without the GIL.

    `episodes` is (n, K+2), or (n, K+2, d) for a vector, string or graph, oldest first. Column 0 is the step
    before the event and column k + 1 is lag k. What is not finite is missing.

    Both signals are two tests of one hypothesis, so the adjustment is applied once more, to the two.
    """
    episodes = _checked(episodes, event_steps, options)
    outcomes = []
    if options.signal != "change":
        outcomes.append(_test(episodes, event_steps, options, "level"))
    if options.signal != "level":
        outcomes.append(_test(changes_of(episodes, options.kind), event_steps, options, "change"))
    tested = sorted((o for o in outcomes if not math.isnan(o.pvalue)), key=lambda o: o.pvalue)
    pvalue, signal, sizes, pairwise, statistics, bandwidth, effect = (tested or outcomes)[0]
    if len(tested) == 2:
        pvalue = min(2 * pvalue, tested[1].pvalue if options.adjust == "simes" else 1.0)
    return EITestResult(
        pvalue=pvalue,
        n_events=len(episodes),
        signal=signal,
        reason=None if tested else _why_untested(sizes),
        sample_sizes=sizes,
        pairwise=pairwise,
        statistics=statistics,
        bandwidth=bandwidth,
        options=options,
        **(effect._asdict() if effect else {}),
    )


def _test(
    episodes: Floats, event_steps: Ints, options: WindowOptions, signal: Literal["level", "change"]
) -> _Outcome:
    episodes = restricted(episodes, event_steps, options.min_lag, options.min_distance)
    are_changes, simes = signal == "change", options.adjust == "simes"
    if (options.test, options.kind, options.null, options.kernel, options.min_lag_distance) == _USUAL:
        pvalue, *figures, peak = _usual_test(episodes, are_changes, simes)
        effect = None if math.isnan(pvalue) else effect_at_peak(*peak)
        return _Outcome._make((pvalue, signal, *figures, effect))
    sizes, pairwise, statistics, bandwidth, describe = compare_lags(episodes, options, are_changes)
    if options.min_lag_distance > 1:
        lags = np.arange(len(sizes))
        pairwise[np.abs(lags[:, None] - lags) < options.min_lag_distance] = np.nan
    pvalue = combine(pairwise, simes)
    # Described at once, so that the next signal can reuse the memory of this one's sorted window.
    effect = None if math.isnan(pvalue) else describe(are_changes)
    return _Outcome(pvalue, signal, sizes, pairwise, statistics, bandwidth, effect)


@kernel
def _usual_test(episodes: Floats, are_changes: bool, simes: bool) -> tuple[Any, ...]:
    """All of `_test` for MMD on numbers in one call, since threads queue for the GIL between any two."""
    values, lags, sizes = pool(episodes)
    embedding, bandwidth = embed_numbers(values, lags, sizes, False)
    inflation = inflation_of(episodes, median_of(values), bandwidth)
    statistics, pairwise = three_moment_test(embedding, sizes, inflation)
    peak = compare_peak(episodes, values, lags, pairwise, statistics, are_changes)
    return combine(pairwise, simes), sizes, pairwise, statistics, bandwidth, peak


def _checked(episodes: Floats, event_steps: Ints, options: WindowOptions) -> Floats:
    """In the one layout that the kernels are compiled for."""
    episodes = np.ascontiguousarray(episodes, dtype=np.float64)
    if not episodes.flags.writeable:
        episodes = episodes.copy()
    is_scalar = options.kind in ("number", "category")
    if is_scalar and episodes.shape[2:] == (1,):
        episodes = episodes.reshape(episodes.shape[:2])
    if episodes.ndim != (2 if is_scalar else 3) or episodes.shape[1] < 3 or len(episodes) != len(event_steps):
        expected = f"({len(event_steps)}, K+2{'' if is_scalar else ', d'})"
        raise ValueError(f"episodes of a {options.kind} must have the shape {expected}, not {episodes.shape}")
    return episodes


def _why_untested(sizes: Ints) -> str:
    if np.count_nonzero(sizes >= MIN_SAMPLE_SIZE) < 2:
        return _TOO_FEW_EVENTS
    return "no pair of lags has a p-value: none is min_lag_distance apart, or the test returned NaN"
