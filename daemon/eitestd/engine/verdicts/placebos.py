"""Where an event's placebo episodes begin: moments at which it could as well have happened."""

from hashlib import blake2b

import numpy as np

from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import Ints, Mask
from eitestd.stats.encodings import WIDTH
from eitestd.times import DAY, HOUR, MINUTE

_PLACEBOS = 19
_EARLIER_PLACEBOS = 29
_STRIDES_IN_EPISODE = 4
_FREQUENT_EVENTS_A_DAY = 8
_SCHEDULE_SLACK_US = 15 * MINUTE

_USUAL_STEPS = 16_384
_MOST_VALUES = 262_144


class Placebos:
    """The placebos of a monitor. No choice here looks at the stream, so none can favour the real episode."""

    def __init__(self, monitor: Monitor) -> None:
        self._length = monitor.max_lag + 1
        self._stride = -(-self._length // _STRIDES_IN_EPISODE)
        season_us = monitor.season or 0
        self._day_steps = min(season_us, DAY) // monitor.step
        follows_clocks = season_us % DAY == 0 and HOUR % monitor.step == 0
        self._hour_steps = HOUR // monitor.step if follows_clocks else 0
        self._slack_steps = _SCHEDULE_SLACK_US // monitor.step

        width = {"vector": len(monitor.streams), "string": WIDTH, "graph": WIDTH}.get(monitor.kind, 1)
        most_steps = _MOST_VALUES // width
        nearby_steps = (_EARLIER_PLACEBOS + 2 * _STRIDES_IN_EPISODE) * (self._stride + 1)
        # A season of one step or less is no rhythm on this grid.
        seasons = range(1, _PLACEBOS + 1) if season_us > monitor.step else ()
        shifts = [round(count * season_us / monitor.step) for count in seasons]
        self._seasons = np.array([each for each in shifts if each + nearby_steps <= most_steps], np.int64)
        wanted_steps = max(int(self._seasons.max(initial=0)) + nearby_steps, _USUAL_STEPS)
        self.history_steps = max(min(wanted_steps, most_steps), 2 * nearby_steps)

    @property
    def has_season(self) -> bool:
        """False also where not one season fits in the history."""
        return len(self._seasons) > 0

    def seasonal(self, step: int, events: Ints) -> Ints:
        """The same time in earlier seasons. A rhythm that stream and event share is in these too.

        Where the event came an hour off instead, the clocks may have changed since, and the placebo follows.
        """
        choices = (step - self._seasons)[:, None] + np.array([0, -self._hour_steps, self._hour_steps])
        choice = has_event(choices, events, self._slack_steps).argmax(axis=1)
        starts: Ints = choices[np.arange(len(choices)), choice]
        return starts

    def around(self, step: int) -> Ints:
        """A row of moments in which the event has a random place, rising.

        In a random place, the event's rank is uniform however the stream drifts or depends on its past. As
        the last of the row, it would rank first on every upward trend.
        """
        return self._row(step, _PLACEBOS, ends_at_event=False)

    def before(self, step: int) -> Ints:
        """A row of moments up to the event, whose episodes are over when its own is."""
        return self._row(step, _EARLIER_PLACEBOS, ends_at_event=True)

    def are_frequent(self, step: int, events: Ints) -> bool:
        """Whether so many events came in the day up to `step` that they cannot wait for seasons to pass."""
        first, stop = events.searchsorted((step - self._day_steps, step), side="right")
        return bool(stop - first >= _FREQUENT_EVENTS_A_DAY)

    def _row(self, step: int, count: int, *, ends_at_event: bool) -> Ints:
        draw = int.from_bytes(blake2b(step.to_bytes(8, "big", signed=True), digest_size=8).digest())
        # Of two strides, one misses the events of any fixed schedule.
        draw, longer = divmod(draw, 2)
        places = np.arange(count) - (count if ends_at_event else draw % (count + 1))
        starts: Ints = step + (self._stride + longer) * (places + (places >= 0))
        return starts


def has_event(starts: Ints, events: Ints, within: int = 0) -> Mask:
    """Which of the starts are at most `within` steps from an event."""
    found: Mask = events.searchsorted(starts - within) < events.searchsorted(starts + within, side="right")
    return found
