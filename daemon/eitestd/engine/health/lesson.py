"""The episodes that a link collects to choose its gauge, and its first reference."""

from typing import NamedTuple

import numpy as np

from eitestd.engine.arrays import FOREVER, NEVER, Floats
from eitestd.engine.rings import Values
from eitestd.stats.gauges import LEAD, Gauge, measure, quartiles, sizes, steadiest_gauge
from eitestd.stats.reference import Reference, turning_point

# What is kept of an episode. Sizes and swings are as measured, not relative.
FIELDS = 6
TIME, SIZE, SWING, HIGHEST, LOWEST, IS_FALL = range(FIELDS)

REFERENCE_EVENTS = 48
_LEARNING_EVENTS = 24
_FEWEST_EVENTS = 8
_EVENTS_BETWEEN_TRIES = 72


class Learnt(NamedTuple):
    gauge: Gauge
    episodes: Floats
    later_episodes: Floats
    picture: Values
    shows_falls: bool


class Lesson:
    SAVED = __slots__ = ("has_begun", "pause", "profiles", "times_us")

    def __init__(self) -> None:
        self.has_begun = False
        """Until then, it is yet to be given the episodes from before its link was made."""
        self.pause = 0
        """Episodes to let pass after a try, as most links that have no steady response never get one."""
        self.times_us: list[int] = []
        self.profiles: Values = np.empty((2, 0, 0), np.float32)
        """Those of the event's stream, and those of the watched one."""

    @property
    def is_under_way(self) -> bool:
        return not self.has_begun or bool(self.times_us)

    @property
    def is_complete(self) -> bool:
        return len(self.times_us) >= _LEARNING_EVENTS

    def add(self, times_us: list[int], x: Floats, y: Floats, apart_us: int) -> None:
        if not self.has_begun or self.profiles.shape[2] != y.shape[1]:
            self.clear(y.shape[1])
        kept, last_us = [], self.times_us[-1] if self.times_us else NEVER
        known = np.sum(~np.isnan(y[:, LEAD:]), axis=1).tolist()
        for i, time_us in enumerate(times_us):
            if time_us >= last_us + apart_us and known[i]:
                kept.append(i)
                last_us = time_us
        self.profiles = np.concatenate((self.profiles, np.stack((x, y))[:, kept].astype(np.float32)), axis=1)
        self.times_us += [times_us[i] for i in kept]

    def clear(self, steps: int = 0) -> None:
        self.has_begun, self.times_us, self.profiles = True, [], np.empty((2, 0, steps), np.float32)

    def changed_us(self) -> int:
        """When the response changed, if it did after the first few episodes. A fault must not be learnt."""
        x, y = self.profiles.astype(np.float64)
        gauge = steadiest_gauge(x[:_FEWEST_EVENTS], y[:_FEWEST_EVENTS])
        first = turning_point(sizes(gauge, x, y), _FEWEST_EVENTS)
        return FOREVER if first is None else self.times_us[first]

    def conclude(self, before_us: int) -> Learnt | None:
        """From the episodes before that time. None if they have no steady response."""
        times_us, (x, y) = np.array(self.times_us, np.float64), self.profiles.astype(np.float64)
        is_early, self.pause = times_us < before_us, _EVENTS_BETWEEN_TRIES
        self.clear()
        if is_early.sum() < _FEWEST_EVENTS:
            return None
        gauge = steadiest_gauge(x[is_early], y[is_early])
        episodes = np.column_stack((times_us, measure(x, y, *gauge)))
        is_measured = ~np.isnan(episodes[:, SIZE])
        own = episodes[is_early & is_measured][-REFERENCE_EVENTS:]
        if len(own) < _FEWEST_EVENTS or not Reference(own[:, SIZE]).is_steady:
            return None
        shows_falls = bool(own[:, IS_FALL].mean() > 0.6)
        picture = quartiles(y[is_early & is_measured & (episodes[:, IS_FALL] == shows_falls)])
        return Learnt(gauge, own, episodes[~is_early & is_measured], picture.astype(np.float32), shows_falls)
