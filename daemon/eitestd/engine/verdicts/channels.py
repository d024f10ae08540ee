"""A group of episodes of any kind as a few numeric series on one scale, in which an impact is a shift."""

from typing import NamedTuple

import numpy as np

from eitestd.engine.arrays import Floats
from eitestd.engine.history import Singles
from eitestd.stats.compiled import kernel

LEAD = 16
"""Steps before the event that are read with an episode."""

_MOST_LEVELS = 12
_MOST_CONCORDS = 20
_NEAR = 0.3
_CATEGORY_BITS = np.arange(10)
_SPREADS = 2
_LARGEST_LEVEL = 10_000.0


class Channels(NamedTuple):
    """In order: the levels, their distance from the usual, the size of their changes, and their concords."""

    kind: str
    width: int

    @property
    def levels(self) -> int:
        return len(_CATEGORY_BITS) if self.kind == "category" else min(self.width, _MOST_LEVELS)

    @property
    def may_drift(self) -> bool:
        return self.kind in ("number", "vector")

    @property
    def concords(self) -> int:
        """A vector's components may change only in how they move together."""
        return min(self.levels * (self.levels - 1), _MOST_CONCORDS) if self.kind == "vector" else 0

    @property
    def total(self) -> int:
        return self.levels + _SPREADS + self.concords

    def of(self, episodes: Singles) -> Floats:
        """(channels, steps, episodes) from (episodes, steps, width). Each episode must have a value."""
        values = _filled(episodes)
        if self.kind == "category":
            # Codes are hashes, so two categories differ in about half of their bits.
            values = ((values.astype(np.int64) >> _CATEGORY_BITS) & 1).astype(np.float32)
        medians = np.sort(values, axis=1)[:, values.shape[1] // 2]
        levels, changes = np.empty((2, *values.T.shape))
        sizes, spreads = np.zeros(medians.T.shape), np.zeros((_SPREADS, *levels.shape[1:]))
        _centre(np.ascontiguousarray(values), medians.copy(), levels, sizes)
        sizes.sort()
        _scale(sizes, levels, changes, spreads)
        # Roots, so that one spike does not outweigh the rest of an episode.
        series = [_folded(levels, self.levels), np.sqrt(spreads)]
        if self.concords:
            concords = [_concords(each) for each in (series[0], _folded(changes, self.levels))]
            series.append(_folded(np.concatenate(concords), self.concords))
        return np.concatenate(series)


def _filled(episodes: Singles) -> Singles:
    """A missing value becomes the one before it, or at the start the first one."""
    is_present = ~np.isnan(episodes[:, :, 0])
    if is_present.all():
        return episodes
    sources = np.where(is_present, np.arange(episodes.shape[1]), is_present.argmax(axis=1)[:, None])
    filled: Singles = episodes[np.arange(len(episodes))[:, None], np.maximum.accumulate(sources, axis=1)]
    return filled


@kernel
def _centre(values: Singles, medians: Singles, levels: Floats, sizes: Floats) -> None:
    """Each episode less its median, and the sum of the absolute values that are left."""
    width, steps, count = levels.shape
    for c in range(width):
        for step in range(steps):
            for i in range(count):
                levels[c, step, i] = np.float64(values[i, step, c]) - np.float64(medians[i, c])
                sizes[c, i] += abs(levels[c, step, i])


@kernel
def _scale(sorted_sizes: Floats, levels: Floats, changes: Floats, spreads: Floats) -> None:
    """Scale `levels`, and fill in their changes and, summed over components, the sizes of both.

    A component's scale is its median size among the episodes in which it moves: one wild reading must not
    set it.
    """
    width, steps, count = levels.shape
    for c in range(width):
        moving = 0
        for i in range(count):
            moving += int(sorted_sizes[c, i] > 0)
        scale = sorted_sizes[c, count - 1 - moving // 2] / steps or 1.0
        for step in range(steps):
            for i in range(count):
                level = min(max(levels[c, step, i] / scale, -_LARGEST_LEVEL), _LARGEST_LEVEL)
                levels[c, step, i] = level
                changes[c, step, i] = change = level - levels[c, max(step - 1, 0), i]
                spreads[0, step, i] += abs(level)
                spreads[1, step, i] += abs(change)


def _concords(series: Floats) -> Floats:
    """For each two series: positive where they are nearly equal, negative where nearly opposite."""
    first, second = (series[indices] for indices in np.triu_indices(len(series), 1))
    concords: Floats = np.log((np.abs(first + second) + _NEAR) / (np.abs(first - second) + _NEAR))
    return concords


def _folded(series: Floats, count: int) -> Floats:
    """At most `count` series, each a sum of some of those given: what is learnt must stay small."""
    if len(series) <= count:
        return series
    return np.stack([series[first::count].sum(axis=0) for first in range(count)])
