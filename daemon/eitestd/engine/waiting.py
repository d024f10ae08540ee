"""Rows that wait for their step to close."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from eitestd.engine.arrays import Floats, Ints, Mask, edges_of
from eitestd.stats.compiled import kernel

_CHUNK_ROWS = 16_384


@dataclass(frozen=True, slots=True, eq=False)
class Rows:
    """Readings and events in columns."""

    series: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    times_us: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    values: Floats = field(default_factory=lambda: np.empty(0))
    partitions: NDArray[np.int32] = field(default_factory=lambda: np.empty(0, np.int32))
    texts: NDArray[np.object_] | None = None

    def __len__(self) -> int:
        return len(self.series)

    def __getitem__(self, rows: Ints | Mask) -> "Rows":
        if rows.dtype == np.bool_:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)  # Once, and not for each column.
        texts = None if self.texts is None else self.texts[rows]
        return Rows(self.series[rows], self.times_us[rows], self.values[rows], self.partitions[rows], texts)

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        if len(parts) < 2:
            return parts[0] if parts else cls()
        has_texts = any(part.texts is not None for part in parts)
        return cls(
            np.concatenate([part.series for part in parts]),
            np.concatenate([part.times_us for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.partitions for part in parts]),
            np.concatenate([part.text_column() for part in parts]) if has_texts else None,
        )

    def text_column(self) -> NDArray[np.object_]:
        return np.full(len(self), None, dtype=object) if self.texts is None else self.texts

    def in_order(self, series_count: int) -> "Rows":
        """By series and then by time, without the rows of messages that were delivered twice."""
        order = np.empty(len(self), np.int64)
        _order_by_series(self.series, edges_of(self.series, series_count), order)
        rows = self[order]
        is_same_series = rows.series[1:] == rows.series[:-1]
        if not (is_same_series & (rows.times_us[1:] <= rows.times_us[:-1])).any():
            return rows
        rows = rows[np.lexsort((rows.times_us, rows.series))]
        tied = 1 + np.flatnonzero(is_same_series & (rows.times_us[1:] == rows.times_us[:-1]))
        values, before = rows.values[tied], rows.values[tied - 1]
        is_same = (values == before) | (np.isnan(values) & np.isnan(before))
        if rows.texts is not None:
            is_same &= rows.texts[tied] == rows.texts[tied - 1]
        return rows[np.delete(np.arange(len(rows)), tied[is_same])]


@kernel
def _order_by_series(series: Ints, places: Ints, order: Ints) -> None:
    for row in range(len(series)):
        order[places[series[row]]] = row
        places[series[row]] += 1


class Waiting:
    """Rows in order of arrival, in numbered chunks. A chunk that loses no row stays the same object."""

    def __init__(self) -> None:
        self.chunks: dict[int, Rows] = {}
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, rows: Rows, number: int | None = None) -> None:
        if len(rows):
            self.chunks[next(reversed(self.chunks), 0) + 1 if number is None else number] = rows
            self._count += len(rows)

    def find(self, choose: Callable[[Rows], Mask]) -> Rows:
        return Rows.join([chunk[choose(chunk)] for chunk in self.chunks.values()])

    def take(self, choose: Callable[[Rows], Mask]) -> Rows:
        """Remove the chosen rows and return them."""
        self._gather()
        taken = []
        for number, chunk in list(self.chunks.items()):
            if (chosen := choose(chunk)).any():
                taken.append(chunk[chosen])
                self._count -= len(taken[-1])
                if taken[-1] is chunk:
                    del self.chunks[number]
                else:
                    self.chunks[number] = chunk[~chosen]
        return Rows.join(taken)

    def _gather(self) -> None:
        """Join small neighbours."""
        groups: dict[int, list[Rows]] = {}
        group: list[Rows] = []
        room = -1
        for number, chunk in self.chunks.items():
            if len(chunk) > room:
                group, room = groups.setdefault(number, []), _CHUNK_ROWS
            group.append(chunk)
            room -= len(chunk)
        self.chunks = {number: Rows.join(group) for number, group in groups.items()}
