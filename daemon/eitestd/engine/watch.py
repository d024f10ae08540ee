"""One monitor at one site: its events and its pairs, moved forward together."""

import numpy as np

from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import NEVER, Ints
from eitestd.engine.episodes import Cutter
from eitestd.engine.events import event_finder
from eitestd.engine.pair import Pair
from eitestd.engine.rows import NO_ROWS, Rows
from eitestd.engine.verdicts import history_steps
from eitestd.results import Transition

_CHUNK_STEPS = 4_096


class Watch:
    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.events = event_finder(monitor)
        self.event_slot = -1
        self.event_steps: Ints = np.empty(0, np.int64)
        """The events that the pairs' histories reach back to."""
        self.cutter = Cutter(monitor.max_lag)
        self.pairs: dict[int, Pair] = {}
        self.step = NEVER
        """The first step that is still open."""

    @property
    def holds(self) -> bool:
        """Whether silence says something here: that a value has not changed."""
        return any(pair.grid.hold_steps for pair in self.pairs.values())

    def advance(self, rows: dict[int, Rows], stop: int) -> list[Transition]:
        """Close the steps before `stop`. `rows` holds, by slot and in order of time, all their rows."""
        step_us = self.monitor.step
        if self.step == NEVER:
            if not rows:
                return []
            self.step = self._next_step(rows, stop)
        transitions = []
        while self.step < stop:
            start, end = self.step, min(self.step + _CHUNK_STEPS, stop)
            is_empty = self._next_step(rows, stop) >= end
            now, later = rows, {}
            if end < stop:
                halves = {slot: part.split_at(end * step_us) for slot, part in rows.items()}
                now = {slot: first for slot, (first, _) in halves.items()}
                later = {slot: rest for slot, (_, rest) in halves.items() if len(rest)}
            events = self.events.find(now.get(self.event_slot, NO_ROWS), start, end)
            if len(events):
                kept = self.event_steps[self.event_steps >= start - history_steps(self.monitor)]
                self.event_steps = np.concatenate((kept, events))
            episodes = self.cutter.advance(events, end)
            for slot, pair in self.pairs.items():
                transitions += pair.advance(now.get(slot, NO_ROWS), start, end, episodes, self.event_steps)
            self.step, rows = end, later
            if is_empty and self.cutter.open_until is None:
                self._skip_to(self._next_step(rows, stop) - _CHUNK_STEPS)
        return transitions

    def cut_episodes(self) -> list[Transition]:
        """End open episodes where the data ends."""
        episodes = self.cutter.cut(self.step)
        pairs = self.pairs.values() if episodes else ()
        return [
            made
            for pair in pairs
            for made in pair.advance(NO_ROWS, self.step, self.step, episodes, self.event_steps)
        ]

    def _next_step(self, rows: dict[int, Rows], default: int) -> int:
        return min((int(part.times_us[0]) // self.monitor.step for part in rows.values()), default=default)

    def _skip_to(self, step: int) -> None:
        """A long gap must cost no more than a short one: a clock can jump by decades."""
        if step > self.step:
            self.step = step
            for pair in self.pairs.values():
                pair.skip_to(step)
