"""The recent steps of many streams, each in a ring, all in one array."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from eitestd.engine.arrays import NEVER
from eitestd.engine.tables import Growing, Records, Table
from eitestd.stats.compiled import kernel

Values = NDArray[Any]

PASS_STEPS = 512
"""The most steps that a stream gains before its episodes are judged. A ring has room for them."""


class Rings:
    """A ring holds steps first..stop-1, `width` values each. Every other step reads as missing.

    Only values are written, so a silent stream costs nothing, and a young one only the pages it has reached.
    """

    def __init__(self, dtype: DTypeLike) -> None:
        self.table = Table(
            serial=0,  # tells this ring from an earlier one of its number
            width=0,
            span=0,  # the steps that it has to keep
            capacity=0,
            offset=0,
            zero=NEVER,  # a step that lies at the offset
            first=NEVER,
            stop=NEVER,
        )
        self.serial = 0
        self._arena = Growing(dtype)
        self._used = 0
        self._free: defaultdict[int, list[int]] = defaultdict(list)
        """Offsets, by the number of values that fit there."""

    @property
    def values(self) -> Values:
        return self._arena.array

    def add(self, span: int, width: int) -> int:
        self.serial += 1
        capacity = span + PASS_STEPS
        offset = self._allocate(capacity * width)
        return self.table.add(serial=self.serial, width=width, span=span, capacity=capacity, offset=offset)

    def remove(self, ring: int) -> None:
        row = self.table.rows[ring]
        self._free[int(row["capacity"] * row["width"])].append(int(row["offset"]))
        self.table.remove(ring)

    def read(self, ring: int, start: int, stop: int) -> Values:
        """(steps, width)."""
        out = np.empty((stop - start, self.table["width"][ring]), self.values.dtype)
        read_steps(self.values, self.table.rows, ring, start, start, stop, out)
        return out

    def _allocate(self, size: int) -> int:
        if self._free[size]:
            return self._free[size].pop()
        self._used += size
        self._arena.reserve(self._used)
        return self._used - size


@kernel
def read_steps(
    values: Values, rings: Records, ring: int, start: int, first: int, stop: int, out: Values
) -> None:
    """Fill `out`, which is (steps, width), from step `start` on. Steps outside first..stop-1 are NaN."""
    row = rings[ring]
    first, stop, width = max(first, row["first"]), min(stop, row["stop"]), row["width"]
    at = (start - row["zero"]) % row["capacity"]
    for i in range(len(out)):
        is_kept = first <= start + i < stop
        for c in range(width):
            out[i, c] = values[row["offset"] + at * width + c] if is_kept else np.nan
        at = at + 1 if at + 1 < row["capacity"] else 0


@kernel
def write_step(values: Values, rings: Records, ring: int, step: int) -> int:
    """Make `step` the newest, with the steps since the last one missing. Returns where its values go."""
    row = rings[ring]
    capacity, width = row["capacity"], row["width"]
    if step - row["stop"] >= capacity:
        row["zero"] = row["first"] = row["stop"] = step
    if step - row["zero"] >= capacity:
        row["zero"] += capacity
    for skipped in range(row["stop"], step):
        at = row["offset"] + (skipped - row["zero"]) % capacity * width
        for c in range(width):
            values[at + c] = np.nan
    row["first"], row["stop"] = max(row["first"], step + 1 - capacity), step + 1
    return int(row["offset"] + (step - row["zero"]) * width)
