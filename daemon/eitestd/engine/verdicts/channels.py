"""A group of episodes of any kind as a few numeric series on one scale, in which an impact is a shift."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eitestd.engine.arrays import Floats
from eitestd.stats.compiled import kernel, summing_kernel

Singles = NDArray[np.float32]

LEAD = 16
"""Steps before the event that are read with an episode."""

_MOST_LEVELS = 12
_MOST_CONCORDS = 20
_NEAR = 0.3
_CATEGORY_BITS = 10
_SPREADS = 2
_LARGEST_LEVEL = 10_000.0


class Channels(NamedTuple):
    """In order: the levels, their distance from the usual, the size of their changes, and their concords.

    What is learnt must stay small, so where there would be too many, each is a sum of several.
    """

    is_category: bool
    components: int
    levels: int
    series: Floats
    """(channels, steps, episodes), which `fill_channels` fills. The other arrays are its working space."""
    centred: Floats
    values: Floats
    sizes: Floats


def channels_of(kind: str, width: int, steps: int, episodes: int) -> Channels:
    components = _CATEGORY_BITS if kind == "category" else width
    levels = min(components, _MOST_LEVELS)
    concords = min(levels * (levels - 1), _MOST_CONCORDS) if kind == "vector" else 0
    series = np.empty((levels + _SPREADS + concords, steps, episodes))
    space = np.empty((steps, episodes)), np.empty(steps), np.empty(episodes)
    return Channels(kind == "category", components, levels, series, *space)


@kernel
def fill_channels(channels: Channels, episodes: Singles, count: int) -> None:
    """From the first `count` of `episodes`, which is (episodes, steps, width) and lacks no value."""
    series, centred, levels = channels.series, channels.centred, channels.levels
    first_concord, steps = levels + _SPREADS, series.shape[1]
    series[:first_concord], series[first_concord:] = 0.0, 1.0
    for component in range(channels.components):
        scale, channel = _centre(channels, episodes, count, component), component % levels
        for step in range(steps):
            for i in range(count):
                centred[step, i] = min(max(centred[step, i] / scale, -_LARGEST_LEVEL), _LARGEST_LEVEL)
                series[channel, step, i] += centred[step, i]
            for i in range(count):
                series[levels, step, i] += abs(centred[step, i])
                series[levels + 1, step, i] += abs(centred[step, i] - centred[max(step - 1, 0), i])
    if len(series) > first_concord:
        _multiply_concords(series, levels, count)
    for channel in range(levels, len(series)):
        for step in range(steps):
            for i in range(count):
                # Roots, so that one spike does not outweigh the rest of an episode.
                value = series[channel, step, i]
                series[channel, step, i] = math.sqrt(value) if channel < first_concord else math.log(value)


@summing_kernel
def _centre(channels: Channels, episodes: Singles, count: int, component: int) -> float:
    """Fill `centred` with a component of each episode less its median, and return the component's scale.

    That is its median size among the episodes in which it moves: one wild reading must not set it.
    """
    values, sizes, steps, moving = channels.values, channels.sizes, episodes.shape[1], 0
    for i in range(count):
        for step in range(steps):
            if channels.is_category:
                # Codes are hashes, so two categories differ in about half of their bits.
                values[step] = np.int64(episodes[i, step, 0]) >> component & 1
            else:
                values[step] = episodes[i, step, component]
        median, size = _in_place(values, steps, steps // 2), 0.0
        for step in range(steps):
            channels.centred[step, i] = values[step] - median
            size += abs(values[step] - median)
        sizes[i] = size
        moving += size > 0
    return _in_place(sizes, count, count - 1 - moving // 2) / steps if moving else 1.0


@kernel
def _in_place(values: Floats, count: int, place: int) -> float:
    """The value at `place` if the first `count` were sorted. A few guesses close in on it."""
    low, guess, high = -math.inf, 0.0, math.inf
    for i in range(count):
        guess = values[i + place if i + place < count else i + place - count]
        if (low < guess) & (guess < high):
            below = above = 0
            for j in range(count):
                below += values[j] < guess
                above += values[j] > guess
            if below <= place < count - above:
                break
            low, high = (low, guess) if below > place else (guess, high)
    return guess


@kernel
def _multiply_concords(series: Floats, levels: int, count: int) -> None:
    """For each two levels, and for their changes: a ratio whose log is positive where they are nearly equal,
    negative where nearly opposite. A vector's components may change only in how they move together."""
    channel = first = levels + _SPREADS
    for of_changes in range(2):
        for a in range(levels):
            for b in range(a + 1, levels):
                for step in range(of_changes, series.shape[1]):
                    for i in range(count):
                        x = series[a, step, i] - of_changes * series[a, step - of_changes, i]
                        y = series[b, step, i] - of_changes * series[b, step - of_changes, i]
                        series[channel, step, i] *= (abs(x + y) + _NEAR) / (abs(x - y) + _NEAR)
                channel = channel + 1 if channel + 1 < len(series) else first
