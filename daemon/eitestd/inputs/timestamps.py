"""Times as producers write them, to microseconds since the epoch."""

import re
from datetime import UTC, datetime, timedelta

import msgspec

from eitestd.times import EARLIEST_US, EPOCH, LATEST_US, MILLISECOND, SECOND

# An epoch number's size tells its unit: each unit owns the years 1973 to 5138.
SECONDS_BELOW = 10**11
MILLISECONDS_BELOW = 10**14
MICROSECONDS_BELOW = 10**17

_MICROSECOND = timedelta(microseconds=1)
_NUMBER = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,20})?")


def parse_time(value: object) -> int:
    """Read ISO 8601, or an epoch number in s, ms, µs or ns. A time with no offset is UTC."""
    if isinstance(value, str):
        time_us = _text_us(value.strip())
    elif isinstance(value, int | float) and not isinstance(value, bool):
        time_us = epoch_us(value)
    else:
        raise ValueError("the time is neither ISO 8601 nor an epoch number")
    if not EARLIEST_US <= time_us < LATEST_US:
        raise ValueError("the time is outside the years 1700 to 2999")
    return time_us


def epoch_us(number: float) -> int:
    size = abs(number)
    if size < SECONDS_BELOW:
        return round(number * SECOND)
    if size < MILLISECONDS_BELOW:
        return round(number * MILLISECOND)
    if size < MICROSECONDS_BELOW:
        return round(number)
    if size < MICROSECONDS_BELOW * 1_000:
        return int(number) // 1_000
    raise ValueError("the time is too large for an epoch number")


def _text_us(text: str) -> int:
    if number := _NUMBER.fullmatch(text):
        return epoch_us(float(text) if number[1] else int(text))
    try:
        # First as the native format's fast path reads it, so that both round nanoseconds alike.
        time = msgspec.convert(text, datetime)
    except ValueError:
        try:
            time = datetime.fromisoformat(text)
        except ValueError:
            raise ValueError("the time is not ISO 8601, such as 2026-03-14T09:30:00Z") from None
    return (time.replace(tzinfo=time.tzinfo or UTC) - EPOCH) // _MICROSECOND
