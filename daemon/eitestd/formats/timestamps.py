"""Times as producers write them, to microseconds since the epoch."""

import re
from collections.abc import Hashable
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import msgspec

from eitestd.model.times import EARLIEST_US, EPOCH, LATEST_US, MILLISECOND, SECOND

# An epoch number's size tells its unit: each unit owns the years 1973 to 5138.
SECONDS_BELOW = 10**11
MILLISECONDS_BELOW = 10**14
MICROSECONDS_BELOW = 10**17
LOCAL_EPOCH = EPOCH.replace(tzinfo=None)

_MICROSECOND = timedelta(microseconds=1)
_NUMBER = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,20})?")
_MOST_SENDERS = 100_000


class LocalTime:
    """Reads the times of one zone, each sender's in the order sent.

    A time in the hour that spring skips comes from a clock not yet put forward, and keeps the old offset.
    A time in the hour that autumn repeats is the occurrence nearer to when it was received. If it was
    received at some other time altogether, it is the first until its sender's clock is seen to go back.
    """

    def __init__(self, zone: str) -> None:
        self.zone = ZoneInfo(zone)
        self._last: dict[Hashable, tuple[int, bool]] = {}
        """By sender: the first occurrence of its last repeated time, and whether its clock had gone back."""

    def instant_us(self, time: datetime, sender: Hashable = None, received_us: int | None = None) -> int:
        first, second = ((time.replace(tzinfo=self.zone, fold=n) - EPOCH) // _MICROSECOND for n in (0, 1))
        shift = second - first
        if shift <= 0:
            return first
        if received_us is not None and first - shift // 2 <= received_us <= second + shift // 2:
            return second if received_us > first + shift // 2 else first
        last, went_back = self._last.get(sender, (0, False))
        if abs(first - last) >= shift:  # the sender's first in this year's repeated hour
            went_back = False
        elif first == last and not (time.minute or time.second):
            return second  # Hourly readings repeat their time without going back.
        elif last - first >= shift // 2:
            went_back = True
        if len(self._last) >= _MOST_SENDERS:
            self._last.clear()
        self._last[sender] = first, went_back
        return second if went_back else first


@lru_cache(maxsize=4_096)
def steady_offset(zone: ZoneInfo, hour: int) -> timedelta | None:
    """The offset throughout an hour on the zone's clocks, counted from 1970. None if they change."""
    start = LOCAL_EPOCH + timedelta(hours=hour)
    ends = start, start + (timedelta(hours=1) - _MICROSECOND)
    offsets = {zone.utcoffset(end.replace(fold=fold)) for end in ends for fold in (0, 1)}
    return offsets.pop() if len(offsets) == 1 else None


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
        # First as a whole column is read, so that both round nanoseconds alike.
        return msgspec.convert(text, datetime)
    except ValueError:
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            raise ValueError("the time is not ISO 8601, such as 2026-03-14T09:30:00Z") from None
