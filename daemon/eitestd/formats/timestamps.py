"""Times as producers write them, to microseconds since the epoch."""

import re
from collections.abc import Hashable
from datetime import UTC, datetime, timedelta

import msgspec

from eitestd.formats.local_time import LocalTime
from eitestd.model.times import EARLIEST_US, EPOCH, LATEST_US, MILLISECOND, SECOND

# An epoch number's size tells its unit: each unit owns the years 1973 to 5138.
SECONDS_BELOW = 10**11
MILLISECONDS_BELOW = 10**14
MICROSECONDS_BELOW = 10**17

_MICROSECOND = timedelta(microseconds=1)
_NUMBER = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,20})?")


def parse_time(
    value: object, local: LocalTime | None = None, sender: Hashable = None, received_us: int | None = None
) -> int:
    """Read ISO 8601, or an epoch number in s, ms, µs or ns. A time with no offset is `local`, or else UTC."""
    time = _read_text(value.strip()) if isinstance(value, str) else value
    if isinstance(time, datetime):
        if time.tzinfo is None and local is not None:
            time_us = local.instant_us(time, sender, received_us)
        else:
            time_us = ((time if time.tzinfo else time.replace(tzinfo=UTC)) - EPOCH) // _MICROSECOND
    elif isinstance(time, int | float) and not isinstance(time, bool):
        time_us = epoch_us(time)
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


def from_nanoseconds(time_ns: int) -> datetime:
    """For a format that fixes the unit: by its size, a clock that was never set would pass for seconds."""
    return EPOCH + timedelta(microseconds=time_ns // 1_000)


def _read_text(text: str) -> datetime | float:
    if number := _NUMBER.fullmatch(text):
        return float(text) if number[1] else int(text)
    try:
        # First as the native format's fast path reads it, so that both round nanoseconds alike.
        return msgspec.convert(text, datetime)
    except ValueError:
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            raise ValueError("the time is not ISO 8601, such as 2026-03-14T09:30:00Z") from None
