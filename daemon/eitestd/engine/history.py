"""A stream's recent steps, from which placebo episodes are read."""

import numpy as np
from numpy.typing import NDArray

from eitestd.engine.arrays import NEVER, Floats, Ints
from eitestd.stats.compiled import kernel

Singles = NDArray[np.float32]

_LARGEST = float(np.finfo(np.float32).max) / 4  # The difference of two values stays finite.


class History:
    """A ring of the last `span` steps, in single precision: it is the bulk of the daemon's memory.

    Read a real episode from here too when comparing it with placebos, so that all are rounded alike.
    """

    def __init__(self, span: int, width: int) -> None:
        self.span = span
        self.width = width
        self.origin = NEVER
        """The first step that had a value."""
        self.stop = NEVER
        """The step after the newest."""
        self._ring: Singles = np.empty((0, width), np.float32)
        self._zero = 0

    @property
    def first(self) -> int:
        """The oldest step that is kept."""
        return max(self.origin, self.stop - self.span)

    def begin(self, origin: int) -> None:
        if not self.span:
            return
        self.origin = self.stop = self._zero = origin
        # Left uninitialised, so that the pages of a young stream are not yet in memory.
        self._ring = np.empty((self.span, self.width), np.float32)

    def extend(self, start: int, values: Floats | Singles) -> None:
        """Add the steps from `start`. Those already here are passed over, and skipped ones are missing."""
        if not self.span or not len(values) or start + len(values) <= self.stop:
            return
        if self.stop == NEVER:
            present = np.flatnonzero(~np.isnan(values[:, 0]))
            if not len(present):
                return
            self.begin(start + int(present[0]))
        if start > self.stop:
            skipped = min(start - self.stop, self.span)
            self._write(start - skipped, np.full((skipped, self.width), np.nan, np.float32))
        first = max(self.stop, start + len(values) - self.span)
        self._write(first, np.minimum(np.maximum(values[first - start :], -_LARGEST), _LARGEST))

    def read(self, starts: Ints, length: int) -> Singles:
        """(len(starts), length, width): the steps from each start, NaN where they are not kept."""
        values = np.empty((len(starts), length, self.width), np.float32)
        _read(self._ring, self._zero, self.first, self.stop, starts, values)
        return values

    def _write(self, start: int, values: Floats | Singles) -> None:
        at = (start - self._zero) % self.span
        fits = min(len(values), self.span - at)
        self._ring[at : at + fits] = values[:fits]
        if fits < len(values):
            self._ring[: len(values) - fits] = values[fits:]
        self.stop = start + len(values)


@kernel
def _read(ring: Singles, zero: int, first: int, stop: int, starts: Ints, values: Singles) -> None:
    for i in range(len(starts)):
        at = (starts[i] - zero) % max(len(ring), 1)
        for lag in range(values.shape[1]):
            is_kept = first <= starts[i] + lag < stop
            for c in range(values.shape[2]):
                values[i, lag, c] = ring[at, c] if is_kept else np.nan
            at = at + 1 if at + 1 < len(ring) else 0
