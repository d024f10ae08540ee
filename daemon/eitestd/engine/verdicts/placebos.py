"""Where an event's placebo episodes begin: moments at which it could as well have happened."""

from functools import lru_cache
from hashlib import blake2b

import numpy as np

from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import Ints, Mask
from eitestd.model.times import DAY, HOUR
from eitestd.stats.encodings import WIDTH

_PLACEBOS = 19
_EARLIER_PLACEBOS = 29
_STRIDES_IN_EPISODE = 4
_FREQUENT_EVENTS_A_DAY = 8

_USUAL_STEPS = 16_384
_MOST_VALUES = 262_144


class Placebos:
    """The placebos of a monitor. No choice here looks at the stream, so none can favour the real episode."""

    def __init__(self, monitor: Monitor) -> None:
        self._length = monitor.max_lag + 1
        self._stride = -(-self._length // _STRIDES_IN_EPISODE)
        season_us = monitor.season or 0
        self._day_steps = min(season_us, DAY) // monitor.step
        self._hour_steps = HOUR // monitor.step
        self._is_daily = season_us == DAY
        follows_clocks = season_us % DAY == 0 and HOUR % monitor.step == 0
        self._clock_changes = np.array([0, -1, 1] if follows_clocks else [0]) * self._hour_steps

        width = {"vector": len(monitor.streams), "string": WIDTH, "graph": WIDTH}.get(monitor.kind, 1)
        most_steps = _MOST_VALUES // width
        nearby_steps = (_EARLIER_PLACEBOS + 2 * _STRIDES_IN_EPISODE) * (self._stride + 1)
        # A season of one step or less is no rhythm on this grid.
        seasons = range(1, _PLACEBOS + 1) if season_us > monitor.step else ()
        shifts = [round(count * season_us / monitor.step) for count in seasons]
        self._seasons = np.array([each for each in shifts if each + nearby_steps <= most_steps], np.int64)
        wanted_steps = max(int(self._seasons.max(initial=0)) + nearby_steps, _USUAL_STEPS)
        self.history_steps = max(min(wanted_steps, most_steps), 2 * nearby_steps)
        # Every stream of a site asks for the same ones.
        self._recent_seasonal = lru_cache(maxsize=32)(self._seasonal)

    @property
    def has_season(self) -> bool:
        """False also where not one season fits in the history."""
        return len(self._seasons) > 0

    def seasonal(self, step: int, events: Ints) -> Ints:
        """The same time in earlier seasons. A rhythm that stream and event share is in these too."""
        return self._recent_seasonal(step, events.tobytes())

    def beside_events(self, step: int, starts: Ints, events: Ints) -> Ints:
        """Seasonal placebos that are themselves events move aside, early and late in turn."""
        sides = 1 - 2 * (np.arange(len(starts)) % 2)
        moved = starts + has_event(starts, events) * sides * self._stride_at(step)
        kept: Ints = moved[~has_event(moved, events)]
        return kept

    def around(self, step: int) -> Ints:
        """A row of moments in which the event has a random place, rising.

        In a random place, the event's rank is uniform however the stream drifts or depends on its past. As
        the last of the row, it would rank first on every upward trend.
        """
        places = np.arange(_PLACEBOS) - _draw(step) // 2 % (_PLACEBOS + 1)
        starts: Ints = step + self._stride_at(step) * (places + (places >= 0))
        return starts

    def before(self, step: int, span_steps: int = 0) -> Ints:
        """A row of moments up to the event, whose episodes are over when its own is, over at least a span."""
        stride = max(self._stride_at(step), span_steps // (_EARLIER_PLACEBOS + 1))
        return step + stride * np.arange(-_EARLIER_PLACEBOS, 0)

    def are_frequent(self, step: int, events: Ints, first_step: int) -> bool:
        """Whether events came too often in the last day, or since `first_step`, to wait for seasons."""
        # Nearby placebos can stand in for seasonal ones only if they lie in one part of the day.
        if _PLACEBOS * self._stride > self._day_steps / 2:
            return False
        span_steps = min(self._day_steps, step - first_step)
        first, stop = events.searchsorted((step - span_steps, step), side="right")
        return bool((stop - first) * self._day_steps >= _FREQUENT_EVENTS_A_DAY * span_steps)

    def neighbours(self, step: int, events: Ints) -> int:
        """How many events lie among the placebos just before `step`."""
        first, stop = events.searchsorted((step - _EARLIER_PLACEBOS * self._stride, step))
        return int(stop - first)

    def _seasonal(self, step: int, event_bytes: bytes) -> Ints:
        events = np.frombuffer(event_bytes, np.int64)
        return self._on_like_days(self._by_local_clock(step - self._seasons, events), events)

    def _by_local_clock(self, starts: Ints, events: Ints) -> Ints:
        """Where events kept to a time an hour off, the clocks have changed since, and the placebos follow."""
        choices = starts[:, None] + self._clock_changes
        fits = has_event(choices, events, self._hour_steps // 4)
        fits[:, 1:] &= fits[:, 1:].sum(axis=0) > len(starts) / 3
        chosen: Ints = choices[np.arange(len(starts)), fits.argmax(axis=1)]
        return chosen

    def _on_like_days(self, starts: Ints, events: Ints) -> Ints:
        """For an event that is a habit at this time of this weekday, only the weekdays with that habit."""
        if not self._is_daily:
            return starts
        weekdays = np.arange(1, len(starts) + 1) % 7
        has_habit = np.bincount(weekdays, has_event(starts, events, self._hour_steps), minlength=7) > 0
        like: Ints = starts[has_habit[weekdays]] if has_habit[0] else starts
        return like

    def _stride_at(self, step: int) -> int:
        """Of two strides, one misses the events of any fixed schedule."""
        return self._stride + _draw(step) % 2


@lru_cache(maxsize=32)
def _draw(step: int) -> int:
    """A random number that a replay, a restart and another instance all draw alike."""
    return int.from_bytes(blake2b(step.to_bytes(8, "big", signed=True), digest_size=8).digest())


def has_event(starts: Ints, events: Ints, within: int = 0) -> Mask:
    """Which of the starts are at most `within` steps from an event."""
    found: Mask = events.searchsorted(starts - within) < events.searchsorted(starts + within, side="right")
    return found
