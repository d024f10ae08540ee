"""Where an impact is, how large, and of what sort. This describes a result; it tests nothing."""

import math
from typing import Literal, NamedTuple

import numpy as np

from eitestd.stats.arrays import Floats, Ints, Labels
from eitestd.stats.compiled import kernel, summing_kernel
from eitestd.stats.pooled import room_to_sort, sort_together

_NEAR_TIE = 0.7
_CROSSING = 0.4
"""Distribution functions cross when the lesser of their two excesses is this share of the greater."""


class Effect(NamedTuple):
    """The fields of `EITestResult` that describe the impact."""

    peak_lag: int
    effect_size: float = math.nan
    direction: int = 0
    shows_in: Literal["level", "spread"] | None = None
    shift: float | None = None


def effect_on_numbers(
    episodes: Floats, values: Floats, lags: Labels, pairwise: Floats, statistics: Floats, are_changes: bool
) -> Effect:
    """Compare the distribution function at the peak lag with the baseline's."""
    return effect_at_peak(*compare_peak(episodes, values, lags, pairwise, statistics, are_changes))


def effect_at_peak(peak: int, lower: float, higher: float, is_wider: bool, shift: float) -> Effect:
    """A function to one side of the other has moved in level. One that crosses it has changed in spread."""
    size = max(lower, higher)
    if size == 0:
        return Effect(peak, size, shift=0.0)
    if min(lower, higher) >= _CROSSING * size:
        return Effect(peak, size, 1 if is_wider else -1, "spread", shift)
    return Effect(peak, size, 1 if higher > lower else -1, "level", shift)


def effect_in_embedding(
    sums: Floats, sizes: Ints, pairwise: Floats, statistics: Floats, are_changes: bool
) -> Effect:
    """The size is |mu_peak - mu_rest| / sqrt(|mu_peak|^2 + |mu_rest|^2). There is no up or down."""
    peak, _ = most_different_lags(pairwise, statistics, are_changes)
    own, rest = float(sizes[peak]), float(sizes.sum() - sizes[peak])
    across = sums[peak].sum() - sums[peak, peak]
    norms = sums[peak, peak] / own**2 + (sums.sum() - 2 * across - sums[peak, peak]) / rest**2
    overlap = 2 * across / (own * rest) / norms if norms > 0 else 1.0
    return Effect(peak, math.sqrt(min(max(1 - overlap, 0), 1)))


@kernel
def most_different_lags(pairwise: Floats, statistics: Floats, are_changes: bool) -> tuple[int, int]:
    """The lag with the most evidence against the others, as the sum of -log p, and its strongest opponent.

    A pulse makes two changes of one size, and the onset is the one to report. So of changes, the peak is the
    earliest lag that comes near the most evidence.
    """
    totals = np.zeros(len(pairwise), np.float64)
    opponents = np.empty(len(pairwise), np.int64)
    most = 0.0
    for i in range(len(pairwise)):
        strongest, opponents[i] = -1.0, -1
        for j in range(len(pairwise)):
            if not math.isnan(pairwise[i, j]):
                # Where p underflows, the statistic still tells the greater impact from the lesser.
                evidence = -math.log(pairwise[i, j]) if pairwise[i, j] > 0 else 745 * (1 + statistics[i, j])
                totals[i] += evidence
                if evidence > strongest:
                    strongest, opponents[i] = evidence, j
        most = max(most, totals[i])
    for i in range(len(pairwise)):
        if opponents[i] >= 0 and totals[i] >= (_NEAR_TIE * most if are_changes else most):
            return i, opponents[i]
    return 0, 0


@kernel
def compare_peak(
    episodes: Floats, values: Floats, lags: Labels, pairwise: Floats, statistics: Floats, are_changes: bool
) -> tuple[int, float, float, bool, float]:
    """The peak lag, `_excesses` of its sample over the baseline, and the difference of their means.

    The baseline is all other lags. But when an impact fills most lags, the odd lag out is an untouched one.
    It is known by being more like the step before the event than its opponent is, and the two trade places.
    """
    peak, opponent = most_different_lags(pairwise, statistics, are_changes)
    sample, rival = _sample(values, lags, peak, len(episodes)), _sample(values, lags, opponent, len(episodes))
    before, labels = room_to_sort(len(episodes))
    count = 0
    for episode in range(len(episodes)):
        before[count] = episodes[episode, 0]
        count += math.isfinite(episodes[episode, 0])
    before, _ = sort_together(before, labels, count)
    own, other = _excesses(sample, before), _excesses(rival, before)
    if max(other[0], other[1]) - max(own[0], own[1]) > 1 / math.sqrt(count):
        peak, sample, baseline, scale = opponent, rival, sample, 1.0
    else:
        # Measured against the whole window, the sample included, every difference is smaller by one factor.
        baseline, scale = values, len(values) / (len(values) - len(sample))
    lower, higher, is_wider = _excesses(sample, baseline)
    shift = _mean(sample) - _mean(baseline)
    return peak, min(scale * lower, 1.0), min(scale * higher, 1.0), is_wider, scale * shift


@kernel
def _sample(values: Floats, lags: Labels, lag: int, n_episodes: int) -> Floats:
    sample = np.empty(n_episodes, np.float64)
    count = 0
    for i in range(len(values)):
        if lags[i] == lag:
            sample[count] = values[i]
            count += 1
    return sample[:count]


@summing_kernel
def _mean(values: Floats) -> float:
    mean = 0.0
    for i in range(len(values)):
        mean += values[i] / len(values)
    return mean


@kernel
def _excesses(sample: Floats, baseline: Floats) -> tuple[float, float, bool]:
    """max (F - G) and max (G - F) of two sorted samples, and whether the first comes at the smaller value."""
    lower, lower_at, higher, higher_at = 0.0, 0, 0.0, 0
    below, up_to = 0, 0
    for i in range(len(sample)):
        while below < len(baseline) and baseline[below] < sample[i]:
            below += 1
        up_to = max(up_to, below)
        while up_to < len(baseline) and baseline[up_to] == sample[i]:
            up_to += 1
        excess = (i + 1) / len(sample) - up_to / len(baseline)
        if excess > lower:
            lower, lower_at = excess, i
        excess = below / len(baseline) - i / len(sample)
        if excess > higher:
            higher, higher_at = excess, i
    return lower, higher, lower_at < higher_at
