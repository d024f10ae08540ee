"""The state follows the window's p-value, with separate levels to fire and to clear."""

from collections.abc import Callable

from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import NEVER
from eitestd.engine.verdicts.base import Verdict, warm_events
from eitestd.model.results import State

_FEWEST_EVENTS = 8


class PValueRule:
    SAVED = ("state", "events", "events_at_firing", "tested_at")

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.state = State.WARMING
        self.events = 0
        self.events_at_firing = 0
        self.tested_at = NEVER

    @property
    def verdict(self) -> Verdict:
        needed = max(warm_events(self.monitor) - self.events, 1) if self.state is State.WARMING else 0
        return Verdict(self.state, needed, self.events)

    def observe(self, stop: int, events: int, test: Callable[[], float | None]) -> None:
        """An episode has ended before step `stop`, and so many in the window have a value."""
        monitor, self.events = self.monitor, events
        # Spaced in event time, so that transitions do not depend on how fast the data came.
        if (stop - self.tested_at) * monitor.step < monitor.retest_every:
            return
        if self.events < min(_FEWEST_EVENTS, monitor.window.events):
            return
        self.tested_at = stop
        p_value = test()
        if p_value is None:
            return
        if self.state is State.COUPLED:
            # A window that gaps or `max_age` have thinned has lost power, which is not lost coupling.
            if p_value > monitor.verdict.clear_above and self.events >= self.events_at_firing:
                self.state = State.LOST
        elif p_value < monitor.verdict.fire_below:
            self.state, self.events_at_firing = State.COUPLED, self.events
        elif self.state is State.WARMING and self.events >= warm_events(monitor):
            self.state = State.UNCOUPLED
