"""A pair's rolling lag buffers."""

import numpy as np

from eitestd.engine.arrays import Floats, Ints


class Window:
    """The newest episodes, oldest first.

    `values[i, 0]` is the step before event i and `values[i, k + 1]` its lag k, so T_k is one column. Arrays
    are replaced, never written to: a test on another thread keeps the window that it was given.
    """

    def __init__(self, events: int, max_lag: int, width: int) -> None:
        self.capacity = events
        self.steps: Ints = np.empty(0, np.int64)
        self.values: Floats = np.empty((0, max_lag + 2, width))

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def with_data(self) -> int:
        """How many episodes have a value at some lag."""
        return int((~np.isnan(self.values[:, 1:, 0])).any(axis=1).sum())

    def append(self, step: int, values: Floats) -> None:
        """Add an episode, given from the step before its event to its last lag."""
        first = max(len(self) + 1 - self.capacity, 0)
        episode = np.full((1, *self.values.shape[1:]), np.nan)
        episode[0, : len(values)] = values
        self.steps = np.append(self.steps[first:], step)
        self.values = np.concatenate((self.values[first:], episode))

    def drop_before(self, step: int) -> bool:
        """Remove the episodes of events before `step`, and say whether there were any."""
        if not len(self) or self.steps[0] >= step:
            return False
        first = self.steps.searchsorted(step)
        self.steps, self.values = self.steps[first:], self.values[first:].copy()
        return True
