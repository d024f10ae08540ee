"""A pair's rolling lag buffers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eitestd.engine.arrays import Floats, Ints
from eitestd.stats.options import WindowOptions
from eitestd.stats.window import EITestResult, eitest_window


class Window:
    """The newest episodes, oldest first.

    `values[i, 0]` is the step before event i and `values[i, k + 1]` its lag k, so T_k is one column. An
    episode is never written over: whoever holds `values` keeps the window that they were given.
    """

    __slots__ = ("_first", "_steps", "_stop", "_values", "capacity", "count")

    def __init__(self, events: int, max_lag: int, width: int) -> None:
        self.capacity = events
        self.count = 0
        """Episodes ever added."""
        self._steps: Ints = np.empty(0, np.int64)
        self._values: Floats = np.empty((0, max_lag + 2, width))
        self._first = self._stop = 0

    def __len__(self) -> int:
        return self._stop - self._first

    @property
    def steps(self) -> Ints:
        return self._steps[self._first : self._stop]

    @property
    def values(self) -> Floats:
        return self._values[self._first : self._stop]

    @property
    def with_data(self) -> int:
        """How many episodes have a value at some lag."""
        return int((~np.isnan(self.values[:, 1:, 0])).any(axis=1).sum())

    def append(self, step: int, values: Floats) -> None:
        """Add an episode, given from the step before its event to lag K."""
        if self._stop == len(self._steps):
            self._hold(self.steps, self.values)
        self._steps[self._stop] = step
        self._values[self._stop] = values
        self._stop += 1
        self._first = max(self._first, self._stop - self.capacity)
        self.count += 1

    def restore(self, parts: Sequence[Mapping[str, Any]], count: int, size: int) -> None:
        """Fill an empty window with the newest `size` of the episodes, which are `steps` and `values`."""
        parts, self.count = [{"steps": self._steps, "values": self._values}, *parts], count
        steps, values = (np.concatenate([part[name] for part in parts]) for name in ("steps", "values"))
        first = len(steps) - min(size, self.capacity)
        self._hold(steps[first:], values[first:])

    def _hold(self, steps: Ints, values: Floats) -> None:
        """With little spare room, as every pair has a window; enough that copying stays a constant cost."""
        self._first, self._stop, spare = 0, len(steps), len(steps) // 16 + 1
        self._steps = np.concatenate((steps, np.zeros(spare, np.int64)))
        self._values = np.concatenate((values, np.empty((spare, *values.shape[1:]))))

    def drop_before(self, step: int) -> bool:
        """Remove the episodes of events before `step`, and say whether there were any."""
        if not len(self) or self._steps[self._first] >= step:
            return False
        self._first += int(self.steps.searchsorted(step))
        return True

    def test(self, options: WindowOptions) -> EITestResult:
        values = self.values
        return eitest_window(values[:, :, 0] if options.kind == "number" else values, self.steps, options)
