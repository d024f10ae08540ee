"""A cumulative counter's readings to rates."""

import numpy as np

from eitestd.engine.arrays import NEVER, Floats, Ints
from eitestd.model.times import SECOND
from eitestd.stats.compiled import kernel

# The last reading; the one before the counter fell; and the lowest since.
_LAST, _BEFORE_FALL, _LOWEST = range(3)
_GAP = 2  # Among the times: 1 if a gap came since the last reading.


class CounterRates:
    """A fall gives no rate. It was a reset if the counter climbs on, and a dropout if it leaps back.

    212.4, 0, 0.1 rises by 0.1, and so does 212.4, 0, 212.5.
    """

    SAVED = ("values", "times_us")

    def __init__(self) -> None:
        self.values: Floats = np.full(3, np.nan)
        self.times_us: Ints = np.full(3, NEVER)

    def rates(self, times_us: Ints, values: Floats, within_us: int) -> Floats:
        """The rate per second that ends at each reading; NaN where there is none.

        A rise took at most `within_us`, unless a gap came first: a change-only counter reports as it moves.
        """
        rates = np.full(len(values), np.nan)
        _rates(times_us, values, within_us, self.values, self.times_us, rates)
        return rates


@kernel
def _rates(times: Ints, values: Floats, within: int, known: Floats, when: Ints, rates: Floats) -> None:
    for i in range(len(values)):
        time, value, last = times[i], values[i], known[_LAST]
        if not np.isfinite(value):
            when[_GAP] = 1
            continue
        if time == when[_LAST]:
            continue
        rise, elapsed = value - last, time - when[_LAST]
        if when[_GAP] != 1:
            elapsed = min(elapsed, within)
        if rise < 0:
            # A fall in two goes is one fall; after a climb it is a new one.
            if np.isnan(known[_BEFORE_FALL]) or last > known[_LOWEST]:
                known[_BEFORE_FALL], when[_BEFORE_FALL] = last, when[_LAST]
            known[_LOWEST] = value
        else:
            if value >= known[_BEFORE_FALL]:
                if rise > last - known[_LOWEST]:
                    rise, elapsed = value - known[_BEFORE_FALL], time - when[_BEFORE_FALL]
                known[_BEFORE_FALL] = np.nan
            rates[i] = rise * SECOND / elapsed
        known[_LAST], when[_LAST], when[_GAP] = value, time, 0
