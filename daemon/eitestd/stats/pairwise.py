"""The two-sample test of every pair of lags (Scharwächter and Müller 2020, Algorithm 1, lines 5 to 9)."""

from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from eitestd.stats import nystrom
from eitestd.stats.arrays import Floats, Ints
from eitestd.stats.bandwidth import atoms_of, median_distance
from eitestd.stats.effect import Effect, effect_in_embedding, effect_on_numbers, most_different_lags
from eitestd.stats.ks import ks_test
from eitestd.stats.lattice import embed_numbers
from eitestd.stats.mmd import Embedding, gamma_pvalues, three_moment_test
from eitestd.stats.options import TwoSampleTest, WindowOptions
from eitestd.stats.pooled import commonest, median_of, pool
from eitestd.stats.sampling import MIN_SAMPLE_SIZE, presence, samples_of
from eitestd.stats.serial import inflation_of
from eitestd.stats.student import t_test
from eitestd.stats.vectors import median_vector_distance, ranks_of

_VECTOR_BANDWIDTH = 0.5
"""As a share of the median distance. At the full median the kernel hardly sees a change in correlation."""


class Comparison(NamedTuple):
    """All pairs of lags of one signal."""

    sizes: Ints
    pvalues: Floats
    statistics: Floats | None
    bandwidth: float | None
    effect: Callable[[bool], Effect]
    """Describes the pairs that are left in `pvalues`, given whether the values are changes."""


def compare_lags(episodes: Floats, options: WindowOptions, are_changes: bool) -> Comparison:
    """Run the test that the options name."""
    if callable(options.test):
        return _by_function(episodes, options.test, options)
    if options.kernel is not None or episodes.ndim == 3:
        return _of_features(episodes, options)
    if options.kind == "category":
        return _of_categories(episodes, options)
    return _of_numbers(episodes, options, are_changes)


def _of_numbers(episodes: Floats, options: WindowOptions, are_changes: bool) -> Comparison:
    values, lags, sizes = pool(episodes)
    bandwidth = None
    if options.test == "mmd":
        embedding, bandwidth = embed_numbers(values, lags, sizes, False)
        inflation = inflation_of(episodes, median_of(values), bandwidth)
        statistics, pvalues = _mmd(embedding, sizes, inflation, options)
    else:
        # On levels these two are the paper's to the digit. Changes are negatively correlated by construction.
        inflation = np.ones(len(sizes))
        if are_changes:
            inflation = inflation_of(episodes, median_of(values), median_distance(*atoms_of(values)))
        test = ks_test if options.test == "ks" else t_test
        statistics, pvalues = test(values, lags, sizes, inflation)
    effect = partial(effect_on_numbers, episodes, values, lags, pvalues, statistics)
    return Comparison(sizes, pvalues, statistics, bandwidth, effect)


def _of_categories(episodes: Floats, options: WindowOptions) -> Comparison:
    values, lags, sizes = pool(episodes)
    embedding, _ = embed_numbers(values, lags, sizes, True)
    scores = np.where(np.isfinite(episodes), episodes == commonest(values), np.nan)
    return _of_embedding(embedding, sizes, inflation_of(scores, 0.0, 1.0), None, options)


def _of_features(episodes: Floats, options: WindowOptions) -> Comparison:
    present = presence(episodes)
    present[:, 0] = False
    bandwidth = None
    if options.kernel is not None:
        features = nystrom.features_by_kernel(episodes[present], options.kernel)
    else:
        components = np.ascontiguousarray(episodes[present].T)
        if options.kind == "vector":
            components = ranks_of(components)
        bandwidth = _VECTOR_BANDWIDTH * median_vector_distance(components)
        features = nystrom.gaussian_features(components, bandwidth)
    lags = np.nonzero(present)[1] - 1
    sizes = present.sum(axis=0)[1:]
    embedding, principal = nystrom.embed_features(features, lags, len(sizes))
    scores = np.full(present.shape, np.nan)
    scores[present] = principal
    inflation = inflation_of(scores, 0.0, float(np.abs(principal).max(initial=0)) or 1.0)
    return _of_embedding(embedding, sizes, inflation, bandwidth, options)


def _of_embedding(
    embedding: Embedding, sizes: Ints, inflation: Floats, bandwidth: float | None, options: WindowOptions
) -> Comparison:
    statistics, pvalues = _mmd(embedding, sizes, inflation, options)
    effect = partial(effect_in_embedding, embedding.sums, sizes, pvalues, statistics)
    return Comparison(sizes, pvalues, statistics, bandwidth, effect)


def _mmd(
    embedding: Embedding, sizes: Ints, inflation: Floats, options: WindowOptions
) -> tuple[Floats, Floats]:
    statistics, pvalues = three_moment_test(embedding, sizes, inflation)
    return statistics, gamma_pvalues(embedding, sizes, statistics) if options.null == "gamma" else pvalues


def _by_function(episodes: Floats, test: TwoSampleTest, options: WindowOptions) -> Comparison:
    samples = samples_of(episodes)
    sizes = np.array([len(sample) for sample in samples], dtype=np.int64)
    pvalues = np.full((len(samples), len(samples)), np.nan)
    for i, j in combinations(np.flatnonzero(sizes >= MIN_SAMPLE_SIZE), 2):
        outcome = test(samples[i].copy(), samples[j].copy())
        pvalue = float(outcome.pvalue if hasattr(outcome, "pvalue") else outcome)
        if pvalue < 0 or pvalue > 1:
            raise ValueError(f"test returned {pvalue} for lags {i} and {j}; return a p-value from 0 to 1")
        pvalues[i, j] = pvalues[j, i] = pvalue

    def effect(are_changes: bool) -> Effect:
        no_statistics = np.zeros_like(pvalues)
        if options.kind != "number":
            return Effect(most_different_lags(pvalues, no_statistics, are_changes)[0])
        values, lags, _ = pool(episodes)
        return effect_on_numbers(episodes, values, lags, pvalues, no_statistics, are_changes)

    return Comparison(sizes, pvalues, None, None, effect)
