"""The state follows the window's p-value, with separate levels to fire and to clear."""

from typing import ClassVar

import numpy as np

from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import NEVER, Ints
from eitestd.engine.episodes import Episode
from eitestd.engine.verdicts.base import Evidence, Subject, warm_events
from eitestd.model.results import State

_FEWEST_EVENTS = 8


class PValueRule:
    SAVED: ClassVar[tuple[str, ...]] = ("state", "events", "events_at_firing", "tested_at")

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.state = State.WARMING
        self.events = 0
        self.events_at_firing = 0
        self.tested_at = NEVER

    @property
    def events_needed(self) -> int:
        return max(warm_events(self.monitor) - self.events, 1) if self.state is State.WARMING else 0

    @property
    def evidence(self) -> Evidence:
        return Evidence(events=self.events)

    def placebo_steps(self, step: int, subject: Subject) -> Ints:
        return np.empty(0, np.int64)

    def observe(self, episode: Episode, subject: Subject) -> None:
        monitor = self.monitor
        self.events = subject.window.with_data
        # Spaced in event time, so that transitions do not depend on how fast the data came.
        if (episode.stop - self.tested_at) * monitor.step < monitor.retest_every:
            return
        if self.events < min(_FEWEST_EVENTS, monitor.window.events):
            return
        self.tested_at = episode.stop
        p_value = subject.p_value()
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
