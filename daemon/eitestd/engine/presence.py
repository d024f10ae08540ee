"""When a stream falls silent and when it is back."""

import numpy as np

from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import NEVER, Floats, Ints
from eitestd.stats.compiled import kernel

_SILENT_EPISODES = 3
_FEWEST_SILENT_STEPS = 30
_MISSED_REPORTS = 5
_GAP_WEIGHT = 0.125


def patience_steps(monitor: Monitor) -> int:
    """The fewest missing steps in a row that make a pair stale."""
    if monitor.stale_after is not None:
        return max(-(-monitor.stale_after // monitor.step), 1)
    return max(_SILENT_EPISODES * (monitor.max_lag + 1), _FEWEST_SILENT_STEPS)


class Presence:
    """Unless `stale_after` is set, a stream that reports seldom may also miss five of its usual reports."""

    SAVED = ("first", "last", "usual_gap")

    def __init__(self, monitor: Monitor) -> None:
        self.patience = patience_steps(monitor)
        self.missed_reports = _MISSED_REPORTS if monitor.stale_after is None else 0
        self.first = NEVER
        self.last = NEVER
        self.usual_gap = 0.0

    @property
    def stale_at(self) -> int:
        """The step at whose start the pair is stale if no value comes."""
        return self.last + 1 + max(self.patience, int(self.missed_reports * self.usual_gap))

    def advance(self, start: int, values: Floats) -> list[list[int]]:
        """Each long silence that these steps end, as three steps: last value, gone stale, next value."""
        silences = np.empty((len(values), 3), np.int64)
        count, first, self.last, self.usual_gap = _scan(
            values, start, self.last, self.usual_gap, self.patience, self.missed_reports, silences
        )
        if self.first == NEVER:
            self.first = first
        return silences[:count].tolist() if count else []


@kernel
def _scan(
    values: Floats, start: int, last: int, usual_gap: float, patience: int, reports: int, silences: Ints
) -> tuple[int, int, int, float]:
    count, first = 0, NEVER
    for row in range(len(values)):
        if np.isnan(values[row, 0]):
            continue
        step = start + row
        if last == NEVER:
            first = step
        else:
            allowed = max(patience, int(reports * usual_gap))
            if step > last + allowed:
                silences[count, 0], silences[count, 1], silences[count, 2] = last, last + 1 + allowed, step
                count += 1
            # Capped, so that one outage teaches little and a slow rhythm is still learnt in a few reports.
            usual_gap += _GAP_WEIGHT * (min(step - last, 2 * allowed) - usual_gap)
        last = step
    return count, first, last, usual_gap
