"""Arrays that grow, so that one compiled pass can reach every site, stream or pair."""

import heapq
import mmap
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Records = NDArray[Any]
"""A structured array. A kernel reads a field of a row as `rows[i]["field"]`."""


class Growing:
    """An array whose untouched pages take no memory, and which grows without a copy where the system can.

    Keep no view of `array` across a `reserve`.
    """

    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype = np.dtype(dtype)
        self._memory = mmap.mmap(-1, mmap.PAGESIZE, flags=mmap.MAP_PRIVATE)
        self.array = self._view()

    def reserve(self, length: int) -> None:
        if length <= len(self.array):
            return
        size = max(length, len(self.array) * 9 // 8) * self.dtype.itemsize
        size += -size % mmap.PAGESIZE
        del self.array
        try:
            self._memory.resize(size)
        except (BufferError, SystemError):  # a view is left, or the system has no mremap
            old, self._memory = self._memory, mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
            self._memory.write(old)
        finally:
            self.array = self._view()

    def release(self, first: int, stop: int) -> None:
        """Give back the memory of items that are no longer needed."""
        start, end = first * self.dtype.itemsize, stop * self.dtype.itemsize
        start += -start % mmap.PAGESIZE
        if size := max(end - start, 0) // mmap.PAGESIZE * mmap.PAGESIZE:
            self._memory.madvise(mmap.MADV_DONTNEED, start, size)

    def _view(self) -> NDArray[Any]:
        return np.frombuffer(self._memory, self.dtype, len(self._memory) // self.dtype.itemsize)


class Table:
    """Numbered rows of 64-bit fields. A row that is removed has the initial values until it is used again."""

    def __init__(self, **initial: int | float) -> None:
        fields = [(name, "<f8" if isinstance(value, float) else "<i8") for name, value in initial.items()]
        self.blank: Records = np.array([(0, *initial.values())], [("is_used", "<i8"), *fields])
        self.fields = ("is_used", *initial)
        self.rows = self.blank[:0]
        self._all = self.blank[:0]
        self._free: list[int] = []

    def __getitem__(self, field: str) -> NDArray[Any]:
        return self.rows[field]

    def __len__(self) -> int:
        return len(self.rows) - len(self._free)

    def used(self) -> NDArray[np.int64]:
        return np.flatnonzero(self.rows["is_used"])

    def add(self, **values: int | float) -> int:
        number = heapq.heappop(self._free) if self._free else len(self.rows)
        self.fit(number + 1)
        row = self.rows[number]
        row["is_used"] = 1
        for name, value in values.items():
            row[name] = value
        return number

    def fit(self, length: int) -> None:
        """Have at least so many rows. It is for a table that borrows the numbers of another."""
        if length > len(self._all):
            self._all = np.concatenate((self._all, self.blank.repeat(length // 4 + length - len(self._all))))
        if length > len(self.rows):
            self.rows = self._all[:length]

    def remove(self, number: int) -> None:
        self.rows[number] = self.blank[0]
        heapq.heappush(self._free, number)

    def load(self, columns: Mapping[str, NDArray[Any]]) -> None:
        """A field that `columns` lacks keeps its initial value."""
        self.rows = self._all = self.blank.repeat(len(columns.get("is_used", ())))
        for name, column in columns.items():
            self.rows[name] = column
        self._free = np.flatnonzero(self.rows["is_used"] == 0).tolist()
