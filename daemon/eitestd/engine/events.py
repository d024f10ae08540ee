"""Which steps have an event."""

from itertools import pairwise

import numpy as np

from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import FOREVER, NEVER, Floats, Ints, Mask
from eitestd.engine.grid import Grid
from eitestd.engine.kinds import as_texts
from eitestd.engine.rows import Rows

_SYNONYMS = {"on": "1", "true": "1", "off": "0", "false": "0"}


class EventFinder:
    """Follows one monitor's event rule at one site."""

    SAVED = ("grid", "last_trigger_us", "quiet_since", "last_value", "last_state")

    def __init__(self, monitor: Monitor) -> None:
        self.rule = monitor.event
        self.step_us = monitor.step
        self.grid = Grid(monitor, self.rule.stream or "")
        self.last_trigger_us = NEVER
        self.quiet_since = FOREVER
        self.last_value = float("nan")
        self.last_state: str | None = None

    @property
    def reads_numbers(self) -> bool:
        return self.rule.name is None and self.rule.to is None

    def find(self, rows: Rows, start: int, stop: int) -> Ints:
        """The steps in start..stop-1 that have an event, rising, from the event source's rows in them."""
        if self.reads_numbers:
            triggers_us = self._onsets(self.grid.fold(rows, start, stop)[:, 0], start) * self.step_us
        elif self.rule.to is not None:
            triggers_us = self._changes_of_state(rows, self.rule.to)
        else:
            triggers_us = rows.times_us
        if not len(triggers_us):
            return triggers_us
        is_new = np.diff(triggers_us, prepend=self.last_trigger_us) > (self.rule.debounce or 0)
        self.last_trigger_us = int(triggers_us[-1])
        return np.unique(triggers_us[is_new] // self.step_us)

    def _onsets(self, values: Floats, start: int) -> Ints:
        """The steps that meet the rule after `quiet_for` of steps that are all present and do not."""
        meets = self._meets_rule(values)
        self.quiet_since = min(self.quiet_since, start)
        breaks = np.flatnonzero(meets | np.isnan(values))
        if not len(breaks):
            return breaks
        steps = breaks + start
        quiet_steps = steps - np.concatenate(([self.quiet_since], steps[:-1] + 1))
        self.quiet_since = int(steps[-1]) + 1
        quiet_us = self.step_us if self.rule.quiet_for is None else self.rule.quiet_for
        onsets: Ints = steps[(quiet_steps * self.step_us >= quiet_us) & meets[breaks]]
        return onsets

    def _meets_rule(self, values: Floats) -> Mask:
        rule = self.rule
        if rule.above is not None:
            return values > rule.above
        if rule.below is not None:
            return values < rule.below
        assert rule.jump is not None
        changes = np.diff(values, prepend=self.last_value)
        self.last_value = float(values[-1])
        return changes >= rule.jump if rule.jump > 0 else changes <= rule.jump

    def _changes_of_state(self, rows: Rows, to: str) -> Ints:
        """By readings, as a door may open and shut within a step. A change across a gap has no time."""
        states = [self.last_state, *(None if text is None else _state(text) for text in as_texts(rows))]
        self.last_state = states[-1]
        wanted, source = _state(to), None if self.rule.from_ is None else _state(self.rule.from_)
        changed = [
            row
            for row, (before, after) in enumerate(pairwise(states))
            if after == wanted and before not in (None, wanted) and source in (None, before)
        ]
        return rows.times_us[np.array(changed, dtype=np.int64)]


def _state(text: str) -> str:
    word = text.strip().casefold().removesuffix(".0")
    return _SYNONYMS.get(word, word)
