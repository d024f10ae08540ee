"""One stream's readings to one value a step."""

import math

import numpy as np

from eitestd.config.globs import matches
from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import FOREVER, NEVER, Floats, Ints
from eitestd.engine.counters import CounterRates
from eitestd.engine.kinds import encode, width_of
from eitestd.engine.rows import Rows
from eitestd.stats.compiled import kernel
from eitestd.stats.options import Kind

_LARGEST = 1e300  # A sum must not overflow, nor the difference of two steps.
_AGGREGATES = ("mean", "last", "min", "max", "sum", "count")
_MEAN, _LAST, _MIN, _MAX, _SUM, _COUNT = range(len(_AGGREGATES))


class Grid:
    """Step n covers [n·step, (n+1)·step). A step with no reading is NaN, unless a value is held."""

    SAVED = ("change_only", "held", "held_until", "labels", "counter")

    def __init__(self, monitor: Monitor, stream: str, kind: Kind = "number") -> None:
        self.monitor = monitor
        self.stream = stream
        self.kind = kind
        self.slot = -1
        self.change_only = False
        self.counter = (
            CounterRates() if kind in ("number", "vector") and matches(stream, monitor.counters) else None
        )
        self.labels: list[str] = []
        self.held = np.full(width_of(kind), np.nan)
        self.held_until = NEVER
        """The last step that the newest reading speaks for."""

    @property
    def hold_steps(self) -> int:
        hold = self.change_only if self.monitor.hold is None else self.monitor.hold
        if isinstance(hold, bool):
            return FOREVER if hold else 0
        return hold // self.monitor.step

    def fold(self, rows: Rows, start: int, stop: int) -> Floats:
        """The values of steps start..stop-1, one a row, from their readings in order of time."""
        readings, hold_steps = encode(self.kind, rows, self.labels), self.hold_steps
        how = _AGGREGATES.index(self.monitor.aggregate)
        if self.kind == "category":
            how = _LAST
        if self.counter is not None:
            within_us = self.monitor.step if hold_steps else FOREVER
            readings = self.counter.rates(rows.times_us, rows.values, within_us).reshape(-1, 1)
        values = np.empty((stop - start, len(self.held)))
        self.held_until = _fold(
            rows.times_us // self.monitor.step,
            readings,
            start,
            how,
            hold_steps,
            how in (_SUM, _COUNT) or self.counter is not None,
            self.held,
            self.held_until,
            values,
        )
        return values


@kernel
def _fold(
    steps: Ints,
    readings: Floats,
    start: int,
    how: int,
    hold: int,
    rests_at_zero: bool,
    held: Floats,
    until: int,
    out: Floats,
) -> int:
    width, i = len(held), 0
    for row in range(len(out)):
        step, count = start + row, 0
        while i < len(steps) and steps[i] == step:
            if np.isfinite(readings[i, 0]):
                for c in range(width):
                    value = held[c] = readings[i, c]
                    if count == 0 or how == _LAST:
                        out[row, c] = value
                    elif how == _MIN:
                        out[row, c] = min(out[row, c], value)
                    elif how == _MAX:
                        out[row, c] = max(out[row, c], value)
                    elif how == _MEAN:
                        # A running mean of equal readings is exact, so a steady sensor stays tied.
                        out[row, c] += value / (count + 1) - out[row, c] / (count + 1)
                    else:
                        out[row, c] += value
                count += 1
                until = step + hold
            else:
                until = min(until, step - 1)
            i += 1
        for c in range(width):
            if count == 0 and step > until:
                out[row, c] = np.nan
            elif how == _COUNT:
                out[row, c] = count
            elif count == 0:
                out[row, c] = 0.0 if rests_at_zero else held[c]
            if abs(out[row, c]) > _LARGEST:
                out[row, c] = math.copysign(_LARGEST, out[row, c])
    return until
