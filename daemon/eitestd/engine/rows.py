"""Rows that wait for their step to close."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from eitestd.engine.arrays import Floats, Ints, Mask


@dataclass(frozen=True, slots=True)
class Rows:
    """Readings and events in columns. A slot is a monitor's number for one source."""

    slots: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    times_us: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    values: Floats = field(default_factory=lambda: np.empty(0))
    partitions: NDArray[np.int16] = field(default_factory=lambda: np.empty(0, np.int16))
    texts: NDArray[np.object_] | None = None

    def __len__(self) -> int:
        return len(self.slots)

    def __getitem__(self, rows: slice | Ints | Mask) -> "Rows":
        if isinstance(rows, np.ndarray) and rows.dtype == np.bool_:
            rows = np.flatnonzero(rows)  # Once, and not for each column.
        texts = None if self.texts is None else self.texts[rows]
        return Rows(self.slots[rows], self.times_us[rows], self.values[rows], self.partitions[rows], texts)

    def text_column(self) -> NDArray[np.object_]:
        return np.full(len(self), None, dtype=object) if self.texts is None else self.texts

    def repeats(self) -> Mask:
        """The rows that are the same as the one before: a message that was delivered twice."""
        same = np.zeros(len(self), np.bool_)
        same[1:] = (self.times_us[1:] == self.times_us[:-1]) & (self.slots[1:] == self.slots[:-1])
        rows = np.flatnonzero(same)
        values, before = self.values[rows], self.values[rows - 1]
        same[rows] = (values == before) | (np.isnan(values) & np.isnan(before))
        if self.texts is not None:
            same[rows] &= self.texts[rows] == self.texts[rows - 1]
        return same

    def split_at(self, time_us: int) -> tuple["Rows", "Rows"]:
        """The rows before `time_us` and the rest. They must be in order of time."""
        if not len(self) or self.times_us[-1] < time_us:
            return self, NO_ROWS
        cut = int(self.times_us.searchsorted(time_us))
        return self[:cut], self[cut:]


NO_ROWS = Rows()


class Waiting:
    """A growing set of rows, kept in order of arrival."""

    def __init__(self) -> None:
        self._parts: list[Rows] = []
        self._count = 0
        self.is_saved = False

    def __len__(self) -> int:
        return self._count

    def add(self, rows: Rows) -> None:
        if len(rows):
            self._parts.append(rows)
            self._count += len(rows)
            self.is_saved = False

    @property
    def rows(self) -> Rows:
        parts = self._parts
        if len(parts) > 1:
            has_texts = any(part.texts is not None for part in parts)
            joined = Rows(
                np.concatenate([part.slots for part in parts]),
                np.concatenate([part.times_us for part in parts]),
                np.concatenate([part.values for part in parts]),
                np.concatenate([part.partitions for part in parts]),
                np.concatenate([part.text_column() for part in parts]) if has_texts else None,
            )
            self._parts = [joined]
        return self._parts[0] if self._parts else NO_ROWS

    def take(self, chosen: Mask) -> Rows:
        """Remove the chosen ones of `rows` and return them."""
        if not chosen.any():
            return NO_ROWS
        rows = self.rows
        self._parts, self._count, self.is_saved = [], 0, False
        self.add(rows[~chosen])
        return rows[chosen]
