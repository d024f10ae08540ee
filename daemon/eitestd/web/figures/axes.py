"""Where values fall along an axis, and which of them get a label."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eitestd.model.times import DAY, EPOCH, HOUR, MILLISECOND, MINUTE, SECOND, WEEK

Floats = NDArray[np.float64]

_UNITS = {"days": DAY, "hours": HOUR, "minutes": MINUTE, "seconds": SECOND, "milliseconds": MILLISECOND}
_ROUND_TIMES_US = (
    *(n * SECOND for n in (1, 2, 5, 15, 30)),
    *(n * MINUTE for n in (1, 2, 5, 15, 30)),
    *(n * HOUR for n in (1, 2, 3, 6, 12)),
    *(n * DAY for n in (1, 2, 4)),
    *(n * WEEK for n in (1, 2, 4, 8)),
)


class Tick(NamedTuple):
    value: float
    label: str


@dataclass(frozen=True, slots=True)
class Axis:
    start: float
    """The value at the left or the bottom."""
    end: float
    ticks: Sequence[Tick] = ()
    title: str = ""

    def fraction(self, values: ArrayLike) -> Floats:
        """From 0 at the start to 1 at the end. What lies beyond an end is put at it."""
        return np.clip((np.asarray(values, np.float64) - self.start) / (self.end - self.start), 0, 1)


def value_axis(low: float, high: float, title: str = "") -> Axis:
    """An axis that holds low..high with a margin, even if they are equal."""
    if high - low <= max(abs(high) * 1e-9, 1e-100):
        low, high = low - (abs(low) / 10 + 1), high + (abs(high) / 10 + 1)
    margin = (high - low) * 0.04
    low, high = low - margin, high + margin
    stride = _round_stride((high - low) / 7)
    values = [n * stride for n in range(math.ceil(low / stride), math.floor(high / stride) + 1)]
    digits = _exponent(max(-low, high)) - _exponent(stride) + 1
    if digits > 6:
        # A meter's running total differs from tick to tick only in digits that a label has no room for.
        base = values[0]
        ticks = [Tick(value, f"+{number((value - base), 2)}") for value in values]
        return Axis(low, high, ticks, f"{title}, above {base:.{digits}g}".removeprefix(", "))
    return Axis(low, high, [Tick(value, number(value, digits)) for value in values], title)


def lag_axis(lags: int, step_us: int | None, title: str = "{} after the event") -> Axis:
    """Lags 0..lags-1, each one unit wide, labelled in a unit of time that suits their span."""
    last = max(lags - 1, 1)
    unit, per_lag = "steps", 1.0
    if step_us is not None:
        fitting = (name for name, size in _UNITS.items() if size <= max(step_us, last * step_us / 3))
        unit = next(fitting, "milliseconds")
        per_lag = step_us / _UNITS[unit]
    stride = _round_stride(max(last / 6, 1) * per_lag)
    ticks = [Tick(n * stride / per_lag, f"{n * stride:g}") for n in range(int(last * per_lag / stride) + 1)]
    return Axis(-0.5, lags - 0.5, ticks, title.format(unit))


def time_axis(first_us: int, last_us: int) -> Axis:
    last_us = max(last_us, first_us + SECOND)
    least_us = (last_us - first_us) / 5
    stride_us = next((each for each in _ROUND_TIMES_US if each >= least_us), math.ceil(least_us / DAY) * DAY)
    times_us = range(-(-first_us // stride_us) * stride_us, last_us + 1, stride_us)
    ticks = [Tick(time_us, time_label(time_us, stride_us)) for time_us in times_us]
    return Axis(first_us, last_us, ticks, "event time, UTC")


def time_label(time_us: int, stride_us: float) -> str:
    """An instant, just exactly enough to tell it from one `stride_us` away."""
    time = EPOCH + timedelta(microseconds=time_us)
    if stride_us > 8 * WEEK:
        return f"{time:%b %Y}"
    if stride_us >= DAY or time_us % DAY == 0:
        return f"{time.day} {time:%b}"
    return f"{time:%H:%M}" if stride_us >= MINUTE else f"{time:%H:%M:%S}"


def number(value: float, digits: int = 3) -> str:
    rounded = float(f"{value:.{digits}g}") + 0.0
    text = f"{rounded:,.0f}" if 10**digits <= abs(rounded) < 1e6 else f"{rounded:,.{digits}g}"
    return text.replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def _round_stride(least: float) -> float:
    power = 10.0 ** _exponent(least)
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least * (1 - 1e-9))


def _exponent(value: float) -> int:
    return math.floor(math.log10(value))
