"""One monitor at one site: its events and its pairs, moved forward together."""

import numpy as np

from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import NEVER, Ints
from eitestd.engine.episodes import Cutter
from eitestd.engine.events import EventFinder
from eitestd.engine.pair import Pair
from eitestd.engine.rows import NO_ROWS, Rows
from eitestd.engine.verdicts import history_steps
from eitestd.model.results import Transition

_CHUNK_STEPS = 4_096


class Watch:
    SAVED = ("events", "cutter", "step")

    def __init__(self, monitor: Monitor, site: str) -> None:
        self.monitor = monitor
        self.site = site
        self.events = EventFinder(monitor)
        self.event_steps: Ints = np.empty(0, np.int64)
        """The events that the pairs' histories reach back to."""
        self.cutter = Cutter(monitor.max_lag, monitor.overlap)
        self.pairs: dict[str, Pair] = {}
        self.step = NEVER
        """The first step that is still open."""
        self.is_saved = False

    @property
    def holds(self) -> bool:
        """Whether silence says something here: that a value has not changed."""
        return any(pair.stream.holds for pair in self.pairs.values())

    def add(self, pair: Pair) -> None:
        self.pairs[pair.key.stream] = pair
        pair.site_events = self.event_steps

    def set_event_steps(self, steps: Ints) -> None:
        self.event_steps = steps
        for pair in self.pairs.values():
            pair.site_events = steps

    def advance(self, rows: dict[int, Rows], stop: int) -> list[Transition]:
        """Close the steps before `stop`. `rows` holds, by slot and in order of time, all their rows."""
        self.is_saved = False
        if self.step == NEVER:
            if not rows:
                return []
            self.step = self._next_step(rows, stop)
        transitions = []
        while self.step < stop:
            end = min(self.step + _CHUNK_STEPS, stop)
            is_empty = self._next_step(rows, stop) >= end
            now, later = rows, {}
            if end < stop:
                halves = {slot: part.split_at(end * self.monitor.step) for slot, part in rows.items()}
                now = {slot: first for slot, (first, _) in halves.items()}
                later = {slot: rest for slot, (_, rest) in halves.items() if len(rest)}
            transitions += self._close_chunk(now, end)
            rows = later
            if is_empty and self.cutter.open_until is None:
                self._skip_to(self._next_step(rows, stop) - max(history_steps(self.monitor), _CHUNK_STEPS))
        return transitions

    def cut_episodes(self) -> list[Transition]:
        """End open episodes where the data ends."""
        self.is_saved = False
        episodes = self.cutter.cut(self.step)
        pairs = self.pairs.values() if episodes else ()
        return [made for pair in pairs for made in pair.advance({}, self.step, self.step, episodes)]

    def notice_silence(self, step: int, is_site_gone: bool) -> list[Transition]:
        transitions = [
            made for pair in self.pairs.values() for made in pair.notice_silence(step, is_site_gone)
        ]
        self.is_saved &= not transitions
        return transitions

    def _close_chunk(self, rows: dict[int, Rows], stop: int) -> list[Transition]:
        start, self.step = self.step, stop
        events = self.events.find(rows.get(self.events.grid.slot, NO_ROWS), start, stop)
        if len(events):
            kept = self.event_steps[self.event_steps >= start - history_steps(self.monitor)]
            self.set_event_steps(np.concatenate((kept, events)))
        episodes = self.cutter.advance(events, stop)
        return [made for pair in self.pairs.values() for made in pair.advance(rows, start, stop, episodes)]

    def _next_step(self, rows: dict[int, Rows], default: int) -> int:
        return min((int(part.times_us[0]) // self.monitor.step for part in rows.values()), default=default)

    def _skip_to(self, step: int) -> None:
        """A long gap must cost no more than refilling the history: a clock can jump by decades."""
        if step > self.step:
            self.step = step
            for pair in self.pairs.values():
                pair.skip_to(step)
