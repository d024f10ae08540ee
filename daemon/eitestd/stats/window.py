"""EITEST on a window of episodes (Scharwächter and Müller 2020, Algorithm 1, from line 5)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import Any, Literal, NamedTuple

import numpy as np

from eitestd.stats import effect, nystrom
from eitestd.stats.adjust import adjusted, combine
from eitestd.stats.arrays import Floats, Ints
from eitestd.stats.compiled import kernel
from eitestd.stats.effect import compare_peak
from eitestd.stats.ks import ks_test
from eitestd.stats.lattice import atoms_of, embed_numbers, median_distance
from eitestd.stats.mmd import Embedding, gamma_pvalues, three_moment_test
from eitestd.stats.options import Kind, TwoSampleTest, WindowOptions
from eitestd.stats.pooled import commonest, median_of, pool
from eitestd.stats.sampling import MIN_SAMPLE_SIZE, changes_of, presence, restricted, samples_of
from eitestd.stats.serial import inflation_of
from eitestd.stats.student import t_test

_Embedded = tuple[Embedding, Ints, Floats, float | None]
"""With the size of each T_k, the inflation and the bandwidth."""
_SIGNALS: tuple[Literal["level", "change"], ...] = ("level", "change")
_USUAL = ("mmd", "number", "three_moment", None, 1)
_VECTOR_BANDWIDTH = 0.5
"""As a share of the median distance. At the full median the kernel hardly sees a change in correlation."""


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class EITestResult:
    """The outcome of EITEST. With too few events `pvalue` is NaN and `reason` says so.

    When both signals were tested, `pvalue` covers both and the rest is of the stronger one. The effect is the
    largest that was seen, whether or not `pvalue` makes it believable.
    """

    pvalue: float
    """The adjusted p-value of the hypothesis that all lags share one distribution."""
    n_events: int
    """Events in the series or window."""
    signal: Literal["level", "change"]
    """The signal that the other fields describe."""
    peak_lag: int | None = None
    """The lag at which the impact is clearest."""
    effect_size: float = math.nan
    """How far the peak lag is from the other lags, from 0 (the same values) to 1 (no overlap)."""
    shows_in: Literal["level", "spread"] | None = None
    """Whether the values at the peak lag have moved, or are scattered differently. Numbers only."""
    direction: int = 0
    """1 for higher or wider, -1 for lower or narrower, 0 where there is no such thing."""
    shift: float | None = None
    """The mean at the peak lag less that of the other lags, in the stream's unit. Numbers only."""
    reason: str | None = None
    """Why there is no p-value."""
    sample_sizes: Ints = field(repr=False)
    """The size of each of T_0..T_K."""
    pairwise: Floats = field(repr=False)
    """(K+1, K+1) unadjusted p-values; NaN on the diagonal and where a pair was not tested."""
    statistics: Floats | None = field(repr=False)
    """The statistic behind each of `pairwise`: MMD^2, the KS distance or |t|. None for a test of your own."""
    bandwidth: float | None = field(repr=False)
    """The bandwidth of MMD's kernel, exp(-|x - y|^2 / (2 bandwidth^2))."""
    options: WindowOptions = field(repr=False)
    """How the test was run, with the kind of value that was found."""

    @property
    def pairwise_adjusted(self) -> Floats:
        """`pairwise`, adjusted for the number of pairs. After Simes these are Benjamini-Hochberg q-values."""
        upper = np.triu_indices(len(self.pairwise), 1)
        matrix = np.full_like(self.pairwise, np.nan)
        matrix[upper] = matrix.T[upper] = adjusted(self.pairwise[upper], self.options.adjust)
        return matrix


class _Comparison(NamedTuple):
    """All pairs of lags of one signal."""

    sizes: Ints
    pairwise: Floats
    statistics: Floats | None
    bandwidth: float | None
    describe: Callable[[], effect.Effect]
    """The effect in the pairs that are left in `pairwise`."""


def eitest_window(episodes: Floats, event_steps: Ints, options: WindowOptions) -> EITestResult:
    """Test a window. Deterministic and safe to call from many threads; the work is done without the GIL.

    `episodes` is (n, K+2), or (n, K+2, d) for a vector, string or graph, oldest first. Column 0 is the step
    before the event and column k + 1 is lag k. What is not finite is missing.

    Both signals are two tests of one hypothesis, so the adjustment is applied once more, to the two.
    """
    episodes = _checked(episodes, event_steps, options)
    outcomes = []
    for signal in (each for each in _SIGNALS if options.signal in (each, "both")):
        values = changes_of(episodes, options.kind) if signal == "change" else episodes
        values = restricted(values, event_steps, options.min_lag, options.min_distance)
        outcomes.append((*_test(values, options, signal == "change"), signal))
    tested = sorted((each for each in outcomes if not math.isnan(each[0])), key=lambda each: each[0])
    pvalue, (sizes, pairwise, statistics, bandwidth, describe), signal = (tested or outcomes)[0]
    if len(tested) == 2:
        pvalue = min(2 * pvalue, tested[1][0] if options.adjust == "simes" else 1.0)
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
        **(describe()._asdict() if tested else {}),
    )


def _test(episodes: Floats, options: WindowOptions, are_changes: bool) -> tuple[float, _Comparison]:
    """Compare every pair of lags (lines 5 to 9), and make one p-value of them (lines 10 to 12)."""
    if (options.test, options.kind, options.null, options.kernel, options.min_lag_distance) == _USUAL:
        pvalue, *figures, peak = _usual_test(episodes, are_changes, options.adjust == "simes")
        return pvalue, _Comparison._make((*figures, partial(effect.effect_at_peak, *peak)))
    if callable(options.test):
        comparison = _by_function(episodes, options.test, options.kind, are_changes)
    elif options.kind == "number" and options.kernel is None:
        comparison = _of_numbers(episodes, options, are_changes)
    else:
        is_category = options.kind == "category" and options.kernel is None
        embedded = _embed_categories(episodes) if is_category else _embed_features(episodes, options)
        comparison = _by_mmd(embedded, options, are_changes)
    if options.min_lag_distance > 1:
        lags = np.arange(len(comparison.sizes))
        comparison.pairwise[np.abs(lags[:, None] - lags) < options.min_lag_distance] = np.nan
    return combine(comparison.pairwise, options.adjust == "simes"), comparison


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
        return f"too few events: two lags need at least {MIN_SAMPLE_SIZE} values each"
    return "no pair of lags has a p-value: none is min_lag_distance apart, or the test returned NaN"


def _of_numbers(episodes: Floats, options: WindowOptions, are_changes: bool) -> _Comparison:
    values, lags, sizes = pool(episodes)
    if options.test == "mmd":
        embedding, bandwidth = embed_numbers(values, lags, sizes, False)
        inflation = inflation_of(episodes, median_of(values), bandwidth)
        _, pvalues, statistics, *_ = _by_mmd((embedding, sizes, inflation, bandwidth), options, are_changes)
        assert statistics is not None
    else:
        # On levels these two are the paper's to the digit. Changes are negatively correlated by construction.
        inflation, bandwidth = np.ones(len(sizes)), None
        if are_changes:
            inflation = inflation_of(episodes, median_of(values), median_distance(*atoms_of(values)))
        statistics, pvalues = (ks_test if options.test == "ks" else t_test)(values, lags, sizes, inflation)
    describe = partial(effect.effect_on_numbers, episodes, values, lags, pvalues, statistics, are_changes)
    return _Comparison(sizes, pvalues, statistics, bandwidth, describe)


def _embed_categories(episodes: Floats) -> _Embedded:
    values, lags, sizes = pool(episodes)
    embedding, _ = embed_numbers(values, lags, sizes, True)
    scores = np.where(np.isfinite(episodes), episodes == commonest(values), np.nan)
    return embedding, sizes, inflation_of(scores, 0.0, 1.0), None


def _embed_features(episodes: Floats, options: WindowOptions) -> _Embedded:
    present = presence(episodes)
    present[:, 0] = False
    bandwidth = None
    if options.kernel is not None:
        features = nystrom.features_by_kernel(episodes[present], options.kernel)
    else:
        components = np.ascontiguousarray(episodes[present].T)
        if options.kind == "vector":
            components = nystrom.ranks_of(components)
        bandwidth = _VECTOR_BANDWIDTH * nystrom.median_vector_distance(components)
        features = nystrom.gaussian_features(components, bandwidth)
    lags = np.nonzero(present)[1] - 1
    sizes = present.sum(axis=0)[1:]
    embedding, principal = nystrom.embed_features(features, lags, len(sizes))
    scores = np.full(present.shape, np.nan)
    scores[present] = principal
    inflation = inflation_of(scores, 0.0, float(np.abs(principal).max(initial=0)) or 1.0)
    return embedding, sizes, inflation, bandwidth


def _by_mmd(embedded: _Embedded, options: WindowOptions, are_changes: bool) -> _Comparison:
    embedding, sizes, inflation, bandwidth = embedded
    statistics, pvalues = three_moment_test(embedding, sizes, inflation)
    if options.null == "gamma":
        pvalues = gamma_pvalues(embedding, sizes, statistics)
    describe = partial(effect.effect_in_embedding, embedding.sums, sizes, pvalues, statistics, are_changes)
    return _Comparison(sizes, pvalues, statistics, bandwidth, describe)


def _by_function(episodes: Floats, test: TwoSampleTest, kind: Kind, are_changes: bool) -> _Comparison:
    samples = samples_of(episodes)
    sizes = np.array([len(sample) for sample in samples], dtype=np.int64)
    pvalues = np.full((len(samples), len(samples)), np.nan)
    for i, j in combinations(np.flatnonzero(sizes >= MIN_SAMPLE_SIZE), 2):
        outcome = test(samples[i].copy(), samples[j].copy())
        pvalue = float(outcome.pvalue if hasattr(outcome, "pvalue") else outcome)
        if pvalue < 0 or pvalue > 1:
            raise ValueError(f"test returned {pvalue} for lags {i} and {j}; return a p-value from 0 to 1")
        pvalues[i, j] = pvalues[j, i] = pvalue

    def describe() -> effect.Effect:
        no_statistics = np.zeros_like(pvalues)
        if kind != "number":
            return effect.Effect(effect.most_different_lags(pvalues, no_statistics, are_changes)[0])
        values, lags, _ = pool(episodes)
        return effect.effect_on_numbers(episodes, values, lags, pvalues, no_statistics, are_changes)

    return _Comparison(sizes, pvalues, None, None, describe)
