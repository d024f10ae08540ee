"""One stream's readings to one value a step."""

import numpy as np

from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import FOREVER, NEVER, Floats, Ints
from eitestd.engine.rows import Rows
from eitestd.stats.compiled import kernel

_AGGREGATES = ("mean", "last", "min", "max", "sum", "count")
_MEAN, _LAST, _MIN, _MAX, _SUM, _COUNT = range(len(_AGGREGATES))


class Grid:
    """Step n covers [n·step, (n+1)·step). A step with no reading is NaN, unless a value is held."""

    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor
        self.change_only = False
        self.held = np.full(1, np.nan)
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
        values = np.empty((stop - start, len(self.held)))
        self.held_until = _fold(
            rows.times_us // self.monitor.step,
            rows.values.reshape(-1, 1),
            start,
            _AGGREGATES.index(self.monitor.aggregate),
            self.hold_steps,
            self.held,
            self.held_until,
            values,
        )
        return values


@kernel
def _fold(
    steps: Ints, readings: Floats, start: int, how: int, hold: int, held: Floats, until: int, out: Floats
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
                out[row, c] = 0.0 if how == _SUM else held[c]
    return until
