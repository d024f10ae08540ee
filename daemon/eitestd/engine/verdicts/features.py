"""What is measured on an episode: means over runs of lags, of the stream and of series made from it.

Every episode of a group is treated alike, so a feature says nothing of which one is real.
"""

import functools
from typing import NamedTuple

import numpy as np

from eitestd.engine.arrays import Floats, Ints
from eitestd.engine.verdicts.channels import LEAD, Channels
from eitestd.stats.compiled import summing_kernel

_LARGEST_SCORE = 4.0


class Contrasts(NamedTuple):
    """A row of `runs` is (channel, a, b, c, d): the mean of steps a..b-1 less that of any steps c..d-1."""

    runs: Ints
    log_odds: Floats
    """Before any event: that the event shows in this feature."""
    spans: Floats
    """How many steps the feature reads."""


@functools.lru_cache(maxsize=32)
def contrasts(length: int, channels: Channels) -> Contrasts:
    """The features of episodes of `length` lags."""
    blocks, edges = _blocks(length), _edges(length)
    rows = [(channel, *run) for channel in range(channels.total) for run in blocks]
    rows += [(channel, *run) for channel in range(channels.levels) for run in edges if channels.may_drift]
    table = np.array(rows)
    weights = table[:, 5]
    runs = table[:, :5].astype(np.int64)
    runs[:, 1:] += LEAD
    return Contrasts(
        runs, np.log(weights / weights.sum()), table[:, 2] - table[:, 1] + table[:, 4] - table[:, 3]
    )


def _blocks(length: int) -> list[tuple[int, int, int, int, float]]:
    """Runs of 1, 2, 4, ... lags. Impacts that start early or last long are expected most."""
    return [
        (lag, min(lag + width, length), 0, 0, _nearness(lag, width))
        for width in _widths(2 * length - 1)
        for lag in range(0, max(length - width // 2, 1), width)
    ]


def _edges(length: int) -> list[tuple[int, int, int, int, float]]:
    """A run less the run before it, which is how a slow stream shows an impact."""
    edges = [
        (lag, lag + width, lag - min(width, LEAD), lag, _nearness(lag, width))
        for width in _widths(length)
        for lag in range(0, length - width + 1, max(width // 2, 1))
    ]
    # A step's mean spreads a jump over two steps, and an event may be noticed a step late.
    edges += [(lag, lag + 1, lag - 2, lag - 1, _nearness(lag, 1)) for lag in range(length)]
    return edges + [(1, 1 + width, -1 - width, -1, 1.0) for width in _widths(min(length, LEAD) - 1)]


def _widths(longest: int) -> list[int]:
    return [2**power for power in range(longest.bit_length())]


def _nearness(lag: int, width: int) -> float:
    return 1 / (1 + lag / width)


def standard_scores(series: Floats, runs: Ints) -> Floats:
    """(features, episodes): by how many standard deviations of its group each episode stands out.

    `series` is (channels, steps, episodes).
    """
    sums = np.zeros((series.shape[0], series.shape[1] + 1, series.shape[2]))
    scores = np.empty((len(runs), series.shape[2]))
    _fill_scores(series, runs, sums, scores)
    return scores


@summing_kernel
def _fill_scores(series: Floats, runs: Ints, sums: Floats, scores: Floats) -> None:
    channels, steps, count = series.shape
    for channel in range(channels):
        for step in range(steps):
            for i in range(count):
                sums[channel, step + 1, i] = sums[channel, step, i] + series[channel, step, i]
    for feature in range(len(runs)):
        channel, a, b = runs[feature, 0], runs[feature, 1], runs[feature, 2]
        c, d = runs[feature, 3], runs[feature, 4]
        own, other = 1 / (b - a), 1 / max(d - c, 1)
        total = squares = 0.0
        for i in range(count):
            value = (sums[channel, b, i] - sums[channel, a, i]) * own
            value -= (sums[channel, d, i] - sums[channel, c, i]) * other
            scores[feature, i] = value
            total += value
        mean = total / count
        for i in range(count):
            squares += (scores[feature, i] - mean) ** 2
        # Channels have a scale of one, so less than this is rounding error.
        scale = np.sqrt(count / squares) if squares > 1e-16 else 0.0
        for i in range(count):
            scores[feature, i] = min(
                max((scores[feature, i] - mean) * scale, -_LARGEST_SCORE), _LARGEST_SCORE
            )
