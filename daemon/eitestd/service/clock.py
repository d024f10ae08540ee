"""The wall clock, in the unit of event time."""

import time


def now_us() -> int:
    return time.time_ns() // 1_000
