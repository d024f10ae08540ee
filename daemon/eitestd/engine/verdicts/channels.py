"""A group of episodes of any kind as a few numeric series on one scale, in which an impact is a shift."""

from typing import NamedTuple

import numpy as np

from eitestd.engine.arrays import Floats
from eitestd.engine.history import Singles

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
        levels = np.subtract(values.T, medians.T[:, None], dtype=np.float64, order="C")
        levels /= _scales(levels)[:, None, None]
        levels.clip(-_LARGEST_LEVEL, _LARGEST_LEVEL, out=levels)
        changes = np.zeros_like(levels)
        np.subtract(levels[:, 1:], levels[:, :-1], out=changes[:, 1:])
        # Roots, so that one spike does not outweigh the rest of an episode.
        series = [_folded(levels, self.levels)]
        series += [np.sqrt(np.abs(each).sum(axis=0, keepdims=True)) for each in (levels, changes)]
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


def _scales(levels: Floats) -> Floats:
    """Each component's median size among the episodes in which it moves: one wild reading must not set it."""
    sizes = np.sort(np.abs(levels).mean(axis=1))
    medians = sizes[np.arange(len(sizes)), -1 - (sizes > 0).sum(axis=1) // 2]
    return np.where(medians > 0, medians, 1.0)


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
