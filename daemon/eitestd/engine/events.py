"""Which steps have an event."""

from typing import Protocol

import numpy as np

from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import FOREVER, Ints
from eitestd.engine.grid import Grid
from eitestd.engine.rows import Rows


class EventFinder(Protocol):
    grid: Grid

    def find(self, rows: Rows, start: int, stop: int) -> Ints:
        """The steps in start..stop-1 that have an event, rising, from the event source's rows in them."""


class SentEvents:
    """Events that arrive as messages."""

    def __init__(self, monitor: Monitor) -> None:
        self.grid = Grid(monitor)

    def find(self, rows: Rows, start: int, stop: int) -> Ints:
        return np.unique(rows.times_us // self.grid.monitor.step)


class Onsets:
    """A step above a level whose previous `quiet_for` of steps are all present and at or below it."""

    def __init__(self, monitor: Monitor) -> None:
        self.grid = Grid(monitor)
        self.level = monitor.event.above
        quiet_us = monitor.step if monitor.event.quiet_for is None else monitor.event.quiet_for
        self.quiet_steps = -(-quiet_us // monitor.step)
        self.quiet_since = FOREVER

    def find(self, rows: Rows, start: int, stop: int) -> Ints:
        assert self.level is not None
        values = self.grid.fold(rows, start, stop)[:, 0]
        self.quiet_since = min(self.quiet_since, start)
        breaks = np.flatnonzero(~(values <= self.level))
        if not len(breaks):
            return breaks
        steps = breaks + start
        quiet_before = steps - np.concatenate(([self.quiet_since], steps[:-1] + 1))
        self.quiet_since = int(steps[-1]) + 1
        onsets: Ints = steps[(quiet_before >= self.quiet_steps) & (values[breaks] > self.level)]
        return onsets


def event_finder(monitor: Monitor) -> EventFinder:
    return SentEvents(monitor) if monitor.event.name is not None else Onsets(monitor)
